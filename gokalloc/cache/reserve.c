// SPDX-License-Identifier: GPL-2.0
/*
 * A heap's reserve. Like a mempool, it is a pool apart, which serves a call that the
 * rest of the heap cannot. It has its own frames, and all the metadata that they can
 * need. It has no bin, spare or page cache, so a freed object is back at once.
 * Only a nolock cache keeps its slots, and counts as their user. A size class may keep one
 * empty span, which gives its frames when they are wanted, as a sparse one does.
 *
 * Its cache's lock is held whenever frames are in neither a span nor the space, which makes
 * each call a single step. No other call, not even an interrupt's, can then find a frame
 * missing that no live object has. Only a constructor runs outside the lock, since it may
 * allocate.
 */
#include "cache/central.h"
#include "cache/large.h"
#include "cache/reserve.h"
#include "pages/backing.h"

static bool take_frames(struct gok_reserve *reserve, const struct gok_need *need,
			struct gok_run *run)
{
	run->space = reserve->space;
	run->frames = need->frames;
	run->first = gok_space_take(run->space, run->frames, need->align);
	if (run->first || need->least == need->frames)
		return run->first;
	run->frames = need->least;
	run->first = gok_space_take(run->space, run->frames, need->align);
	return run->first;
}

static bool try_alloc(struct gok_reserve *reserve, const struct gok_class *class,
		      const struct gok_need *need, struct gok_slot *slot)
{
	struct gok_cache *cache = reserve->cache;
	struct gok_central *central = gok_central(cache, class->id);
	struct gok_span *span = NULL;
	unsigned long flags;
	struct gok_run run = {};
	bool done;

	flags = gok_cache_lock(cache);
	done = class->size && __gok_central_take(cache, central, slot);
	if (!done && take_frames(reserve, need, &run)) {
		span = gok_fixalloc_get(&reserve->descs, 0);
		gok_span_init(span, &run, class->size ? cache : &gok_no_cache, class, need);
		*slot = (struct gok_slot){ span->base, span->state };
		if (class->size && !class->ctor)
			__gok_central_add(span, slot);
	}
	gok_unlock(&cache->lock, flags);
	if (span && class->ctor) {
		gok_span_construct(span, class);
		gok_central_add(span, slot);
	}
	return done || span;
}

/* Take the unused frames of one more sparse span after each try. Another caller may just have. */
static bool try_and_trim(struct gok_reserve *reserve, const struct gok_class *class,
			 const struct gok_need *need, struct gok_slot *slot)
{
	while (!try_alloc(reserve, class, need, slot))
		if (!gok_sparse_trim_one(reserve->cache))
			return try_alloc(reserve, class, need, slot);
	return true;
}

static bool find_slot(struct gok_reserve *reserve, const struct gok_class *class,
		      const struct gok_need *wanted, struct gok_slot *slot)
{
	struct gok_need need = *wanted, aligned;

	if (class->size) {
		need.frames = gok_class_frames(class);
		need.least = gok_frames_for(class->size);
		need.align = BIT(class->align_order);
		gok_span_shorten(reserve->cache->caches->account, class, &need,
				 reserve->descs.size);
	}
	/* Objects of one power of two pack without gaps, whatever came before, if aligned. */
	if (is_power_of_2(class->size) && need.least > need.align) {
		aligned = need;
		aligned.align = need.least;
		if (try_and_trim(reserve, class, &aligned, slot))
			return true;
	}
	return try_and_trim(reserve, class, &need, slot);
}

/*
 * Whether an empty span may stay. One call may have to delete all that do, so only the plain
 * classes keep one. One that is not aligned would leave gaps for ever.
 */
bool gok_reserve_may_keep(struct gok_span *span)
{
	if (span->class >= GOK_NR_CLASSES || gok_class_is_scan(span->class))
		return false;
	return !gok_central_of(span)->free &&
	       (!is_power_of_2(span->size) || IS_ALIGNED((unsigned long)span->base, span->size));
}

/* Allocate a small slot if a span has one free, which is the common case. */
bool gok_reserve_take(struct gok_reserve *reserve, const struct gok_class *class,
		      struct gok_slot *slot)
{
	struct gok_cache *cache = reserve->cache;

