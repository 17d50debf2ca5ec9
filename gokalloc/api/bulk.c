// SPDX-License-Identifier: GPL-2.0
/* Many objects for one visit to the CPU cache. What misses goes the usual way, singly. */
#include <linux/export.h>

#include "api/alloc.h"
#include "api/free.h"

static size_t pop_many(struct gok_heap *heap, size_t size, gfp_t gfp, size_t n, void **p)
{
	struct gok_cache *cache;
	unsigned long class;
	struct gok_slot *slot;
	struct gok_bin *bin;
	size_t i;

	if (!gok_is_plain(heap, size, gfp, 0))
		return 0;
	cache = gok_cache_enter(&heap->cpu->cache);
	if (unlikely(!cache))
		return 0;
	class = gok_class_of(size);
	bin = gok_bin(cache, class);
	if (unlikely(bin->top == bin->floor))
		gok_cache_turn_to_pop(cache, class);
	n = min_t(size_t, n, bin->top - bin->floor);
	/* Stop short of the object that is to be sampled. */
	if (unlikely(cache->until_sample < (long)(n * size)))
		n = max(cache->until_sample, 0L) / size;
	cache->until_sample -= n * size;
	bin->allocs += n;
	bin->top -= n;
	for (slot = bin->top, i = 0; i < n; i++) {
		struct gok_slot taken = slot[i];

		p[i] = taken.ptr;
		WRITE_ONCE(*taken.state, GOK_LIVE);
	}
	gok_cache_leave(cache);

	if (want_init_on_alloc(gfp) || GOK_SANITIZE_FREE)
		for (i = 0; i < n; i++)
			gok_hand_over(p[i], size, gok_classes[class].size, gfp,
				      want_init_on_alloc(gfp));
	return n;
}

/* Free leading objects of one bin, while they fit in it. Returns how many. */
static size_t push_many(size_t n, void **p)
{
	struct gok_slot *slot, *end;
	struct gok_central *central;
	struct gok_cache *cache;
	struct gok_span *span;
	struct gok_bin *bin;

	preempt_disable();
	span = gok_span_of(*p);
	cache = span ? this_cpu_ptr(span->caches) : NULL;
	if (unlikely(!cache || cache->node != span->node || !gok_cache_trylock(cache))) {
		preempt_enable();
		return 0;
	}
	/* A central stands for a heap, a node and a class at once. */
	central = gok_peek(span->central);
	bin = gok_bin(cache, span->class);
	if (unlikely(bin->top >= bin->ceiling) && !gok_cache_turn_to_push(cache, span->class))
		n = 0;
	end = bin->top + min_t(size_t, n, bin->ceiling - bin->top);

	for (slot = bin->top; slot < end; slot++) {
		void *ptr = *p++;
		long entry = gok_arena_entry(ptr);
		u8 *state;

		span = (struct gok_span *)entry;
		if (unlikely(entry >= 0) || unlikely(gok_peek(span->central) != central) ||
		    !gok_slot_is(span, ptr, GOK_LIVE, &state))
			break;
		*slot = (struct gok_slot){ ptr, state };
		WRITE_ONCE(*state, 0);
	}
	n = slot - bin->top;
	bin->top = slot;
	gok_cache_leave(cache);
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
