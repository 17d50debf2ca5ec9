// SPDX-License-Identifier: GPL-2.0
/*
 * A heap's reserve. Like a mempool, it is a pool apart, which serves a call that the
 * rest of the heap cannot. It has its own frames, and all the metadata that they can
 * need. It has no bin, spare or page cache, so a freed object is back at once.
 * Only a nolock cache keeps its slots, and counts as their user.
 *
 * Its one lock makes each call a single step. No other call, not even an interrupt's,
 * can then find a frame missing that no live object has. Only a constructor runs
 * outside the lock, since it may allocate.
 */
#include "cache/central.h"
#include "cache/large.h"
#include "cache/reserve.h"
#include "pages/backing.h"

/* Objects of one power of two pack without gaps, whatever came before, if each is aligned. */
static bool take_frames(struct gok_reserve *reserve, const struct gok_class *class,
			const struct gok_need *need, struct gok_run *run)
{
	unsigned long align = is_power_of_2(class->size) ? need->least : 1;

	run->space = reserve->space;
	run->frames = need->frames;
	run->first = align > need->align ? gok_space_take(run->space, run->frames, align) : 0;
	run->first = run->first ?: gok_space_take(run->space, run->frames, need->align);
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

	flags = gok_lock(&reserve->lock);
	done = gok_central_take(cache, central, slot, 1, true);
	if (!done && take_frames(reserve, class, need, &run)) {
		span = gok_fixalloc_get(&reserve->descs, 0);
		gok_span_init(span, &run, class->size ? cache : &gok_no_cache, class);
		*slot = (struct gok_slot){ span->base, span->state };
		if (class->size && !class->ctor)
			gok_central_add(span, slot);
	}
	gok_unlock(&reserve->lock, flags);
	if (span && class->ctor) {
		gok_span_construct(span, class);
		gok_central_add(span, slot);
	}
	return done || span;
}

static bool find_slot(struct gok_reserve *reserve, const struct gok_class *class,
		      const struct gok_need *wanted, struct gok_slot *slot)
{
	struct gok_cache *cache = reserve->cache;
	struct gok_need need = *wanted;

	if (class->size) {
		need.frames = gok_class_frames(class);
		need.least = gok_frames_for(class->size);
		need.align = BIT(class->align_order);
		gok_span_shorten(cache->caches->account, class, &need, reserve->descs.size);
	}
	/* Take the unused frames of one more sparse span. Another caller may just have. */
	while (!try_alloc(reserve, class, &need, slot))
		if (!gok_sparse_trim_one(cache))
			return try_alloc(reserve, class, &need, slot);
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
 * Slots of @class have come back. A call that needs frames may have to look at every sparse
 * span, so a class keeps no more free slots in those than one span has.
 */
void gok_reserve_tidy(struct gok_reserve *reserve, unsigned int class)
{
	struct gok_cache *cache = reserve->cache;
	struct gok_central *central = gok_central(cache, class);
	unsigned long flags = gok_lock_to_read(&cache->lock), frames = 0;

	if (central->free &&
	    central->free > gok_slots_in(central->class, gok_class_frames(central->class)))
		gok_central_give(cache, central, false, &frames);
	gok_unlock(&cache->lock, flags);
}

/* Delete one of the reserve's spans that no central has. */
void gok_reserve_delete(struct gok_reserve *reserve, struct gok_span *span)
{
	unsigned long flags = gok_lock(&reserve->lock);

	gok_span_delete(reserve->cache->caches->spans, NULL, span);
	gok_unlock(&reserve->lock, flags);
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
	gok_lock_init(&reserve->lock);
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
