// SPDX-License-Identifier: GPL-2.0
/*
 * Life at the limit: what a call does that has failed, the worker that keeps such failures
 * rare, and how the limit changes.
 *
 * A call that cannot sleep reclaims within its quota. If that is not enough it asks the
 * worker for the room, and fails.
 *
 * A call that may sleep reclaims all that it needs. It also waits for memory that is free but
 * out of reach: frames and slots that another call has in hand, and whatever is waiting for a
 * grace period. All its waits come out of one timeout, since a CPU that polls could make any of
 * them endless.
 */
#include "cache/large.h"
#include "reclaim/reclaim.h"

/* While these stay the same, a pass of reclaim that has failed would fail again. */
struct snapshot {
	size_t held;
	int work_ended;
};

static struct snapshot take_snapshot(const struct gok_account *account)
{
	return (struct snapshot){
		gok_held(account),
		gok_graces_ended(&account->grace) + gok_graces_ended(&account->deferred)
	};
}

/* What the heap would still hold if all that is on its way back to the kernel had arrived. */
static size_t bytes_in_use(struct gok_caches *caches)
{
	struct gok_account *account = caches->account;
	struct gok_space *space;
	struct gok_cache *cache;
	unsigned long frames = 0;
	long large;

	rcu_read_lock();
	gok_for_each_cache_rcu(caches, cache)
		frames += data_race(cache->frames);	/* at worst we wait once more */
	rcu_read_unlock();
	gok_for_each_space(caches->spans->pages, space)
		frames += gok_space_idle(space) - gok_space_releasable(space);
	large = gok_counter(account, GOK_LARGE_BYTES) + gok_counter(account, GOK_LARGE_TAIL_BYTES);
	return frames * GOK_FRAME_SIZE + atomic_long_read(&account->metadata) + max(large, 0L);
}

/*
 * The pass that began at @start has not made @room. Wait if that can help, and say whether
 * to make another.
 */
static bool persist(struct gok_caches *caches, struct gok_reclaim_control *rc, size_t room,
		    const struct snapshot *start, unsigned int *passes)
{
	struct gok_account *account = caches->account;
	bool at_limit = gok_room(account) < room;
	struct snapshot now;

	/* There would be room, so another call must have frames in hand. */
	if (at_limit && bytes_in_use(caches) + room <= gok_limit(account))
		return gok_nap(&rc->timeout);
	if (++*passes == GOK_LIMIT_PASSES)
		return false;
	if (at_limit && (gok_grace_wait(&account->grace, &rc->timeout) ||
			 gok_grace_wait(&account->deferred, &rc->timeout)))
		return true;
	/* Others may have taken what we freed, or freed something after we looked. */
	now = take_snapshot(account);
	return rc->progress || now.held != start->held || now.work_ended != start->work_ended;
}

/*
 * First leave one slot in each bin of a nolock cache, since an empty one makes a _nolock call
 * fail. Take those too if that was not enough.
 */
static bool reclaim_for_call(struct gok_reclaim *reclaim, struct gok_reclaim_control *rc)
{
	rc->progress = false;
	rc->left_nolock_slots = false;
	rc->drain = GOK_DRAIN_EXCESS;
	if (gok_reclaim(reclaim, rc))
		return true;
	rc->drain = GOK_DRAIN_ALL;
	return rc->left_nolock_slots && gok_reclaim(reclaim, rc);
}

/* As a rule a few spares will do, and their CPUs would miss the rest. */
static bool reclaim_few_spares(struct gok_reclaim *reclaim, struct gok_reclaim_control rc)
{
	rc.steps = BIT(GOK_RECLAIM_SPARES);
	rc.leave_spares = true;
	return gok_reclaim(reclaim, &rc);
}

/* The room to make for an object: for its whole block, if the limit could ever have that. */
static size_t room_to_make(const struct gok_account *account, const struct gok_want *want)
{
	unsigned long frames = gok_large_frames(gok_frames_for(max(want->size, want->align)));
	size_t room = gok_room_for(frames * GOK_FRAME_SIZE);

	return room <= gok_open_limit(account) ? room : gok_room_for(want->size);
}

