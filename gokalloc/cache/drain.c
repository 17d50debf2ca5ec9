// SPDX-License-Identifier: GPL-2.0
/*
 * Emptying other CPUs' bins. A plain gate can be closed only on its own CPU, so
 * a worker there does it, as for SLUB's per-CPU slabs. A shared gate can be
 * closed from anywhere, which is what lets an atomic call reach those bins.
 */
#include <linux/tick.h>
#include <linux/wait_bit.h>

#include "cache/cache.h"

static bool has_slots(const struct gok_cache *cache)
{
	return gok_peek(cache->bin_bytes || cache->outbox.slots || cache->tiny.block);
}

/* Each of these returns false if somebody else has the gate. */
static bool drain_own(struct gok_caches *caches, bool stale_only)
{
	struct gok_cache *cache = gok_cache_enter(caches);

	if (!cache)
		return false;
	gok_bins_drain(cache, stale_only);
	gok_cache_leave(cache);
	return true;
}

static bool drain_shared(struct gok_cache *cache, bool stale_only)
{
	if (!gok_gate_try_close_shared(cache))
		return false;
	gok_bins_drain(cache, stale_only);
	gok_gate_reopen(cache);
	return true;
}

/* If the CPU has gone offline this runs on another, and gok_drain_dead_cpu() does the job. */
void gok_drain_work(struct work_struct *work)
{
	struct gok_cache *cache = container_of(work, struct gok_cache, drain);
	bool stale_only = !xchg(&cache->drain_all, false);
	struct gok_caches *caches = cache->caches;

	/* Only on PREEMPT_RT can a task be preempted with the gate closed. */
	while (raw_smp_processor_id() == cache->cpu && !drain_own(caches, stale_only))
		schedule_timeout_uninterruptible(1);
	/* Fully ordered, as wake_up_var() requires. */
	if (atomic_dec_and_test(&caches->nr_drains))
		wake_up_var(&caches->nr_drains);
}

/* Empty the bins that can be reached without sleeping. */
void gok_drain_reachable(struct gok_caches *caches)
{
	struct gok_cache *cache;

	if (!caches->shared_gates)
		drain_own(caches, false);
	else
		gok_for_each_cache(caches, cache)
			if (has_slots(cache))
				drain_shared(cache, false);
}

static void queue_drain(struct gok_cache *cache, bool stale_only)
{
	if (!stale_only)
		WRITE_ONCE(cache->drain_all, true);
	atomic_inc(&cache->caches->nr_drains);
	if (!queue_work_on(cache->cpu, gok_cpu_wq, &cache->drain))
		atomic_dec(&cache->caches->nr_drains);
}

/*
 * Empty every CPU's bins, or take their stale slots, and wait up to @timeout jiffies
 * for the CPUs to comply. Ageing alone never disturbs a nohz_full CPU. One caller at a time.
 */
void gok_drain_all(struct gok_caches *caches, bool stale_only, long timeout)
{
	unsigned long start = jiffies;
	struct gok_cache *cache;

	gok_for_each_cache(caches, cache) {
		if (!has_slots(cache))
			continue;
		if (caches->shared_gates) {
			while (!drain_shared(cache, stale_only) && jiffies - start < timeout)
				if (!cond_resched() && jiffies - start > 1)
					schedule_timeout_uninterruptible(1);
		} else if (!stale_only || !tick_nohz_full_cpu(cache->cpu)) {
			queue_drain(cache, stale_only);
		}
	}
	wait_var_event_timeout(&caches->nr_drains, !atomic_read_acquire(&caches->nr_drains),
			       timeout);
}

/* The CPU is not running, so only another drain can have its gate. */
void gok_drain_dead_cpu(struct gok_caches *caches, int cpu)
{
	struct gok_cache *cache = *per_cpu_ptr(caches->cpus, cpu);

	if (cache == &gok_no_cache)
		return;
	if (!caches->shared_gates)
		gok_bins_drain(cache, false);
	else
		while (!drain_shared(cache, false))
			schedule_timeout_uninterruptible(1);
}
