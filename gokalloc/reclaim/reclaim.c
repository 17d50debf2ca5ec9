// SPDX-License-Identifier: GPL-2.0
/* The reclaim loop. */
#include <linux/ktime.h>

#include "cache/large.h"
#include "object/debug.h"
#include "object/report.h"
#include "pages/backing.h"
#include "pages/range.h"
#include "reclaim/reclaim.h"

/* A call that may not sleep looks at no more sparse spans than this. */
#define ATOMIC_TRIMS	1024
/* The deadline is looked at after this many frames. */
#define RELEASE_BATCH	(8 * GOK_CHUNK_FRAMES)
/* A type-safe span can wait for two grace periods, and its metadata for two more. */
#define SHRINK_GRACES	4

static void relax(const struct gok_reclaim_control *rc)
{
	if (rc->may_sleep)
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
	rc->gave_up |= !gok_drain_all(caches, rc->drain, &rc->patience);
	if (rc->stale_only)
		gok_for_each_stirred(caches, cache)
			rc->more_later |= READ_ONCE(cache->bin_bytes) &&
					  !gok_cache_is_ageless(cache);
}

/* Any step may leave spares, or frames in a window. Each is aged once only. */
static void drop_spares(struct gok_cache *cache, bool first_step, struct gok_reclaim_control *rc)
{
	if (first_step || !rc->stale_only)
		rc->more_later |= gok_spares_trim(cache, rc->stale_only);
	gok_span_cache_drain(cache->caches->spans, &cache->span_cache);
	relax(rc);
}

/* Returns false if it stopped with some span left to look at. */
static bool trim_spans(struct gok_cache *cache, void *control)
{
	unsigned int class, classes = gok_nr_classes(cache->caches);
	struct gok_reclaim_control *rc = control;
	struct gok_central *central;

	while (rc->trims && gok_large_trim_tail(cache)) {
		rc->trims--;
		relax(rc);
	}
	for (class = GOK_FIRST_SMALL_CLASS; class < classes; class++) {
		central = gok_central(cache, class);
		if (central == &gok_no_central)
			continue;
		while (rc->trims && gok_central_trim(cache, central, rc->stale_only, rc->patient)) {
			rc->trims = out_of_time(rc) ? 0 : rc->trims - 1;
			relax(rc);
		}
		if (rc->stale_only)
			rc->more_later |= gok_central_age(cache, central);
	}
	drop_spares(cache, false, rc);
	rc->gave_up |= !rc->trims;
	return rc->trims;
}

static unsigned long idle_frames(struct gok_pages *pages)
{
	struct gok_space *space;
	unsigned long frames = 0;

	gok_for_each_space(pages, space)
		frames += gok_space_idle(space);
	return frames;
}

/* Turn one kind of cached memory into idle frames. Returns whether it made any. */
static bool take_step(struct gok_objects *objects, enum gok_reclaim_step step,
		      struct gok_reclaim_control *rc)
{
	struct gok_caches *caches = &objects->caches;
	unsigned long before = idle_frames(caches->spans->pages);
	struct gok_cache *cache;

	if (step == GOK_RECLAIM_BINS)
		drain_bins(objects, rc);
	gok_for_each_stirred(caches, cache) {
		if (step != GOK_RECLAIM_SPARSE)
			drop_spares(cache, step == GOK_RECLAIM_SPARES, rc);
		else if (rc->stale_only)
			trim_spans(cache, rc);
		else
			gok_cache_settle(cache, trim_spans, rc);
	}
	rc->more_later |= gok_has_pending_work(caches->account);
	return idle_frames(caches->spans->pages) != before;
}

static unsigned long frames_wanted(const struct gok_account *account,
				   const struct gok_reclaim_control *rc)
{
	size_t limit = gok_limit(account), bytes = rc->bytes - min(rc->bytes, rc->released);

	if (rc->room)
		bytes = max(bytes, max(gok_held(account) + rc->room, limit) - limit);
	return bytes / GOK_FRAME_SIZE + !IS_ALIGNED(bytes, GOK_FRAME_SIZE);
}

static void release_space(struct gok_pages *pages, struct gok_space *space,
			  struct gok_reclaim_control *rc)
{
	unsigned long want = frames_wanted(pages->account, rc), idle = gok_space_releasable(space);
	unsigned long needed = rc->stale_only ? gok_space_needed(space, rc->patient) : 0;
	unsigned long done = 0, step;

