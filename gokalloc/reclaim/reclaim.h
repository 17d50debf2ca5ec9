/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The reclaim tier gives memory back. There is one loop for it, gok_reclaim(),
 * and its callers differ only in what they ask of it: a call at the limit
 * (limit.c), gok_heap_shrink(), the scavenger (scavenger.c), and the shrinker and
 * the OOM notifier (pressure.c).
 *
 * The loop takes free memory out of the caches, cheapest first, which makes frames
 * idle. After each step it returns idle frames to the kernel, and it stops as soon
 * as the caller has enough. It never allocates, and has no lock of its own, so no
 * caller can keep another from what is idle.
 *
 * The scavenger asks only for what is stale, by one rule for every cache: each
 * keeps the least that it held during the last interval, and that much goes. Frames
 * that are dear to get again wait for a long calm, which is several such intervals.
 */
#ifndef GOK_RECLAIM_H
#define GOK_RECLAIM_H

#include "object/object.h"

/* The least that a heap has held during one shortage of memory. */
struct gok_low_point {
	size_t held;
	unsigned long time;	/* in jiffies, when the kernel last asked for memory */
};

/* A moment in a heap's life. While it lasts, a call that has failed would fail again. */
struct gok_moment {
	int epoch, work_ended;
	size_t held;
};

/* The atomic calls that a whole pass of reclaim could not help. */
struct gok_refusals {
	atomic_t epoch;		/* odd while somebody cares whether anything is freed */
	struct gok_lock lock;	/* guards the rest */
	struct gok_moment moment;
	DECLARE_BITMAP(classes, GOK_MAX_CLASSES);
	size_t least_large;	/* bytes */
};

/* What the scavenger has given back lately. */
struct gok_ebb {
	size_t from, to;	/* bytes held */
	unsigned long time;	/* in jiffies, when the last went */
	bool regretted;		/* the heap has had to get it again */
};

/* The reclaim tier's state. */
struct gok_reclaim {
	struct gok_objects *objects;
	bool armed;		/* the scavenger will run again */
	struct irq_work kick;
	struct delayed_work scavenger;
	struct gok_ebb ebb;
	struct gok_refusals refusals;

	struct shrinker *shrinker;
	struct gok_cgroup_mark *mark;	/* if the heap is charged to a cgroup */
	struct list_head link;		/* in pressure.c's list */
	/* The shrinker's shortage may last for hours, so the notifier judges by its own. */
	struct gok_low_point shrinker_low, oom_low;
};

enum gok_reclaim_step {
	GOK_RECLAIM_SPARES,	/* empty spans */
	GOK_RECLAIM_BINS,	/* cached slots, and a debug heap's quarantine */
	GOK_RECLAIM_SPARSE,	/* the unused frames of spans that are in use, and tails */
};

/* One call's wishes and results, as struct scan_control has the kernel's. */
struct gok_reclaim_control {
	size_t bytes;		/* to give back */
	size_t room;		/* and to leave free under the limit, if not 0 */
	int nid;		/* whose idle frames may go, or NUMA_NO_NODE */
	enum gok_reclaim_step last_step;
	bool may_sleep;
	struct gok_patience patience;	/* with other CPUs; it is used up */
	bool stale_only;
	bool patient;			/* then frames go only after a long calm */
	unsigned int keep_percent;	/* of the frames in use, to leave idle */
	u64 deadline;			/* ktime_get_ns(), or 0 */
	/* If set, it is tried after each step, and its success ends the loop. */
	bool (*retry)(void *arg);
	void *arg;

	enum gok_drain drain;	/* in this pass */
	unsigned long trims;	/* spans that it may yet look at */
	size_t released;	/* bytes */
	bool progress;		/* some frame became idle or went */
	bool gave_up;		/* on another CPU, or on the sparse spans */
	bool more_later;	/* something that was spared may be stale next time */
};

/* Enough for a running CPU to take an interrupt, or to leave its gate. */
#define GOK_GATE_SPINS	2000

/* All that can go, however long it takes. */
#define GOK_RECLAIM_ALL ((struct gok_reclaim_control){		\
	.bytes = SIZE_MAX,					\
	.nid = NUMA_NO_NODE,					\
	.last_step = GOK_RECLAIM_SPARSE,			\
	.may_sleep = true,					\
	.patience = { GOK_GATE_SPINS, MAX_SCHEDULE_TIMEOUT },	\
})

/* A call that has failed for want of memory. */
struct gok_want {
	size_t size;
	gfp_t gfp;
	const struct gok_class *class;	/* NULL if its failure says nothing of other calls */
	bool (*retry)(void *arg);
	void *arg;
};

/* How long the callers that nobody is waiting for give a busy CPU. */
#define GOK_SHORT_TIMEOUT	(HZ / 10)

bool gok_reclaim(struct gok_reclaim *reclaim, struct gok_reclaim_control *rc);
size_t gok_shrink(struct gok_reclaim *reclaim);

/* limit.c */
bool gok_make_room(struct gok_reclaim *reclaim, const struct gok_want *want);
bool __gok_was_refused(struct gok_refusals *refusals, struct gok_account *account,
		       const struct gok_class *class, size_t size);
void gok_forget_refusals(struct gok_reclaim *reclaim);
void gok_enforce_limit(struct gok_reclaim *reclaim, long timeout);
int gok_set_limit(struct gok_reclaim *reclaim, size_t limit);

/* scavenger.c */
int gok_reclaim_start(struct gok_reclaim *reclaim, struct gok_objects *objects);
void gok_reclaim_stop(struct gok_reclaim *reclaim);
void __gok_scavenger_wake(struct gok_reclaim *reclaim);

/* pressure.c */
int gok_pressure_init(void);
void gok_pressure_exit(void);
int gok_pressure_add(struct gok_reclaim *reclaim);
void gok_pressure_remove(struct gok_reclaim *reclaim);

/* The scavenger runs until it has nothing left to watch. */
static __always_inline void gok_scavenger_wake(struct gok_reclaim *reclaim)
{
	if (unlikely(!READ_ONCE(reclaim->armed)))
		__gok_scavenger_wake(reclaim);
}

/*
 * There may be something new to reclaim. A cache gains room, and a frame goes idle,
 * only on a slow path, and each of those ends here.
 */
static __always_inline void gok_reclaim_note(struct gok_reclaim *reclaim)
{
	gok_scavenger_wake(reclaim);
	if (unlikely(READ_ONCE(reclaim->objects->caches.near_limit)))
		gok_forget_refusals(reclaim);
}

/* Whether an atomic call for @size bytes of @class has failed, with nothing freed since. */
static __always_inline bool gok_was_refused(struct gok_reclaim *reclaim,
					    const struct gok_class *class, size_t size)
{
	return unlikely(atomic_read(&reclaim->refusals.epoch) & 1) &&
	       __gok_was_refused(&reclaim->refusals, reclaim->objects->caches.account, class, size);
}

#endif /* GOK_RECLAIM_H */
