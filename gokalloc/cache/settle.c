// SPDX-License-Identifier: GPL-2.0
/*
 * Which caches may have anything for reclaim. Each has a flag, which its users test,
 * and a bit in the heap's bitmap, which reclaim searches. The flag is cleared before a
 * cache is emptied and the bit only afterwards, so a second reclaimer still finds it.
 */
#include "cache/cache.h"

void __gok_cache_stir(struct gok_cache *cache)
{
	/* Pairs with smp_mb__after_atomic() in gok_cache_settle(). */
	smp_store_mb(cache->stirred, true);
	set_bit(cache->number, cache->caches->stirred);
}

/* The first stirred cache from @number on, or NULL. */
struct gok_cache *gok_next_stirred(struct gok_caches *caches, unsigned int number)
{
	/* Each word is read once, and a bit that is stale does no harm. */
	number = data_race(find_next_bit(caches->stirred, gok_max_caches(), number));
	if (number == gok_max_caches())
		return NULL;
	/* A cache is at home before it is stirred; pairs with __gok_cache_stir(). */
	smp_rmb();
	return READ_ONCE(*gok_cache_home(caches, number));
}

/* Have @empty take all that it can from the cache's spans, and say whether it has. */
void gok_cache_settle(struct gok_cache *cache, bool (*empty)(struct gok_cache *cache, void *arg),
		      void *arg)
{
	struct gok_caches *caches = cache->caches;
	unsigned int class, classes = gok_nr_classes(caches);
	unsigned long flags;

	flags = gok_lock_to_read(&cache->lock);
	/* Pairs with smp_mb() in gok_gate_stir(). */
	smp_store_mb(cache->stirred, false);
	gok_unlock(&cache->lock, flags);
	if (!empty(cache, arg) || gok_cache_may_have_slots(cache))
		return __gok_cache_stir(cache);

	for_each_set_bit(class, caches->dry, classes)
		if (gok_central_has_slots(gok_central(cache, class)))
			clear_bit(class, caches->dry);
	/* Pairs with smp_rmb() in alloc_from_anyone(). */
	smp_mb__before_atomic();
	clear_bit(cache->number, caches->stirred);
	/* Pairs with smp_store_mb() in __gok_cache_stir(). */
	smp_mb__after_atomic();
	if (READ_ONCE(cache->stirred))
		set_bit(cache->number, caches->stirred);
}
