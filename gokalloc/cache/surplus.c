// SPDX-License-Identifier: GPL-2.0
/*
 * What one cache has too much of goes to another before the heap grows. Threads move, one
 * CPU frees what another made, and loads change their sizes, and none of that may strand memory.
 *
 * A cache that gains a surplus puts itself on a list of offers. Each node has one for each
 * class, of caches with free slots to spare, and one of caches with frames to spare: empty
 * spans beyond their share, or long unused runs in sparse ones. A cache that needs a span first
 * adopts those on offer for its class, then tries the idle frames, and then has more made idle.
 *
 * Nothing moves until it is needed, so CPUs that are in balance share no lock, and a load that
 * frees a batch and makes it again keeps all of it. Nobody searches either, so the cost does
 * not grow with the CPUs. An offer is a hint, and is not withdrawn: whoever takes it checks it.
 */
#include "cache/central.h"
#include "cache/reserve.h"

/* No central has this class, so its list is that of frames. */
#define FRAMES		0
/* A smaller heap has nothing worth offering, and saves the lists. */
#define LEAST_HEAP	SZ_256K
/* For one new span: offers that come to nothing, and spans to look at or move. */
#define MAX_TRIES	4
#define MAX_SPANS	8

/* A list ends in gok_no_cache, so a link is NULL just when its cache is on none. */
struct gok_offers {
	struct gok_cache *first[GOK_MAX_CLASSES];
};

static struct gok_cache **link_of(struct gok_cache *cache, unsigned int list)
{
	return list == FRAMES ? &cache->next_offer : &gok_central(cache, list)->next_offer;
}

static struct gok_offers *offers_on(struct gok_caches *caches, int nid)
{
	/* The address dependency pairs with cmpxchg() in make_lists(). */
	return READ_ONCE(caches->offers[nid]);
}

static void make_lists(struct gok_caches *caches, int nid)
{
	struct gok_offers *offers = gok_meta_frame(caches->account, gok_nearest_node(nid, true),
						  GOK_GFP_OPTIONAL);

	if (!offers)
		return;
	memset(offers, 0, sizeof(*offers));
	if (cmpxchg(&caches->offers[nid], NULL, offers)) {
		gok_meta_frame_free(offers);
		gok_uncharge_meta(caches->account, GOK_FRAME_SIZE);
	}
}

static void offer(struct gok_cache *cache, unsigned int list)
{
	struct gok_cache **link = link_of(cache, list);
	struct gok_caches *caches = cache->caches;
	struct gok_offers *offers;
	unsigned long flags;

	gok_assert_locked(&cache->lock);
	/* If it is being taken off the list, the taker has yet to lock the cache. */
	if (READ_ONCE(*link))
		return;
	offers = offers_on(caches, READ_ONCE(cache->span_cache.nid));
	if (!offers || (caches->reserve && cache == caches->reserve->cache))
		return;
	flags = gok_lock(&caches->offer_lock);
	WRITE_ONCE(*link, offers->first[list] ?: &gok_no_cache);
	WRITE_ONCE(offers->first[list], cache);
	gok_unlock(&caches->offer_lock, flags);
}

static bool is_offered(struct gok_caches *caches, int nid, unsigned int list)
{
	struct gok_offers *offers = offers_on(caches, nid);

	return offers && READ_ONCE(offers->first[list]);
}

static struct gok_cache *take_offer(struct gok_caches *caches, int nid, unsigned int list)
{
	struct gok_cache **first, *cache, *next;
	unsigned long flags;

	if (!is_offered(caches, nid, list))
		return NULL;
	first = &offers_on(caches, nid)->first[list];
	flags = gok_lock(&caches->offer_lock);
	cache = *first;
	if (cache) {
		next = *link_of(cache, list);
		WRITE_ONCE(*first, next == &gok_no_cache ? NULL : next);
		WRITE_ONCE(*link_of(cache, list), NULL);
	}
	gok_unlock(&caches->offer_lock, flags);
	return cache;
}

/* For these two, the caller holds the cache's lock. */
void gok_offer_frames(struct gok_cache *cache)
{
	offer(cache, FRAMES);
}

void gok_offer_spans(struct gok_cache *cache, struct gok_central *central)
{
	unsigned int class = central->class->id;

	offer(cache, class);
	if (test_bit(class, cache->sparse) || gok_central_giver(central, true)) {
		__set_bit(class, cache->sparse);
		offer(cache, FRAMES);
	}
}

