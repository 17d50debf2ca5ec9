/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The pages tier holds a heap's frames, hands out runs of them, and trades them
 * with the kernel. It is Go's mheap and pageAlloc.
 *
 * A heap has a space for each node, and one for its vmalloc ranges. A space is a
 * bitmap of free frames under a tree of summaries (pagealloc.c), with a lock
 * (space.c). Frames come in blocks from the buddy allocator (backing.c) or as
 * mapped ranges (range.c), and supply.c tries those sources in turn. A reserve
 * has a space of its own, which only cache/reserve.c takes frames from.
 *
 * A heap does not grow while much of it is idle: frames that are of no use to a new
 * load are traded for ones that are. It grows into the gaps that it has left in the
 * kernel's memory before it takes anything that could be part of a huge page.
 *
 * A held frame is in exactly one space's tree, has a non-zero entry in the arena
 * map, and lies in a page that carries a bias of references (buddy.c).
 *
 * No lock is held while the kernel is asked for memory.
 */
#ifndef GOK_PAGES_H
#define GOK_PAGES_H

#include <linux/rbtree.h>

#include "pages/space.h"

struct gok_pages {
	struct gok_account *account;
	struct gok_space *spaces;	/* by node, then the mapped one, then any reserve's */
	struct gok_space *last_space;
	struct gok_lock range_lock;	/* guards the next two */
	struct rb_root ranges;		/* by address */
	struct list_head freed_ranges;	/* those that may be idle */
};

/* Frames in a row, taken from a space. */
struct gok_run {
	struct gok_space *space;
	unsigned long first;
	unsigned long frames;
	bool fresh;		/* straight from the kernel, and so zeroed if it does that */
};

#define GOK_NEED_MAY_MAP	BIT(0)	/* a vmalloc range will do */
#define GOK_NEED_ANY_RANGE	BIT(1)	/* even one that is far too long */
#define GOK_NEED_NODE		BIT(2)	/* the caller named the node */
#define GOK_NEED_IDLE		BIT(3)	/* the heap is not to grow */
#define GOK_NEED_EXACT		BIT(4)	/* or by no more than this, since it has much unused */
#define GOK_NEED_ROOM		BIT(5)	/* the object is growing, and may go on */

/* What a new span asks for. */
struct gok_need {
	unsigned long frames;
	unsigned long least;	/* what will do if that many are not cheaply had */
	unsigned long align;	/* in frames */
	gfp_t gfp;
	int nid;		/* has memory */
	unsigned int flags;
	unsigned long unit;	/* if not 0, a multiple of this is better than growing for more */
};

static inline struct gok_space *gok_space(const struct gok_pages *pages, int nid)
{
	return &pages->spaces[nid >= 0 ? nid : nr_node_ids + GOK_MAPPED_NODE - nid];
}

static inline struct gok_space *gok_mapped_space(const struct gok_pages *pages)
{
	return gok_space(pages, GOK_MAPPED_NODE);
}

#define gok_for_each_space(pages, space) \
	for (space = (pages)->spaces; space <= (pages)->last_space; space++)

int gok_pages_init(struct gok_pages *pages, struct gok_account *account);
void gok_pages_release_all(struct gok_pages *pages);
void gok_pages_destroy(struct gok_pages *pages);
bool gok_frames_get(struct gok_pages *pages, struct gok_need *need, struct gok_run *run);
void gok_frames_put(struct gok_pages *pages, const struct gok_run *run);

int gok_nearest_node(int nid, bool lasting);

/* The node that kmalloc_node() would try first. */
static inline int gok_memory_node(int nid)
{
	return likely(node_state(nid, N_NORMAL_MEMORY)) ? nid : gok_nearest_node(nid, false);
}

#endif /* GOK_PAGES_H */
