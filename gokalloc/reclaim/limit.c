// SPDX-License-Identifier: GPL-2.0
/*
 * Life at the limit: how long a call goes on trying, how it fails cheaply, and how
 * the limit changes.
 *
 * A call that may sleep also waits for memory that is free but out of reach: frames
 * that another call is moving, and whatever is waiting for a grace period. All its
 * waits come out of one timeout, since a CPU that polls could make any of them endless.
 *
 * A call that may not sleep often comes again at once, as when packets are dropped.
 * So a failure is remembered, and stands until something is freed. That cannot happen
 * on a fast path, because the pass has left the bins no room.
 */
#include "reclaim/reclaim.h"

/* A call reclaims this often while others take what it frees. */
#define SLEEPING_PASSES		16
#define ATOMIC_PASSES		2
#define TIMEOUT			HZ
#define NORETRY_TIMEOUT		(HZ / 5)

static int work_ended(const struct gok_account *account)
{
	return gok_graces_ended(&account->grace) + gok_graces_ended(&account->errands);
}

static struct gok_moment now(struct gok_account *account, int epoch)
{
	return (struct gok_moment){ epoch, work_ended(account), gok_held(account) };
}

static bool same_moment(const struct gok_moment *a, const struct gok_moment *b)
{
	return a->epoch == b->epoch && a->work_ended == b->work_ended && a->held == b->held;
}

bool __gok_was_refused(struct gok_refusals *refusals, struct gok_account *account,
		       const struct gok_class *class, size_t size)
{
	struct gok_moment moment = now(account, atomic_read(&refusals->epoch));
	unsigned long flags = gok_lock(&refusals->lock);
	bool refused = class->size ? test_bit(class->id, refusals->classes) :
				     size >= refusals->least_large;

	refused &= same_moment(&moment, &refusals->moment);
	gok_unlock(&refusals->lock, flags);
	return refused;
}

static void remember(struct gok_refusals *refusals, const struct gok_moment *moment,
		     const struct gok_want *want)
{
	unsigned long flags = gok_lock(&refusals->lock);

	if (!same_moment(moment, &refusals->moment)) {
		refusals->moment = *moment;
		bitmap_zero(refusals->classes, GOK_MAX_CLASSES);
		refusals->least_large = SIZE_MAX;
	}
	if (want->class->size)
		__set_bit(want->class->id, refusals->classes);
	else
		refusals->least_large = min(refusals->least_large, want->size);
	gok_unlock(&refusals->lock, flags);
}

void gok_forget_refusals(struct gok_reclaim *reclaim)
{
	int epoch;

	/* A pass sees what we freed, or we see its epoch. Pairs with gok_make_room(). */
	smp_mb();
	epoch = atomic_read(&reclaim->refusals.epoch);
	if (epoch & 1)
		atomic_cmpxchg(&reclaim->refusals.epoch, epoch, epoch + 1);
}

/* What the heap would still hold if all that is on its way back to the kernel had arrived. */
static size_t bytes_in_use(struct gok_caches *caches)
{
	struct gok_account *account = caches->account;
	struct gok_space *space;
	struct gok_cache *cache;
	unsigned long frames = 0;

	gok_for_each_cache(caches, cache)
		frames += data_race(cache->frames);	/* at worst we wait once more */
	gok_for_each_space(caches->spans->pages, space)
		frames += space->nid < 0 ? gok_space_idle(space) : gok_space_stranded(space);
	return frames * GOK_FRAME_SIZE + atomic_long_read(&account->metadata) +
	       max_t(long, gok_counter(account, GOK_LARGE_BYTES), 0);
}

/* The pass from @start has failed. Wait if that can help, and say whether to make another. */
static bool persist(struct gok_caches *caches, struct gok_reclaim_control *rc,
		    const struct gok_moment *start, unsigned int *passes)
{
	struct gok_account *account = caches->account;
	bool may_wait = rc->may_sleep && gok_room(account) < rc->room;

	if (may_wait && bytes_in_use(caches) + rc->room <= gok_limit(account))
		return gok_nap(&rc->patience.timeout);
	if (++*passes == (rc->may_sleep ? SLEEPING_PASSES : ATOMIC_PASSES))
		return false;
	if (may_wait && (gok_grace_wait(&account->grace, &rc->patience.timeout) ||
			 gok_grace_wait(&account->errands, &rc->patience.timeout)))
		return true;
	return rc->progress || gok_held(account) != start->held ||
	       work_ended(account) != start->work_ended;
}

