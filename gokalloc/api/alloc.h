/* SPDX-License-Identifier: GPL-2.0 */
#ifndef GOK_ALLOC_H
#define GOK_ALLOC_H

#include <linux/sched/mm.h>

#include "api/instance.h"
#include "base/zero.h"

#define GOK_MAY_MAP	BIT(0)	/* a vmalloc range will do */
#define GOK_AS_TINY	BIT(1)
#define GOK_AS_STACK	BIT(2)	/* the size is a power of two */
#define GOK_OPTIONAL	BIT(3)	/* the caller can do without, so NULL is no failure */
#define GOK_AS_DROPIN	BIT(4)	/* at most GOK_MAX_DROPIN, in a class that has slabs */

#define GOK_GFP_REFUSED	(__GFP_DMA | __GFP_DMA32)

struct gok_request {
	size_t size;
	size_t align;			/* a power of two, or 0 for the size's own */
	gfp_t gfp;
	int nid;
	unsigned int flags;
	const struct gok_type *type;	/* if it has pointers */
	const struct gok_class *class;	/* if it is for an object cache */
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
bool gok_alloc_slot(struct gok_heap *heap, const struct gok_class *class, bool is_retry,
		    struct gok_slot *slot);
void *gok_alloc_slow(size_t size, gfp_t gfp, struct gok_heap *heap, unsigned int flags,
		     unsigned long caller);
void *gok_alloc_miss(size_t size, gfp_t gfp, struct gok_heap *heap, unsigned int flags,
		     unsigned long caller);

static inline size_t gok_max_size(unsigned int flags)
{
	if (flags & GOK_AS_DROPIN)
		return GOK_MAX_DROPIN;
	return flags & GOK_MAY_MAP ? INT_MAX : KMALLOC_MAX_SIZE;
}

static __always_inline bool gok_has_bin(struct gok_heap *heap, size_t size, unsigned int flags)
{
	/* It is only compared, and none of its values lets a large size through. */
	return likely(size <= data_race(heap->objects.fast_max)) && !gok_fault_armed() &&
	       (!(flags & GOK_AS_STACK) || size < GOK_MIN_LARGE_STACK);
}

static __always_inline unsigned long gok_bin_class(size_t size, unsigned int flags)
{
	if (flags & GOK_AS_DROPIN)
		return gok_dropin_class_of(size);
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
	       !trace_gokalloc_alloc_enabled() && !gok_recording_all();
}

/* Whether it need not even be zeroed. */
static __always_inline bool gok_is_bare(struct gok_heap *heap, size_t size, gfp_t gfp,
					unsigned int flags)
{
	/* A drop-in's charged call may be the kernel's to serve. */
	gfp_t special = GOK_GFP_REFUSED | __GFP_ZERO | (flags & GOK_AS_DROPIN ? __GFP_ACCOUNT : 0);

	return !static_branch_unlikely(&gok_alloc_hooked) && gok_has_bin(heap, size, flags) &&
	       likely(!(gfp & special));
}

/* A hit never sleeps, so only a debug kernel needs telling that the call might have. */
static __always_inline void gok_might_alloc(gfp_t gfp)
{
	if (IS_ENABLED(CONFIG_LOCKDEP) || IS_ENABLED(CONFIG_DEBUG_ATOMIC_SLEEP))
		might_alloc(gfp);
}

/* As in SLUB, nothing wipes unasked what a constructor or an RCU reader relies on. */
static __always_inline bool gok_class_wants_zero(const struct gok_class *class, gfp_t gfp)
{
	if (class->ctor)
		return false;
	return (gfp & __GFP_ZERO) || (!class->typesafe && want_init_on_alloc(gfp));
}

/* Make a new object, which is not tiny, ready for its caller. */
static __always_inline void *__gok_hand_over(void *p, size_t size, size_t usable, bool zero)
{
	if (zero) {
		gok_kasan_allow(p, usable, ALIGN(usable, 8));
		p = gok_zero(p, usable);
	}
	gok_kasan_allow(p, size, ALIGN(usable, 8));
	return p;
}

/* And tell kmemleak, which takes a lock. */
static __always_inline void *gok_hand_over(void *p, size_t size, size_t usable, gfp_t gfp,
					   bool zero)
{
	p = __gok_hand_over(p, size, usable, zero);
	gok_kmemleak_alloc(p, usable, gfp);
	return p;
}

/*
 * The fast path: pop a slot of @class from this CPU's bin, and give it @state. It
 * fails if the gate is closed or fenced, the bin is empty or a sample is due, and
 * also if the slot is not cached, which only a double free can bring about.
 */
static __always_inline bool gok_pop(struct gok_cache * __percpu *cpus, unsigned long class,
				    u8 state, void **p, size_t *usable)
{
	struct gok_central *central;
	struct gok_cache *cache;
	struct gok_slot *top, slot;

	preempt_disable();
	cache = raw_cpu_read(*cpus);
	if (unlikely(!gok_gate_try_close(&cache->gate)))
		goto closed;
	central = gok_central(cache, class);
	top = central->bin.top;
	if (unlikely(top-- == central->bin.floor))
		goto miss;
	slot = *top;
	/* Only a double free can be changing it. */
	if (unlikely(data_race(*slot.state) != GOK_CACHED))
		goto miss;
	if (unlikely(--central->countdown < 0))
		goto sample;
	WRITE_ONCE(*slot.state, state);
	*p = slot.ptr;
	*usable = central->size;
	central->bin.top = top;
	gok_gate_open(&cache->gate);
	preempt_enable();
	return true;
sample:
	WRITE_ONCE(central->countdown, 0);
miss:
	gok_gate_open(&cache->gate);
closed:
	preempt_enable();
	return false;
}

static __always_inline void *gok_alloc_plain(struct gok_heap *heap, size_t size, gfp_t gfp,
					     unsigned int flags, bool zero)
{
	size_t usable;
	void *p;

	if (unlikely(!gok_pop(heap->objects.caches.cpus, gok_bin_class(size, flags),
			      gok_live_state(flags), &p, &usable)))
		return gok_alloc_miss(size, gfp, heap, flags, _RET_IP_);
	return gok_hand_over(p, size, usable, gfp, zero);
}

/*
 * Two copies of the fast path: one that never zeroes, and one that always does, since a plain
 * request that is not bare wants that. An exported function ends with this, so that _RET_IP_ is
 * its caller.
 */
static __always_inline void *gok_alloc_fast(struct gok_heap *heap, size_t size, gfp_t gfp,
					    unsigned int flags)
{
	gok_might_alloc(gfp);
	if (gok_is_bare(heap, size, gfp, flags))
		return gok_alloc_plain(heap, size, gfp, flags, false);
	if (gok_is_plain(heap, size, gfp, flags))
		return gok_alloc_plain(heap, size, gfp, flags, true);
	return gok_alloc_slow(size, gfp, heap, flags, _RET_IP_);
}

#endif /* GOK_ALLOC_H */
