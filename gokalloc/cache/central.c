// SPDX-License-Identifier: GPL-2.0
/*
 * The spans of one class in one cache. Slots are taken from them in batches, fullest
 * span first so that sparse ones drain.
 *
 * A sparse span can give back the frames that no object touches. But its free slots
 * there cost far more to get again than to keep, and each frame leaves a gap in the
 * kernel's memory. So a thief takes only runs about as long as a slab, which SLUB would free
 * too. The rest go under pressure, or when no load has wanted them for several intervals.
 */
#include "cache/central.h"

static __always_inline unsigned int take_from(struct gok_central *central, struct gok_span *span,
					      struct gok_slot *slots, unsigned int want)
{
	unsigned int n;

	central->free -= span->nfree;
	n = gok_span_take(span, slots, want);
	central->free += span->nfree;
	central->used += n;
	gok_central_list(central, span, gok_central_bucket(span));
	return n;
}

static __always_inline unsigned int take(struct gok_cache *cache, struct gok_central *central,
					 struct gok_slot *slots, unsigned int want, bool direct)
{
	unsigned int n = 0, bucket = 0, states = 0, spans;
	struct gok_span *span;

	for (spans = 0; n < want && spans < GOK_FILL_SPANS; spans++) {
		if (central->free) {
			while (!(span = gok_central_first(central, bucket)))
				bucket++;
		} else {
			span = gok_spare_get(cache, central->class->id);
			if (!span)
				break;
			gok_central_count(central, span, 1);
		}
		n += take_from(central, span, slots + n, want - n);
		states += span->nelems;
		if (states >= GOK_FILL_STATES)
			break;
	}
	central->low = min(central->low, central->free);
	central->direct_allocs += direct ? n : 0;
	return n;
}

/*
 * Take up to @want slots from partly used spans, and then from spares. Returns how
 * many. If they are @direct, they go to a caller and not to the bin.
 */
unsigned int gok_central_take(struct gok_cache *cache, struct gok_central *central,
			      struct gok_slot *slots, unsigned int want, bool direct)
{
	struct gok_account *account = cache->caches->account;
	unsigned long flags;
	unsigned int n;

	if (!gok_central_has_slots(central))
		return 0;
	if (account->slabs)
		want = gok_sweep_ration(account->objects, want);
	flags = gok_cache_lock(cache);
	n = take(cache, central, slots, want, direct);
	gok_unlock(&cache->lock, flags);
	if (account->slabs)
		gok_sweep_note(account->objects, n * central->class->size);
	return n;
}

/* The same for one direct slot. The caller holds the lock. */
bool __gok_central_take(struct gok_cache *cache, struct gok_central *central, struct gok_slot *slot)
{
	gok_assert_locked(&cache->lock);
	return take(cache, central, slot, 1, true);
}

/*
 * Go's length for the class, as a rule. A central's first spans are as short as they can be,
 * since each CPU has one for each class. One that has many gets longer ones, which need
 * fewer descriptors and fewer trips to the page allocator.
 */
static unsigned long span_frames(const struct gok_central *central)
{
	const struct gok_class *class = central->class;
	unsigned long longest = GOK_MAX_SPAN_FRAMES / (class->size > SZ_2K ? 1 : 2);
	/* Any count gives a length that will do. */
	unsigned long has = data_race(central->frames), frames = gok_class_frames(class);
	unsigned long most = min(has / GOK_SPAN_GROWTH_DIV, longest);

	if (class->packed || class->size > GOK_MAX_SMALL)
		return frames;
	if (has < 2 * frames)
		return has ? class->short_frames : gok_frames_for(class->size);
	while (2 * frames <= most && !class->typesafe &&
	       2 * frames * GOK_FRAME_SIZE <= GOK_LONG_SPAN_SLOTS * class->size)
		frames *= 2;
	/* Objects that last would pin the pages that they shared with others that do not. */
	while (GOK_PAGE_FRAMES > 1 && 2 * frames <= GOK_PAGE_FRAMES && 2 * has >= GOK_PAGE_FRAMES &&
	       !class->typesafe)
		frames *= 2;
	return frames;
}

/*
 * A slab is a power of two of pages. A central's first are as short as they can be, and they then
 * double until they have a few slots and waste little.
 */
static void shape_slab(const struct gok_central *central, struct gok_need *need)
{
	unsigned int size = central->class->size, bytes = PAGE_SIZE << get_order(size);
	/* Any count gives a length that will do. */
	unsigned long most = min_t(unsigned long, data_race(central->frames), BIT(GOK_SLAB_ORDER));

	need->least = bytes / GOK_FRAME_SIZE;
	while (2 * bytes <= most * GOK_FRAME_SIZE &&
	       (bytes < GOK_SLAB_SLOTS * size || bytes % size * GOK_SLAB_WASTE_DIV > bytes))
		bytes *= 2;
	need->frames = bytes / GOK_FRAME_SIZE;
	need->align = need->frames;
	need->flags |= GOK_NEED_SLAB;
}

/* Give a new span to its central, and allocate one slot from it. The caller holds the lock. */
void __gok_central_add(struct gok_span *span, struct gok_slot *slot)
{
	struct gok_central *central = gok_central_of(span);

	gok_assert(atomic_read(&span->cache->pins) > 0 && central != &gok_no_central);
	gok_central_count(central, span, 1);
	central->direct_allocs += take_from(central, span, slot, 1);
}

/* The same, for a caller that has only pinned the cache. */
void gok_central_add(struct gok_span *span, struct gok_slot *slot)
{
	struct gok_cache *cache = span->cache;
	unsigned long flags = gok_cache_lock(cache);

	__gok_central_add(span, slot);
	gok_unlock(&cache->lock, flags);
}

