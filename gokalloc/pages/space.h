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

/* Scavenger intervals after which no load is expected to come back for its memory. */
#define GOK_LONG_CALM		6

/* A heap grows by blocks of up to this order, unless one object needs more. */
#define GOK_MAX_STEP_ORDER	6

/* The frames that a heap holds on one node, or in its vmalloc ranges, or in its reserve. */
struct gok_space {
	struct gok_lock lock;
	struct gok_pagealloc pages;
	unsigned long low;		/* fewest releasable frames since the last ageing */
	bool in_demand;			/* some have been taken since then */
	/* The scavenger's. */
	u8 calm;			/* intervals in a row in which most idle frames stayed so */
	unsigned long were_idle;	/* at the last ageing */
	unsigned long needed;		/* idle frames that it must leave */
	unsigned long peak;		/* frames in use before the calm; 0 once that is long */

	unsigned int gaps[GOK_MAX_STEP_ORDER];	/* see backing.c; an estimate, with no lock */
	unsigned long shown_idle;	/* our part of KReclaimable */
	unsigned long shown_used;	/* and of SUnreclaim */

	struct gok_account *account;
	int nid;
} ____cacheline_aligned_in_smp;

/* Runs of one chunk that a space has stopped holding. */
struct gok_shed {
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

void gok_space_init(struct gok_space *space, struct gok_account *account, int nid);
int gok_space_adopt(struct gok_space *space, unsigned long first, unsigned long frames, gfp_t gfp);
void gok_space_disown(struct gok_space *space, unsigned long first, unsigned long frames);
void gok_space_clear(struct gok_space *space,
		     void (*release)(struct gok_space *, unsigned long, unsigned long));

unsigned long gok_space_take(struct gok_space *space, unsigned long frames, unsigned long align);
unsigned long gok_space_take_some(struct gok_space *space, unsigned long *frames,
				  unsigned long unit, unsigned long new_first,
				  unsigned long new_frames);
bool gok_space_take_at(struct gok_space *space, unsigned long first, unsigned long frames);
unsigned long gok_space_take_window(struct gok_space *space, unsigned long frames,
				    struct gok_window *window);
void gok_space_put(struct gok_space *space, unsigned long first, unsigned long frames);
void gok_space_put_window(struct gok_space *space, struct gok_window *window);

unsigned long gok_space_shed(struct gok_space *space, unsigned long most, struct gok_shed *shed);
void gok_space_age(struct gok_space *space, unsigned int keep_percent);
unsigned long gok_space_needed(const struct gok_space *space, bool patient);
void gok_space_report(struct gok_space *space);

#endif /* GOK_SPACE_H */
