// SPDX-License-Identifier: GPL-2.0
/* The reclaim loop. reclaim.h says what it is for, and gok_reclaim() is the place to start. */
#include "cache/large.h"
#include "reclaim/reclaim.h"

/* A type-safe span can wait for two grace periods, and then its metadata for two more. */
#define SHRINK_GRACES	4

/* The idle frames that could go back to the kernel. */
unsigned long gok_releasable_frames(struct gok_pages *pages)
{
	struct gok_space *space;
	unsigned long frames = 0;

	gok_for_each_space(pages, space)
		frames += gok_space_releasable(space);
	return frames;
}

/* How many more frames must go back for the caller to have its bytes, and its room. */
static unsigned long frames_wanted(const struct gok_account *account,
				   const struct gok_reclaim_control *rc)
{
	size_t limit = gok_limit(account), bytes = rc->bytes - min(rc->bytes, rc->released);

	if (rc->room)
		bytes = max(bytes, max(gok_held(account) + rc->room, limit) - limit);
	return bytes / GOK_FRAME_SIZE + !IS_ALIGNED(bytes, GOK_FRAME_SIZE);
}

/*
 * A caller that may sleep has no bound but its deadline, and each piece of work gets a copy of
 * that. So even a scavenger that is out of time takes one thing from each place. A caller that
 * may not sleep lends a piece of work up to @most of its quota, and is charged what that spent.
 */
static struct gok_quota lend_quota(struct gok_reclaim_control *rc, long most)
{
	struct gok_quota quota = rc->quota;

	if (!quota.may_sleep) {
		quota.left = min(quota.left, most);
		rc->quota.left -= quota.left;
	}
	return quota;
}

static void return_quota(struct gok_reclaim_control *rc, const struct gok_quota *quota)
{
	if (!quota->may_sleep)
		rc->quota.left += quota->left;
}

static void release_space(struct gok_space *space, struct gok_reclaim_control *rc)
{
	unsigned long want = frames_wanted(space->account, rc), idle = gok_space_releasable(space);
	unsigned long needed = rc->stale_only ? gok_space_needed(space) : 0, done = 0;
	struct gok_quota quota = lend_quota(rc, LONG_MAX);

	want = min(want, idle - min(idle, needed));
	if (want && (rc->nid == NUMA_NO_NODE || rc->nid == space->nid ||
		     space->nid == GOK_MAPPED_NODE))
		done = gok_release_idle(space, want, &quota);
	return_quota(rc, &quota);
	if (done || quota.may_sleep)
		gok_space_report(space);
	rc->released += done * GOK_FRAME_SIZE;
	rc->more_later |= gok_space_releasable(space) && (done || needed);
}

/* Give the kernel idle frames, and empty frames of metadata. Returns whether any went. */
static bool release(struct gok_spans *spans, struct gok_reclaim_control *rc)
{
	long before = atomic_long_read(&spans->account->released);
	struct gok_space *space;
	struct gok_quota quota;

	/* A whole block costs far less to free than as many single frames. */
	gok_for_each_space(spans->pages, space)
		if (space->whole)
			release_space(space, rc);
	gok_for_each_space(spans->pages, space)
		if (!space->whole)
			release_space(space, rc);
	quota = lend_quota(rc, LONG_MAX);
	rc->more_later |= gok_spans_trim_pools(spans, rc->stale_only, &quota);
	return_quota(rc, &quota);
	return atomic_long_read(&spans->account->released) != before;
}

static bool retry(struct gok_reclaim_control *rc)
{
	if (!rc->retry)
		return false;
	if (!rc->quota.may_sleep)
		rc->quota.left -= GOK_COST_ATTEMPT;
	return rc->retry(rc->arg);
}

/*
 * Whether the caller now has enough. If the heap has @gained idle frames or free slots, those may
 * serve it as they are. If they do not, they go back to the kernel, which makes room for others.
 */
static bool has_enough(struct gok_spans *spans, struct gok_reclaim_control *rc, bool gained)
{
	if (gained && retry(rc))
		return true;
	if (!frames_wanted(spans->account, rc))
		return false;
	gained = release(spans, rc);
	rc->progress |= gained;
	return rc->retry ? gained && retry(rc) : !frames_wanted(spans->account, rc);
}

