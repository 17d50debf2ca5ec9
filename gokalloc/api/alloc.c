// SPDX-License-Identifier: GPL-2.0
/* Every allocation that the fast path does not serve. */
#include "api/alloc.h"
#include "cache/crowd.h"
#include "object/debug.h"
#include "span/layout.h"
#include "api/node.h"
#include "object/profile.h"
#include "reclaim/scavenger.h"
#include "cache/tiny.h"
#include "reclaim/reclaim.h"

/* How a request is to be met, and then the slot that met it. */
struct plan {
	const struct gok_request *req;
	struct gok_node *node;		/* NULL for the local one */
	size_t size;			/* of the slot: the least, then the actual */
	size_t offset;			/* of the object in it */
	struct gok_slot slot;		/* a tiny object has no state of its own */
};

static bool admit(struct gok_heap *heap, const struct gok_request *req, struct plan *plan)
{
	int nid = req->nid;

	if (unlikely(req->size > gok_max_size(req->flags)))
		return false;
	if (unlikely(req->gfp & GOK_GFP_REFUSED)) {
		pr_warn_ratelimited("%pS asked for __GFP_DMA or __GFP_DMA32: use kmalloc()\n",
				    (void *)req->caller);
		return false;
	}
	if (unlikely(nid != NUMA_NO_NODE)) {
		if ((unsigned int)nid >= nr_node_ids || !node_possible(nid)) {
			pr_warn_ratelimited("%pS asked for node %d, which does not exist\n",
					    (void *)req->caller, nid);
			return false;
		}
		nid = gok_memory_node(nid);
		if ((req->gfp & __GFP_THISNODE) && nid != req->nid)
			return false;
		plan->node = heap->nodes[nid];
	}
	return !gok_inject_failure(heap, req->size, req->gfp);
}

static bool place_large(struct gok_heap *heap, struct plan *plan, gfp_t gfp)
{
	const struct gok_request *req = plan->req;
	struct gok_need need = {
		.frames = PFN_UP(plan->size),
		.least = PFN_UP(plan->size),
		.align = PFN_UP(req->align) ?: 1,
		.gfp = gfp,
		/* We cannot choose a range's node, nor its alignment. */
		.may_map = (req->flags & GOK_MAY_MAP) && req->align <= PAGE_SIZE &&
			   (!(gfp & __GFP_THISNODE) || plan->size > KMALLOC_MAX_SIZE),
	};
	struct gok_span *span = gok_large_alloc(plan->node ?: gok_local_node(heap),
						gok_span_class(0, !req->type), &need);

	if (!span)
		return false;
	plan->slot = (struct gok_slot){ span->base, span->state };
	plan->size = span->size;
	return true;
}

static bool place(struct gok_heap *heap, struct plan *plan, gfp_t gfp)
{
	const struct gok_request *req = plan->req;
	/* A debug heap's stacks are ordinary slots, with red zones. */
	bool stack = (req->flags & GOK_AS_STACK) && !heap->debug, last_hope, placed;
	unsigned int class;

	/* Red zones and mark bits need a slot for each object. */
	if ((req->flags & GOK_AS_TINY) && plan->size < GOK_TINY_SIZE && !heap->flags) {
		plan->slot.ptr = gok_tiny_alloc(heap, plan->size, gfp);
		return plan->slot.ptr;
	}
	if (plan->size > GOK_MAX_SMALL || req->align > PAGE_SIZE ||
	    (stack && plan->size >= GOK_MIN_LARGE_STACK))
		return place_large(heap, plan, gfp);

	class = stack ? gok_stack_class(plan->size) : gok_class_of(plan->size) - !!req->type;
	/* Rather map an object of several frames than reclaim or compact for it. */
	last_hope = !(req->flags & GOK_MAY_MAP) || plan->size <= PAGE_SIZE;
	placed = gok_cache_alloc(heap, plan->node, class,
				 last_hope ? gfp : GOK_GFP_SPARE | (gfp & __GFP_THISNODE),
				 &plan->slot);
	/* The caller will try again, and must come to the same class. */
	if (!placed && last_hope)
		return false;
	plan->size = gok_classes[class].size;
	return placed || place_large(heap, plan, gfp);
}

/* What the heap holds may be of the wrong shape, or in its caches. */
static bool place_at_limit(struct gok_heap *heap, struct plan *plan, gfp_t gfp)
{
	size_t bytes = PAGE_ALIGN(plan->size + plan->size / 128) + GOK_META_SLACK;

	if (gok_room(&heap->account) >= bytes)
		return false;
	gok_trim_for_room(heap, bytes, gfp);
	if (place(heap, plan, gfp))
		return true;
	if (!gfpflags_allow_blocking(gfp))
		return false;
	gok_trim_caches(heap, true);
	gok_trim_metadata(heap, true);
	if (place(heap, plan, gfp))
		return true;
	gok_trim_for_room(heap, bytes, gfp);
	return place(heap, plan, gfp);
}