/* Take over @donor's emptiest spans, until they would fill the bin. Returns whether any came. */
static bool adopt_from(struct gok_cache *cache, struct gok_central *central,
		       struct gok_cache *donor, int nid)
{
	struct gok_central *theirs = gok_central(donor, central->class->id);
	struct gok_cache *first = min(cache, donor), *second = max(cache, donor);
	unsigned int spans = 0;
	struct gok_span *span;
	unsigned long flags;

	flags = gok_cache_lock(first);
	spin_lock_nested(&second->lock.spin, SINGLE_DEPTH_NESTING);
	gok_cache_stir(second);
	while (gok_central_has_surplus(theirs)) {
		span = gok_central_emptiest(theirs, GOK_TIGHT);
		if (!span || span->nid != nid)
			break;
		if (spans == MAX_SPANS || central->free > READ_ONCE(central->room)) {
			offer(donor, central->class->id);
			break;
		}
		gok_central_detach(span);
		WRITE_ONCE(span->cache, cache);
		gok_central_attach(span);
		spans++;
	}
	spin_unlock(&second->lock.spin);
	gok_unlock(&first->lock, flags);
	gok_count(cache->caches->account, GOK_STOLEN_SPANS, spans);
	return spans;
}

/* @central has no free slot. Returns whether it could adopt some on @nid. */
bool gok_adopt_spans(struct gok_cache *cache, struct gok_central *central, int nid)
{
	struct gok_cache *donor;
	unsigned int tries;

	for (tries = 0; tries < MAX_TRIES; tries++) {
		donor = take_offer(cache->caches, nid, central->class->id);
		if (!donor)
			break;
		if (donor != cache && adopt_from(cache, central, donor, nid))
			return true;
	}
	return false;
}

/* Look at one sparse span, and add what it gave to *@frames. Returns false if there is none. */
static bool shed_sparse(struct gok_cache *cache, unsigned long *frames)
{
	unsigned long flags = gok_cache_lock(cache), gave = 0;
	struct gok_central *central;
	unsigned int class;

	for_each_set_bit(class, cache->sparse, GOK_MAX_CLASSES) {
		central = gok_central(cache, class);
		if (gok_central_has_surplus(central))
			gave = gok_central_give(cache, central, true);
		if (gave)
			break;
		__clear_bit(class, cache->sparse);
	}
	if (gave)
		gok_offer_frames(cache);
	gok_unlock(&cache->lock, flags);
	*frames += gave ? gave - 1 : 0;
	return gave;
}

/* Have about @want frames made idle, and say whether any were. The work is in proportion. */
static bool shed_frames(struct gok_caches *caches, int nid, unsigned long want)
{
	unsigned long done = 0, before;
	struct gok_cache *donor;
	unsigned int tries = 0;

	while (done < want && tries < MAX_TRIES && (donor = take_offer(caches, nid, FRAMES))) {
		before = done;
		done += gok_spares_shed(donor, want - done);
		if (done < want)
			shed_sparse(donor, &done);
		tries += done == before;
	}
	return done;
}

/*
 * A new span for @cache, for which the heap grows only if nobody's surplus will do. Frames that
 * come too scattered to serve are traded for new ones. Parts of a page cannot be, so the larger
 * that is, the more often we ask.
 */
struct gok_span *gok_cache_new_span(struct gok_cache *cache, const struct gok_class *class,
				    const struct gok_need *need)
{
	struct gok_span_cache *sc = gok_span_cache(cache);
	struct gok_caches *caches = cache->caches;
	struct gok_need try = *need;
	struct gok_span *span = NULL;
	unsigned int asked;

	gok_spare_missed(cache, need->frames);
	for (asked = 0; asked < GOK_PAGE_FRAMES && is_offered(caches, need->nid, FRAMES); asked++) {
		try.flags |= GOK_NEED_IDLE;
		span = gok_span_new(caches->spans, sc, cache, class, &try);
		try.flags &= ~GOK_NEED_IDLE;
		if (span || !shed_frames(caches, need->nid, need->frames))
			break;
		try.flags |= GOK_NEED_EXACT;
	}
	span = span ?: gok_span_new(caches->spans, sc, cache, class, &try);
	/* Even if that failed, its window may have gained frames. */
	gok_cache_stir(cache);
	if (span && !offers_on(caches, need->nid) && gok_held(caches->account) > LEAST_HEAP)
		make_lists(caches, need->nid);
	return span;
}

void gok_offers_destroy(struct gok_caches *caches)
{
	unsigned int nid;

	for (nid = 0; caches->offers && nid < nr_node_ids; nid++)
		if (caches->offers[nid])
			gok_meta_frame_free(caches->offers[nid]);
}
