// SPDX-License-Identifier: GPL-2.0
/*
 * A cache's empty spans, of small classes and large objects alike. Reusing one
 * skips the page allocator, the arena map and the descriptor pool, and so takes
 * no lock but the cache's own.
 *
 * Capacity for them is earned: it grows only when a span was turned away and a miss
 * then shows that it was wanted. A load that frees once keeps nothing here. What
 * passes the cache's share is a surplus (steal.c), so it never makes the heap grow.
 */
#include "cache/cache.h"

static __always_inline struct hlist_head *list_head(struct gok_cache *cache, unsigned int list)
{
	return list < GOK_MAX_CLASSES ? &gok_central(cache, list)->spares :
					&cache->spares.large[list - GOK_FIRST_LARGE_LIST];
}

static __always_inline struct gok_span *pop(struct gok_cache *cache, unsigned int list)
{
	struct hlist_head *head = list_head(cache, list);
	struct gok_span *span = hlist_entry(head->first, struct gok_span, link);
	struct gok_spares *spares = &cache->spares;
	size_t bytes = span->frames * GOK_FRAME_SIZE;

	gok_assert_locked(&cache->lock);
	__hlist_del(&span->link);
	if (hlist_empty(head))
		__clear_bit(list, spares->filled);
	spares->bytes -= bytes;
	spares->large_bytes -= list < GOK_MAX_CLASSES ? 0 : bytes;
	spares->low = min(spares->low, spares->bytes);
	return span;
}

/* The lists take turns, so no size can squat here. There must be a spare. */
static size_t evict_one(struct gok_cache *cache, struct hlist_head *dead)
{
	struct gok_spares *spares = &cache->spares;
	struct gok_span *span;

	spares->hand = find_next_bit_wrap(spares->filled, GOK_NR_SPARE_LISTS, spares->hand + 1);
	span = pop(cache, spares->hand);
	gok_span_disown(span, dead);
	return span->frames * GOK_FRAME_SIZE;
}

/* The caller has dropped the lock. Reclaim passes no span cache, so that the frames go idle. */
void gok_spans_delete(struct gok_spans *spans, struct gok_span_cache *sc, struct hlist_head *dead)
{
	struct hlist_node *next;
	struct gok_span *span;

	hlist_for_each_entry_safe(span, next, dead, link)
		gok_span_delete(spans, sc, span);
}

/* The caller holds the lock. */
struct gok_span *gok_spare_get(struct gok_cache *cache, unsigned int class)
{
	if (!test_bit(class, cache->spares.filled))
		return NULL;
	return pop(cache, class);
}

/* A span of @need->frames, which is a power of two. The caller holds the lock. */
struct gok_span *gok_spare_get_large(struct gok_cache *cache, const struct gok_need *need)
{
	unsigned int order = __fls(need->frames);
	struct gok_span *span;

	span = hlist_entry_safe(cache->spares.large[order].first, struct gok_span, link);
	if (!span || span->nid != need->nid || !IS_ALIGNED(gok_frame_of(span->base), need->align))
		return NULL;
	return pop(cache, GOK_FIRST_LARGE_LIST + order);
}

/* The caller holds the lock. */
bool gok_spares_have_surplus(const struct gok_cache *cache)
{
	return cache->spares.bytes &&
	       cache->spares.bytes + READ_ONCE(cache->bin_bytes) > cache->spares.share;
}

static long cost_of_deleting(size_t bytes)
{
	return GOK_COST_SPAN + bytes / GOK_FRAME_SIZE * GOK_COST_STATE;
}

/* Delete about @frames of the spares that pass the cache's share. Returns how many went. */
unsigned long gok_spares_shed(struct gok_cache *cache, unsigned long frames,
			      struct gok_quota *quota)
{
	unsigned long flags = gok_cache_lock(cache), done = 0;
	size_t bytes;
	HLIST_HEAD(dead);

