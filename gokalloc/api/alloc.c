// SPDX-License-Identifier: GPL-2.0
/* Every allocation that the fast path does not serve. */
#include "api/alloc.h"
#include "cache/large.h"
#include "cache/reserve.h"

/* How a request is being met, as struct alloc_context is for pages. */
struct context {
	struct gok_heap *heap;
	const struct gok_request *req;
	const struct gok_class *class;
	int nid;
	unsigned int need_flags;	/* GOK_NEED_* */
	gfp_t gfp;			/* for this attempt */
	size_t size;			/* of the slot: the least, then the actual */
	size_t offset;			/* of the object in it */
	struct gok_slot slot;		/* a tiny object has no state of its own */
	bool guard;			/* the slot is to be in a guarded span */
	bool sample;
	bool zeroed;			/* by the page allocator, just now */
};

/* A CPU's cache serves every task, so what a policy sends elsewhere comes from a shared one. */
static noinline void follow_policy(struct context *c)
{
	int nid = gok_policy_node(c->nid);

	c->need_flags |= GOK_NEED_POLICY;
	if (nid != NUMA_NO_NODE) {
		c->nid = nid;
		c->need_flags |= GOK_NEED_NODE;
	}
}

static bool choose_node(struct context *c)
{
	const struct gok_request *req = c->req;
	int local = gok_memory_node(numa_node_id());

	c->nid = local;
	if (likely(req->nid == NUMA_NO_NODE && !(req->gfp & __GFP_THISNODE))) {
		if (gok_has_policy())
			follow_policy(c);
		return true;
	}
	if (req->nid != NUMA_NO_NODE) {
		if ((unsigned int)req->nid >= nr_node_ids || !node_possible(req->nid)) {
			pr_warn_ratelimited("%pS asked for node %d, which does not exist\n",
					    (void *)req->caller, req->nid);
			return false;
		}
		c->nid = gok_memory_node(req->nid);
		if ((req->gfp & __GFP_THISNODE) && c->nid != req->nid)
			return false;
	}
	if (nr_online_nodes > 1 && (c->nid != local || (req->gfp & __GFP_THISNODE)))
		c->need_flags |= GOK_NEED_NODE;
	return true;
}

static bool injects_failure(struct gok_objects *objects, const struct gok_request *req)
{
	return unlikely(atomic_read(&objects->diag.fail_nth) || gok_fault_armed()) &&
	       !(req->gfp & __GFP_NOFAIL) && __gok_inject_failure(objects, req->size);
}

static bool admit(struct context *c)
{
	const struct gok_request *req = c->req;

	if (unlikely(req->size > gok_max_size(req->flags)))
		return false;
	if (unlikely(req->gfp & GOK_GFP_REFUSED)) {
		pr_warn_ratelimited("%pS asked for __GFP_DMA or __GFP_DMA32: use kmalloc()\n",
				    (void *)req->caller);
		return false;
	}
	return choose_node(c) && !injects_failure(&c->heap->objects, req);
}

/* Red zones, mark bits and a record of every object need a slot for each. */
static bool packs_tiny(const struct context *c)
{
	return !c->guard && !(c->heap->account.flags & GOK_HEAP_COLLECTED) &&
	       !gok_recording(&c->heap->objects.diag);
}

static void choose_class(struct context *c)
{
	const struct gok_request *req = c->req;
	/* A guarded stack is an ordinary slot, with red zones. */
	bool stack = (req->flags & GOK_AS_STACK) && !c->guard;
	unsigned int id;

	c->class = req->class;
	if (c->class) {
		c->size = c->class->size;
		return;
	}
	/* A size that is a multiple of the alignment has it, up to a frame at least. */
	if (unlikely(c->guard))
		c->size = gok_guard_pad(&c->heap->account, req->size, req->align,
					gok_max_size(req->flags),
					req->flags & GOK_AS_DROPIN ? NULL : &c->offset);
	else if (unlikely(req->align))
		c->size = ALIGN(req->size, min(req->align, GOK_FRAME_SIZE));

	if ((req->flags & GOK_AS_TINY) && c->size < GOK_TINY_SIZE && packs_tiny(c))
		id = GOK_TINY_CLASS;
	else if (c->size > GOK_MAX_SMALL || req->align > GOK_FRAME_SIZE ||
		 (stack && c->size >= GOK_MIN_LARGE_STACK))
		id = gok_span_class(0, !req->type);
	else if (stack)
		id = gok_stack_class(c->size);
	else if (req->type)
		id = gok_scan_class_of(c->size);
	else
		id = gok_bin_class(c->size, req->flags & GOK_AS_DROPIN);
	c->class = &gok_classes[id];
}

