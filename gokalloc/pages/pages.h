/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The pages tier holds a heap's frames, hands out runs of them, and trades them
 * with the kernel. It is Go's mheap and pageAlloc.
 *
 * A space is a bitmap of free frames under a tree of summaries (pagealloc.c), with a
 * lock (space.c). There are three kinds of memory, and supply.c chooses among them:
 *
 *	frames		for spans of small objects. They come in split blocks from the
 *			buddy allocator, and go back page by page (backing.c).
 *	whole blocks	each for one large object. A block is reused as it is, or goes
 *			back as it came (block.c).
 *	ranges		the same, but of single pages that are mapped in a row (range.c).
 *
 * A heap does not grow while much of it is idle: memory that is of no use to a new
 * load is traded for some that is.
 *
 * A held frame is in exactly one space's tree, has a non-zero entry in the arena
 * map, and lies in a page that carries a bias of references (buddy.c).
 *
 * No lock is held while the kernel is asked for memory.
 */
#ifndef GOK_PAGES_H
#define GOK_PAGES_H

#include "pages/node.h"
#include "pages/space.h"

struct gok_pages {
	struct gok_account *account;
	struct gok_space *spaces;	/* two for each node, the mapped one, and any reserve's */
	struct gok_space *last_space;
	unsigned long high_water;	/* frames in use, at most, in this interval; no lock */
};

/* Frames in a row, taken from a space. */
struct gok_run {
	struct gok_space *space;
	unsigned long first;
	unsigned long frames;
	bool fresh;		/* straight from the kernel, and so zeroed if it does that */
};

#define GOK_NEED_MAY_MAP	BIT(0)	/* a vmalloc range will do */
#define GOK_NEED_NODE		BIT(1)	/* the caller, or its policy, named the node */
#define GOK_NEED_IDLE		BIT(2)	/* the heap is not to grow */
#define GOK_NEED_EXACT		BIT(3)	/* or by no more than this, since it has much unused */
#define GOK_NEED_RETRY		BIT(4)	/* reclaim is making room, so nothing else need */
#define GOK_NEED_POLICY		BIT(5)	/* the task's NUMA policy says where to fall back */
#define GOK_NEED_SLAB		BIT(6)	/* one page or one whole block, as each length is */
#define GOK_NEED_GUARD		BIT(7)	/* a guarded span, in a heap whose others are not */
#define GOK_NEED_NO_SPAN	BIT(8)	/* only a slot that is free already will do */
#define GOK_NEED_ANY_RANGE	BIT(9)	/* no attempt of this call can map one */

/* What a new span asks for. */
struct gok_need {
	unsigned long frames;
	unsigned long least;	/* what will do if that many are not cheaply had */
	unsigned long align;	/* in frames */
	gfp_t gfp;
	int nid;		/* has memory */
	unsigned int flags;
	unsigned long unit;	/* if not 0, a multiple of this is better than growing for more */
	unsigned long spare;	/* frames that the caches keep in empty spans, if it is large */
};

/* The node to name when the kernel is asked with the caller's flags, and may fall back. */
static inline int gok_need_node(const struct gok_need *need)
{
	return need->flags & GOK_NEED_POLICY ? NUMA_NO_NODE : need->nid;
}

static inline struct gok_space *gok_space(const struct gok_pages *pages, int nid, bool whole)
{
	return &pages->spaces[nid >= 0 ? 2 * nid + whole : 2 * nr_node_ids + GOK_MAPPED_NODE - nid];
}

static inline struct gok_space *gok_mapped_space(const struct gok_pages *pages)
{
	return gok_space(pages, GOK_MAPPED_NODE, true);
}

/* The length of the whole block for so many @frames, so aligned; or 0 if they get none. */
static inline unsigned long gok_block_frames(unsigned long frames, unsigned long align)
{
	frames = max(frames, align);
	if (frames <= max_t(unsigned long, BIT(GOK_SLAB_ORDER), GOK_PAGE_FRAMES) ||
	    frames > KMALLOC_MAX_SIZE / GOK_FRAME_SIZE)
		return 0;
	return roundup_pow_of_two(frames);
}

#define gok_for_each_space(pages, space) \
	for (space = (pages)->spaces; space <= (pages)->last_space; space++)

int gok_pages_init(struct gok_pages *pages, struct gok_account *account);
void gok_pages_release_all(struct gok_pages *pages);
void gok_pages_destroy(struct gok_pages *pages);
bool gok_frames_get(struct gok_pages *pages, struct gok_need *need, struct gok_run *run);
unsigned long gok_frames_in_use(struct gok_pages *pages);
void gok_frames_put(const struct gok_run *run);
unsigned long gok_release_idle(struct gok_space *space, unsigned long frames,
			       struct gok_quota *quota);

#endif /* GOK_PAGES_H */
