// SPDX-License-Identifier: GPL-2.0
/*
 * Freeing the metadata of caches that are no longer used.
 *
 * A central is unused if it has no span, no spare and no bin. A cache is unused if all its
 * centrals are. Either is unlinked under the cache's lock, with its gate claimed and nobody
 * else pinning it, and is freed after a grace period.
 *
 * A small limit has room for the caches of only a few CPUs. If one of those has nothing cached
 * but still owns spans, its CPU vacates it. After a grace period, the next CPU that has no
 * cache adopts it (table.c). So no CPU is slow for having come late.
 */
#include "cache/cache.h"

static bool is_unused(const struct gok_central *central)
{
	/* Exact under the lock and the gate, and elsewhere a hint. */
	return data_race(!central->spans && !central->spares.first && !central->capacity);
}

/* No bin has a slot or capacity for one, and no span waits to be used again. */
static bool caches_nothing(const struct gok_cache *cache)
{
	/* Exact under the lock and the gate, and elsewhere a hint. */
	return data_race(!cache->bin_bytes && !cache->tiny.block && !cache->spares.bytes);
}

/* Whether some CPU may be waiting for this cache. */
static bool is_wanted(const struct gok_cache *cache)
{
	const struct gok_caches *caches = cache->caches;
	int nr = atomic_read(&caches->nr_cpu_caches);

	return cache->kind == GOK_CPU_CACHE && READ_ONCE(cache->home) &&
	       nr >= gok_max_cpu_caches(caches) && nr < num_online_cpus();
}

/* Whether gok_cache_trim() is worth its interrupt. The caller holds RCU. */
bool gok_cache_wants_trim(const struct gok_cache *cache)
{
	unsigned int class, unused = 0;
	struct gok_central *central;

	if (cache->kind == GOK_RESERVE_CACHE || !caches_nothing(cache))
		return false;
	for (class = GOK_FIRST_SMALL_CLASS; class < gok_nr_classes(cache->caches); class++) {
		central = gok_central(cache, class);
		unused += central != &gok_no_central && is_unused(central);
	}
	/* The count of frames is a hint. */
	return unused >= GOK_UNUSED_CENTRALS || !data_race(cache->frames) || is_wanted(cache);
}

/* Returns whether any central is left. */
static bool unlink_centrals(struct gok_cache *cache)
{
	struct gok_central *central;
	unsigned int class;
	bool left = false;

	for (class = GOK_FIRST_SMALL_CLASS; class < GOK_MAX_CLASSES; class++) {
		central = gok_central(cache, class);
		if (central == &gok_no_central)
			continue;
		if (!is_unused(central)) {
			left = true;
			continue;
		}
		WRITE_ONCE(cache->centrals[class], &gok_no_central);
		atomic64_add(gok_bin_pops(central) + central->direct_allocs,
			     gok_past_allocs(cache->caches, class));
		central->next_unused = cache->unused;
		cache->unused = central;
	}
	return left;
}

/* Its gate stays claimed, which turns away a CPU that has just read the home. */
static void vacate(struct gok_cache *cache)
{
	if (cache->home)
		WRITE_ONCE(*cache->home, &gok_no_cache);
	WRITE_ONCE(cache->home, NULL);
	WRITE_ONCE(cache->gate.cpu, -1);
}

static void unlink_cache(struct gok_cache *cache)
{
	struct gok_caches *caches = cache->caches;

	gok_assert(!cache->frames && !cache->bin_slots);
	cache->unlinked = true;
	/* A free that has just found the cache must not leave a spare in it. */
	cache->spares.capacity = 0;
	WRITE_ONCE(caches->table[cache->number], NULL);
	/* A successor finds room in the table; pairs with cmpxchg() in gok_cache_new(). */
	smp_wmb();
	vacate(cache);
	if (cache->kind == GOK_CPU_CACHE)
		atomic_dec(&caches->nr_cpu_caches);
}

static void trimmed(struct rcu_head *rcu)
{
	struct gok_cache *cache = container_of(rcu, struct gok_cache, trimmed);
	struct gok_account *account = cache->caches->account;
	struct gok_central *central;
	unsigned long flags;
	bool unlinked;

	while ((central = cache->unused)) {
		cache->unused = central->next_unused;
		gok_meta_free(account, central, sizeof(*central));
	}
	gok_span_cache_drain(cache->caches->spans, &cache->span_cache);
	flags = gok_lock_to_read(&cache->lock);
	cache->trimming = false;
	unlinked = cache->unlinked;
	gok_unlock(&cache->lock, flags);
	if (unlinked)
		gok_cache_free_metadata(cache);
	gok_grace_end(&account->grace);
}

/* The caller holds the lock, and has claimed the gate if a CPU has it. */
static void trim(struct gok_cache *cache)
{
	bool centrals_left = unlink_centrals(cache);

	gok_assert_locked(&cache->lock);
	if (caches_nothing(cache) && !centrals_left)
		unlink_cache(cache);
	else if (caches_nothing(cache) && is_wanted(cache))
		vacate(cache);
	cache->trimming = true;
	gok_grace_call(&cache->caches->account->grace, &cache->trimmed, trimmed);
}

/*
 * Free what is unused, unless the cache is busy. We take over the caller's pin, since the
 * cache may be gone by the time that we return. Sleeps for up to *@timeout.
 */
void gok_cache_trim(struct gok_cache *cache, long *timeout)
{
	struct gok_gate *gate = &cache->gate;
	unsigned long flags;

	/* We cannot wait under the lock, so have the gate fenced first. */
	if (READ_ONCE(gate->cpu) >= 0 && gok_gate_claim(gate, timeout, &flags)) {
		gok_gate_release(gate);
		local_irq_restore(flags);
	}
	rcu_read_lock();
	flags = gok_lock_to_read(&cache->lock);
	/* Fully ordered; pairs with gok_cache_unpin(). */
	if (atomic_dec_and_test(&cache->pins) && !cache->trimming && !cache->cooling &&
	    (gate->cpu < 0 || gok_gate_try_claim(gate))) {
		trim(cache);
		if (gate->cpu >= 0)
			gok_gate_release(gate);
	}
	gok_gate_expire(gate);
	gok_unlock(&cache->lock, flags);
	rcu_read_unlock();
}