static void need_large(const struct context *c, struct gok_need *need)
{
	need->frames = gok_frames_for(c->size);
	need->least = need->frames;
	need->align = max(gok_frames_for(c->req->align), gok_natural_frames(c->size));
}

static bool try_large(struct context *c, struct gok_need *need)
{
	const struct gok_request *req = c->req;
	struct gok_span *span;

	need_large(c, need);
	need->frames = gok_large_frames(need->least);
	need->gfp = c->gfp;
	/* We cannot choose a range's alignment, and a single page needs none. */
	if ((req->flags & GOK_MAY_MAP) && req->align <= PAGE_SIZE && c->size > PAGE_SIZE)
		need->flags |= GOK_NEED_MAY_MAP;
	if (!gfpflags_allow_blocking(req->gfp))
		need->flags |= GOK_NEED_ANY_RANGE;
	span = gok_large_alloc(&c->heap->objects.caches, gok_span_class(0, !req->type), need);
	if (!span)
		return false;
	c->slot = (struct gok_slot){ span->base, span->state };
	c->size = span->size;
	c->zeroed = span->fresh && want_init_on_alloc(0) && !c->guard;
	span->fresh = false;
	c->sample = !c->guard && gok_sample_due(&c->heap->account, req->size);
	return true;
}

static bool try_heap(struct context *c)
{
	struct gok_need need = { .gfp = c->gfp, .nid = c->nid, .flags = c->need_flags };
	struct gok_caches *caches = &c->heap->objects.caches;
	/* Rather map an object of several pages than reclaim or compact for it. */
	bool may_map = (c->req->flags & GOK_MAY_MAP) && c->size > PAGE_SIZE;

	if (c->class->packed) {
		/* A sample shares no block, so gokfree_nolock() can put off both together. */
		c->sample = gok_sample_due(&c->heap->account, c->size);
		c->slot.ptr = gok_tiny_alloc(caches, c->size, &need, c->sample);
		return c->slot.ptr;
	}
	if (gok_class_is_large(c->class->id))
		return try_large(c, &need);
	if (may_map)
		need.gfp = GOK_GFP_OPTIONAL | (c->gfp & __GFP_THISNODE);
	if (!gok_cache_alloc(caches, c->class, &need, &c->slot, &c->sample))
		return may_map && try_large(c, &need);
	c->size = c->class->size;
	return true;
}

/* A tiny object gets a slot of its own here, since a CPU's open block would be a cache. */
static noinline bool try_reserve(struct context *c)
{
	const struct gok_class *class = c->class;
	struct gok_account *account = &c->heap->account;
	struct gok_need need = { .nid = c->nid };
	struct gok_slot slot;

	if (class->packed)
		class = &gok_classes[gok_class_of(c->size)];
	need_large(c, &need);
	need.gfp = c->need_flags & GOK_NEED_NODE ? c->gfp & __GFP_THISNODE : 0;
	if (!gok_reserve_alloc(c->heap->objects.caches.reserve, class, &need, &slot))
		return false;
	c->slot = slot;
	c->size = class->size ?: gok_frame_align(c->size);
	c->sample = gok_sample_due(account, c->size);
	return true;
}

/* Where the limit leaves no room beside the reserve, the rest of the heap has little. */
static bool reserve_comes_first(const struct gok_account *account)
{
	return account->reserve && gok_open_limit(account) <= GOK_META_SLACK;
}

