// SPDX-License-Identifier: GPL-2.0
/* Allocating and freeing one small slot, when the fast path has missed. */
#include "base/sampler.h"
#include "cache/cache.h"

/* Whether this CPU's next object of @class is one to guard. If so, a new countdown begins. */
bool gok_cache_picks_guard(struct gok_caches *caches, const struct gok_class *class)
{
	struct gok_account *account = caches->account;
	struct gok_central *central;
	struct gok_cache *cache;
	bool binned, due;

	preempt_disable();
	central = gok_central(raw_cpu_read(*caches->cpus), class->id);
	binned = READ_ONCE(central->capacity) && !class->packed;
	due = binned ? gok_bin_guards_next(central) : gok_guard_count_off(account);
	preempt_enable();
	if (likely(!due))
		return false;
	if (!binned) {
		this_cpu_write(account->cpu->until_guard, gok_guard_interval(account));
		return true;
	}
	cache = gok_cache_enter(caches->cpus);
	if (!cache)
		return false;
	central = gok_central(cache, class->id);
	due = gok_bin_guards_next(central);
	if (due)
		gok_bin_draw_countdown(cache, central);
	gok_cache_leave(cache);
	return due;
}

/* The first of gok_cache_alloc()'s attempts, which makes no span and so cannot sleep. */
bool gok_cache_alloc_cached(struct gok_caches *caches, const struct gok_class *class,
			    struct gok_slot *slot, bool *sample)
{
	struct gok_cache *cache = gok_cache_enter(caches->cpus);
	bool done;

	if (!cache)
		return false;
	done = gok_bin_alloc(cache, gok_central(cache, class->id), slot, sample);
	gok_cache_leave(cache);
	return done;
}

/* From the spans of a pinned @cache, or stolen ones, or a new one. We unpin it. */
static bool alloc_from_spans(struct gok_cache *cache, const struct gok_class *class,
			     struct gok_need *need, struct gok_slot *slot)
{
	struct gok_central *central;
	bool done;

	if (!cache)
		return false;
	central = gok_central_get(cache, class, need->gfp);
	done = central && (gok_central_take(cache, central, slot, 1, true) ||
			   (gok_steal_spans(cache, central, need->nid) &&
			    gok_central_take(cache, central, slot, 1, true)) ||
			   (!(need->flags & GOK_NEED_NO_SPAN) &&
			    gok_central_grow(cache, central, need, slot)));
	gok_cache_unpin(cache);
	return done;
}

/* A node's shared cache has spans of that node alone, so that it can serve __GFP_THISNODE. */
static bool alloc_on_node(struct gok_caches *caches, const struct gok_class *class,
			  struct gok_need need, struct gok_slot *slot)
{
	struct gok_cache *cache = need.flags & GOK_NEED_GUARD ?
				  gok_guard_cache(caches, need.nid, need.gfp) :
				  gok_shared_cache(caches, need.nid, need.gfp);

	/* With __GFP_THISNODE and no node, the kernel would take the local one. */
	need.flags &= ~GOK_NEED_POLICY;
	if (!(need.gfp & __GFP_THISNODE))
		need.gfp = (need.gfp & ~(__GFP_DIRECT_RECLAIM | __GFP_NOFAIL)) | __GFP_THISNODE |
			   __GFP_NOWARN;
	return alloc_from_spans(cache, class, &need, slot);
}

/*
 * No new span is to be had, but a slot may lie free in any cache's. A caller that cannot sleep
 * looks at only a few, from a place that moves with time.
 */
static bool alloc_from_anyone(struct gok_caches *caches, unsigned int class, gfp_t gfp,
			      struct gok_slot *slot)
{
	unsigned int end = gok_table_end(caches), first = jiffies, looks = end, i;
	struct gok_cache *cache;
	bool done = false;

	if (!gfpflags_allow_blocking(gfp))
		looks = min_t(unsigned int, end, GOK_STEAL_LOOKS);
	rcu_read_lock();
	for (i = 0; i < looks && !done; i++) {
		cache = gok_cache_at(caches, (first % end + i) % end);
		if (!cache || cache->kind == GOK_GUARD_CACHE || cache->kind == GOK_RESERVE_CACHE ||
		    !gok_central_has_slots(gok_central(cache, class)) || !gok_cache_pin(cache))
			continue;
		done = gok_central_take(cache, gok_central(cache, class), slot, 1, true);
		gok_cache_unpin(cache);
	}
	rcu_read_unlock();
	return done;
}

static bool alloc_past_bins(struct gok_caches *caches, const struct gok_class *class,
			    struct gok_need *need, struct gok_slot *slot)
{
	if (unlikely(need->flags & (GOK_NEED_NODE | GOK_NEED_GUARD))) {
		if (alloc_on_node(caches, class, *need, slot))
			return true;
		if ((need->gfp & __GFP_THISNODE) || (need->flags & GOK_NEED_GUARD))
			return false;
	}
	return alloc_from_spans(gok_local_cache(caches, need->gfp), class, need, slot) ||
	       alloc_from_anyone(caches, class->id, need->gfp, slot);
}

/*
 * Allocate a slot, whose state is then GOK_CACHED, and say whether the profiler is
 * to *@sample it. @need has the flags and the node; the length is ours to fill in.
 */
bool gok_cache_alloc(struct gok_caches *caches, const struct gok_class *class,
		     struct gok_need *need, struct gok_slot *slot, bool *sample)
{
	if (!(need->flags & (GOK_NEED_NODE | GOK_NEED_GUARD)) &&
	    gok_cache_alloc_cached(caches, class, slot, sample))
		return true;
	if (!alloc_past_bins(caches, class, need, slot))
		return false;
	gok_count(caches->account, GOK_CACHE_MISSES, 1);
	*sample = !class->packed && !(need->flags & GOK_NEED_GUARD) &&
		  gok_sample_due(caches->account, class->size);
	return true;
}

/* Free a slot whose state is GOK_CACHED, into a bin if it can be. */
void gok_cache_free(struct gok_caches *caches, struct gok_span *span, struct gok_slot slot)
{
	struct gok_cache *cache;
	bool cached = false;

	/* The reserve must have its slots back at once. */
	if (unlikely(gok_span_is_reserved(span)))
		return gok_slot_free(caches, slot);
	/* A CPU that only ever frees needs bins too. */
	if (unlikely(raw_cpu_read(*caches->cpus) == &gok_no_cache))
		gok_cpu_cache_make(caches, GOK_GFP_OPTIONAL);
	cache = gok_cache_enter(caches->cpus);
	if (likely(cache)) {
		cached = gok_bin_free(cache, span, slot);
		gok_cache_leave(cache);
	}
	if (!cached)
		gok_slot_free(caches, slot);
}