/* Allocate one slot from a new span. */
bool gok_central_grow(struct gok_cache *cache, struct gok_central *central, struct gok_need *need,
		      struct gok_slot *slot)
{
	const struct gok_class *class = central->class;
	struct gok_need shaped = *need;
	struct gok_span *span;

	if (cache->caches->account->slabs && gok_slub_of(class)) {
		shape_slab(central, &shaped);
	} else {
		shaped.frames = span_frames(central);
		shaped.least = gok_frames_for(class->size);
		shaped.align = BIT(class->align_order);
		shaped.unit = class->align_order ? 0 : class->short_frames;
	}
	span = gok_cache_new_span(cache, class, &shaped);
	if (span)
		gok_central_add(span, slot);
	return span;
}

static unsigned int long_run(const struct gok_class *class)
{
	if (class->size > GOK_MAX_SLAB_SIZE)
		return 1;
	return clamp(GOK_LONG_RUN_SLOTS * class->size / GOK_FRAME_SIZE, 1UL, BIT(GOK_SLAB_ORDER));
}

/*
 * Make idle the unused frames of the emptiest span, or only its @long_runs, and add them to
 * *@frames. Returns false if there was no span to look at. It needs the lock.
 */
bool gok_central_give(struct gok_cache *cache, struct gok_central *central, bool long_runs,
		      unsigned long *frames)
{
	struct gok_span *span = gok_central_giver(central, long_runs);
	unsigned long low = central->low, holes, nfree;
	unsigned int run = long_runs ? long_run(central->class) : 1;

	gok_assert_locked(&cache->lock);
	if (!span)
		return false;
	/* Only the reserve lists an empty span so. */
	if (!span->nused) {
		*frames += span->frames;
		gok_central_delete(span);
		return true;
	}
	holes = span->holes;
	nfree = span->nfree;
	gok_central_count(central, span, -1);
	gok_span_give_unused(cache->caches->spans, span, run);
	gok_central_count(central, span, 1);
	central->low = low - min(low, nfree - span->nfree);
	gok_central_list(central, span,
			 !span->nfree ? GOK_UNLISTED : run > 1 ? GOK_SCATTERED : GOK_TIGHT);
	*frames += span->holes - holes;
	return true;
}

/* Whether a frame's worth of slots has been free for so many intervals that it may go. */
static bool is_stale(const struct gok_central *central)
{
	return central->idle_intervals == GOK_IDLE_INTERVALS &&
	       central->low * central->class->size >= GOK_FRAME_SIZE;
}

/* Have one span of a class give its unused frames. Returns false if there was none to ask. */
static bool trim_one(struct gok_cache *cache, unsigned int class, bool stale_only,
		     unsigned long *frames)
{
	unsigned long flags = gok_lock_to_read(&cache->lock);
	struct gok_central *central = gok_central(cache, class);
	bool asked = false;

	if (!gok_central_emptiest(central, GOK_SCATTERED))
		__clear_bit(class, cache->sparse);
	else if (!stale_only || is_stale(central))
		asked = gok_central_give(cache, central, false, frames);
	gok_unlock(&cache->lock, flags);
	return asked;
}

/* The first class from @class on that may have a sparse span, or GOK_MAX_CLASSES. */
static unsigned int next_sparse(const struct gok_cache *cache, unsigned int class)
{
	/* A hint, which is checked again under the lock. */
	return data_race(find_next_bit(cache->sparse, GOK_MAX_CLASSES, class));
}

/* Have any one sparse span give its unused frames. Returns false if there was none. */
bool gok_sparse_trim_one(struct gok_cache *cache)
{
	unsigned long frames = 0;
	unsigned int class;

	while ((class = next_sparse(cache, 0)) < GOK_MAX_CLASSES)
		if (trim_one(cache, class, false, &frames))
			return true;
	return false;
}

/* Start an interval. Returns whether a span may have frames to give at the end of one. */
static bool age(struct gok_cache *cache, struct gok_central *central)
{
	unsigned long flags;
	bool sparse;

	if (!data_race(central->free))	/* a hint */
		return false;
	flags = gok_lock_to_read(&cache->lock);
	if (2 * central->low <= central->free)
		central->idle_intervals = 0;
	else if (central->idle_intervals < GOK_IDLE_INTERVALS)
		central->idle_intervals++;
	central->low = central->free;
	sparse = gok_central_emptiest(central, GOK_SCATTERED) &&
		 central->free * central->class->size >= GOK_FRAME_SIZE;
	if (gok_central_has_surplus(central))
		gok_note_free_slots(cache, central);
	gok_unlock(&cache->lock, flags);
	return sparse;
}

/*
 * Make idle the unused frames in the spans of a pinned cache, until the quota is spent. If
 * @stale_only, we also age the centrals, and return whether a later call may find more.
 */
bool gok_sparse_trim(struct gok_cache *cache, bool stale_only, struct gok_quota *quota)
{
	unsigned long frames, spans;
	unsigned int class = 0;
	bool more = false;

	for (; quota->left > 0; class++) {
		class = next_sparse(cache, class);
		if (class == GOK_MAX_CLASSES)
			return more;
		/* Frees may list spans as fast as we look at them, so stop after about all. */
		spans = data_race(gok_central(cache, class)->spans) + 1;
		frames = 0;
		while (spans-- && trim_one(cache, class, stale_only, &frames) &&
		       gok_spend(quota, GOK_COST_SPAN + frames * GOK_COST_SLOT))
			frames = 0;
		if (stale_only)
			more |= age(cache, gok_central(cache, class));
		gok_spend(quota, 2 * GOK_COST_LOOK);
	}
	return true;
}
