/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Lock order:
 *
 *   1. gok_heaps_mutex		the list of heaps
 *      gok_reclaims_rwsem	keeps alive those that the shrinker and notifiers visit
 *   2. a CPU cache's gate	its bins (cache/gate.h), as its own CPU closes it
 *   3. gok_cache.lock		a cache's spans; two are taken in address order
 *      gok_span_cache.lock	one CPU's page cache and descriptors
 *   4. gok_space.lock		a page allocator: the "heap lock"
 *
 * These take nothing further:
 *
 *      a gate, as reclaim claims it, which is only ever tried
 *      gok_fixalloc.lock	a metadata pool
 *      gok_sites.lock		writers of call stacks
 *      gok_quarantine.lock	guarded slots that have been freed
 *      arena_lock		writers of the arena map
 *      ranges_lock		the list of vmalloc ranges
 *      gok_reclaims.xa_lock	the heaps that have something for the shrinker
 *      low_point_lock		what each heap has held under pressure
 *
 * Any other mutex is private to one file, and is taken only in process context.
 *
 * The spinlocks disable interrupts, and sleep on PREEMPT_RT as SLUB's do. None
 * from 2 on is held across a request to the kernel that may wait, so reclaim may
 * always enter our shrinker.
 *
 * An address that may be wild is looked up under RCU: arenas, descriptor frames
 * and heaps outlive a grace period. So do caches and centrals, so whoever follows a
 * pointer to one holds RCU, its gate, its lock or a pin (gok_cache_pin()).
 *
 * A value that is read without its lock is read with READ_ONCE() if it decides a
 * pointer, a bound or an owner. data_race() is for statistics, for hints that are
 * checked again under the lock, and for a byte that is only compared, once.
 */
#ifndef GOK_LOCK_H
#define GOK_LOCK_H

#include <linux/bug.h>
#include <linux/jump_label.h>
#include <linux/spinlock.h>
#include <linux/timex.h>

/* Check an invariant, on a kernel that is built to find bugs. It is evaluated on no other. */
#define gok_assert(holds) \
	((void)((IS_ENABLED(CONFIG_DEBUG_VM) || IS_ENABLED(CONFIG_LOCKDEP)) && \
		WARN_ON_ONCE(!(holds))))

/* The count shows how shared a lock is. */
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

/* Not under a raw one, where spinlocks may sleep or lockdep acts as if they did. */
static inline bool gok_may_take_spinlocks(void)
{
	return (!IS_ENABLED(CONFIG_PREEMPT_RT) && !IS_ENABLED(CONFIG_PROVE_RAW_LOCK_NESTING)) ||
	       preemptible();
}

static inline unsigned long gok_lock_count(const struct gok_lock *lock)
{
	return READ_ONCE(lock->taken);
}

#endif /* GOK_LOCK_H */
