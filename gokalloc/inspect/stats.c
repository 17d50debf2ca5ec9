// SPDX-License-Identifier: GPL-2.0
/*
 * Adding up a heap's counters. No lock is taken, so the sums are exact only when it is
 * quiet. Nothing is decided by them, which is why KCSAN is not to watch these reads.
 */
#include "diagnose/guard.h"
#include "inspect/hooks.h"
#include "inspect/stats.h"

/* Counters that are read at different moments can cross. */
static u64 less(u64 a, u64 b)
{
	return max_t(s64, a - b, 0);
}

/* A quarantined slot is free to its user, but the tiers below still count it used. */
static __no_kcsan u64 quarantined(struct gok_objects *objects, unsigned int class)
{
	struct gok_quarantine *q = gok_quarantine(&objects->diag);

	return q ? q->per_class[class] : 0;
}

/* No free is counted as it happens. Whatever is used and not cached is live. */
__no_kcsan void gok_class_stats(struct gok_objects *objects, unsigned int class,
				struct gok_class_stats *stats)
{
	struct gok_central *central;
	struct gok_cache *cache;
	u64 used = 0;

	*stats = (struct gok_class_stats){ .cached = quarantined(objects, class) };
	rcu_read_lock();
	gok_for_each_cache_rcu(&objects->caches, cache) {
		central = gok_central(cache, class);
		used += central->used;
		stats->spans += central->spans;
		stats->frames += central->frames;
		stats->free += central->free;
		stats->cached += gok_bin_count(central);
	}
	rcu_read_unlock();
	stats->allocs = gok_class_allocs(&objects->caches, class);
	stats->slots = used + stats->free;
	stats->live = min(less(used, stats->cached), stats->allocs);
	stats->frees = stats->allocs - stats->live;
}

u64 gok_class_live(struct gok_objects *objects, unsigned int class)
{
	struct gok_class_stats stats;

	gok_class_stats(objects, class, &stats);
	return stats.live;
}

static u64 tiny_bytes(struct gok_objects *objects)
{
	return gok_counter(objects->caches.account, GOK_TINY_BYTES);
}

static void add_class(struct gok_objects *objects, unsigned int class, struct gok_census *census)
{
	u64 size = READ_ONCE(gok_class(&objects->caches, class)->size);
	struct gok_class_stats stats;

	if (!size)
		return;
	gok_class_stats(objects, class, &stats);
	census->tail_bytes += less(stats.frames * GOK_FRAME_SIZE, stats.slots * size);
	census->free_slot_bytes += stats.free * size;
	census->cache_bytes += stats.cached * size;
	census->small_allocs += stats.allocs;
	if (class == GOK_TINY_CLASS) {
		census->rounding_bytes += less(stats.live * size, tiny_bytes(objects));
		return;
	}
	census->stats.allocs += stats.allocs;
	census->stats.frees += stats.frees;
	census->stats.live_bytes += stats.live * size;
	if (gok_class_is_stack(class))
		census->stacks += stats.live;
}

static __no_kcsan void add_idle_and_spare(struct gok_caches *caches, struct gok_census *census)
{
	struct gok_space *space;
	struct gok_cache *cache;
	u64 idle = 0;

	gok_for_each_space(caches->spans->pages, space)
		idle += space->pages.free;
	rcu_read_lock();
	gok_for_each_cache_rcu(caches, cache) {
		idle += hweight_long(READ_ONCE(cache->span_cache.pcache.free));
		census->cache_bytes += cache->spares.bytes;
		census->large_spare_bytes += cache->spares.large_bytes;
	}
	rcu_read_unlock();
	census->cache_bytes += atomic_long_read(&caches->long_span_bytes);
	census->stats.idle_bytes = idle * GOK_FRAME_SIZE;
	census->mapped_bytes = gok_mapped_space(caches->spans->pages)->pages.held * GOK_FRAME_SIZE;
}

__no_kcsan void gok_census(struct gok_objects *objects, struct gok_census *census)
{
	struct gok_quarantine *q = gok_quarantine(&objects->diag);
	u64 quarantined_large = q ? q->large_bytes : 0;
	struct gok_account *account = objects->caches.account;
	u64 redzones = less(gok_counter(account, GOK_REDZONE_BYTES), 0);
	unsigned int class, classes = gok_nr_classes(&objects->caches);
	u64 unmade = READ_ONCE(objects->caches.unmade_allocs);
	struct gok_stats *stats = &census->stats;

	*census = (struct gok_census){
		.stats = { .allocs = unmade, .frees = unmade },
		.small_allocs = unmade,
		.rounding_bytes = redzones,
		.tail_bytes = less(gok_counter(account, GOK_LARGE_TAIL_BYTES), 0),
		.cache_bytes = quarantined_large,
		.central_locks = gok_counter(account, GOK_CENTRAL_LOCKS),
		.stacks = less(gok_counter(account, GOK_OTHER_STACKS), 0),
	};
	for (class = GOK_FIRST_SMALL_CLASS; class < classes; class++)
		add_class(objects, class, census);
	add_idle_and_spare(&objects->caches, census);

	stats->allocs += gok_counter(account, GOK_LARGE_ALLOCS) +
			 gok_counter(account, GOK_TINY_ALLOCS);
	stats->frees += gok_counter(account, GOK_LARGE_FREES) +
			gok_counter(account, GOK_TINY_FREES) + quarantined(objects, 0) +
			quarantined(objects, 1);
	stats->failures = gok_counter(account, GOK_FAILURES);
	stats->bad_frees = gok_counter(account, GOK_BAD_FREES);
	stats->live_objects = less(stats->allocs, stats->frees);
	stats->live_bytes += gok_counter(account, GOK_LARGE_BYTES) + tiny_bytes(objects);
	stats->live_bytes = less(stats->live_bytes, quarantined_large + redzones);
	stats->held_bytes = atomic_long_read(&account->held);
	stats->metadata_bytes = atomic_long_read(&account->metadata);
	stats->released_bytes = atomic_long_read(&account->released);
}

void gok_stats_read(struct gok_objects *objects, struct gok_stats *stats)
{
	struct gok_census census;

	gok_census(objects, &census);
	*stats = census.stats;
}

u64 gok_heap_locks(struct gok_objects *objects)
{
	struct gok_space *space;
	u64 locks = 0;

	gok_for_each_space(objects->caches.spans->pages, space)
		locks += gok_lock_count(&space->lock);
	return locks;
}

/* The shared locks that are neither a cache's nor a heap lock. */
u64 gok_other_locks(struct gok_objects *objects)
{
	struct gok_spans *spans = objects->caches.spans;
	u64 locks = gok_lock_count(&objects->diag.sites.lock) +
		    gok_lock_count(&objects->diag.sites.pool.lock);
	struct gok_quarantine *q = gok_quarantine(&objects->diag);
	unsigned int pool;
	int nid;

	for_each_node(nid)
		for (pool = 0; pool < GOK_NR_POOLS; pool++)
			locks += gok_lock_count(&spans->pools[nid][pool].lock);
	return locks + (q ? gok_lock_count(&q->lock) : 0);
}
