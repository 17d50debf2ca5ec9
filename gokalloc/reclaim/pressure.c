// SPDX-License-Identifier: GPL-2.0
/*
 * When the kernel wants something back: a shrinker for each heap, and for them all
 * one OOM notifier and one callback for a CPU that has gone offline.
 */
#include <linux/cpu.h>
#include <linux/oom.h>
#include <linux/ratelimit.h>

#include "base/errand.h"
#include "reclaim/cgroup.h"
#include "reclaim/reclaim.h"

/* Calls closer together than this belong to one shortage. */
#define SHORTAGE_GAP	(10 * HZ)
#define HEAPS_LOGGED	5

static LIST_HEAD(heaps);
static DEFINE_MUTEX(heaps_mutex);
static enum cpuhp_state hotplug_state;
static struct gok_lock low_point_lock = { .spin = __SPIN_LOCK_UNLOCKED(low_point_lock.spin) };

static size_t held_bytes(const struct gok_reclaim *reclaim)
{
	return gok_held(reclaim->objects->caches.account);
}

/*
 * Reclaim, and return how many pages the kernel may count as progress. It kills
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

/* A cgroup asks on one node only, the one that its mark is on. */
static int node_asked(const struct gok_reclaim *reclaim, const struct shrink_control *sc)
{
	return reclaim->objects->caches.account->memcg ? NUMA_NO_NODE : sc->nid;
}

static size_t cached_bytes(const struct gok_cache *cache)
{
	unsigned long frames = hweight_long(READ_ONCE(cache->span_cache.window.free));

	/* An estimate. */
	return data_race(cache->bin_bytes + cache->spares.bytes +
			 (frames + cache->tail_frames) * GOK_FRAME_SIZE);
}

/* The most that its sparse spans could give. A settled cache's have given it. */
static size_t sparse_bytes(const struct gok_cache *cache)
{
	unsigned int class, classes = gok_nr_classes(cache->caches);
	const struct gok_central *central;
	size_t bytes = 0, free;

	if (!data_race(cache->stirred))	/* a hint */
		return 0;
	for (class = GOK_FIRST_SMALL_CLASS; class < classes; class++) {
		central = gok_central(cache, class);
		free = data_race(central->free);	/* an estimate */
		bytes += free ? round_down(free * central->class->size, GOK_FRAME_SIZE) : 0;
	}
	return bytes;
}

static unsigned long shrinker_count(struct shrinker *shrinker, struct shrink_control *sc)
{
	struct gok_reclaim *reclaim = gok_shrinker_data(shrinker);
	struct gok_caches *caches = &reclaim->objects->caches;
	int nid = node_asked(reclaim, sc);
	struct gok_space *space;
	struct gok_cache *cache;
	size_t bytes = 0;

	gok_for_each_cache(caches, cache)
		if (nid == NUMA_NO_NODE || nid == READ_ONCE(cache->span_cache.nid))
			bytes += cached_bytes(cache) + sparse_bytes(cache);
	gok_for_each_space(caches->spans->pages, space)
		if (nid == NUMA_NO_NODE || nid == space->nid || space->nid == GOK_MAPPED_NODE)
			bytes += gok_space_releasable(space) * GOK_FRAME_SIZE;
	return gok_frames_for(bytes) + gok_spans_idle_metadata(caches->spans);
}

/* Growth holds no lock while it waits for memory, so it may be what called us. */
static unsigned long shrinker_scan(struct shrinker *shrinker, struct shrink_control *sc)
{
	struct gok_reclaim *reclaim = gok_shrinker_data(shrinker);
	struct gok_reclaim_control rc = GOK_RECLAIM_ALL;

	rc.bytes = sc->nr_to_scan * GOK_FRAME_SIZE;
	rc.nid = node_asked(reclaim, sc);
	rc.patience.timeout = 1;
	mm_account_reclaimed_pages(relieve(reclaim, &rc, &reclaim->shrinker_low));
	if (rc.progress)
		gok_scavenger_wake(reclaim);
	return rc.released / GOK_FRAME_SIZE ?: SHRINK_STOP;
}