/* One attempt, with no reclaim of our own. */
static bool try_alloc(void *context)
{
	struct context *c = context;
	struct gok_account *account = &c->heap->account;

	if (likely(!account->reserve))
		return try_heap(c);
	if (reserve_comes_first(account))
		return try_reserve(c) || try_heap(c);
	return try_heap(c) || try_reserve(c);
}

/* Pass the limit, or wake an OOM killer, only once our own caches are empty. */
static gfp_t gentle_gfp(gfp_t gfp)
{
	return (gfp & ~(__GFP_NOFAIL | __GFP_RETRY_MAYFAIL)) | __GFP_NORETRY | __GFP_NOWARN;
}

/*
 * Whether the kernel can compact a costly block at its first try is luck, which our idle blocks
 * have changed. So that a call does not fail here that kmalloc() would serve, try harder.
 */
static gfp_t last_try_gfp(const struct context *c)
{
	gfp_t gfp = c->req->gfp;

	if (get_order(c->size) > PAGE_ALLOC_COSTLY_ORDER && !(c->req->flags & GOK_MAY_MAP) &&
	    gfpflags_allow_blocking(gfp) && !(gfp & (__GFP_NORETRY | __GFP_NOFAIL)))
		gfp |= __GFP_RETRY_MAYFAIL;
	return gfp;
}

/* The first attempt has failed. */
static bool alloc_retry(struct context *c)
{
	struct gok_account *account = &c->heap->account;
	gfp_t gfp = c->req->gfp, first_try_gfp = c->gfp;
	struct gok_want want = { c->size, gfp, try_alloc, c, c->req->align };

	c->gfp = gentle_gfp(gfp);
	c->need_flags |= GOK_NEED_RETRY;
	if (gok_make_room(&c->heap->reclaim, &want))
		return true;
	if (first_try_gfp == gfp && (!gok_limited(account) || !gfpflags_allow_blocking(gfp)))
		return false;

	c->gfp = last_try_gfp(c);
	while (!try_alloc(c)) {
		if (!(gfp & __GFP_NOFAIL) || !gfpflags_allow_blocking(gfp))
			return false;
		memalloc_retry_wait(gfp);
	}
	return true;
}

/*
 * Whether the heap should reclaim from itself before the kernel tries hard for it. The kernel
 * seldom calls a shrinker for the sake of a large block, which our idle ones might merge into.
 */
static bool starts_gently(const struct context *c)
{
	const struct gok_account *account = &c->heap->account;

	return (c->gfp & __GFP_NOFAIL) || account->memcg || account->reserve ||
	       (c->size > GOK_MAX_SMALL && gfpflags_allow_blocking(c->gfp) &&
		!(c->req->flags & GOK_MAY_MAP));
}

/* A call that cannot sleep has no time left after reclaim to unwind its stack for a sample. */
static noinline bool alloc_by_reclaim(struct context *c)
{
	if (!alloc_retry(c))
		return false;
	if (c->sample && !gfpflags_allow_blocking(c->req->gfp) && READ_ONCE(gok_profile_rate) &&
	    !gok_recording(&c->heap->objects.diag)) {
		gok_count(&c->heap->account, GOK_DROPPED_RECORDS, 1);
		c->sample = false;
	}
	return true;
}

static __always_inline bool alloc_slot(struct context *c)
{
	bool done;

	gok_sweep_ahead(&c->heap->objects, &c->heap->objects.sweeper, c->gfp);
	if (unlikely(starts_gently(c)))
		c->gfp = gentle_gfp(c->gfp);
	/* As with a mempool, a reserve that is large enough comes before any reclaim. */
	if (unlikely(c->heap->account.reserve) && c->size <= PAGE_ALIGN(c->heap->account.reserve))
		c->gfp &= ~__GFP_DIRECT_RECLAIM;
	done = try_alloc(c) || (!(c->req->flags & GOK_OPTIONAL) && alloc_by_reclaim(c));
	gok_reclaim_note(&c->heap->reclaim);
	return done;
}

