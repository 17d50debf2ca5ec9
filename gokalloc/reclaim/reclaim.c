// SPDX-License-Identifier: GPL-2.0
/* The reclaim loop. */
#include <linux/ktime.h>
#include <linux/tick.h>

#include "object/debug.h"
#include "object/report.h"
#include "pages/backing.h"
#include "pages/range.h"
#include "reclaim/reclaim.h"

/* A call that may not sleep looks at no more sparse spans than this. */
#define ATOMIC_PUNCHES	1024
/* The deadline is looked at after this many frames. */
#define RELEASE_BATCH	(8 * GOK_CHUNK_FRAMES)

static void relax(const struct gok_reclaim_control *rc)
{
	if (rc->timeout)
		cond_resched();
}

static bool out_of_time(const struct gok_reclaim_control *rc)
{
	return rc->deadline && ktime_get_ns() > rc->deadline;
}

static void drain_bins(struct gok_objects *objects, struct gok_reclaim_control *rc)
{
	struct gok_caches *caches = &objects->caches;
	struct gok_cache *cache;

	if (objects->quarantine)
		rc->more_later |= gok_quarantine_drain(objects, rc->stale_only);
	if (rc->timeout)
		gok_drain_all(caches, rc->stale_only, rc->timeout);
	else
		gok_drain_reachable(caches);
	gok_for_each_cache(caches, cache)
		rc->more_later |= READ_ONCE(cache->bin_bytes) &&
				  (caches->shared_gates || !tick_nohz_full_cpu(cache->cpu));
}

static void punch_spans(struct gok_caches *caches, struct gok_reclaim_control *rc)
{
	unsigned long budget = rc->timeout ? ULONG_MAX : ATOMIC_PUNCHES;
	struct gok_central *central;
	struct gok_cache *cache;
	unsigned int class;

	gok_for_each_cache(caches, cache) {
		for (class = GOK_FIRST_SMALL_CLASS; class < GOK_MAX_CLASSES; class++) {
			central = gok_central(cache, class);
			while (budget && gok_central_punch(cache, central, rc->stale_only)) {
				budget = out_of_time(rc) ? 0 : budget - 1;
				relax(rc);
			}
			if (rc->stale_only)
				rc->more_later |= gok_central_age(cache, central);
		}
	}
}

static unsigned long idle_frames(struct gok_pages *pages)
{
	struct gok_space *space;
	unsigned long frames = 0;

	gok_for_each_space(pages, space)
		frames += gok_peek(space->pages.free);
	return frames;
}

/* Turn one kind of cached memory into idle frames. */
static void take_step(struct gok_objects *objects, enum gok_reclaim_step step,
		      struct gok_reclaim_control *rc)
{
	struct gok_caches *caches = &objects->caches;
	struct gok_spans *spans = caches->spans;
	unsigned long before = idle_frames(spans->pages);
	struct gok_cache *cache;

	if (step == GOK_RECLAIM_BINS)
		drain_bins(objects, rc);
	else if (step == GOK_RECLAIM_SPARSE)
		punch_spans(caches, rc);
	/* Any step may leave spares, or frames in a window. Each is aged once only. */
	gok_for_each_cache(caches, cache) {
		if (step == GOK_RECLAIM_SPARES || !rc->stale_only)
			rc->more_later |= gok_spares_trim(cache, rc->stale_only);
		gok_span_cache_drain(spans, &cache->span_cache);
		relax(rc);
	}
	rc->more_later |= !!atomic_read(&spans->in_grace);
	rc->progress |= idle_frames(spans->pages) != before;
}

static unsigned long frames_wanted(const struct gok_account *account,
				   const struct gok_reclaim_control *rc)
{
	size_t held = atomic_long_read(&account->held);

	if (rc->room == SIZE_MAX)
		return ULONG_MAX;
	if (rc->room)
		return PFN_UP(max(held + rc->room, account->limit) - account->limit);
	return DIV_ROUND_UP((rc->bytes - min(rc->bytes, rc->released)) / 2, PAGE_SIZE / 2);
}

