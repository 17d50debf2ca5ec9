/* SPDX-License-Identifier: GPL-2.0 */
#ifndef GOK_ALLOC_H
#define GOK_ALLOC_H

#include <linux/sched/mm.h>

#include "inject.h"
#include "sanitize.h"
#include "trace.h"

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

void *gok_alloc(struct gok_heap *heap, const struct gok_request *req);
void *gok_alloc_slow(struct gok_heap *heap, size_t size, gfp_t gfp, unsigned int flags,
		     unsigned long caller);

static __always_inline struct gok_heap *gok_heap_or_default(struct gok_heap *heap)
{
	return heap ?: gok_default_heap;
}

static inline size_t gok_max_size(unsigned int flags)
{
	return flags & GOK_MAY_MAP ? INT_MAX : KMALLOC_MAX_SIZE;
}

/* Whether a request needs no more than a slot from the CPU cache. */
static __always_inline bool gok_is_plain(struct gok_heap *heap, size_t size, gfp_t gfp)
{
	return likely(size - 1 < READ_ONCE(heap->fast_max)) && likely(!(gfp & GOK_GFP_REFUSED)) &&
	       !trace_gokalloc_alloc_enabled() && !gok_fault_armed();
}

/* Make a new object, which is not tiny, ready for its caller. */
static __always_inline void *gok_hand_over(void *p, size_t size, size_t usable, gfp_t gfp)
{
	if (want_init_on_alloc(gfp)) {
		gok_kasan_allow(p, usable, ALIGN(usable, 8));
		p = memset(p, 0, usable);
	}
	gok_kasan_allow(p, size, ALIGN(usable, 8));
	gok_kmemleak_alloc(p, usable, gfp);
	return p;
}

/* The fast path. On a miss, or when a sample is due, it takes no slot. */
static __always_inline bool gok_alloc_cached(struct gok_heap *heap, unsigned long class,
					     size_t size, u8 state, void **p)
{
	struct gok_cache *cache = gok_cache_enter(&heap->cpu->cache);
	struct gok_slot slot;
	struct gok_bin *bin;

	if (unlikely(!cache))
		return false;
	bin = gok_bin(cache, class);
	if (unlikely(!bin->count))
		goto miss;
	cache->until_sample -= size;
	if (unlikely(cache->until_sample < 0))
		goto miss;
	slot = gok_bin_pop(bin);
	WRITE_ONCE(*slot.state, state);
	gok_cache_leave(cache);
	*p = slot.ptr;
	return true;
miss:
	gok_cache_leave(cache);
	return false;
}

/* For an exported function to end with, so that _RET_IP_ is its caller. */
static __always_inline void *gok_alloc_fast(struct gok_heap *heap, size_t size, gfp_t gfp,
					    unsigned int flags)
{
	bool stack = flags & GOK_AS_STACK;
	unsigned long class;
	void *p;

	if (IS_ENABLED(CONFIG_LOCKDEP) || IS_ENABLED(CONFIG_DEBUG_ATOMIC_SLEEP))
		might_alloc(gfp);
	if (gok_is_plain(heap, size, gfp) && (!stack || size < GOK_MIN_POOLED_STACK)) {
		class = stack ? gok_stack_class(size) : gok_class_of(size);
		if (likely(gok_alloc_cached(heap, class, size, GOK_LIVE | (stack ? GOK_STACK : 0), &p)))
			return gok_hand_over(p, size, (&gok_classes[0] + class)->size, gfp);
	}
	return gok_alloc_slow(heap, size, gfp, flags, _RET_IP_);
}

#endif /* GOK_ALLOC_H */