/* Whether @step may find anything in @cache. This takes no lock, and the caller holds RCU. */
static bool is_worth_a_visit(const struct gok_cache *cache, enum gok_reclaim_step step,
			     struct gok_reclaim_control *rc)
{
	switch (step) {
	case GOK_RECLAIM_SPARES:
		/* These are hints. */
		return data_race(cache->spares.bytes || cache->span_cache.pcache.free ||
				 cache->span_cache.has_descs ||
				 (rc->stale_only && cache->spares.overflow));
	case GOK_RECLAIM_BINS:
		if (rc->drain == GOK_DRAIN_EXCESS && cache->kind == GOK_NOLOCK_CACHE &&
		    READ_ONCE(cache->bin_bytes))
			rc->left_nolock_slots = true;
		return gok_cache_wants_drain(cache, rc->drain);
	case GOK_RECLAIM_SPARSE:
		return !data_race(bitmap_empty(cache->sparse, GOK_MAX_CLASSES));	/* a hint */
	default:
		if (rc->stale_only && gok_cache_is_ageless(cache))
			return false;
		if (rc->skip_recent &&
		    time_is_after_eq_jiffies(READ_ONCE(cache->used_at) + GOK_REST_JIFFIES))
			return false;
		return gok_cache_wants_trim(cache);
	}
}

static size_t spare_bytes_wanted(const struct gok_caches *caches,
				 const struct gok_reclaim_control *rc)
{
	unsigned long frames = rc->leave_spares ? frames_wanted(caches->account, rc) : 0;

	return frames ? size_mul(frames, GOK_FRAME_SIZE) : SIZE_MAX;
}

/* Take one step in one pinned cache, and unpin it. Returns false if the quota cut that short. */
static bool visit(struct gok_cache *cache, enum gok_reclaim_step step,
		  struct gok_reclaim_control *rc)
{
	struct gok_quota quota = lend_quota(rc, GOK_RECLAIM_SLICE);
	long *timeout = quota.may_sleep ? &rc->timeout : NULL;

	switch (step) {
	case GOK_RECLAIM_SPARES:
		rc->more_later |= gok_spares_trim(cache, spare_bytes_wanted(cache->caches, rc),
						  rc->stale_only, &quota);
		if (gok_span_cache_drain(cache->caches->spans, &cache->span_cache))
			gok_spend(&quota, 2 * GOK_COST_SPAN);
		break;
	case GOK_RECLAIM_BINS:
		gok_drain(cache, rc->drain, &quota, timeout);
		gok_spend(&quota, GOK_COST_INTERRUPT);
		rc->more_later |= gok_cache_wants_drain(cache, rc->drain);
		break;
	case GOK_RECLAIM_SPARSE:
		rc->more_later |= gok_sparse_trim(cache, rc->stale_only, &quota);
		break;
	default:
		gok_cache_trim(cache, timeout);
		return true;
	}
	gok_cache_unpin(cache);
	return_quota(rc, &quota);
	return quota.may_sleep || quota.left > 0;
}

/* The cache with that number, pinned, if @step may find anything there. */
static struct gok_cache *pin_for(struct gok_caches *caches, unsigned int number,
				 enum gok_reclaim_step step, struct gok_reclaim_control *rc)
{
	struct gok_cache *cache;

	rcu_read_lock();
	cache = gok_cache_at(caches, number);
	if (cache && !(is_worth_a_visit(cache, step, rc) && gok_cache_pin(cache)))
		cache = NULL;
	rcu_read_unlock();
	return cache;
}

/* What a step does for the whole heap, before it goes round the caches. */
static void begin_step(struct gok_objects *objects, enum gok_reclaim_step step,
		       struct gok_reclaim_control *rc)
{
	struct gok_caches *caches = &objects->caches;
	struct gok_cache *cache;
	struct gok_quota quota;

	if (step == GOK_RECLAIM_SPARES && rc->quota.may_sleep)
		gok_long_spans_delete(caches);
	if (step != GOK_RECLAIM_BINS)
		return;
	if (gok_quarantine(&objects->diag)) {
		quota = lend_quota(rc, rc->quota.left / 4);
		rc->more_later |= gok_quarantine_drain(objects, rc->stale_only, &quota);
		return_quota(rc, &quota);
	}
	if (!rc->quota.may_sleep)
		return;
	/* The interrupts all go out before we wait for any. */
	rcu_read_lock();
	gok_for_each_cache_rcu(caches, cache)
		if (gok_cache_wants_drain(cache, rc->drain))
			gok_gate_fence(&cache->gate);
	rcu_read_unlock();
}

