/* SPDX-License-Identifier: GPL-2.0 */
/* A central's lists and counts. Unless it says otherwise, each of these needs the cache's lock. */
#ifndef GOK_CENTRAL_H
#define GOK_CENTRAL_H

#include "cache/cache.h"

/* Where a span belongs, unless reclaim has looked at it since it last changed. */
static inline unsigned int gok_central_bucket(const struct gok_span *span)
{
	if (!span->nfree)
		return GOK_UNLISTED;
	if (unlikely(!span->nused) && span->typesafe)
		return GOK_EMPTIED;
	if (span->nfree > span->nused)
		return GOK_SPARSE + 1 + (span->nfree > 7 * span->nused);
	/* Its tail and its gone slots may make up a frame along with the free ones. */
	if (span->nused * span->size > (span->frames - span->holes - 1) * GOK_FRAME_SIZE)
		return GOK_TIGHT;
	return GOK_SPARSE;
}

static __always_inline void gok_central_list(struct gok_central *central, struct gok_span *span,
					     unsigned int bucket)
{
	if (bucket == span->bucket)
		return;
	if (span->bucket <= GOK_EMPTIED)
		__hlist_del(&span->link);
	span->bucket = bucket;
	if (bucket <= GOK_EMPTIED)
		hlist_add_head(&span->link, &central->partial[bucket]);
}

static inline struct gok_span *gok_central_first(struct gok_central *central, unsigned int bucket)
{
	return hlist_entry_safe(central->partial[bucket].first, struct gok_span, link);
}

/* One of the emptiest spans, from the lists down to @least; or NULL. */
static inline struct gok_span *gok_central_emptiest(struct gok_central *central, unsigned int least)
{
	unsigned int bucket = GOK_NR_BUCKETS;
	struct gok_span *span = NULL;

	while (bucket-- > least && !span)
		span = gok_central_first(central, bucket);
	return span;
}

/* Above this, kmalloc() gives each object's pages back as it is freed. */
#define GOK_MAX_SLAB_SIZE	(2 * GOK_FRAME_SIZE)

/* A span that may have unused frames. @long_runs of small slots are rare in a half full one. */
static inline struct gok_span *gok_central_giver(struct gok_central *central, bool long_runs)
{
	bool small = central->class->size <= GOK_MAX_SLAB_SIZE;

	return gok_central_emptiest(central, long_runs ? GOK_SPARSE + small : GOK_SCATTERED);
}

static __always_inline struct gok_central *gok_central_of(const struct gok_span *span)
{
	return gok_central(span->cache, span->class);
}

static __always_inline void gok_central_count(struct gok_central *central,
					      const struct gok_span *span, long sign)
{
	long frames = sign * (span->frames - span->holes);

	span->cache->frames += frames;
	if (sign > 0)
		__set_bit(span->class, span->cache->sparse);
	central->spans += sign;
	central->frames += frames;
	central->used += sign * span->nused;
	central->free += sign * span->nfree;
	central->low = min(central->low, central->free);
}

static __always_inline void gok_central_detach(struct gok_span *span)
{
	struct gok_central *central = gok_central_of(span);

	gok_central_list(central, span, GOK_DETACHED);
	gok_central_count(central, span, -1);
}

static inline void gok_central_attach(struct gok_span *span)
{
	struct gok_central *central = gok_central_of(span);

	gok_central_count(central, span, 1);
	gok_central_list(central, span, gok_central_bucket(span));
}

/* Delete an empty span in the same hold of the lock, as the reserve must (reserve.c). */
static inline void gok_central_delete(struct gok_span *span)
{
	struct gok_spans *spans = span->cache->caches->spans;

	gok_central_detach(span);
	WRITE_ONCE(span->cache, &gok_no_cache);
	gok_span_delete(spans, NULL, span);
}

/*
 * Whether a central has more free slots than it is likely to use: a 32nd of those in use,
 * a refill of its bin, and a short span. CPUs that are in balance never have.
 */
static __always_inline bool gok_central_has_surplus(const struct gok_central *central)
{
	return central->free > central->used / GOK_SURPLUS_DIV +
			       READ_ONCE(central->capacity) / 2 &&
	       central->free * central->class->size > GOK_SURPLUS_BYTES;
}

bool __gok_central_take(struct gok_cache *cache, struct gok_central *central,
			struct gok_slot *slot);
void __gok_central_add(struct gok_span *span, struct gok_slot *slot);
bool gok_central_give(struct gok_cache *cache, struct gok_central *central, bool long_runs,
		      unsigned long *frames);

#endif /* GOK_CENTRAL_H */