static void release_space(struct gok_pages *pages, struct gok_space *space,
			  struct gok_reclaim_control *rc)
{
	unsigned long used = gok_peek(space->pages.held - space->pages.free);
	unsigned long keep = used * rc->keep_percent / 100;
	unsigned long want = frames_wanted(pages->account, rc), idle = gok_space_releasable(space);
	unsigned long stale = rc->stale_only ? gok_space_age(space) : idle, done = 0, step;

	want = min(want, stale - min(stale, keep));
	if (space == gok_mapped_space(pages)) {
		if (want && rc->timeout)
			done = gok_range_release_idle(pages, want);
	} else if (rc->nid == NUMA_NO_NODE || rc->nid == space->nid) {
		do {
			step = gok_release_idle(space, min(want - done, RELEASE_BATCH),
						rc->timeout);
			done += step;
		} while (step && done < want && !out_of_time(rc));
	}
	gok_space_report(space);
	rc->released += done * PAGE_SIZE;
	rc->more_later |= gok_space_releasable(space) > keep && (done || stale < idle);
}

/* Give idle frames, and empty pages of metadata, back to the kernel. */
static void release(struct gok_spans *spans, struct gok_reclaim_control *rc)
{
	long before = atomic_long_read(&spans->account->released);
	struct gok_space *space;

	gok_for_each_space(spans->pages, space)
		release_space(spans->pages, space, rc);
	rc->more_later |= gok_spans_trim_pools(spans, rc->stale_only);
	rc->progress |= atomic_long_read(&spans->account->released) != before;
}

/* Whoever has the mutex may be waiting long for a CPU, so only the patient wait for it. */
static bool lock(struct gok_reclaim *reclaim, const struct gok_reclaim_control *rc)
{
	if (rc->timeout != MAX_SCHEDULE_TIMEOUT)
		return !rc->timeout || mutex_trylock(&reclaim->mutex);
	mutex_lock(&reclaim->mutex);
	return true;
}

static void unlock(struct gok_reclaim *reclaim, const struct gok_reclaim_control *rc)
{
	if (rc->timeout)
		mutex_unlock(&reclaim->mutex);
}

/* Returns whether the caller got what it wanted. */
bool gok_reclaim(struct gok_reclaim *reclaim, struct gok_reclaim_control *rc)
{
	struct gok_spans *spans = reclaim->objects->caches.spans;
	enum gok_reclaim_step step;

	for (step = 0; step <= rc->last_step; step++) {
		if (!lock(reclaim, rc)) {
			rc->more_later = true;
			break;
		}
		take_step(reclaim->objects, step, rc);
		unlock(reclaim, rc);
		if (rc->timeout == MAX_SCHEDULE_TIMEOUT && step == rc->last_step &&
		    atomic_read(&spans->in_grace))
			gok_rcu_barrier();
		/* The idle frames may serve as they are. A retry allocates, so it has no mutex. */
		if (rc->retry && rc->retry(rc->arg))
			return true;
		if (rc->stale_only && step < rc->last_step)
			continue;
		if (!frames_wanted(spans->account, rc))
			continue;
		release(spans, rc);
		if (rc->retry ? rc->retry(rc->arg) : rc->released >= rc->bytes)
			return true;
	}
	return false;
}

/* Report the objects that the kernel's kfree() has taken since the last look. Sleeps. */
void gok_kfree_check(struct gok_reclaim *reclaim)
{
	mutex_lock(&reclaim->mutex);
	gok_kfree_scan(reclaim->objects);
	mutex_unlock(&reclaim->mutex);
}

/* Give back all that can go, and return how many bytes that was. Sleeps. */
size_t gok_shrink(struct gok_reclaim *reclaim)
{
	struct gok_account *account = reclaim->objects->caches.account;
	long metadata = atomic_long_read(&account->metadata);
	long before = atomic_long_read(&account->released);
	struct gok_reclaim_control rc = GOK_RECLAIM_ALL;

	gok_reclaim(reclaim, &rc);
	gok_kfree_check(reclaim);
	/* Metadata goes back through RCU; have it there when we return. */
	if (atomic_long_read(&account->metadata) < metadata)
		gok_rcu_barrier();
	return atomic_long_read(&account->released) - before;
}
