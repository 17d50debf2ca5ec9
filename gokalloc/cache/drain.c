// SPDX-License-Identifier: GPL-2.0
/*
 * Emptying the bins of any CPU, from any other. The caller claims that CPU's gate and does the
 * work itself, so it needs no worker there, and cannot be kept waiting by a task that never
 * yields. It takes a few slots for each claim, and returns them after it. So the owner is shut
 * out only for a moment, even if the caller is preempted.
 */
#include <linux/sched/isolation.h>
#include <linux/tick.h>

#include "cache/cache.h"

/* Enough claims to empty a full bin. One that its CPU fills as fast is then left alone. */
#define CLAIMS_A_BIN	(GOK_MAX_BIN_SLOTS / GOK_DRAIN_SLOTS + 2)

/* Ageing alone never takes a nolock cache, nor disturbs an isolated CPU. */
bool gok_cache_is_ageless(const struct gok_cache *cache)
{
	int cpu = READ_ONCE(cache->gate.cpu);

	return cpu >= 0 && (cache->kind == GOK_NOLOCK_CACHE || tick_nohz_full_cpu(cpu) ||
			    !housekeeping_test_cpu(cpu, HK_TYPE_DOMAIN));
}

/* Whether a drain would find anything. */
bool gok_cache_wants_drain(const struct gok_cache *cache, enum gok_drain which)
{
	/* If a drain has emptied the bins, we see that it has begun; pairs with its claim. */
	size_t bytes = smp_load_acquire(&cache->bin_bytes);

	/* A hint, since the owner is free to change it. */
	if (!bytes && !data_race(cache->tiny.block))
		return false;
	if (which == GOK_DRAIN_EXCESS && cache->kind == GOK_NOLOCK_CACHE)
		return bytes > data_race(gok_first_slot_bytes(cache));	/* likewise */
	return which != GOK_DRAIN_STALE || !gok_cache_is_ageless(cache);
}

/* What is left to do once every bin has been seen to. The gate is claimed. */
static void finish(struct gok_cache *cache, enum gok_drain which, struct gok_drained *drained)
{
	drained->count = gok_tiny_drain(&cache->tiny, drained->slots);
	WRITE_ONCE(cache->earned, which == GOK_DRAIN_STALE ?
		   min(READ_ONCE(cache->earned) / 2, cache->bin_bytes) : 0);
	gok_gate_expire(&cache->gate);
}

/*
 * Return slots from the bins of a pinned cache to their spans, until the quota is spent.
 * @timeout is for gok_gate_claim().
 */
void gok_drain(struct gok_cache *cache, enum gok_drain which, struct gok_quota *quota,
	       long *timeout)
{
	struct gok_grace *in_hand = &cache->caches->account->deferred;
	unsigned int class = 0, claims = 0;
	struct gok_drained drained;
	unsigned long flags;
	bool done = false;

	/* A call at the limit must wait for the slots that we have in hand. */
	gok_grace_begin(in_hand);
	while (!done && quota->left > 0 && gok_gate_claim(&cache->gate, timeout, &flags)) {
		drained.array = NULL;
		class = find_next_bit(cache->binned, GOK_MAX_CLASSES, class);
		done = class == GOK_MAX_CLASSES;
		if (done) {
			finish(cache, which, &drained);
		} else if (gok_bin_drain(cache, gok_central(cache, class), which, &drained) ||
			   ++claims == CLAIMS_A_BIN) {
			class++;
			claims = 0;
		}
		gok_gate_release(&cache->gate);
		local_irq_restore(flags);
		gok_spend(quota, gok_drained_return(cache->caches, &drained, false));
	}
	gok_grace_end(in_hand);
}

/* Empty the bins of both the caches of @cpu. Returns whether it has any. Sleeps. */
bool gok_drain_cpu(struct gok_caches *caches, int cpu, long timeout)
{
	struct gok_cache **homes = per_cpu_ptr(caches->cpus, cpu), *cache;
	struct gok_quota quota = gok_quota(true, 0);
	unsigned int kind;
	bool found = false;

	for (kind = GOK_CPU_CACHE; kind <= GOK_NOLOCK_CACHE; kind++) {
		cache = gok_cache_pin_at(&homes[kind]);
		if (!cache)
			continue;
		gok_drain(cache, GOK_DRAIN_ALL, &quota, &timeout);
		gok_cache_unpin(cache);
		found = true;
	}
	return found;
}

/* Fence the gates of loose caches, as far as one call should, so that any call can claim them. */
void gok_fence_loose(struct gok_caches *caches)
{
	struct gok_quota quota = gok_quota(false, GOK_TRADE_QUOTA);
	struct gok_cache *cache;

	rcu_read_lock();
	gok_for_each_cache_rcu(caches, cache) {
		if (gok_cache_is_loose(cache)) {
			gok_gate_fence(&cache->gate);
			gok_spend(&quota, GOK_COST_INTERRUPT);
		}
		if (!gok_spend(&quota, GOK_COST_LOOK))
			break;
	}
	rcu_read_unlock();
}

/* Empty the bins of the loose caches. They grow again by the stricter rule. Sleeps. */
void gok_drain_loose(struct gok_caches *caches)
{
	struct gok_quota quota = gok_quota(true, 0);
	long timeout = GOK_SHORT_TIMEOUT;
	struct gok_cache *cache;
	unsigned int number;
	bool pinned;

	for (number = 0; number < gok_table_end(caches); number++) {
		rcu_read_lock();
		cache = gok_cache_at(caches, number);
		pinned = cache && gok_cache_is_loose(cache) && gok_cache_pin(cache);
		rcu_read_unlock();
		if (!pinned)
			continue;
		gok_drain(cache, GOK_DRAIN_ALL, &quota, &timeout);
		if (gok_cache_is_loose(cache))
			WRITE_ONCE(caches->loose, true);
		gok_cache_unpin(cache);
	}
}
