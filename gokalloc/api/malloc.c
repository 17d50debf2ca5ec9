// SPDX-License-Identifier: GPL-2.0
/*
 * The kmalloc-like family, and the path of an allocation.
 *
 * A small request, up to 32 KiB, is rounded up to a size class and goes to:
 *
 *   1. this CPU's bin for the class, an array of free slots. A hit takes no lock
 *      and no atomic operation, and leaves interrupts on (gok_pop() in alloc.h);
 *   2. the spans that this CPU's cache owns, fullest first, to refill the bin
 *      (cache/bin.c, cache/central.c), or spans that it steals from another
 *      (cache/steal.c);
 *   3. a new span, whose frames and descriptor come from this CPU's share of each
 *      (span/span.c, span/desc.c);
 *   4. the node's page allocator, under the heap lock (pages/space.c), and
 *      again once other classes and CPUs have given up frames;
 *   5. the kernel, for more frames (pages/supply.c, pages/backing.c);
 *   6. if the limit or the kernel says no, the heap's reserve (cache/reserve.c);
 *   7. and last reclaim/limit.c, and 2 again.
 *
 * A large request gets a span of its own: one that this CPU freed lately
 * (cache/large.c), or else a whole block (pages/block.c) or vmalloc range (pages/range.c).
 *
 * A free finds its span in the arena map (pages/arena.h) and checks the slot's
 * state byte (gok_free_cached() in free.h). The slot goes into this CPU's bin, at
 * one end if the span is this CPU's and at the other if not. From either, a batch of
 * slots goes back to the spans (cache/return.c). An empty span waits as a spare, and
 * then its frames go idle. The reclaim tier gives the kernel what stays unused.
 *
 * That is the core. Each feature has a folder beside it, and a header, hooks.h, with
 * all that the core knows of it: nolock, runtime, diagnose and inspect.
 *
 * base/lock.h has the lock order, and instance.h how the tiers make up a heap.
 */
#include <linux/export.h>

#include "api/alloc.h"
#include "api/free.h"

/* The tracepoints stand in for ftrace on the hottest entries. */
notrace void *gokalloc(size_t size, gfp_t gfp)
{
	return gok_alloc_fast(gok_default_heap, size, gfp, 0);
}
EXPORT_SYMBOL_GPL(gokalloc);

notrace void *gok_heap_alloc(struct gok_heap *heap, size_t size, gfp_t gfp)
{
	return gok_alloc_fast(gok_heap_or_default(heap), size, gfp, 0);
}
EXPORT_SYMBOL_GPL(gok_heap_alloc);

void *gokvalloc(size_t size, gfp_t gfp)
{
	return gok_alloc_fast(gok_default_heap, size, gfp, GOK_MAY_MAP);
}
EXPORT_SYMBOL_GPL(gokvalloc);

void *gok_heap_valloc(struct gok_heap *heap, size_t size, gfp_t gfp)
{
	return gok_alloc_fast(gok_heap_or_default(heap), size, gfp, GOK_MAY_MAP);
}
EXPORT_SYMBOL_GPL(gok_heap_valloc);

void *gokalloc_node(size_t size, gfp_t gfp, int node)
{
	struct gok_request req = gok_request(size, gfp, 0, _RET_IP_);

	req.nid = node;
	return gok_alloc(gok_default_heap, &req);
}
EXPORT_SYMBOL_GPL(gokalloc_node);

void *gokalloc_aligned(size_t size, size_t align, gfp_t gfp)
{
	struct gok_request req = gok_request(size, gfp, 0, _RET_IP_);

	req.align = align;
	if (is_power_of_2(align) && align <= KMALLOC_MAX_SIZE)
		return gok_alloc(gok_default_heap, &req);
	pr_warn_ratelimited("%pS asked for alignment %zu: use a power of two up to %lu\n",
			    (void *)req.caller, align, KMALLOC_MAX_SIZE);
	gok_count(&gok_default_heap->account, GOK_FAILURES, 1);
	return NULL;
}
EXPORT_SYMBOL_GPL(gokalloc_aligned);

void *gokmemdup(const void *src, size_t size, gfp_t gfp)
{
	void *copy = gok_alloc_fast(gok_default_heap, size, gfp, 0);

	if (copy)
		memcpy(copy, src, size);
	return copy;
}
EXPORT_SYMBOL_GPL(gokmemdup);

notrace void gokfree(const void *p)
{
	if (unlikely(!gok_free_cached(p, GOK_LIVE)))
		gok_free(p, GOK_CALL_FREE, _RET_IP_);
}
EXPORT_SYMBOL_GPL(gokfree);

void gokfree_sensitive(const void *p)
{
	gok_free(p, GOK_CALL_FREE_SENSITIVE, _RET_IP_);
}
EXPORT_SYMBOL_GPL(gokfree_sensitive);

size_t goksize(const void *p)
{
	struct gok_object obj;

	if (ZERO_OR_NULL_PTR(p) || !gok_check(p, GOK_CALL_SIZE, _RET_IP_, &obj))
		return 0;
	gok_object_allow(&obj, obj.size);
	return obj.size;
}
EXPORT_SYMBOL_GPL(goksize);

size_t gokalloc_size_roundup(size_t size)
{
	if (!size || size > INT_MAX)
		return size;
	if (size <= GOK_MAX_SMALL)
		return gok_classes[gok_class_of(size)].size;
	return min_t(size_t, gok_frame_align(size), INT_MAX);
}
EXPORT_SYMBOL_GPL(gokalloc_size_roundup);

void gok_not_leak(const void *p)
{
	struct gok_object obj;
	u8 *state, old, seen;

	if (ZERO_OR_NULL_PTR(p) || !gok_check(p, GOK_CALL_NOT_LEAK, _RET_IP_, &obj))
		return;
	state = gok_object_slot(&obj).state;
	seen = READ_ONCE(*state);
	/* A scan for leaks may change its own bit at any time. */
	do {
		old = seen;
		seen = old & GOK_LIVE ? cmpxchg_relaxed(state, old, old | GOK_NOT_LEAK) : old;
	} while (seen != old);
}
EXPORT_SYMBOL_GPL(gok_not_leak);

bool gokalloc_owns(const void *p)
{
	return gok_arena_peek(p);
}
EXPORT_SYMBOL_GPL(gokalloc_owns);
