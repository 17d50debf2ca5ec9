/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The reclaim tier gives memory back.
 *
 * Objects lie in the slots of spans, and a span is a run of 4 KiB frames. Each CPU has a cache
 * (cache/cache.h). Memory that no object uses can be in five places, each dearer to empty than
 * the last, or dearer to fill again:
 *
 *	idle frames	in no span, but in one of the heap's pools of frames, its spaces
 *	spares		empty spans that a cache keeps, and a few frames to make spans from
 *	bins		a cache's arrays of free slots, which keep their spans from emptying
 *	sparse spans	frames that no object touches, in spans that are in use
 *	caches		the metadata of a CPU that has stopped using the heap
 *
 * There is one loop, gok_reclaim() in reclaim.c. It has a step for each of the last four, which
 * goes round the caches. The first three steps make idle frames, and the fourth frees metadata
 * after a grace period. Whenever it may have enough, the loop releases idle frames to the kernel,
 * and asks whether its caller is content. It never allocates and has no lock of its own, so no
 * caller can keep another from what is idle. In a drop-in's heap, a caller that would empty the
 * bins first sweeps (dropin/sweep.c).
 *
 * Its callers differ only in what they ask of it:
 *
 *	who				steps		it stops when
 *	a failed call (limit.c)		all		its retry succeeds
 *	  if it cannot sleep		to sparse	that, or its quota is spent
 *	  if no limit is the cause	spares		that
 *	the headroom worker (limit.c)	spares, sparse	a 16th of the limit is easy to have
 *	  after a call has failed	all		and that call would fit under the limit
 *	a lowered limit (limit.c)	all		the heap is within it
 *	the scavenger (scavenger.c)	all		it has taken what is stale
 *	the shrinker (shrinker.c)	to sparse	the kernel has what it asked for
 *	the OOM notifier (pressure.c)	to sparse	nothing is left
 *	hibernation (pressure.c)	all		nothing is left
 *	gok_heap_shrink()		all		nothing is left
 *	gok_empty_caches()		to bins		nothing is left; it releases no frame
 *
 * A caller that may sleep waits for other CPUs, until its timeout runs out. One that may not
 * has a quota of instructions (base/quota.h), never waits for long, and may fail with memory left
 * to reclaim. As for GFP_ATOMIC and kswapd, the worker then does the rest.
 *
 * But such a call of up to 32 KiB is not to fail while under half of the limit is in pages that
 * live objects or nolock caches keep. Sparse spans and spares as a rule yield its few frames
 * within its quota, and what it may be unable to reach fits in the other half:
 *
 *	a quarter	other CPUs' bins (cache/bin.c)
 *	an eighth	the caches' metadata, by estimate (gok_max_cpu_caches())
 *	a 16th		the quarantine (diagnose/guard.c)
 *	a 16th		frames that another reclaim is releasing just then (pages/backing.c)
 *
 * With pages of 64 KiB that is not so: the frames that a quota yields may lie in many pages.
 */
#ifndef GOK_RECLAIM_H
#define GOK_RECLAIM_H

#include <linux/rwsem.h>
#include <linux/xarray.h>

#include "object/object.h"

enum gok_reclaim_step {
	GOK_RECLAIM_SPARES,
	GOK_RECLAIM_BINS,	/* and the quarantine */
	GOK_RECLAIM_SPARSE,
	GOK_RECLAIM_CACHES,
	GOK_NR_RECLAIM_STEPS
};

/* The steps from the first up to @last. */
#define GOK_STEPS_TO(last)	(BIT((last) + 1) - 1)

/* Background work that has been asked for, so that a call need not ask again. */
enum gok_reclaim_flag {
	GOK_SCAVENGER_ARMED,	/* it will run, unless it is switched off */
	GOK_SHRINKABLE,		/* the shrinker will look at this heap */
	GOK_HEADROOM_WANTED,	/* the headroom worker will run */
};

/* The least that a heap has held during one shortage of memory. */
struct gok_low_point {
	size_t held;
	unsigned long time;	/* in jiffies, when the kernel last asked for memory */
};

/* The reclaim tier's state. */
struct gok_reclaim {
	struct gok_objects *objects;
	unsigned long flags;		/* a bit for each enum gok_reclaim_flag */
	struct irq_work kick;		/* acts on the flags, since a call may hold any lock */
	struct delayed_work scavenger;
	struct delayed_work headroom;
	unsigned long headroom_at;	/* the jiffies of its last run */
	size_t failed_room;		/* the most that an atomic call has lacked since that run */
	unsigned int hands[GOK_NR_RECLAIM_STEPS];	/* the cache at which each step goes on */

	u32 id;				/* in gok_reclaims */
	struct shrinker *shrinker;	/* these two if the heap is charged to a cgroup */
	struct gok_cgroup_lru *lru;
	/* The shrinker's shortage may last for hours, so the notifier judges by its own. */
	struct gok_low_point shrinker_low, oom_low;
};

