/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The pages tier holds a heap's frames, hands out runs of them, and trades them
 * with the kernel. It is Go's mheap and pageAlloc.
 *
 * A heap has a space for each node, and one for its vmalloc ranges. A space is a
 * bitmap of free frames under a tree of summaries (pagealloc.c), with a lock
 * (space.c). Frames come in blocks from the buddy allocator (backing.c) or as
 * mapped ranges (range.c), and supply.c tries those sources in turn.
 *
 * A held frame is in exactly one space's tree, has a non-zero entry in the arena
 * map, and carries a bias of references (frame.c). A reserve's frames are pinned
 * in the tree, and leave it only when the heap is destroyed.
 *
 * No lock is held while the kernel is asked for memory.
 */
#ifndef GOK_PAGES_H
#define GOK_PAGES_H

#include <linux/mutex.h>

#include "pages/space.h"

struct gok_pages {
	struct gok_account *account;
	struct gok_space *spaces;	/* by node, and last the mapped one */
	struct mutex range_mutex;	/* guards ranges */
	struct list_head ranges;
};

/* Frames in a row, taken from a space. */
struct gok_run {
	struct gok_space *space;
	unsigned long first;
	unsigned long frames;
};

#define GOK_NEED_MAY_MAP	BIT(0)	/* a vmalloc range will do */
#define GOK_NEED_ANY_RANGE	BIT(1)	/* even one that is far too long */
#define GOK_NEED_HELD		BIT(2)	/* the kernel is not to be asked */
#define GOK_NEED_NODE		BIT(3)	/* the caller named the node */

/* What a new span asks for. */
struct gok_need {
	unsigned long frames;
	unsigned long least;	/* what will do if that many are not cheaply had */
	unsigned long align;	/* in frames */
	gfp_t gfp;
	int nid;		/* has memory */
	unsigned int flags;
};

static inline struct gok_space *gok_mapped_space(const struct gok_pages *pages)
{
	return &pages->spaces[nr_node_ids];
}

#define gok_for_each_space(pages, space) \
	for (space = (pages)->spaces; space <= gok_mapped_space(pages); space++)

int gok_pages_init(struct gok_pages *pages, struct gok_account *account);
void gok_pages_release_all(struct gok_pages *pages);
void gok_pages_destroy(struct gok_pages *pages);
bool gok_frames_get(struct gok_pages *pages, const struct gok_need *need, struct gok_run *run);

int gok_nearest_node(int nid, bool lasting);

/* The node that kmalloc_node() would try first. */
static inline int gok_memory_node(int nid)
{
	return likely(node_state(nid, N_NORMAL_MEMORY)) ? nid : gok_nearest_node(nid, false);
}

#endif /* GOK_PAGES_H */