/* In a heap that is no debug heap, whether to guard this object. */
static bool is_picked(const struct context *c)
{
	struct gok_account *account = &c->heap->account;
	unsigned int rate = READ_ONCE(account->guard_rate);

	if (c->guard || !rate || !gok_class_takes_poison(c->class))
		return false;
	if (rate == 1)
		return true;
	/* A typed object cannot move, so it may count on all the room of its class. */
	if (c->req->type)
		return false;
	/* The fast path for tiny objects has no countdown but the profiler's. */
	if (c->class->packed && this_cpu_read(account->cpu->until_sample) < (long)c->size)
		return true;
	return gok_cache_picks_guard(&c->heap->objects.caches, c->class) &&
	       !(gok_random(account) % (1 + c->size / GOK_GUARD_PICK_BYTES));
}

/* One attempt at a guarded slot. If there is none, the caller is served as if it was not picked. */
static noinline bool try_guarded(struct context *plain)
{
	struct gok_objects *objects = &plain->heap->objects;
	struct context c = *plain;

	c.guard = true;
	c.size = c.req->size;
	c.gfp = gentle_gfp(c.gfp) | __GFP_NOMEMALLOC;
	choose_class(&c);
	if (!gok_guard_admit(objects, max(c.size, c.req->align), &c.gfp, &c.need_flags))
		return false;
	gok_sweep_ahead(objects, &objects->sweeper, c.gfp);
	if (!try_heap(&c))
		return false;
	gok_reclaim_note(&c.heap->reclaim);
	*plain = c;
	return true;
}

static bool wants_zero(const struct gok_request *req)
{
	return req->class ? gok_class_wants_zero(req->class, req->gfp) :
			    want_init_on_alloc(req->gfp);
}

static void *finish(const struct context *c)
{
	const struct gok_request *req = c->req;
	struct gok_heap *heap = c->heap;
	struct gok_span *span = gok_own_span(c->slot.ptr);
	u8 state = gok_live_state(req->flags);
	size_t usable = c->size;
	bool sample = c->sample;
	void *p = c->slot.ptr;

	if (unlikely(span->guarded)) {
		p = gok_guard_arm(p, c->offset, req->size, req->gfp, req->caller);
		usable = req->size;
		state |= GOK_SAMPLED;
		/* Its odds go by its own size, and not by its slot's. */
		sample = gok_sample_due(&heap->account, usable);
	}
	if (c->slot.state) {
		WRITE_ONCE(*c->slot.state, state);
		gok_hand_over(p, req->size, usable, req->gfp, wants_zero(req) && !c->zeroed);
	} else if (wants_zero(req)) {
		memset(p, 0, usable);
	}
	if ((state & GOK_STACK) && !gok_class_is_stack(span->class))
		gok_count(&heap->account, GOK_OTHER_STACKS, 1);
	if (req->type)
		gok_layout_set(span, c->slot.state - span->state, req->type);
	if (sample || (gok_recording(&heap->objects.diag) && c->slot.state))
		gok_profile_record(span, c->slot.state, p, req->size, sample ? usable : 0,
				   req->gfp, req->caller);
	trace_gokalloc_alloc(heap->account.name, req->caller, p, req->size, usable, req->gfp,
			     req->nid);
	return p;
}

void *gok_alloc(struct gok_heap *heap, const struct gok_request *req)
{
	struct context c = { .heap = heap, .req = req, .gfp = req->gfp, .size = req->size };

	if (unlikely(!req->size))
		return ZERO_SIZE_PTR;
	might_alloc(req->gfp);

	if (likely(admit(&c))) {
		c.guard = gok_is_debug(&heap->account);
		choose_class(&c);
		if ((unlikely(is_picked(&c)) && try_guarded(&c)) || likely(alloc_slot(&c)))
			return finish(&c);
	}
	if (req->flags & GOK_OPTIONAL)
		return NULL;
	gok_count(&heap->account, GOK_FAILURES, 1);
	trace_gokalloc_alloc(heap->account.name, req->caller, NULL, req->size, 0, req->gfp,
			     req->nid);
	return NULL;
}