/* Reclaim until @want's retry succeeds, and return whether it did. */
bool gok_make_room(struct gok_reclaim *reclaim, const struct gok_want *want)
{
	struct gok_caches *caches = &reclaim->objects->caches;
	struct gok_account *account = caches->account;
	struct gok_reclaim_control rc = GOK_RECLAIM_ALL;
	unsigned long kernel_refusals;
	unsigned int passes = 0;
	struct gok_moment moment;

	rc.retry = want->retry;
	rc.arg = want->arg;
	rc.may_sleep = gfpflags_allow_blocking(want->gfp);
	rc.patience.timeout = want->gfp & __GFP_NORETRY ? NORETRY_TIMEOUT : TIMEOUT;
	if (!rc.may_sleep)
		rc.patience.timeout = 0;
	/* We cannot see how full a cgroup is, so there all goes that can. */
	rc.bytes = account->memcg ? SIZE_MAX : 0;
	if (!gok_limited(account) && !account->memcg) {
		/* The kernel has called our shrinker already, if it may. */
		rc.last_step = account->reserve ? GOK_RECLAIM_BINS : GOK_RECLAIM_SPARES;
		return gok_reclaim(reclaim, &rc);
	}
	if (want->size >= gok_limit(account))
		return false;
	rc.room = PAGE_ALIGN(want->size + want->size / 128) + GOK_META_SLACK;

	do {
		/* Fully ordered; pairs with smp_mb() in gok_forget_refusals(). */
		moment = now(account, atomic_fetch_or(!rc.may_sleep, &reclaim->refusals.epoch) | 1);
		kernel_refusals = gok_counter(account, GOK_KERNEL_REFUSALS);
		rc.progress = false;
		rc.gave_up = false;
		if (gok_reclaim(reclaim, &rc))
			return true;
	} while (persist(caches, &rc, &moment, &passes));

	/* Only the limit's refusal stands. The kernel may think again, or yield to other flags. */
	moment.held = gok_held(account);
	if (!rc.may_sleep && want->class && !rc.gave_up && READ_ONCE(caches->near_limit) &&
	    kernel_refusals == gok_counter(account, GOK_KERNEL_REFUSALS))
		remember(&reclaim->refusals, &moment, want);
	return false;
}

/* Give back what will bring the heap within its limit, or all that can go. Sleeps. */
void gok_enforce_limit(struct gok_reclaim *reclaim, long timeout)
{
	struct gok_account *account = reclaim->objects->caches.account;
	struct gok_reclaim_control rc = GOK_RECLAIM_ALL;
	unsigned int passes = 0;

	rc.bytes = 0;
	rc.room = 1;
	rc.patience.timeout = timeout;
	while (gok_held(account) > gok_limit(account)) {
		struct gok_moment start = now(account, 0);

		rc.progress = false;
		if (gok_reclaim(reclaim, &rc) ||
		    !persist(&reclaim->objects->caches, &rc, &start, &passes))
			break;
	}
}

/* A @limit of 0 lifts it. Sleeps. */
int gok_set_limit(struct gok_reclaim *reclaim, size_t limit)
{
	struct gok_caches *caches = &reclaim->objects->caches;
	static DEFINE_MUTEX(one_setter);

	if (limit && limit < caches->account->reserve)
		return -EINVAL;
	mutex_lock(&one_setter);
	WRITE_ONCE(caches->account->limit, limit ?: SIZE_MAX);
	gok_caches_set_budget(caches);
	mutex_unlock(&one_setter);
	gok_forget_refusals(reclaim);
	gok_enforce_limit(reclaim, TIMEOUT);
	gok_scavenger_wake(reclaim);
	return 0;
}