static bool make_room_atomic(struct gok_reclaim *reclaim, struct gok_reclaim_control *rc,
			     size_t size)
{
	/* A debug heap adds red zones to a small object, which may take it past 32 KiB. */
	rc->quota = gok_quota(false, size > 2 * GOK_MAX_SMALL ? GOK_LARGE_RECLAIM_QUOTA :
								GOK_RECLAIM_QUOTA);
	rc->steps &= ~BIT(GOK_RECLAIM_CACHES);
	if (reclaim_for_call(reclaim, rc))
		return true;
	if (gok_room(gok_reclaim_account(reclaim)) < rc->room) {
		/* Of two calls at once, either may have its way. The other will ask again. */
		WRITE_ONCE(reclaim->failed_room, max(READ_ONCE(reclaim->failed_room), rc->room));
		gok_reclaim_wake(reclaim, BIT(GOK_HEADROOM_WANTED));
	}
	return false;
}

/* Reclaim until @want's retry succeeds, and return whether it did. */
bool gok_make_room(struct gok_reclaim *reclaim, const struct gok_want *want)
{
	struct gok_caches *caches = &reclaim->objects->caches;
	struct gok_account *account = caches->account;
	bool may_sleep = gfpflags_allow_blocking(want->gfp);
	struct gok_reclaim_control rc = GOK_RECLAIM_ALL;
	size_t room = room_to_make(account, want);
	unsigned int passes = 0;
	struct snapshot start;

	if (want->size >= gok_limit(account))
		return false;
	rc.retry = want->retry;
	rc.arg = want->arg;
	rc.timeout = want->gfp & __GFP_NORETRY ? GOK_NORETRY_TIMEOUT : GOK_LIMIT_TIMEOUT;
	rc.skip_recent = true;
	rc.room = gok_limited(account) ? room : 0;
	/*
	 * In two cases we cannot tell how much must go: a cgroup is full, or the kernel has no
	 * block for a large object, which our idle ones may merge into. So release all that we can,
	 * or if we cannot sleep, as much as the object needs.
	 */
	rc.bytes = 0;
	if (account->memcg || (want->size > GOK_MAX_SMALL && gok_room(account) >= room))
		rc.bytes = may_sleep ? SIZE_MAX : room;
	/* Otherwise the machine is short, and the kernel has called our shrinker if it may. */
	if (!gok_limited(account) && !account->memcg)
		rc.steps = GOK_STEPS_TO(account->reserve ? GOK_RECLAIM_BINS : GOK_RECLAIM_SPARES);

	if (!may_sleep)
		return make_room_atomic(reclaim, &rc, want->size);
	if (!gok_limited(account) && !account->memcg)
		return reclaim_for_call(reclaim, &rc);
	if (reclaim_few_spares(reclaim, rc))
		return true;
	do {
		start = take_snapshot(account);
		if (reclaim_for_call(reclaim, &rc))
			return true;
		/* Our own retries make metadata, which another pass would wait to free. */
		rc.steps &= ~BIT(GOK_RECLAIM_CACHES);
	} while (persist(caches, &rc, gok_room_for(want->size), &start, &passes));
	return false;
}

/* Idle frames and spares count, since a call can use or trade those within its quota. */
static bool has_headroom(struct gok_caches *caches)
{
	size_t least = gok_open_limit(caches->account) / GOK_HEADROOM_DIV;
	size_t room = gok_room(caches->account);

	/* This CPU's spares are the cheapest to look at. */
	rcu_read_lock();
	if (room + data_race(raw_cpu_read(*caches->cpus)->spares.bytes) >= least)	/* a hint */
		room = least;
	rcu_read_unlock();
	if (room < least)
		room += gok_releasable_frames(caches->spans->pages) * GOK_FRAME_SIZE;
	if (room < least)
		room += gok_spare_frames(caches) * GOK_FRAME_SIZE;
	return room >= least;
}

/* After a slow path in a heap that has a limit. The caller may hold any lock but ours. */
void gok_watch_limit(struct gok_reclaim *reclaim)
{
	struct gok_caches *caches = &reclaim->objects->caches;

	if (!gok_is_nearly_full(caches->account))
		return;
	/* Bins that grew while the heap was emptier may now keep too many pages in use. */
	if (READ_ONCE(caches->loose) && xchg(&caches->loose, false))
		gok_fence_loose(caches);
	else if (test_bit(GOK_HEADROOM_WANTED, &reclaim->flags) || has_headroom(caches))
		return;
	gok_reclaim_wake(reclaim, BIT(GOK_HEADROOM_WANTED));
}

