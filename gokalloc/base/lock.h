/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Lock order:
 *
 *   1. gok_heaps_mutex		the list of heaps
 *   2. debug_heaps_mutex	the debug parameter
 *      gok_heap.range_mutex	the list of vmalloc ranges
 *   3. gok_pagecache.lock	one CPU's frames and descriptors
 *   4. gok_space.lock		a page allocator: the "heap lock"
 *
 * These nest inside the mutexes only, and take nothing further:
 *
 *      gok_central.lock	a class's spans and depot, on one node
 *      gok_large_pool.lock	a node's free large spans
 *      gok_fixalloc.lock	a metadata pool
 *      gok_sites.lock		call stacks and profile samples
 *      gok_debug.lock		the quarantine
 *      arena_lock		writers of the arena map
 *
 * The spinlocks disable interrupts, and sleep on PREEMPT_RT as SLUB's do. So
 * none is taken inside a CPU cache's section (cache.h), which stays atomic
 * there. None is held, nor range_mutex, while the kernel is asked for memory,
 * so reclaim may always enter our shrinker.
 *
 * An address that may be wild is looked up under RCU: arenas, descriptor pages
 * and heaps outlive a grace period.
 */
#ifndef GOK_LOCK_H
#define GOK_LOCK_H

#include <linux/jump_label.h>
#include <linux/spinlock.h>
#include <linux/timex.h>

/* An unlocked read, for a hint or a statistic. Unlike READ_ONCE(), it folds into a compare. */
#define gok_peek(x)	data_race(x)

/* The count shows how shared a lock is, and tells cold from warm. */
struct gok_lock {
	spinlock_t spin;	/* guards what stands beside it */
	u32 since;		/* cycles, while the time_locks parameter is on */
	unsigned long taken;
};

DECLARE_STATIC_KEY_FALSE(gok_timing);
void __gok_timing_stop(u32 *since);

static __always_inline void gok_timing_start(u32 *since)
{
	if (static_branch_unlikely(&gok_timing))
		*since = get_cycles();
}

static __always_inline void gok_timing_stop(u32 *since)
{
	if (static_branch_unlikely(&gok_timing))
		__gok_timing_stop(since);
}

/* A macro, so that lockdep sees a class for each user. */
#define gok_lock_init(l)	spin_lock_init(&(l)->spin)
#define gok_assert_locked(l)	lockdep_assert_held(&(l)->spin)

/* For observers, which must not make a heap look busy. Returns the flags to restore. */
static __always_inline unsigned long gok_lock_to_read(struct gok_lock *lock)
	__acquires(&lock->spin)
{
	unsigned long flags;

	spin_lock_irqsave(&lock->spin, flags);
	gok_timing_start(&lock->since);
	return flags;
}

static __always_inline unsigned long gok_lock(struct gok_lock *lock)
	__acquires(&lock->spin)
{
	unsigned long flags = gok_lock_to_read(lock);

	WRITE_ONCE(lock->taken, lock->taken + 1);
	return flags;
}

static __always_inline void gok_unlock(struct gok_lock *lock, unsigned long flags)
	__releases(&lock->spin)
{
	gok_timing_stop(&lock->since);
	spin_unlock_irqrestore(&lock->spin, flags);
}

static inline unsigned long gok_lock_count(const struct gok_lock *lock)
{
	return READ_ONCE(lock->taken);
}

/* Whether the lock has not been taken since the last call with @seen. */
static inline bool gok_lock_is_cold(const struct gok_lock *lock, unsigned long *seen)
{
	unsigned long now = gok_lock_count(lock);

	return xchg(seen, now) == now;
}

#endif /* GOK_LOCK_H */
