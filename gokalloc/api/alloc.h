/* SPDX-License-Identifier: GPL-2.0 */
#ifndef GOK_ALLOC_H
#define GOK_ALLOC_H

#include <linux/sched/mm.h>

#include "object/inject.h"
#include "base/sanitize.h"
#include "base/trace.h"

#define GOK_MAY_MAP	BIT(0)	/* a vmalloc range will do */
#define GOK_AS_TINY	BIT(1)
#define GOK_AS_STACK	BIT(2)	/* the size is a power of two */

#define GOK_GFP_REFUSED	(__GFP_DMA | __GFP_DMA32)

struct gok_request {
	size_t size;
	size_t align;			/* a power of two, or 0 for the size's own */
	gfp_t gfp;
	int nid;
	unsigned int flags;
	const struct gok_type *type;	/* if it has pointers */
	unsigned long caller;
};

/* A request for any node, with the size's own alignment and no type. */
static inline struct gok_request gok_request(size_t size, gfp_t gfp, unsigned int flags,
					     unsigned long caller)
{
	return (struct gok_request){
		.size = size,
		.gfp = gfp,
		.nid = NUMA_NO_NODE,
		.flags = flags,
		.caller = caller,
	};
}

void *gok_alloc(struct gok_heap *heap, const struct gok_request *req);
void *gok_alloc_slow(size_t size, gfp_t gfp, struct gok_heap *heap, unsigned int flags,
		     unsigned long caller);
void *gok_alloc_miss(size_t size, gfp_t gfp, struct gok_heap *heap, unsigned int flags,
		     unsigned long caller);

static inline size_t gok_max_size(unsigned int flags)
{
	return flags & GOK_MAY_MAP ? INT_MAX : KMALLOC_MAX_SIZE;
}

static __always_inline bool gok_has_bin(struct gok_heap *heap, size_t size, unsigned int flags)
{
	return likely(size - 1 < gok_peek(heap->fast_max)) && !gok_fault_armed() &&
	       (!(flags & GOK_AS_STACK) || size < GOK_MIN_LARGE_STACK);
}

static __always_inline unsigned long gok_bin_class(size_t size, unsigned int flags)
{
	return flags & GOK_AS_STACK ? gok_stack_class(size) : gok_class_of(size);
}

static __always_inline u8 gok_live_state(unsigned int flags)
{
	return GOK_LIVE | (flags & GOK_AS_STACK ? GOK_STACK : 0);
}

/* Whether a request needs no more than a slot from the CPU cache, perhaps zeroed. */
static __always_inline bool gok_is_plain(struct gok_heap *heap, size_t size, gfp_t gfp,
					 unsigned int flags)
{
	return gok_has_bin(heap, size, flags) && likely(!(gfp & GOK_GFP_REFUSED)) &&
	       !trace_gokalloc_alloc_enabled();
}

/* A hit never sleeps, so only a debug kernel needs telling that the call might have. */
static __always_inline void gok_might_alloc(gfp_t gfp)
{
	if (IS_ENABLED(CONFIG_LOCKDEP) || IS_ENABLED(CONFIG_DEBUG_ATOMIC_SLEEP))
		might_alloc(gfp);
}

/* Make a new object, which is not tiny, ready for its caller. */
static __always_inline void *gok_hand_over(void *p, size_t size, size_t usable, gfp_t gfp,
					   bool zero)
{
	if (zero) {
		gok_kasan_allow(p, usable, ALIGN(usable, 8));
		p = memset(p, 0, usable);
	}
	gok_kasan_allow(p, size, ALIGN(usable, 8));
	gok_kmemleak_alloc(p, usable, gfp);
	return p;
}

/* Take a slot from a bin, unless it is empty or a sample is due. */
static __always_inline bool gok_alloc_from(struct gok_cache *cache, unsigned long class,
					   size_t size, unsigned int flags, void **p)
{
	struct gok_bin *bin = gok_bin(cache, class);
	struct gok_slot slot;

	if (unlikely(bin->top == bin->floor))
		return false;
	cache->until_sample -= size;
	if (unlikely(cache->until_sample < 0))
		return false;
	slot = gok_bin_pop(bin);
	WRITE_ONCE(*slot.state, gok_live_state(flags));
	*p = slot.ptr;
	return true;
}

/* Serve a plain request from this CPU's loaded magazine. */
static __always_inline void *gok_alloc_plain(struct gok_heap *heap, size_t size, gfp_t gfp,
					     unsigned int flags, bool may_zero)
{
	unsigned long class = gok_bin_class(size, flags);
	struct gok_cache *cache = get_cpu_ptr(&heap->cpu->cache);
	void *p;

	if (unlikely(!gok_cache_trylock(cache))) {
		preempt_enable();
		return gok_alloc_slow(size, gfp, heap, flags, _RET_IP_);
	}
	if (unlikely(!gok_alloc_from(cache, class, size, flags, &p))) {
		gok_cache_leave(cache);
		return gok_alloc_miss(size, gfp, heap, flags, _RET_IP_);
	}
	gok_cache_leave(cache);
	return gok_hand_over(p, size, gok_at(gok_classes, class).size, gfp,
			     may_zero && want_init_on_alloc(gfp));
}

/*
 * The fast path, in two copies: one that need not ask about zeroing, and one that
 * does. An exported function ends with it, so that _RET_IP_ is its caller.
 */
static __always_inline void *gok_alloc_fast(struct gok_heap *heap, size_t size, gfp_t gfp,
					    unsigned int flags)
{
	gok_might_alloc(gfp);
	if (!static_branch_unlikely(&gok_alloc_hooked) && gok_has_bin(heap, size, flags) &&
	    likely(!(gfp & (GOK_GFP_REFUSED | __GFP_ZERO))))
		return gok_alloc_plain(heap, size, gfp, flags, false);
	if (gok_is_plain(heap, size, gfp, flags))
		return gok_alloc_plain(heap, size, gfp, flags, true);
	return gok_alloc_slow(size, gfp, heap, flags, _RET_IP_);
}

#endif /* GOK_ALLOC_H */