/* One attempt at a slot for a nolock cache, which cannot sleep. Its state is GOK_CACHED. */
bool gok_alloc_slot(struct gok_heap *heap, const struct gok_class *class, bool is_retry,
		    struct gok_slot *slot)
{
	gfp_t gfp = GOK_GFP_OPTIONAL | __GFP_KSWAPD_RECLAIM;
	struct gok_request req = gok_request(class->size, gfp, 0, 0);
	struct context c = {
		.heap = heap,
		.req = &req,
		.class = class,
		.nid = gok_memory_node(numa_node_id()),
		.need_flags = is_retry ? GOK_NEED_RETRY : 0,
		.gfp = gfp,
		.size = class->size,
	};
	bool done = try_alloc(&c);

	*slot = c.slot;
	return done;
}

static noinline void *alloc_in_full(size_t size, gfp_t gfp, struct gok_heap *heap,
				    unsigned int flags, unsigned long caller)
{
	struct gok_request req = gok_request(size, gfp, flags, caller);

	return gok_alloc(heap, &req);
}

/* A large object that a spare span can serve needs no full request. */
noinline void *gok_alloc_slow(size_t size, gfp_t gfp, struct gok_heap *heap, unsigned int flags,
			      unsigned long caller)
{
	struct gok_span *span = NULL;

	if (size > GOK_MAX_SMALL && size <= KMALLOC_MAX_SIZE && !(flags & GOK_AS_STACK) &&
	    !(gfp & __GFP_THISNODE) && gok_is_plain(heap, 1, gfp, 0) && !gok_has_policy() &&
	    !gok_guard_count_off(&heap->account))
		span = gok_large_reuse(&heap->objects.caches, &(struct gok_need){
			.frames = gok_large_frames(gok_frames_for(size)),
			.least = gok_frames_for(size),
			.align = gok_natural_frames(size),
			.nid = gok_memory_node(numa_node_id()),
		});
	if (!span)
		return alloc_in_full(size, gfp, heap, flags, caller);
	WRITE_ONCE(span->state[0], GOK_LIVE);
	if (gok_sample_due(&heap->account, size))
		gok_profile_record(span, span->state, span->base, size, span->size, gfp, caller);
	return gok_hand_over(span->base, size, span->size, gfp, want_init_on_alloc(gfp));
}

/* A slot that the CPU's own spans have free, or those of a reserve that comes first. */
static __always_inline bool take_at_hand(struct gok_heap *heap, const struct gok_class *class,
					 gfp_t gfp, struct gok_slot *slot, bool *sample)
{
	if (likely(!reserve_comes_first(&heap->account)))
		return gok_cache_alloc_cached(&heap->objects.caches, class, slot, sample);
	if ((gfp & __GFP_THISNODE) || !gok_reserve_take(heap->objects.caches.reserve, class, slot))
		return false;
	*sample = gok_sample_due(&heap->account, class->size);
	return true;
}

static __always_inline bool guards_next(struct gok_heap *heap, const struct gok_class *class)
{
	bool due;

	preempt_disable();
	due = gok_bin_guards_next(gok_central(raw_cpu_read(*heap->objects.caches.cpus), class->id));
	preempt_enable();
	return due;
}

/* The slow path for an empty bin. If a slot is at hand, that is all. */
noinline void *gok_alloc_miss(size_t size, gfp_t gfp, struct gok_heap *heap, unsigned int flags,
			      unsigned long caller)
{
	const struct gok_class *class = &gok_classes[gok_bin_class(size, flags)];
	struct gok_slot slot;
	bool sample;

	if (gok_has_policy() || guards_next(heap, class) ||
	    !take_at_hand(heap, class, gfp, &slot, &sample))
		return alloc_in_full(size, gfp, heap, flags, caller);
	WRITE_ONCE(*slot.state, gok_live_state(flags));
	if (sample)
		gok_profile_record(gok_own_span(slot.ptr), slot.state, slot.ptr, size, class->size,
				   gfp, caller);
	gok_sweep_ahead(&heap->objects, &heap->objects.sweeper, gfp);
	gok_reclaim_note(&heap->reclaim);
	return gok_hand_over(slot.ptr, size, class->size, gfp, want_init_on_alloc(gfp));
}