static noinline bool place_somehow(struct gok_heap *heap, struct plan *plan, gfp_t polite)
{
	gfp_t gfp = plan->req->gfp;
	bool flushed = false;
	int nid;

	for_each_node(nid)
		flushed |= gok_large_pool_flush(&heap->nodes[nid]->large);
	if (flushed && place(heap, plan, polite))
		return true;
	if (gok_limited(&heap->account) && place_at_limit(heap, plan, polite))
		return true;
	if (!(gfp & __GFP_NOFAIL))
		return false;
	while (!place(heap, plan, gfp)) {
		if (!gfpflags_allow_blocking(gfp))
			return false;
		memalloc_retry_wait(gfp);
	}
	return true;
}

static void *finish(struct gok_heap *heap, const struct plan *plan)
{
	const struct gok_request *req = plan->req;
	u8 state = gok_live_state(req->flags);
	size_t usable = plan->size;
	void *p = plan->slot.ptr;
	struct gok_object obj;

	if (unlikely(heap->debug)) {
		p = gok_debug_arm(p, plan->offset, req->size, req->caller);
		usable = req->size;
		state |= GOK_GUARDED;
	}
	if (plan->slot.state) {
		WRITE_ONCE(*plan->slot.state, state);
		gok_hand_over(p, req->size, usable, req->gfp, want_init_on_alloc(req->gfp));
	} else if (want_init_on_alloc(req->gfp)) {
		memset(p, 0, usable);
	}
	if ((state & GOK_STACK) && gok_own_span(p)->class < GOK_STACK_CLASS)
		gok_count(heap, GOK_OTHER_STACKS, 1);
	if (req->type) {
		struct gok_span *span = gok_own_span(p);

		gok_object_in(span, plan->slot.state - span->state, &obj);
		gok_layout_set(&obj, req->type);
	}
	if (gok_profile_due(heap, req->size))
		gok_profile_sample(heap, p, req->size, usable, req->caller);
	trace_gokalloc_alloc(heap->name, req->caller, p, req->size, usable, req->gfp, req->nid);
	return p;
}

void *gok_alloc(struct gok_heap *heap, const struct gok_request *req)
{
	struct plan plan = { .req = req, .size = req->size };
	gfp_t polite = req->gfp;
	bool placed = false;

	if (unlikely(!req->size))
		return ZERO_SIZE_PTR;
	might_alloc(req->gfp);

	if (likely(admit(heap, req, &plan))) {
		/* A size that is a multiple of the alignment has it, up to a page. */
		if (unlikely(heap->debug))
			plan.size = gok_debug_pad(req->size, req->align, gok_max_size(req->flags),
						  &plan.offset);
		else if (unlikely(req->align))
			plan.size = ALIGN(req->size, min(req->align, PAGE_SIZE));
		/* Pass the limit, or wake the OOM killer, only as a last resort. */
		if (unlikely(polite & __GFP_NOFAIL))
			polite = (polite & ~__GFP_NOFAIL) | __GFP_NORETRY | __GFP_NOWARN;
		placed = place(heap, &plan, polite) || place_somehow(heap, &plan, polite);
		gok_scavenger_wake(heap);
	}
	if (likely(placed))
		return finish(heap, &plan);
	gok_count(heap, GOK_FAILURES, 1);
	trace_gokalloc_alloc(heap->name, req->caller, NULL, req->size, 0, req->gfp, req->nid);
	return NULL;
}

noinline void *gok_alloc_slow(size_t size, gfp_t gfp, struct gok_heap *heap, unsigned int flags,
			      unsigned long caller)
{
	struct gok_request req = gok_request(size, gfp, flags, caller);

	return gok_alloc(heap, &req);
}

/* A turn to a spare magazine is common enough to be spared a full request. */
void *gok_alloc_miss(size_t size, gfp_t gfp, struct gok_heap *heap, unsigned int flags,
		     unsigned long caller)
{
	struct gok_cache *cache = gok_cache_enter(&heap->cpu->cache);
	unsigned long class = gok_bin_class(size, flags);
	bool hit = false, due = false;
	void *p;

	if (cache) {
		hit = gok_cache_turn_to_pop(cache, class) &&
		      gok_alloc_from(cache, class, size, flags, &p);
		due = cache->until_sample < 0;
		gok_cache_leave(cache);
	}
	if (due)
		gok_leave_crowd(heap, class);
	if (!hit)
		return gok_alloc_slow(size, gfp, heap, flags, caller);
	return gok_hand_over(p, size, gok_at(gok_classes, class).size, gfp,
			     want_init_on_alloc(gfp));
}