	want = min(want, idle - min(idle, needed));
	if (space == gok_mapped_space(pages)) {
		if (want && rc->may_sleep)
			done = gok_range_release_idle(pages, want);
	} else if (rc->nid == NUMA_NO_NODE || rc->nid == space->nid) {
		do {
			step = gok_release_idle(space, min(want - done, RELEASE_BATCH),
						rc->may_sleep);
			done += step;
		} while (step && done < want && !out_of_time(rc));
	}
	gok_space_report(space);
	rc->released += done * GOK_FRAME_SIZE;
	rc->more_later |= gok_space_releasable(space) && (done || needed);
}

/* Give back idle frames, and empty frames of metadata. Returns whether any went. */
static bool release(struct gok_spans *spans, struct gok_reclaim_control *rc)
{
	long before = atomic_long_read(&spans->account->released);
	struct gok_space *space;

	gok_for_each_space(spans->pages, space)
		release_space(spans->pages, space, rc);
	rc->more_later |= gok_spans_trim_pools(spans, rc->stale_only);
	return atomic_long_read(&spans->account->released) != before;
}

static bool retry(struct gok_reclaim_control *rc, bool changed)
{
	return changed && rc->retry && rc->retry(rc->arg);
}

static bool take_steps(struct gok_objects *objects, struct gok_reclaim_control *rc)
{
	struct gok_spans *spans = objects->caches.spans;
	enum gok_reclaim_step step;
	struct gok_space *space;
	bool changed;

	/* What the steps then make idle has been unused for an interval already. */
	if (rc->stale_only)
		gok_for_each_space(spans->pages, space)
			gok_space_age(space, rc->keep_percent);
	for (step = 0; step <= rc->last_step; step++) {
		changed = take_step(objects, step, rc);
		rc->progress |= changed;
		/* The idle frames may serve as they are, or a slot that was in a bin. */
		if (retry(rc, changed || step == GOK_RECLAIM_BINS))
			return true;
		if ((rc->stale_only && step < rc->last_step) || !frames_wanted(spans->account, rc))
			continue;
		changed = release(spans, rc);
		rc->progress |= changed;
		if (rc->retry ? retry(rc, changed) : !frames_wanted(spans->account, rc))
			return true;
	}
	/* Others may have freed something meanwhile. */
	return retry(rc, true);
}

/* Returns whether the caller got what it wanted. */
bool gok_reclaim(struct gok_reclaim *reclaim, struct gok_reclaim_control *rc)
{
	struct gok_caches *caches = &reclaim->objects->caches;
	bool enough;

	rc->trims = rc->may_sleep ? ULONG_MAX : ATOMIC_TRIMS;
	rc->drain = rc->stale_only ? GOK_DRAIN_STALE : rc->retry ? GOK_DRAIN_SPARE : GOK_DRAIN_ALL;
	enough = take_steps(reclaim->objects, rc);
	/* An emptied bin costs its CPU a slow call, but an emptied stock costs it a NULL. */
	if (!enough && rc->drain == GOK_DRAIN_SPARE && rc->last_step >= GOK_RECLAIM_BINS &&
	    gok_next_stirred(caches, gok_first_stock())) {
		rc->drain = GOK_DRAIN_ALL;
		enough = take_steps(reclaim->objects, rc);
	}
	gok_gates_review(caches);
	/* An atomic call's pass frees only what was put in a cache since the last. */
	if (rc->may_sleep)
		gok_forget_refusals(reclaim);
	return enough;
}

/* Give back all that can go, and return how many bytes that was. Sleeps. */
size_t gok_shrink(struct gok_reclaim *reclaim)
{
	struct gok_account *account = reclaim->objects->caches.account;
	long before = atomic_long_read(&account->released);
	unsigned int graces;

	gok_reclaim(reclaim, &GOK_RECLAIM_ALL);
	for (graces = 0; graces < SHRINK_GRACES && gok_grace_pending(&account->grace); graces++) {
		gok_rcu_barrier();
		gok_reclaim(reclaim, &GOK_RECLAIM_ALL);
	}
	gok_kfree_scan(reclaim->objects);
	return atomic_long_read(&account->released) - before;
}
