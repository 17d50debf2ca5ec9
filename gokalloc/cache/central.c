// SPDX-License-Identifier: GPL-2.0
/*
 * The spans of one class in one cache. Slots are taken from them in batches, fullest
 * span first so that sparse ones drain.
 *
 * A sparse span can give back the frames that no object touches. But its free slots
 * there cost far more to get again than to keep, and each frame leaves a gap in the
 * kernel's memory. So only runs about as long as a slab go soon, which SLUB would free
 * too. The rest go under pressure, or when no load has wanted them for a long time.
 */
#include "cache/central.h"

/* Interrupts are off, and a large heap has many spans with a single free slot. */
#define MAX_SPANS_A_FILL	24
#define MAX_STATES_A_FILL	4096
/* A span is at most this share of its central, unless it has the class's own length. */
#define GROWTH_DIVISOR		8
#define LONG_SPAN_SLOTS		256
/* A long run of unused frames would hold so many objects, or is as long as a slab can be. */
#define LONG_RUN_SLOTS		12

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

/*
 * Take up to @want slots from partly used spans, and then from spares. Returns how
 * many. If they are @direct, they go to a caller and not to the bin.
 */
unsigned int gok_central_take(struct gok_cache *cache, struct gok_central *central,
			      struct gok_slot *slots, unsigned int want, bool direct)
{
	unsigned int n = 0, bucket = 0, states = 0, spans;
	struct gok_span *span;
	unsigned long flags;

	if (!gok_central_has_slots(central))
		return 0;
	flags = gok_cache_lock(cache);
	for (spans = 0; n < want && spans < MAX_SPANS_A_FILL; spans++) {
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
		if (states >= MAX_STATES_A_FILL)
			break;
	}
	central->low = min(central->low, central->free);
	central->direct_allocs += direct ? n : 0;
	gok_unlock(&cache->lock, flags);
	return n;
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
	unsigned long most = min(has / GROWTH_DIVISOR, longest);

	if (class->id == GOK_TINY_CLASS || class->size > GOK_MAX_SMALL)
		return frames;
	if (has < 2 * frames)
		return has ? class->snug : gok_frames_for(class->size);
	while (2 * frames <= most && 2 * frames * GOK_FRAME_SIZE <= LONG_SPAN_SLOTS * class->size &&
	       !class->typesafe)
		frames *= 2;
	/* Objects that last would pin the pages that they shared with others that do not. */
	while (GOK_PAGE_FRAMES > 1 && 2 * frames <= GOK_PAGE_FRAMES && 2 * has >= GOK_PAGE_FRAMES &&
	       !class->typesafe)
		frames *= 2;
	return frames;
}

/* Take a new span into its central's care, and allocate one slot from it. */
void gok_central_add(struct gok_span *span, struct gok_slot *slot)
{
	struct gok_cache *cache = span->cache;
	unsigned long flags = gok_cache_lock(cache);
	struct gok_central *central = gok_central_of(span);

	gok_central_count(central, span, 1);
	central->direct_allocs += take_from(central, span, slot, 1);
	gok_unlock(&cache->lock, flags);
}

/* Allocate one slot from a new span. */
bool gok_central_grow(struct gok_cache *cache, struct gok_central *central, struct gok_need *need,
		      struct gok_slot *slot)
{
	const struct gok_class *class = central->class;
	struct gok_need shaped = *need;
	struct gok_span *span;

	shaped.frames = span_frames(central);
	shaped.least = gok_frames_for(class->size);
	shaped.align = BIT(class->align_order);
	shaped.unit = class->align_order ? 0 : class->snug;
	span = gok_cache_new_span(cache, class, &shaped);
	if (span)
		gok_central_add(span, slot);
	return span;
}

static unsigned int long_run(const struct gok_class *class)
{
	if (class->size > GOK_MAX_SLAB_SIZE)
		return 1;
	return clamp(LONG_RUN_SLOTS * class->size / GOK_FRAME_SIZE, 1UL, BIT(GOK_SLAB_ORDER));
}

/*
 * Make idle the unused frames of the emptiest span, or only its @long_runs. Returns 0
 * if there was no span to look at, and else 1 more than the frames. It needs the lock.
 */
unsigned long gok_central_give(struct gok_cache *cache, struct gok_central *central, bool long_runs)
{
	struct gok_span *span = gok_central_giver(central, long_runs);
	unsigned long low = central->low, holes, nfree;
	unsigned int run = long_runs ? long_run(central->class) : 1;

	if (!span)
		return 0;
	holes = span->holes;
	nfree = span->nfree;
	gok_central_count(central, span, -1);
	gok_span_give_unused(cache->caches->spans, span, run);
	gok_central_count(central, span, 1);
	central->low = low - min(low, nfree - span->nfree);
	gok_central_list(central, span,
			 !span->nfree ? GOK_UNLISTED : run > 1 ? GOK_SCATTERED : GOK_TIGHT);
	return 1 + span->holes - holes;
}

/*
 * The same for reclaim. If @stale_only, it counts against the slots that were free all
 * through the interval, and if @patient too, it waits for a long calm. Returns whether to go on.
 */
bool gok_central_trim(struct gok_cache *cache, struct gok_central *central, bool stale_only,
		      bool patient)
{
	bool early, looked = false;
	unsigned long flags;

	if (!data_race(central->free))	/* a hint */
		return false;
	flags = gok_lock_to_read(&cache->lock);
	early = stale_only && central->calm < GOK_LONG_CALM;
	if (!stale_only ||
	    (central->low * central->class->size >= GOK_FRAME_SIZE && !(early && patient)))
		looked = gok_central_give(cache, central, early);
	gok_unlock(&cache->lock, flags);
	return looked;
}

/* Start an interval. Returns whether a span may have frames to give at the end of one. */
bool gok_central_age(struct gok_cache *cache, struct gok_central *central)
{
	unsigned long flags;
	bool sparse;

	if (!data_race(central->free))	/* a hint */
		return false;
	flags = gok_lock_to_read(&cache->lock);
	if (2 * central->low <= central->free)
		central->calm = 0;
	else if (central->calm < GOK_LONG_CALM)
		central->calm++;
	central->low = central->free;
	sparse = gok_central_emptiest(central, GOK_SCATTERED) &&
		 central->free * central->class->size >= GOK_FRAME_SIZE;
	if (gok_central_has_surplus(central))
		gok_offer_spans(cache, central);
	gok_unlock(&cache->lock, flags);
	return sparse;
}