	if (!gok_central_take(cache, gok_central(cache, class->id), slot, 1, true))
		return false;
	gok_count(cache->caches->account, GOK_CACHE_MISSES, 1);
	return true;
}

/*
 * Allocate a slot of @class. For a large one, @need has the length and alignment. Its node
 * counts only with __GFP_THISNODE, and a reserve lies on one unless that had too little.
 */
bool gok_reserve_alloc(struct gok_reserve *reserve, const struct gok_class *class,
		       const struct gok_need *need, struct gok_slot *slot)
{
	struct gok_span *span;

	if (!find_slot(reserve, class, need, slot))
		return false;
	span = gok_own_span(slot->ptr);
	if ((need->gfp & __GFP_THISNODE) && page_to_nid(virt_to_page(slot->ptr)) != need->nid) {
		if (class->size)
			gok_slot_free(reserve->cache->caches, *slot);
		else
			gok_reserve_delete(reserve, span);
		return false;
	}
	if (class->size)
		gok_count(gok_span_account(span), GOK_CACHE_MISSES, 1);
	else
		gok_large_start(gok_span_account(span), span, span->frames);
	return true;
}

/*
 * Slots have come back to @central, under the lock, and the @dead spans have emptied. A call that
 * needs frames may have to look at every sparse span, so a class keeps no more free slots in
 * those than one span has.
 */
void gok_reserve_tidy(struct gok_cache *cache, struct gok_central *central, struct hlist_head *dead)
{
	const struct gok_class *class = central->class;
	unsigned long frames = 0;

	if (dead->first) {
		gok_spans_delete(cache->caches->spans, NULL, dead);
		INIT_HLIST_HEAD(dead);
	}
	if (central->spans > 1 && central->free > gok_slots_in(class, gok_class_frames(class)))
		gok_central_give(cache, central, false, &frames);
}

/* Delete one of the reserve's spans that no central has. */
void gok_reserve_delete(struct gok_reserve *reserve, struct gok_span *span)
{
	struct gok_cache *cache = reserve->cache;
	unsigned long flags = gok_cache_lock(cache);

	gok_span_delete(cache->caches->spans, NULL, span);
	gok_unlock(&cache->lock, flags);
}

/* Have a central ready for @class. Sleeps. */
int gok_reserve_add_class(struct gok_reserve *reserve, const struct gok_class *class)
{
	return !reserve || gok_central_get(reserve->cache, class, GFP_KERNEL) ? 0 : -ENOMEM;
}

int gok_reserve_create(struct gok_caches *caches)
{
	struct gok_account *account = caches->account;
	struct gok_reserve *reserve;
	unsigned int class;

	if (!account->reserve)
		return 0;
	if (PFN_DOWN(account->reserve) >= totalram_pages())
		return -ENOMEM;
	reserve = gok_meta_zalloc(account, sizeof(*reserve));
	if (!reserve)
		return -ENOMEM;
	caches->reserve = reserve;
	reserve->space = gok_space(caches->spans->pages, GOK_RESERVE_NODE, false);
	gok_fixalloc_init(&reserve->descs, GOK_FRAME_DESC_BYTES, NUMA_NO_NODE, account);
	/* It stays pinned. */
	reserve->cache = &gok_no_cache;
	if (!gok_cache_new(caches, GOK_RESERVE_CACHE, &reserve->cache, -1, numa_node_id(),
			   GFP_KERNEL))
		return -ENOMEM;
	for (class = GOK_FIRST_SMALL_CLASS; class < GOK_NR_CLASSES; class++)
		if (gok_reserve_add_class(reserve, &gok_classes[class]))
			return -ENOMEM;
	return gok_fixalloc_fill(&reserve->descs, PAGE_ALIGN(account->reserve) / GOK_FRAME_SIZE) ?:
	       gok_grow_reserve(caches->spans->pages, account->reserve);
}

/* Its frames and its cache go with the heap's others. */
void gok_reserve_destroy(struct gok_caches *caches)
{
	struct gok_reserve *reserve = caches->reserve;

	if (!reserve)
		return;
	gok_fixalloc_destroy(&reserve->descs);
	gok_meta_free(caches->account, reserve, sizeof(*reserve));
}