static void log_largest_heaps(void)
{
	struct gok_reclaim *reclaim, *largest;
	unsigned int shown;
	LIST_HEAD(logged);

	lockdep_assert_held(&heaps_mutex);
	for (shown = 0; shown < HEAPS_LOGGED && !list_empty(&heaps); shown++) {
		largest = list_first_entry(&heaps, struct gok_reclaim, link);
		list_for_each_entry(reclaim, &heaps, link)
			if (held_bytes(reclaim) > held_bytes(largest))
				largest = reclaim;
		list_move(&largest->link, &logged);
		pr_warn("out of memory: heap %s holds %zu KiB\n",
			largest->objects->caches.account->name, held_bytes(largest) / SZ_1K);
	}
	list_splice(&logged, &heaps);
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

	mutex_lock(&heaps_mutex);
	list_for_each_entry(reclaim, &heaps, link) {
		struct gok_reclaim_control rc = GOK_RECLAIM_ALL;

		rc.patience.timeout = GOK_SHORT_TIMEOUT;
		*freed += relieve(reclaim, &rc, &reclaim->oom_low);
	}
	ratelimit_set_flags(&limit, RATELIMIT_MSG_ON_RELEASE);
	if (!*freed && __ratelimit(&limit))
		log_largest_heaps();
	mutex_unlock(&heaps_mutex);
	return NOTIFY_OK;
}

/* It runs last, to know whether any other has put off the kill. */
static struct notifier_block oom_notifier = {
	.notifier_call = before_oom_kill,
	.priority = INT_MIN,
};

/* One for all heaps, so that making one does not take the hotplug lock. */
static int cpu_dead(unsigned int cpu)
{
	struct gok_reclaim *reclaim;
	struct gok_cache *cache;

	gok_errands_adopt(cpu);
	mutex_lock(&heaps_mutex);
	list_for_each_entry(reclaim, &heaps, link) {
		gok_for_each_cache(&reclaim->objects->caches, cache) {
			struct gok_patience patience = { .timeout = GOK_SHORT_TIMEOUT };

			if (cache->cpu != cpu)
				continue;
			gok_drain(cache, GOK_DRAIN_ALL, &patience);
			gok_reclaim_note(reclaim);
		}
	}
	mutex_unlock(&heaps_mutex);
	return 0;
}

int gok_pressure_add(struct gok_reclaim *reclaim)
{
	struct gok_account *account = reclaim->objects->caches.account;
	const struct shrinker ops = {
		.count_objects = shrinker_count,
		.scan_objects = shrinker_scan,
		.seeks = 1,
		.flags = SHRINKER_NUMA_AWARE | (account->memcg ? SHRINKER_MEMCG_AWARE : 0),
	};

	reclaim->shrinker = gok_shrinker_start(&ops, account->name, reclaim);
	if (!reclaim->shrinker)
		return -ENOMEM;
	reclaim->mark = account->memcg ? gok_cgroup_mark(account->memcg, reclaim->shrinker) : NULL;
	mutex_lock(&heaps_mutex);
	list_add(&reclaim->link, &heaps);
	mutex_unlock(&heaps_mutex);
	if (!account->memcg || reclaim->mark)
		return 0;
	gok_reclaim_stop(reclaim);
	return -ENOMEM;
}

void gok_pressure_remove(struct gok_reclaim *reclaim)
{
	mutex_lock(&heaps_mutex);
	list_del(&reclaim->link);
	mutex_unlock(&heaps_mutex);
	gok_cgroup_unmark(reclaim->mark);
	shrinker_free(reclaim->shrinker);
}

int gok_pressure_init(void)
{
	int state = cpuhp_setup_state_nocalls(CPUHP_BP_PREPARE_DYN, "mm/gokalloc:dead", NULL,
					      cpu_dead);

	if (state < 0)
		return state;
	hotplug_state = state;
	register_oom_notifier(&oom_notifier);
	return 0;
}

void gok_pressure_exit(void)
{
	unregister_oom_notifier(&oom_notifier);
	cpuhp_remove_state_nocalls(hotplug_state);
}
