/* SPDX-License-Identifier: GPL-2.0 */
#ifndef GOK_SPACE_H
#define GOK_SPACE_H

#include "base/compat.h"
#include "base/fixalloc.h"
#include "base/trace.h"
#include "pages/arena.h"
#include "pages/pagealloc.h"

/* Two spaces are no node's, and have these for a number. */
#define GOK_MAPPED_NODE		NUMA_NO_NODE
#define GOK_RESERVE_NODE	(GOK_MAPPED_NODE - 1)

/* A space's idle blocks are listed by their order, modulo this. */
#define GOK_BLOCK_LISTS		8

/*
 * Frames that a heap holds, with their page allocator. Each node has a space of single
 * frames and one of whole blocks. The vmalloc ranges have one more, and so has a reserve.
 */
struct gok_space {
	struct gok_lock lock;
	struct gok_pagealloc pages;
	unsigned long low;		/* fewest releasable frames since the last ageing */
	bool in_demand;			/* some have been taken since then */
	bool whole;			/* it has blocks or ranges, which come and go only whole */
	/* The scavenger's. */
	u8 idle_intervals;		/* in a row, in which most idle frames stayed so */
	int nid;
	unsigned long were_idle;	/* at the last ageing */
	unsigned long needed;		/* idle frames that the scavenger must leave */
	unsigned long peak;		/* frames in use before the idle intervals, or 0 */

	unsigned long shown_idle;	/* our part of KReclaimable */
	unsigned long shown_used;	/* and of SUnreclaim */
	struct gok_account *account;

	union {
		unsigned int gaps[GOK_MAX_STEP_ORDER];	/* see backing.c; an estimate, no lock */
		struct hlist_head idle[GOK_BLOCK_LISTS];	/* if whole; see block.c */
	};
};

/* Runs of one chunk that a space has stopped holding. */
struct gok_dropped {
	unsigned long first;		/* the chunk's frame */
	unsigned int nr_runs;
	bool chunk_went;
	struct {
		u16 at, frames;
	} runs[16];
};

static inline unsigned long gok_space_idle(const struct gok_space *space)
{
	return data_race(space->pages.free);	/* a hint, without the lock */
}

/* Whether a search for @frames in a row is worth the lock. */
static inline bool gok_space_may_have(const struct gok_space *space, unsigned long frames)
{
	unsigned long lacks = data_race(space->pages.lacks);	/* a hint too */

	return gok_space_idle(space) >= frames && (!lacks || frames < lacks);
}

static inline unsigned long gok_space_held(const struct gok_space *space)
{
	return data_race(space->pages.held);	/* likewise */
}

static inline unsigned long gok_space_chunks(const struct gok_space *space)
{
	return data_race(space->pages.chunks);	/* likewise */
}

static inline unsigned long gok_space_stranded(const struct gok_space *space)
{
	return GOK_PAGE_FRAMES > 1 ? data_race(space->pages.stranded) : 0;	/* likewise */
}

/* Idle frames that may go back to the kernel, since all of their page is idle. */
static inline unsigned long gok_space_releasable(const struct gok_space *space)
{
	unsigned long idle = gok_space_idle(space);

	/* Without the lock, the two may be of different moments. */
	return space->nid == GOK_RESERVE_NODE ? 0 : idle - min(idle, gok_space_stranded(space));
}

/* What users are shown: the frame's physical number, if there is one. */
static inline unsigned long gok_space_pfn(const struct gok_space *space, unsigned long frame)
{
	if (space->nid == GOK_MAPPED_NODE)
		return frame;
	return __pa(gok_frame_address(frame)) >> GOK_FRAME_SHIFT;
}

/* And the node, which is -1 in a range. */
static inline int gok_space_node(const struct gok_space *space, unsigned long frame)
{
	if (space->nid == GOK_RESERVE_NODE)
		return page_to_nid(virt_to_page(gok_frame_address(frame)));
	return space->nid;
}

#define gok_trace_frames(event, space, first, frames) do {				\
	const struct gok_space *__space = (space);					\
											\
	if (trace_gokalloc_##event##_enabled())						\
		trace_gokalloc_##event(__space->account->name,				\
				       gok_space_pfn(__space, first), frames,		\
				       gok_space_node(__space, first));			\
} while (0)

void gok_space_init(struct gok_space *space, struct gok_account *account, int nid, bool whole);
int gok_space_adopt(struct gok_space *space, unsigned long first, unsigned long frames, gfp_t gfp);
void gok_space_disown(struct gok_space *space, unsigned long first, unsigned long frames);
void gok_space_clear(struct gok_space *space,
		     void (*release)(struct gok_space *, unsigned long, unsigned long));

unsigned long gok_space_take(struct gok_space *space, unsigned long frames, unsigned long align);
unsigned long gok_space_take_some(struct gok_space *space, unsigned long *frames,
				  unsigned long unit, unsigned long new_first,
				  unsigned long new_frames);
void gok_space_take_at(struct gok_space *space, unsigned long first, unsigned long frames);
unsigned long gok_space_take_caching(struct gok_space *space, unsigned long frames,
				     struct gok_page_cache *pcache);
void gok_space_put(struct gok_space *space, unsigned long first, unsigned long frames);
void gok_space_flush(struct gok_space *space, struct gok_page_cache *pcache);

unsigned long gok_space_drop(struct gok_space *space, unsigned long most,
			     struct gok_dropped *dropped);
void gok_space_age(struct gok_space *space, unsigned int keep_percent);
unsigned long gok_space_needed(const struct gok_space *space);
void gok_space_report(struct gok_space *space);

#endif /* GOK_SPACE_H */