struct headroom {
	struct gok_caches *caches;
	size_t room;	/* that a failed call needs under the limit itself */
};

static bool worker_is_done(void *arg)
{
	struct headroom *goal = arg;

	return gok_room(goal->caches->account) >= goal->room && has_headroom(goal->caches);
}

/* The heap's kswapd. */
void gok_keep_headroom(struct work_struct *work)
{
	struct gok_reclaim *reclaim = container_of(work, struct gok_reclaim, headroom.work);
	struct headroom goal = { &reclaim->objects->caches };
	struct gok_reclaim_control rc = GOK_RECLAIM_ALL;

	WRITE_ONCE(reclaim->headroom_at, jiffies);
	clear_bit(GOK_HEADROOM_WANTED, &reclaim->flags);
	/* Fully ordered, so a call that fails from here on sees the flag clear. */
	goal.room = xchg(&reclaim->failed_room, 0);
	if (gok_is_nearly_full(goal.caches->account))
		gok_drain_loose(goal.caches);
	else
		WRITE_ONCE(goal.caches->loose, true);	/* for the next time that it is */
	if (worker_is_done(&goal))
		return;
	rc.bytes = 0;
	rc.room = goal.room;
	rc.drain = GOK_DRAIN_EXCESS;
	rc.timeout = GOK_SHORT_TIMEOUT;
	rc.skip_recent = true;
	rc.retry = worker_is_done;
	rc.arg = &goal;
	/* Bins are worth their room until a call has failed. */
	if (!goal.room)
		rc.steps = BIT(GOK_RECLAIM_SPARES) | BIT(GOK_RECLAIM_SPARSE);
	gok_reclaim(reclaim, &rc);
}

/* Give back what will bring the heap within its limit, or all that can go. Sleeps. */
void gok_enforce_limit(struct gok_reclaim *reclaim, long timeout)
{
	struct gok_account *account = gok_reclaim_account(reclaim);
	struct gok_reclaim_control rc = GOK_RECLAIM_ALL;
	unsigned int passes = 0;
	struct snapshot start;

	rc.bytes = 0;
	rc.room = 1;
	rc.timeout = timeout;
	while (gok_held(account) > gok_limit(account)) {
		start = take_snapshot(account);
		rc.progress = false;
		if (gok_reclaim(reclaim, &rc) ||
		    !persist(&reclaim->objects->caches, &rc, rc.room, &start, &passes))
			break;
	}
}

/* Metadata that suited a higher limit could fill this one, and no atomic call can free it. */
static void shed_metadata(struct gok_reclaim *reclaim)
{
	struct gok_account *account = gok_reclaim_account(reclaim);
	struct gok_reclaim_control rc = GOK_RECLAIM_ALL;
	unsigned int passes = 0;

	rc.timeout = GOK_LIMIT_TIMEOUT;
	while (atomic_long_read(&account->metadata) > gok_limit(account) / GOK_CACHES_DIV) {
		gok_reclaim(reclaim, &rc);
		if (++passes == GOK_LIMIT_PASSES || !gok_grace_wait(&account->grace, &rc.timeout))
			break;
	}
}

/* A @limit of 0 lifts it. Sleeps. */
int gok_set_limit(struct gok_reclaim *reclaim, size_t limit)
{
	struct gok_caches *caches = &reclaim->objects->caches;
	static DEFINE_MUTEX(one_setter);
	bool lowered;

	if (limit && limit < caches->account->reserve)
		return -EINVAL;
	mutex_lock(&one_setter);
	lowered = limit && limit < gok_limit(caches->account);
	WRITE_ONCE(caches->account->limit, limit ?: SIZE_MAX);
	gok_caches_set_budget(caches);
	mutex_unlock(&one_setter);
	if (lowered) {
		shed_metadata(reclaim);
		/* What the bins had room for under the old limit may be too much for this one. */
		gok_drain_loose(caches);
	}
	gok_enforce_limit(reclaim, GOK_LIMIT_TIMEOUT);
	gok_reclaim_note(reclaim);
	return 0;
}