/* One call's wishes and results, as struct scan_control has the kernel's. */
struct gok_reclaim_control {
	size_t bytes;		/* to give back */
	size_t room;		/* and to leave free under the limit, if not 0 */
	int nid;		/* whose idle frames may go, or NUMA_NO_NODE */
	unsigned int steps;	/* a bit for each that may be taken */
	enum gok_drain drain;	/* what to take from the bins */
	struct gok_quota quota;
	long timeout;		/* jiffies left for waiting on other CPUs, if it may sleep */
	bool stale_only;	/* take only what has not been needed lately, and age the rest */
	bool skip_recent;	/* leave alone the metadata of a cache that has just been used */
	bool skip_sweep;	/* leave what the kernel has freed in a drop-in's heap */
	bool leave_spares;	/* take no more of those than is wanted */
	unsigned int keep_percent;	/* of the frames in use, to leave idle if stale_only */
	/* If set, it is tried whenever reclaim has gained something, and its success ends it. */
	bool (*retry)(void *arg);
	void *arg;

	size_t released;	/* bytes */
	bool progress;		/* some frame became idle, or went */
	bool left_nolock_slots;	/* GOK_DRAIN_EXCESS left some, so GOK_DRAIN_ALL may find more */
	bool more_later;	/* something that was left may be stale next time */
};

/* All that can go, however long it takes. */
#define GOK_RECLAIM_ALL ((struct gok_reclaim_control){		\
	.bytes = SIZE_MAX,					\
	.nid = NUMA_NO_NODE,					\
	.steps = GOK_STEPS_TO(GOK_RECLAIM_CACHES),		\
	.drain = GOK_DRAIN_ALL,					\
	.quota = gok_quota(true, 0),				\
	.timeout = MAX_SCHEDULE_TIMEOUT,			\
})

/* A call that has failed for want of memory. */
struct gok_want {
	size_t size;
	gfp_t gfp;
	bool (*retry)(void *arg);
	void *arg;
	size_t align;	/* of the object, or 0 */
};

static inline struct gok_account *gok_reclaim_account(const struct gok_reclaim *reclaim)
{
	return reclaim->objects->caches.account;
}

/* reclaim.c */
unsigned long gok_releasable_frames(struct gok_pages *pages);
bool gok_reclaim(struct gok_reclaim *reclaim, struct gok_reclaim_control *rc);
void gok_empty_caches(struct gok_reclaim *reclaim);
size_t gok_shrink(struct gok_reclaim *reclaim);

/* limit.c */
bool gok_make_room(struct gok_reclaim *reclaim, const struct gok_want *want);
void gok_watch_limit(struct gok_reclaim *reclaim);
void gok_keep_headroom(struct work_struct *work);
void gok_enforce_limit(struct gok_reclaim *reclaim, long timeout);
int gok_set_limit(struct gok_reclaim *reclaim, size_t limit);

/* scavenger.c */
void gok_scavenger_queue(struct gok_reclaim *reclaim);
void gok_scavenge(struct work_struct *work);

/* shrinker.c */
int gok_shrinker_init(void);
void gok_shrinker_exit(void);
int gok_shrinker_add(struct gok_reclaim *reclaim);
void gok_shrinker_remove(struct gok_reclaim *reclaim);
void gok_shrinker_mark(struct gok_reclaim *reclaim);
unsigned long gok_shrinker_count(struct gok_reclaim *reclaim, int nid);
unsigned long gok_shrinker_scan(struct gok_reclaim *reclaim, int nid, unsigned long frames,
				enum gok_reclaim_step last);

/* pressure.c */
int gok_pressure_init(void);
void gok_pressure_exit(void);
unsigned long gok_relieve(struct gok_reclaim *reclaim, struct gok_reclaim_control *rc,
			  struct gok_low_point *low);

/* wake.c. Every heap's state is in the array, and stays while the semaphore is held to read. */
extern struct xarray gok_reclaims;
extern struct rw_semaphore gok_reclaims_rwsem;

int gok_reclaim_start(struct gok_reclaim *reclaim, struct gok_objects *objects);
void gok_reclaim_cancel(struct gok_reclaim *reclaim);
void gok_reclaim_stop(struct gok_reclaim *reclaim);
void gok_reclaim_wake(struct gok_reclaim *reclaim, unsigned long flags);

/*
 * There may be something new to reclaim, or less room under the limit. A cache gains capacity,
 * a frame goes idle and the heap grows only on a slow path, and each of those ends here.
 */
static __always_inline void gok_reclaim_note(struct gok_reclaim *reclaim)
{
	const unsigned long watchers = BIT(GOK_SCAVENGER_ARMED) | BIT(GOK_SHRINKABLE);

	if (unlikely(~READ_ONCE(reclaim->flags) & watchers))
		gok_reclaim_wake(reclaim, watchers);
	if (unlikely(gok_limited(gok_reclaim_account(reclaim))))
		gok_watch_limit(reclaim);
}

#endif /* GOK_RECLAIM_H */
