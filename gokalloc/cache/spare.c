// SPDX-License-Identifier: GPL-2.0
/*
 * A cache's empty spans, of small classes and large objects alike. Reusing one
 * skips the page allocator, the arena map and the descriptor pool, and so takes
 * no lock but the cache's own.
 *
 * Room for them is earned: it grows only when a span was turned away and a miss
 * then shows that it was wanted. A load that frees once keeps nothing here. What
 * passes the cache's share is on offer (surplus.c), so it never makes the heap grow.
 */
#include "cache/reserve.h"

/* For one hold of the lock. */
#define MAX_SHED	16

/* The large lists have the last word of the bitmap to themselves. */
static_assert(BITS_TO_LONGS(GOK_NR_LARGE_LISTS) == 1);

/* The lengths in one large list differ in this many low bits. */
static unsigned int step_shift(unsigned long frames)
{
	return __fls(frames | BIT(GOK_LARGE_STEPS_SHIFT)) - GOK_LARGE_STEPS_SHIFT;
}

static unsigned int large_list(unsigned long frames)
{
	unsigned int shift = step_shift(frames);

	return (shift << GOK_LARGE_STEPS_SHIFT) + (frames >> shift);
}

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
	hlist_add_head(&span->link, dead);
	return span->frames * GOK_FRAME_SIZE;
}

void gok_spans_delete(struct gok_cache *cache, struct hlist_head *dead)
{
	struct hlist_node *next;
	struct gok_span *span;

	hlist_for_each_entry_safe(span, next, dead, link) {
		/* Its frames must not be taken before its descriptor can be. */
		lockdep_assert(!gok_span_is_reserved(span) ||
			       lockdep_is_held(&cache->caches->reserve->lock.spin));
		gok_span_delete(cache->caches->spans, gok_span_cache(cache), span);
		gok_cache_stir(cache);
	}
}

/* The caller holds the lock. */
struct gok_span *gok_spare_get(struct gok_cache *cache, unsigned int class)
{
	if (!test_bit(class, cache->spares.filled))
		return NULL;
	return pop(cache, class);
}

/* The length for a new large span. One that fills its list's step will fit all of that list. */
unsigned long gok_spare_length(const struct gok_cache *cache, unsigned long frames)
{
	if (!data_race(cache->spares.large_bytes))	/* either length will do */
		return frames;
	return ALIGN(frames, BIT(step_shift(frames)));
}

/* As with kmalloc(), an object fills over half of its span. The caller holds the lock. */
struct gok_span *gok_spare_get_large(struct gok_cache *cache, const struct gok_need *need)
{
	unsigned long lists = cache->spares.filled[GOK_FIRST_LARGE_LIST / BITS_PER_LONG];
	struct gok_span *span;

	for (lists &= -BIT(large_list(need->frames)); lists; lists &= lists - 1) {
		span = hlist_entry(cache->spares.large[__ffs(lists)].first, struct gok_span, link);
		if (span->frames >= 2 * need->frames)
			break;
		if (span->frames >= need->frames && span->nid == need->nid &&
		    IS_ALIGNED(gok_frame_of(span->base), need->align))
			return pop(cache, GOK_FIRST_LARGE_LIST + __ffs(lists));
	}
	return NULL;
}

static bool has_surplus(const struct gok_cache *cache)
{
	return cache->spares.bytes &&
	       cache->spares.bytes + READ_ONCE(cache->bin_bytes) > cache->spares.share;
}

/* Delete about @frames of the spares that pass the cache's share. Returns how many went. */
unsigned long gok_spares_shed(struct gok_cache *cache, unsigned long frames)
{
	unsigned long flags = gok_cache_lock(cache), done = 0;
	unsigned int spans;
	HLIST_HEAD(dead);

	cache->spares.share = gok_cache_share(cache->caches);
	for (spans = 0; done < frames && spans < MAX_SHED && has_surplus(cache); spans++)
		done += evict_one(cache, &dead) / GOK_FRAME_SIZE;
	/* The caller has taken the offer, which may have been of sparse spans too. */
	if (done && (has_surplus(cache) || !bitmap_empty(cache->sparse, GOK_MAX_CLASSES)))
		gok_offer_frames(cache);
	gok_unlock(&cache->lock, flags);
	gok_spans_delete(cache, &dead);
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
	earned = min(spares->overflow, 4 * frames * GOK_FRAME_SIZE);
	spares->overflow -= earned;
	spares->limit = min(spares->limit + earned, READ_ONCE(cache->caches->budget));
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
	unsigned int list = large ? GOK_FIRST_LARGE_LIST + large_list(span->frames) : span->class;
	struct gok_spares *spares = &cache->spares;
	size_t bytes = span->frames * GOK_FRAME_SIZE, budget = READ_ONCE(cache->caches->budget);
	/* The bins have first claim to the budget. */
	size_t limit = min(spares->limit, budget - min(budget, READ_ONCE(cache->bin_bytes)));

	gok_assert_locked(&cache->lock);
	if (unlikely(spares->bytes + bytes > limit)) {
		spares->overflow = min_t(size_t, spares->overflow + bytes, INT_MAX);
		if (bytes > limit)
			return hlist_add_head(&span->link, dead);
		while (spares->bytes + bytes > limit)
			evict_one(cache, dead);
	}
	hlist_add_head(&span->link, list_head(cache, list));
	__set_bit(list, spares->filled);
	spares->bytes += bytes;
	spares->large_bytes += large ? bytes : 0;
	if (!READ_ONCE(cache->next_offer) && has_surplus(cache))
		gok_offer_frames(cache);
}

/* Delete all spares or the stale ones, and their room. Returns whether any are left. */
bool gok_spares_trim(struct gok_cache *cache, bool stale_only)
{
	struct gok_spares *spares = &cache->spares;
	/* Each turn checks again, under the lock, that a spare is left. */
	size_t left = data_race(stale_only ? spares->low : spares->bytes), bytes;
	unsigned long flags;

	if (!left && !stale_only)
		return false;
	do {
		HLIST_HEAD(dead);

		flags = gok_lock_to_read(&cache->lock);
		bytes = left && spares->bytes ? evict_one(cache, &dead) : 0;
		left -= min(left, bytes);
		spares->limit -= min(spares->limit, bytes);
		if (!bytes && stale_only) {
			spares->low = spares->bytes;
			spares->overflow = 0;
		}
		gok_unlock(&cache->lock, flags);
		gok_spans_delete(cache, &dead);
	} while (bytes);
	return data_race(spares->bytes);	/* a hint */
}
