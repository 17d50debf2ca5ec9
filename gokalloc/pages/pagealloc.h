/* SPDX-License-Identifier: GPL-2.0 */
#ifndef GOK_PAGEALLOC_H
#define GOK_PAGEALLOC_H

#include <linux/list.h>
#include <linux/llist.h>

#include "base/frame.h"
#include "pages/summary.h"

#define GOK_FANOUT_SHIFT	3
#define GOK_FANOUT		BIT(GOK_FANOUT_SHIFT)
/* Chunks are level 0. A root covers as much as a summary can describe: 8 GiB. */
#define GOK_ROOT_LEVEL		((GOK_SUM_BITS - GOK_CHUNK_SHIFT) / GOK_FANOUT_SHIFT)

/* A node of the tree. It exists only while a held frame lies under it. */
struct gok_pnode {
	union {
		struct llist_node link;		/* while out of the tree */
		struct gok_pnode *parent;
		struct gok_pnode *next_root;	/* in address order */
	};
	unsigned long first;			/* frame */
	u64 sum;
	u8 level;
	u8 present;				/* children with a free frame */
	u8 givers;				/* and with a free page, if that is more */
	union {
		struct {
			u64 sums[GOK_FANOUT];	/* the children's, in one cache line */
			struct gok_pnode *child[GOK_FANOUT];
		};
		struct {
			unsigned long held[GOK_CHUNK_WORDS];
			unsigned long free[GOK_CHUNK_WORDS];	/* within held */
			struct hlist_node idle;			/* if all that is held is free */
		};
	};
};

/* All zero is an empty page allocator. The caller does the locking. */
struct gok_pagealloc {
	struct gok_pnode *roots;
	struct gok_pnode *hint;		/* no lower chunk has a free frame; or NULL */
	struct gok_pnode *stale;	/* the one chunk whose summary may be old */
	struct hlist_head idle;		/* the chunks that have no frame in use */
	unsigned long held, free, chunks;
	unsigned long stranded;		/* free frames in a page that has a used one */
	unsigned long lacks;		/* no free run is this long; 0 if that is not known */
};

/* An aligned word of a chunk's bitmap, lent to a CPU. It is Go's pageCache. */
struct gok_page_cache {
	unsigned long first;
	unsigned long free;
};

static inline unsigned int gok_level_shift(unsigned int level)
{
	return GOK_CHUNK_SHIFT + level * GOK_FANOUT_SHIFT;
}

unsigned int gok_pagealloc_missing(struct gok_pagealloc *pa, unsigned long frame);
void gok_pagealloc_add(struct gok_pagealloc *pa, unsigned long first, unsigned int frames,
		       struct llist_head *nodes);
bool gok_pagealloc_remove(struct gok_pagealloc *pa, unsigned long first, unsigned int frames,
			  struct llist_head *pruned);

unsigned long gok_pagealloc_find(struct gok_pagealloc *pa, unsigned long frames,
				 unsigned long align);
bool gok_pagealloc_is_free(struct gok_pagealloc *pa, unsigned long first, unsigned long frames);
void gok_pagealloc_set(struct gok_pagealloc *pa, unsigned long first, unsigned long frames,
		       bool free);
void gok_pagealloc_swap_cache(struct gok_pagealloc *pa, struct gok_page_cache *pcache,
			      unsigned long lend);
unsigned long gok_pagealloc_longest(struct gok_pagealloc *pa);

void gok_pagealloc_settle(struct gok_pagealloc *pa);
struct gok_pnode *gok_pagealloc_next(struct gok_pagealloc *pa, unsigned int level,
				     unsigned long frame);
struct gok_pnode *gok_pagealloc_least_needed(struct gok_pagealloc *pa);

#endif /* GOK_PAGEALLOC_H */
