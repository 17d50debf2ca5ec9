// SPDX-License-Identifier: GPL-2.0
/*
 * Emptying the bins of any CPU, from any other. The caller claims that CPU's gate
 * and does the work itself, so it needs no worker there and cannot be kept waiting
 * by a task that never yields.
 *
 * A claim does wait for an interrupt, unless the gate is fenced already. A call that
 * may not sleep cannot wait for long, so the gates of a heap that is near its limit
 * are fenced ahead of need.
 */
#include <linux/sched/isolation.h>
#include <linux/tick.h>

#include "cache/cache.h"

/* A heap is near its limit when it has less room than this for each CPU. */
#define NEAR_LIMIT	SZ_4M

/* Fence the gates, or let them lapse, if the heap has come near its limit or left it. */
void gok_gates_review(struct gok_caches *caches)
{
	size_t margin = (size_t)NEAR_LIMIT * num_online_cpus(), room = gok_room(caches->account);
	int was_near = READ_ONCE(caches->near_limit);
	int near = room < (was_near ? margin + margin / 4 : margin);
	struct gok_cache *cache;

	/* Fully ordered, so a cache that we do not find here sees the change by itself. */
	if (likely(near == was_near) || xchg(&caches->near_limit, near) == near)
		return;
	gok_for_each_cache(caches, cache)
		(near ? gok_gate_fence : gok_gate_unfence)(&cache->gate);
}

/* Whoever has the gate may have some in hand. */
bool gok_cache_may_have_slots(const struct gok_cache *cache)
{
	if (cache->cpu < 0)
		return false;
	return gok_gate_is_busy(&cache->gate) || READ_ONCE(cache->gate.guard) == GOK_GATE_CLAIMED ||
	       /* The gate was open, so these were whole a moment ago. */
	       data_race(cache->bin_bytes || cache->tiny.block);
}

/* Take slots from a cache's bins. Returns false if it could not get at them. */
bool gok_drain(struct gok_cache *cache, enum gok_drain which, struct gok_patience *patience)
{
	if (!gok_gate_claim(&cache->gate, patience))
		return false;
	gok_bins_drain(cache, which);
	gok_gate_release(&cache->gate);
	return true;
}

/* Ageing alone never takes a stock, nor disturbs an isolated CPU. */
bool gok_cache_is_ageless(const struct gok_cache *cache)
{
	return cache->cpu >= 0 && (gok_cache_is_stock(cache) || tick_nohz_full_cpu(cache->cpu) ||
				   !housekeeping_test_cpu(cache->cpu, HK_TYPE_DOMAIN));
}

static bool wants_drain(const struct gok_cache *cache, enum gok_drain which)
{
	/* A CPU gets NULL while its stock is claimed, so do not claim one for nothing. */
	if (which == GOK_DRAIN_SPARE && gok_cache_is_stock(cache)) {
		/* If we misread it, the next pass takes all. */
		return data_race(cache->bin_bytes > gok_first_slot_bytes(cache));
	}
	return gok_cache_may_have_slots(cache) &&
	       !(which == GOK_DRAIN_STALE && gok_cache_is_ageless(cache));
}

/* The same for every CPU. The interrupts all go out before we wait for any. */
bool gok_drain_all(struct gok_caches *caches, enum gok_drain which, struct gok_patience *patience)
{
	struct gok_cache *cache;
	bool reached = true;

	gok_for_each_stirred(caches, cache)
		if (wants_drain(cache, which))
			gok_gate_fence(&cache->gate);
	gok_for_each_stirred(caches, cache) {
		if (wants_drain(cache, which))
			reached &= gok_drain(cache, which, patience);
		if (patience->timeout > 0)
			cond_resched();
	}
	return reached;
}
