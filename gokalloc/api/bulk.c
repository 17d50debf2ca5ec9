// SPDX-License-Identifier: GPL-2.0
/* Many objects for one visit to the CPU cache. What misses goes the usual way, singly. */
#include <linux/export.h>

#include "api/alloc.h"
#include "api/free.h"

static size_t pop_many(struct gok_heap *heap, size_t size, gfp_t gfp, size_t n, void **p)
{
	struct gok_central *central;
	struct gok_cache *cache;
	struct gok_slot *slot;
	size_t i;

	if (!gok_is_plain(heap, size, gfp, 0))
		return 0;
	cache = gok_cache_enter(heap->objects.caches.cpus);
	if (unlikely(!cache))
		return 0;
	central = gok_central(cache, gok_class_of(size));
	if (unlikely(central->bin.top == central->bin.floor)) {
		gok_bin_refill(cache, central);
		gok_reclaim_note(&heap->reclaim);
	}
	/* Stop short of the object that is to be sampled. */
	n = min3(n, (size_t)(central->bin.top - central->bin.floor), (size_t)central->countdown);
	slot = central->bin.top;
#pragma GCC unroll 4
	for (i = 0; i < n; i++) {
		struct gok_slot taken = slot[-1 - i];

		if (unlikely(data_race(*taken.state) != GOK_CACHED))	/* as in gok_pop() */
			break;
		WRITE_ONCE(*taken.state, GOK_LIVE);
		p[i] = taken.ptr;
	}
	if (likely(i)) {
		central->bin.top -= i;
		central->countdown -= i;
	}
	gok_cache_leave(cache);

	if (want_init_on_alloc(gfp) || GOK_SANITIZED)
		for (n = 0; n < i; n++)
			gok_hand_over(p[n], size, central->class->size, gfp,
				      want_init_on_alloc(gfp));
	return i;
}

/* Free leading objects of one of this CPU's bins, while they fit in it. Returns how many. */
static size_t push_many(size_t n, void **p)
{
	struct gok_slot *slot, *end;
	struct gok_cache *cache;
	struct gok_span *span;
	struct gok_bin *bin;
	unsigned int class;
	u8 *state;

	preempt_disable();
	span = gok_find_slot(*p, &state);
	cache = span ? READ_ONCE(span->cache) : NULL;
	if (unlikely(!cache || raw_cpu_read(*cache->cpus) != cache ||
		     !gok_gate_try_close(&cache->gate))) {
		preempt_enable();
		return 0;
	}
	class = READ_ONCE(span->class);
	bin = &gok_central(cache, class)->bin;
	end = bin->top + min_t(size_t, n, bin->ceiling - bin->top);

	for (slot = bin->top; slot < end;) {
		/* Neighbours in the array are often neighbours in a span. */
		void *base = READ_ONCE(span->base), *ptr = *p;
		size_t extent = READ_ONCE(span->extent), offset;
		u64 magic = READ_ONCE(span->magic);

		while (offset = ptr - base, offset < extent) {
			if (!gok_slot_at(span, magic, offset, &state) ||
			    unlikely(data_race(*state) != GOK_LIVE))	/* as in gok_push() */
				goto out;
			WRITE_ONCE(*state, GOK_CACHED);
			gok_retire(span, ptr);
			*slot++ = (struct gok_slot){ ptr, state };
			if (slot == end)
				goto out;
			ptr = *++p;
		}
		span = gok_find_slot(ptr, &state);
		if (!span || READ_ONCE(span->cache) != cache || READ_ONCE(span->class) != class)
			break;
	}
out:
	n = slot - bin->top;
	if (likely(n))
		bin->top = slot;
	gok_gate_open(&cache->gate);
	preempt_enable();
	return n;
}

static __always_inline void free_bulk(size_t n, void **p)
{
	size_t done = 0, step;

	for (; done < n; done += step) {
		step = gok_frees_are_plain() ? push_many(n - done, p + done) : 0;
		if (step)
			continue;
		if (!gok_free_cached(p[done], GOK_LIVE))
			gok_free(p[done], GOK_CALL_FREE_BULK, _RET_IP_);
		step = 1;
	}
}

void gokfree_bulk(size_t n, void **p)
{
	free_bulk(n, p);
}
EXPORT_SYMBOL_GPL(gokfree_bulk);

bool gokalloc_bulk(size_t size, gfp_t gfp, size_t n, void **p)
{
	struct gok_heap *heap = gok_default_heap;
	size_t done = 0, step;

	gok_might_alloc(gfp);
	for (; done < n; done += step) {
		step = pop_many(heap, size, gfp, n - done, p + done);
		if (step)
			continue;
		p[done] = gok_alloc_slow(size, gfp, heap, 0, _RET_IP_);
		if (unlikely(!p[done])) {
			free_bulk(done, p);
			memset(p, 0, done * sizeof(*p));
			return false;
		}
		step = 1;
	}
	return true;
}
EXPORT_SYMBOL_GPL(gokalloc_bulk);
