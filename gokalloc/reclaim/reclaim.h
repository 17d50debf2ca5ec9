/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The reclaim tier gives memory back. There is one loop for it, gok_reclaim(),
 * and its callers differ only in what they ask of it: a call at the limit,
 * gok_heap_shrink(), the scavenger (scavenger.c), and the shrinker and the OOM
 * notifier (pressure.c).
 *
 * The loop takes free memory out of the caches, cheapest first, which makes frames
 * idle. After each step it returns idle frames to the kernel, and it stops as soon
 * as the caller has enough. It never allocates.
 *
 * The scavenger asks only for what is stale, by one rule for every cache: each
 * keeps the least that it held during the last interval, and that much goes.
 */
#ifndef GOK_RECLAIM_H
#define GOK_RECLAIM_H

#include <linux/mutex.h>

#include "object/object.h"

/* The least that a heap has held during one shortage of memory. */
struct gok_low_point {
	size_t held;
	unsigned long time;	/* in jiffies, when the kernel last asked for memory */
};

/* The reclaim tier's state. */
struct gok_reclaim {
	struct gok_objects *objects;
	bool armed;		/* the scavenger will run again */
	/* With it, a caller that may sleep misses nothing that another is moving. */
	struct mutex mutex;

	struct irq_work kick;
	struct delayed_work scavenger;
	struct shrinker *shrinker;
	struct hlist_node cpuhp;
	struct list_head oom_link;
	/* The shrinker's shortage may last for hours, so the notifier judges by its own. */
	struct gok_low_point shrinker_low, oom_low;
};

enum gok_reclaim_step {
	GOK_RECLAIM_SPARES,	/* empty spans */
	GOK_RECLAIM_BINS,	/* cached slots, and a debug heap's quarantine */
	GOK_RECLAIM_SPARSE,	/* the unused frames of spans that are in use */
};

/* One call's wishes and results, as struct scan_control has the kernel's. */
struct gok_reclaim_control {
	size_t bytes;		/* to give back */
	size_t room;		/* or: to leave free under the limit; SIZE_MAX for all */
	int nid;		/* whose idle frames may go, or NUMA_NO_NODE */
	enum gok_reclaim_step last_step;
	long timeout;		/* jiffies to wait for other CPUs; 0 if it may not sleep */
	bool stale_only;
	unsigned int keep_percent;	/* of the frames in use, to leave idle */
	u64 deadline;			/* ktime_get_ns(), or 0 */
	/* If set, it is tried after each step, and its success ends the loop. */
	bool (*retry)(void *arg);
	void *arg;

	size_t released;	/* bytes */
	bool progress;		/* some frame became idle or went */
	bool more_later;	/* something that was spared may be stale next time */
};

/* All that can go, however long it takes. */
#define GOK_RECLAIM_ALL ((struct gok_reclaim_control){		\
	.bytes = SIZE_MAX,					\
	.nid = NUMA_NO_NODE,					\
	.last_step = GOK_RECLAIM_SPARSE,			\
	.timeout = MAX_SCHEDULE_TIMEOUT,			\
})

/* How long the callers that nobody is waiting for give a busy CPU. */
#define GOK_SHORT_TIMEOUT	(HZ / 10)

bool gok_reclaim(struct gok_reclaim *reclaim, struct gok_reclaim_control *rc);
void gok_kfree_check(struct gok_reclaim *reclaim);
size_t gok_shrink(struct gok_reclaim *reclaim);

/* scavenger.c */
int gok_reclaim_init(void);
void gok_reclaim_exit(void);
int gok_reclaim_start(struct gok_reclaim *reclaim, struct gok_objects *objects);
void gok_reclaim_stop(struct gok_reclaim *reclaim);
void __gok_scavenger_wake(struct gok_reclaim *reclaim);

/* pressure.c */
void gok_pressure_init(void);
void gok_pressure_exit(void);
int gok_pressure_add(struct gok_reclaim *reclaim);
void gok_pressure_remove(struct gok_reclaim *reclaim);

/*
 * A cache gains room, and a frame goes idle, only on a slow path, and each of those
 * ends here. The scavenger then runs until it has nothing left to watch.
 */
static __always_inline void gok_scavenger_wake(struct gok_reclaim *reclaim)
{
	if (unlikely(!READ_ONCE(reclaim->armed)))
		__gok_scavenger_wake(reclaim);
}

#endif /* GOK_RECLAIM_H */
