// SPDX-License-Identifier: GPL-2.0
/*
 * The empty spans of type-safe classes. A reader may still be looking at their slots,
 * so nothing else may have their frames for a grace period. The class itself may, so
 * they stay with its central, as the last that it takes slots from.
 *
 * A span that empties goes on the central's GOK_EMPTIED list. When a grace period is
 * asked for, that list becomes the GOK_COOLING one, and what is still on that when
 * the period ends is deleted.
 */
#include "cache/central.h"

/* For one callback, with interrupts on between them. Any more wait for the next. */
#define MAX_DELETED	1024

static void cooled(struct rcu_head *rcu);

/* Start a grace period for the spans that have emptied, if there are any. */
static void start_cooling(struct gok_cache *cache)
{
	struct hlist_head *lists;
	unsigned int class;

	gok_assert_locked(&cache->lock);
	cache->cooling = false;
	for (class = GOK_NR_CLASSES; class < GOK_MAX_CLASSES; class++) {
		lists = gok_central(cache, class)->partial;
		if (hlist_empty(&lists[GOK_COOLING]) && !hlist_empty(&lists[GOK_EMPTIED]))
			hlist_move_list(&lists[GOK_EMPTIED], &lists[GOK_COOLING]);
		cache->cooling |= !hlist_empty(&lists[GOK_COOLING]);
	}
	if (cache->cooling)
		gok_grace_call(&cache->caches->account->grace, &cache->cooled, cooled);
}

static bool delete_one(struct gok_cache *cache, struct hlist_head *list)
{
	unsigned long flags;

	if (hlist_empty(list))
		return false;
	flags = gok_cache_lock(cache);
	if (list->first)
		gok_central_delete(hlist_entry(list->first, struct gok_span, link));
	gok_unlock(&cache->lock, flags);
	return true;
}

static void cooled(struct rcu_head *rcu)
{
	struct gok_cache *cache = container_of(rcu, struct gok_cache, cooled);
	struct gok_grace *grace = &cache->caches->account->grace;
	unsigned int class, deleted = 0;
	unsigned long flags;

	for (class = GOK_NR_CLASSES; class < GOK_MAX_CLASSES; class++)
		while (deleted < MAX_DELETED &&
		       delete_one(cache, &gok_central(cache, class)->partial[GOK_COOLING]))
			deleted++;
	flags = gok_cache_lock(cache);
	start_cooling(cache);
	gok_unlock(&cache->lock, flags);
	gok_grace_end(grace);
}

/* A span has gone on a GOK_EMPTIED list. The caller holds the lock. */
void gok_typesafe_emptied(struct gok_cache *cache)
{
	if (!cache->cooling)
		start_cooling(cache);
}
