// SPDX-License-Identifier: GPL-2.0
/* When the kernel is short of memory: a shrinker for each heap, and one OOM notifier. */
#include <linux/oom.h>
#include <linux/ratelimit.h>

#include "reclaim/reclaim.h"

/* Calls closer together than this belong to one shortage. */
#define SHORTAGE_GAP	(10 * HZ)
#define HEAPS_LOGGED	5

static LIST_HEAD(oom_heaps);
static DEFINE_MUTEX(oom_mutex);
static struct gok_lock low_point_lock = { .spin = __SPIN_LOCK_UNLOCKED(low_point_lock.spin) };

static size_t held_bytes(const struct gok_reclaim *reclaim)
{
	return atomic_long_read(&reclaim->objects->caches.account->held);
}

/*
 * Reclaim, and return how many frames the kernel may count as progress. It kills
 * nobody while a shrinker or a notifier reports any, and a heap in use refills its
 * caches at once. So only what takes the heap below its last low point counts.
 */
static unsigned long relieve(struct gok_reclaim *reclaim, struct gok_reclaim_control *rc,
			     struct gok_low_point *low)
{
	size_t before, after;
	unsigned long flags;

	gok_reclaim(reclaim, rc);
	gok_count(reclaim->objects->caches.account, GOK_SHRINKER_BYTES, rc->released);

	flags = gok_lock(&low_point_lock);
	after = held_bytes(reclaim);
	before = after + rc->released;
	if (low->held && time_before(jiffies, low->time + SHORTAGE_GAP)) {
		before = min(before, low->held);
		after = min(after, low->held);
	}
	low->held = after;
	low->time = jiffies;
	gok_unlock(&low_point_lock, flags);
	return (before - after) / PAGE_SIZE;
}

static unsigned long shrinker_count(struct shrinker *shrinker, struct shrink_control *sc)
{
	struct gok_reclaim *reclaim = gok_shrinker_data(shrinker);
	struct gok_caches *caches = &reclaim->objects->caches;
	struct gok_pages *pages = caches->spans->pages;
	struct gok_cache *cache;
	size_t bytes = 0;

	gok_for_each_cache(caches, cache)
		if (gok_peek(cache->span_cache.nid) == sc->nid)
			bytes += gok_peek(cache->bin_bytes + cache->spares.bytes) +
				 hweight_long(READ_ONCE(cache->span_cache.window.free)) * PAGE_SIZE;
	return PFN_UP(bytes) + gok_space_releasable(&pages->spaces[sc->nid]) +
	       gok_space_releasable(gok_mapped_space(pages));
}

/* Growth holds no lock while it waits for memory, so it may be what called us. */
static unsigned long shrinker_scan(struct shrinker *shrinker, struct shrink_control *sc)
{
	struct gok_reclaim *reclaim = gok_shrinker_data(shrinker);
	struct gok_reclaim_control rc = GOK_RECLAIM_ALL;

	rc.bytes = sc->nr_to_scan * PAGE_SIZE;
	rc.nid = sc->nid;
	rc.timeout = 1;
	mm_account_reclaimed_pages(relieve(reclaim, &rc, &reclaim->shrinker_low));
	if (rc.progress)
		gok_scavenger_wake(reclaim);
	return rc.released / PAGE_SIZE ?: SHRINK_STOP;
}

static void log_largest_heaps(void)
{
	struct gok_reclaim *reclaim, *largest;
	unsigned int shown;
	LIST_HEAD(logged);

	lockdep_assert_held(&oom_mutex);
	for (shown = 0; shown < HEAPS_LOGGED && !list_empty(&oom_heaps); shown++) {
		largest = list_first_entry(&oom_heaps, struct gok_reclaim, oom_link);
		list_for_each_entry(reclaim, &oom_heaps, oom_link)
			if (held_bytes(reclaim) > held_bytes(largest))
				largest = reclaim;
		list_move(&largest->oom_link, &logged);
		pr_warn("out of memory: heap %s holds %zu KiB\n",
			largest->objects->caches.account->name, held_bytes(largest) / SZ_1K);
	}
	list_splice(&logged, &oom_heaps);
}

/*
 * The page allocator judges whether reclaim can help by the LRU lists alone. If
 * they are empty, it may turn to killing after one round of the shrinkers.
 */
static int before_oom_kill(struct notifier_block *block, unsigned long unused, void *arg)
{
	static DEFINE_RATELIMIT_STATE(limit, HZ, 1);
	struct gok_reclaim *reclaim;
	unsigned long *freed = arg;

	mutex_lock(&oom_mutex);
	list_for_each_entry(reclaim, &oom_heaps, oom_link) {
		struct gok_reclaim_control rc = GOK_RECLAIM_ALL;

		rc.timeout = GOK_SHORT_TIMEOUT;
		*freed += relieve(reclaim, &rc, &reclaim->oom_low);
	}
	ratelimit_set_flags(&limit, RATELIMIT_MSG_ON_RELEASE);
	if (!*freed && __ratelimit(&limit))
		log_largest_heaps();
	mutex_unlock(&oom_mutex);
	return NOTIFY_OK;
}

/* It runs last, to know whether any other has put off the kill. */
static struct notifier_block oom_notifier = {
	.notifier_call = before_oom_kill,
	.priority = INT_MIN,
};

int gok_pressure_add(struct gok_reclaim *reclaim)
{
	static const struct shrinker ops = {
		.count_objects = shrinker_count,
		.scan_objects = shrinker_scan,
		.seeks = 1,
		.flags = SHRINKER_NUMA_AWARE,
	};

	reclaim->shrinker =
		gok_shrinker_start(&ops, reclaim->objects->caches.account->name, reclaim);
	if (!reclaim->shrinker)
		return -ENOMEM;
	mutex_lock(&oom_mutex);
	list_add(&reclaim->oom_link, &oom_heaps);
	mutex_unlock(&oom_mutex);
	return 0;
}

void gok_pressure_remove(struct gok_reclaim *reclaim)
{
	mutex_lock(&oom_mutex);
	list_del(&reclaim->oom_link);
	mutex_unlock(&oom_mutex);
	shrinker_free(reclaim->shrinker);
}

void gok_pressure_init(void)
{
	register_oom_notifier(&oom_notifier);
}

void gok_pressure_exit(void)
{
	unregister_oom_notifier(&oom_notifier);
}
