/* SPDX-License-Identifier: GPL-2.0 */
#ifndef GOK_BLOCK_H
#define GOK_BLOCK_H

#include "pages/pages.h"

/*
 * A whole block, or a range. It has no address, since a scan for leaks would take that for a
 * pointer to its object.
 */
struct gok_block {
	struct hlist_node link;		/* while it is idle; its space's lock */
	unsigned long first, frames;
	/* A range's. */
	struct page *pages;		/* the first; each leads to the next by its lru.next */
	struct list_head ranges;
};

/* The word of its first page that points to a block. A slab has no use for that one. */
static inline struct gok_block **gok_block_word(struct page *page)
{
	return (struct gok_block **)&page->lru.prev;
}

/* block.c */
bool gok_block_take(struct gok_space *space, int nid, unsigned long least, unsigned long most,
		    struct gok_run *run);
void gok_block_put(const struct gok_run *run);
bool gok_block_grow(struct gok_pages *pages, int nid, gfp_t gfp, bool mapped, struct gok_run *run);
unsigned long gok_release_blocks(struct gok_space *space, unsigned long frames,
				 struct gok_quota *quota);
void gok_release_all_blocks(struct gok_space *space);

/* range.c */
int gok_ranges_init(void);
void gok_ranges_exit(void);
struct page *gok_range_map(struct gok_account *account, int nid, gfp_t gfp,
			   struct gok_block *range);
void gok_range_unmap(struct gok_account *account, struct gok_block *range);
struct gok_block *gok_range_at(unsigned long first);
bool gok_range_is_lost(const void *base);

#endif /* GOK_BLOCK_H */
