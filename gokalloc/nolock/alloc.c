// SPDX-License-Identifier: GPL-2.0
/* Allocating with no lock. */
#include <linux/export.h>

#include "diagnose/guard.h"
#include "nolock/nolock.h"

#define KNOWN_FLAGS	(__GFP_ZERO | __GFP_NOWARN)

enum found { NOTHING, ABOVE_FLOOR, BELOW_FLOOR };

/* As gok_pop(), but through a fenced gate too, and below the floor if it is allowed to @dip. */
static enum found pop(struct gok_cache * __percpu *cpus, unsigned int class, bool dip, u8 state,
		      void **p)
{
	enum found found = NOTHING;
	struct gok_central *central;
	struct gok_cache *cache;
	struct gok_bin *bin;

	preempt_disable();
	cache = raw_cpu_read(*cpus);
	if (!gok_gate_close(&cache->gate))
		goto closed;
	central = gok_central(cache, class);
	bin = &central->bin;
	if (bin->top != (dip ? bin->slots : bin->floor) && central->countdown > 0 &&
	    READ_ONCE(*bin->top[-1].state) == GOK_CACHED) {
		found = bin->top == bin->floor ? BELOW_FLOOR : ABOVE_FLOOR;
		bin->top--;
		bin->floor = min(bin->floor, bin->top);
		central->countdown--;
		WRITE_ONCE(*bin->top->state, state);
		*p = bin->top->ptr;
	}
	gok_gate_open(&cache->gate);
closed:
	preempt_enable();
	return found;
}

/* A slot of @class, or else of a larger one that is as well aligned. Returns its size, or 0. */
static size_t find_slot(struct gok_heap *heap, unsigned int class, u8 state, void **p)
{
	size_t size = gok_classes[class].size, align = gok_natural_align(size);
	struct gok_caches *caches = &heap->objects.caches;
	struct gok_cache * __percpu *own = gok_nolock_caches(caches);
	unsigned int kept = gok_nolock_class(caches, class);
	enum found found = pop(own, kept, true, state, p);
	bool nested = gok_nolock_is_nested();

	if (found != ABOVE_FLOOR && !nested)
		gok_nolock_ask(heap, kept);
	if (found || pop(own, kept, true, state, p))
		return gok_classes[kept].size;
	if (!nested && pop(caches->cpus, class, false, state, p))
		return size;
	while (size + align <= GOK_MAX_SMALL) {
		class = gok_class_of(ALIGN(size + 1, align));
		size = gok_classes[class].size;
		if (IS_ALIGNED(size, align) && pop(own, class, true, state, p))
			return size;
	}
	return 0;
}

/* Returns its usable size, or 0. */
static size_t find_object(struct gok_heap *heap, size_t size, void **p)
{
	size_t offset, padded;

	if (!gok_is_debug(&heap->account))
		return find_slot(heap, gok_class_of(size), GOK_LIVE, p);
	padded = gok_guard_pad(&heap->account, size, 0, GOK_MAX_SMALL, &offset);
	if (!find_slot(heap, gok_class_of(padded), GOK_CACHED, p))
		return 0;
	*p = gok_guard_arm_nolock(*p, offset, size);
	return size;
}

static __always_inline void *hand_over(struct gok_heap *heap, void *p, size_t size, size_t usable,
				       gfp_t gfp, unsigned long caller)
{
	gok_trace_unless_nested(gokalloc_alloc, heap->account.name, caller, p, size, usable, gfp,
				NUMA_NO_NODE);
	return p ? __gok_hand_over(p, size, usable, want_init_on_alloc(gfp)) : NULL;
}

/*
 * An NMI comes by chance, and not because of the work that it cuts in on. A kprobe that traps
 * on x86 or riscv64 cannot be told from one, so only the size of the bins bounds that.
 */
static bool may_serve(struct gok_heap *heap, size_t size)
{
	if (gok_nolock_is_nested() && !in_nmi() &&
	    (gok_frees_need_locks() || gok_is_debug(&heap->account)))
		return false;
	return size <= GOK_MAX_SMALL;
}

static noinline void *alloc_slowly(struct gok_heap *heap, size_t size, gfp_t gfp,
				   unsigned long caller)
{
	size_t usable = 0;
	void *p = NULL;

	if (!size)
		return ZERO_SIZE_PTR;
	if (gfp & ~KNOWN_FLAGS)
		gok_nolock_report_flags(gfp, caller);
	else if (may_serve(heap, size))
		usable = find_object(heap, size, &p);
	if (!p)
		gok_count(&heap->account, GOK_FAILURES, 1);
	return hand_over(heap, p, size, usable, gfp, caller);
}

static __always_inline void *alloc_nolock(struct gok_heap *heap, size_t size, gfp_t gfp)
{
	size_t usable;
	void *p;

	if (unlikely(!gok_has_bin(heap, size, 0) || (gfp & ~KNOWN_FLAGS) ||
		     trace_gokalloc_alloc_enabled() || gok_frees_need_locks()))
		return alloc_slowly(heap, size, gfp, _RET_IP_);
	if (unlikely(!gok_pop(gok_nolock_caches(&heap->objects.caches), gok_class_of(size),
			      GOK_LIVE, &p, &usable)))
		return alloc_slowly(heap, size, gfp, _RET_IP_);
	return __gok_hand_over(p, size, usable, want_init_on_alloc(gfp));
}

notrace void *gokalloc_nolock(size_t size, gfp_t gfp)
{
	return alloc_nolock(gok_default_heap, size, gfp);
}
EXPORT_SYMBOL_GPL(gokalloc_nolock);

notrace void *gok_heap_alloc_nolock(struct gok_heap *heap, size_t size, gfp_t gfp)
{
	return alloc_nolock(gok_heap_or_default(heap), size, gfp);
}
EXPORT_SYMBOL_GPL(gok_heap_alloc_nolock);