/*
 * Go round the caches with one step, from where it last stopped. Returns whether the caller
 * has enough. One that cannot sleep keeps most of its quota for the later steps and for release().
 */
static bool take_step(struct gok_reclaim *reclaim, enum gok_reclaim_step step,
		      struct gok_reclaim_control *rc)
{
	struct gok_caches *caches = &reclaim->objects->caches;
	unsigned int number = READ_ONCE(reclaim->hands[step]), end = gok_table_end(caches);
	long keep = rc->quota.left - rc->quota.left / (step == GOK_RECLAIM_SPARSE ? 2 : 4);
	struct gok_pages *pages = caches->spans->pages;
	unsigned long before = gok_releasable_frames(pages), wanted;
	bool gained = step == GOK_RECLAIM_BINS && gok_quarantine(&reclaim->objects->diag);
	unsigned int finished = 0;
	struct gok_cache *cache;

	begin_step(reclaim->objects, step, rc);
	while (finished < end && rc->quota.left > keep) {
		cache = pin_for(caches, number, step, rc);
		gained |= !!cache;
		if (!cache || visit(cache, step, rc)) {
			finished++;
			number = (number + 1) % end;
		}
		if (!rc->quota.may_sleep)
			rc->quota.left -= GOK_COST_LOOK;
		if (!cache || rc->stale_only)
			continue;
		WRITE_ONCE(reclaim->hands[step], number);
		wanted = frames_wanted(caches->account, rc);
		if (!wanted || gok_releasable_frames(pages) < wanted)
			continue;
		rc->progress = true;
		if (has_enough(caches->spans, rc, true))
			return true;
		gained = false;
	}
	if (finished < end)
		WRITE_ONCE(reclaim->hands[step], number);
	if (gok_releasable_frames(pages) != before) {
		rc->progress = true;
		gained = true;
	}
	return !rc->stale_only && has_enough(caches->spans, rc, gained);
}

/* Take back what the kernel has freed. Returns whether that is enough for the caller. */
static bool sweep(struct gok_objects *objects, struct gok_reclaim_control *rc)
{
	struct gok_quota quota;
	bool freed;

	if (!(rc->steps & BIT(GOK_RECLAIM_BINS)) || rc->skip_sweep)
		return false;
	quota = lend_quota(rc, rc->quota.left / 4);
	freed = gok_sweep(objects, &quota);
	return_quota(rc, &quota);
	rc->progress |= freed;
	return freed && retry(rc);
}

/* Take each of the caller's steps in turn. Returns whether it got what it wanted. */
bool gok_reclaim(struct gok_reclaim *reclaim, struct gok_reclaim_control *rc)
{
	struct gok_spans *spans = reclaim->objects->caches.spans;
	enum gok_reclaim_step step;
	struct gok_space *space;

	/* Age the spaces first: frames that this pass makes idle are stale, and may go in it. */
	if (rc->stale_only) {
		WRITE_ONCE(spans->pages->high_water, 0);
		gok_for_each_space(spans->pages, space)
			gok_space_age(space, rc->keep_percent);
	}
	if (spans->account->slabs && sweep(reclaim->objects, rc))
		return true;
	for (step = 0; step < GOK_NR_RECLAIM_STEPS && rc->quota.left > 0; step++)
		if ((rc->steps & BIT(step)) && take_step(reclaim, step, rc))
			return true;
	if (rc->stale_only)
		release(spans, rc);
	/* The kernel may free any object of a slab at any time. */
	rc->more_later |= gok_has_pending_work(spans->account) ||
			  (spans->account->slabs && gok_frames_in_use(spans->pages));
	/* Others may have freed something meanwhile. */
	return (rc->quota.may_sleep || !frames_wanted(spans->account, rc)) && retry(rc);
}

/* Empty the bins, the spares and the quarantine, but give nothing back. Sleeps. */
void gok_empty_caches(struct gok_reclaim *reclaim)
{
	struct gok_reclaim_control rc = GOK_RECLAIM_ALL;

	rc.bytes = 0;
	rc.steps = GOK_STEPS_TO(GOK_RECLAIM_BINS);
	gok_reclaim(reclaim, &rc);
}

/* Give back all that can go, and return how many bytes that was. Sleeps. */
size_t gok_shrink(struct gok_reclaim *reclaim)
{
	struct gok_account *account = gok_reclaim_account(reclaim);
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
