// SPDX-License-Identifier: GPL-2.0
/*
 * The shrinker, through which the kernel's reclaim asks for what the heaps can spare.
 *
 * The kernel calls every shrinker in each round, so there is one for all heaps. It looks only at
 * those that are marked in gok_reclaims. A heap's first slow path marks it, and a count that finds
 * nothing there takes the mark off. So quiet heaps cost nothing, however many there are.
 *
 * A heap that is charged to a cgroup has a shrinker of its own instead, which only that cgroup's
 * reclaim calls (cgroup.c).
 */
#include "reclaim/cgroup.h"
#include "reclaim/reclaim.h"

#define SHRINKABLE	XA_MARK_1

static struct shrinker *shrinker_of_all;
/* The id of the heap at which the next scan starts. */
static unsigned long hand;

/* The most that a cache could give. Every figure is an estimate, and is read with no lock. */
static __no_kcsan size_t cached_bytes(const struct gok_cache *cache)
{
	size_t bytes = cache->bin_bytes + cache->spares.bytes +
		       hweight_long(cache->span_cache.pcache.free) * GOK_FRAME_SIZE;
	const struct gok_central *central;
	unsigned int class;

	for_each_set_bit(class, cache->sparse, GOK_MAX_CLASSES) {
		central = gok_central(cache, class);
		if (central != &gok_no_central)
			bytes += round_down(central->free * central->class->size, GOK_FRAME_SIZE);
	}
	return bytes;
}

/* The frames that a heap might give back on @nid, or on any node if that is NUMA_NO_NODE. */
unsigned long gok_shrinker_count(struct gok_reclaim *reclaim, int nid)
{
	struct gok_caches *caches = &reclaim->objects->caches;
	size_t bytes = atomic_long_read(&caches->long_span_bytes);
	struct gok_space *space;
	struct gok_cache *cache;

	rcu_read_lock();
	gok_for_each_cache_rcu(caches, cache)
		if (nid == NUMA_NO_NODE || nid == READ_ONCE(cache->span_cache.nid))
			bytes += data_race(cached_bytes(cache));	/* an estimate */
	rcu_read_unlock();
	gok_for_each_space(caches->spans->pages, space)
		if (nid == NUMA_NO_NODE || nid == space->nid || space->nid == GOK_MAPPED_NODE)
			bytes += gok_space_releasable(space) * GOK_FRAME_SIZE;
	return gok_frames_for(bytes) + gok_spans_idle_metadata(caches->spans);
}

/* Returns the frames that went. Growth holds no lock as it waits, so it may be what called us. */
unsigned long gok_shrinker_scan(struct gok_reclaim *reclaim, int nid, unsigned long frames,
				enum gok_reclaim_step last)
{
	struct gok_reclaim_control rc = GOK_RECLAIM_ALL;

	rc.bytes = frames * GOK_FRAME_SIZE;
	rc.nid = nid;
	rc.steps = GOK_STEPS_TO(last);
	rc.timeout = 1;
	/* The kernel asks for a few pages at a time, and a sweep visits all. */
	rc.skip_sweep = true;
	mm_account_reclaimed_pages(gok_relieve(reclaim, &rc, &reclaim->shrinker_low));
	if (rc.progress)
		gok_reclaim_wake(reclaim, BIT(GOK_SCAVENGER_ARMED));
	return rc.released / GOK_FRAME_SIZE;
}

static void set_mark(struct gok_reclaim *reclaim, bool shrinkable)
{
	unsigned long flags;

	xa_lock_irqsave(&gok_reclaims, flags);
	(shrinkable ? __xa_set_mark : __xa_clear_mark)(&gok_reclaims, reclaim->id, SHRINKABLE);
	xa_unlock_irqrestore(&gok_reclaims, flags);
}

void gok_shrinker_mark(struct gok_reclaim *reclaim)
{
	if (!gok_reclaim_account(reclaim)->memcg &&
	    !xa_get_mark(&gok_reclaims, reclaim->id, SHRINKABLE))
		set_mark(reclaim, true);
}