	cache->spares.share = gok_cache_share(cache->caches);
	while (done < frames && quota->left > 0 && gok_spares_have_surplus(cache)) {
		bytes = evict_one(cache, &dead);
		done += bytes / GOK_FRAME_SIZE;
		quota->left -= cost_of_deleting(bytes);
	}
	gok_unlock(&cache->lock, flags);
	gok_spans_delete(cache->caches->spans, NULL, &dead);
	if (done)
		gok_span_cache_drain(cache->caches->spans, &cache->span_cache);
	return done;
}

/* A span of @frames is about to be made, since no spare would do. */
void gok_spare_missed(struct gok_cache *cache, unsigned long frames)
{
	struct gok_spares *spares = &cache->spares;
	unsigned long flags;
	size_t earned;

	if (!data_race(spares->overflow))	/* a hint */
		return;
	flags = gok_cache_lock(cache);
	earned = min(spares->overflow, GOK_SPARE_GAIN * frames * GOK_FRAME_SIZE);
	spares->overflow -= earned;
	spares->capacity = min(spares->capacity + earned, READ_ONCE(cache->caches->budget));
	spares->share = gok_cache_share(cache->caches);
	gok_unlock(&cache->lock, flags);
}

/*
 * Keep an empty span if there is room. Spans that must go are put on @dead, for
 * gok_spans_delete() once the caller has dropped the lock.
 */
void gok_spare_put(struct gok_cache *cache, struct gok_span *span, struct hlist_head *dead)
{
	bool large = gok_class_is_large(span->class);
	unsigned int list = large ? GOK_FIRST_LARGE_LIST + __fls(span->frames) : span->class;
	struct gok_spares *spares = &cache->spares;
	size_t bytes = span->frames * GOK_FRAME_SIZE, budget = READ_ONCE(cache->caches->budget);
	/* The bins have first claim to the budget. */
	size_t most = min(spares->capacity, budget - min(budget, READ_ONCE(cache->bin_bytes)));
	unsigned int evicted = 0;

	gok_assert_locked(&cache->lock);
	if (unlikely(spares->bytes + bytes > most)) {
		spares->overflow = min_t(size_t, spares->overflow + bytes, INT_MAX);
		while (spares->bytes + bytes > most) {
			if (bytes > most || evicted++ == GOK_EVICT_SPANS)
				return gok_span_disown(span, dead);
			evict_one(cache, dead);
		}
	}
	hlist_add_head(&span->link, list_head(cache, list));
	__set_bit(list, spares->filled);
	spares->bytes += bytes;
	spares->large_bytes += large ? bytes : 0;
	if (gok_spares_have_surplus(cache))
		gok_note_surplus(cache, GOK_SURPLUS_FRAMES);
}

/*
 * Delete about @most bytes of a pinned cache's spares, or of the stale ones, until the quota is
 * spent. Their capacity goes with them. Returns whether any are left.
 */
bool gok_spares_trim(struct gok_cache *cache, size_t most, bool stale_only,
		     struct gok_quota *quota)
{
	struct gok_spares *spares = &cache->spares;
	/* Each turn checks again, under the lock, that a spare is left. */
	size_t left = data_race(stale_only ? spares->low : spares->bytes), bytes;
	unsigned long flags;

	left = min(left, most);
	if (!left && !stale_only)
		return false;
	do {
		HLIST_HEAD(dead);

		flags = gok_lock_to_read(&cache->lock);
		bytes = left && spares->bytes ? evict_one(cache, &dead) : 0;
		left -= min(left, bytes);
		spares->capacity -= min(spares->capacity, bytes);
		if (!bytes && stale_only) {
			spares->low = spares->bytes;
			spares->overflow = 0;
		}
		gok_unlock(&cache->lock, flags);
		gok_spans_delete(cache->caches->spans, NULL, &dead);
	} while (bytes && gok_spend(quota, cost_of_deleting(bytes)));
	return data_race(spares->bytes);	/* a hint */
}