static void unmark(struct gok_reclaim *reclaim)
{
	set_mark(reclaim, false);
	clear_bit(GOK_SHRINKABLE, &reclaim->flags);
	/* A call may have cached something since our count, and seen the flag still set. */
	smp_mb__after_atomic();
	if (gok_shrinker_count(reclaim, NUMA_NO_NODE))
		gok_reclaim_wake(reclaim, BIT(GOK_SHRINKABLE));
}

static unsigned long count_all(struct shrinker *shrinker, struct shrink_control *sc)
{
	unsigned long id, frames, all = 0;
	struct gok_reclaim *reclaim;

	if (!xa_marked(&gok_reclaims, SHRINKABLE))
		return 0;
	down_read(&gok_reclaims_rwsem);
	xa_for_each_marked(&gok_reclaims, id, reclaim, SHRINKABLE) {
		frames = gok_shrinker_count(reclaim, sc->nid);
		if (!frames && (nr_node_ids == 1 || !gok_shrinker_count(reclaim, NUMA_NO_NODE)))
			unmark(reclaim);
		all += frames;
	}
	up_read(&gok_reclaims_rwsem);
	return all;
}

/* Ask each marked heap in turn, from the hand on and round to it, until @frames have gone. */
static unsigned long scan_round(int nid, unsigned long frames, enum gok_reclaim_step last)
{
	unsigned long start = READ_ONCE(hand), id = start, end = ULONG_MAX, done = 0;
	struct gok_reclaim *reclaim;

	while (done < frames) {
		reclaim = xa_find(&gok_reclaims, &id, end, SHRINKABLE);
		if (reclaim) {
			done += gok_shrinker_scan(reclaim, nid, frames - done, last);
			WRITE_ONCE(hand, ++id);
		} else if (end == ULONG_MAX && start) {
			id = 0;
			end = start - 1;
		} else {
			break;
		}
	}
	return done;
}

/* No heap loses its bins while another has idle frames or spares. */
static unsigned long scan_all(struct shrinker *shrinker, struct shrink_control *sc)
{
	unsigned long done;

	down_read(&gok_reclaims_rwsem);
	done = scan_round(sc->nid, sc->nr_to_scan, GOK_RECLAIM_SPARES);
	if (done < sc->nr_to_scan)
		done += scan_round(sc->nid, sc->nr_to_scan - done, GOK_RECLAIM_SPARSE);
	up_read(&gok_reclaims_rwsem);
	return done ?: SHRINK_STOP;
}

/* A cgroup asks on one node only, the one that its list_lru has an item on. */
static unsigned long count_charged(struct shrinker *shrinker, struct shrink_control *sc)
{
	return gok_shrinker_count(gok_shrinker_data(shrinker), NUMA_NO_NODE);
}

static unsigned long scan_charged(struct shrinker *shrinker, struct shrink_control *sc)
{
	return gok_shrinker_scan(gok_shrinker_data(shrinker), NUMA_NO_NODE, sc->nr_to_scan,
				 GOK_RECLAIM_SPARSE) ?: SHRINK_STOP;
}

int gok_shrinker_add(struct gok_reclaim *reclaim)
{
	static const struct shrinker ops = {
		.count_objects = count_charged,
		.scan_objects = scan_charged,
		.seeks = 1,
		.flags = SHRINKER_NUMA_AWARE | SHRINKER_MEMCG_AWARE,
	};
	struct gok_account *account = gok_reclaim_account(reclaim);

	if (!account->memcg)
		return 0;
	reclaim->shrinker = gok_shrinker_start(&ops, account->name, reclaim);
	if (reclaim->shrinker)
		reclaim->lru = gok_cgroup_list(account->memcg, reclaim->shrinker);
	return reclaim->lru ? 0 : -ENOMEM;
}

void gok_shrinker_remove(struct gok_reclaim *reclaim)
{
	gok_cgroup_unlist(reclaim->lru);
	shrinker_free(reclaim->shrinker);
}

int gok_shrinker_init(void)
{
	static const struct shrinker ops = {
		.count_objects = count_all,
		.scan_objects = scan_all,
		.seeks = 1,
		.flags = SHRINKER_NUMA_AWARE,
	};

	shrinker_of_all = gok_shrinker_start(&ops, "heaps", NULL);
	return shrinker_of_all ? 0 : -ENOMEM;
}

void gok_shrinker_exit(void)
{
	shrinker_free(shrinker_of_all);
}
