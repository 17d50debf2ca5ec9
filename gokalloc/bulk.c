// SPDX-License-Identifier: GPL-2.0
/* Many objects for one visit to the CPU cache. What misses goes the usual way, singly. */
#include <linux/export.h>

#include "alloc.h"
#include "free.h"

static size_t pop_many(struct gok_heap *heap, size_t size, gfp_t gfp, size_t n, void **p)
{
	unsigned long class = gok_class_of(size);
	struct gok_cache *cache = gok_cache_enter(&heap->cpu->cache);
	struct gok_slot *slot;
	struct gok_bin *bin;
	void **out;

	if (unlikely(!cache))
		return 0;
	bin = gok_bin(cache, class);
	n = min_t(size_t, n, bin->top - bin->floor);
	/* Stop short of the object that is to be sampled. */
	if (unlikely(cache->until_sample < (long)(n * size)))
		n = max(cache->until_sample, 0L) / size;
	cache->until_sample -= n * size;
	bin->allocs += n;
	bin->top -= n;
	for (slot = bin->top, out = p; out < p + n; slot++) {
		*out++ = slot->ptr;
		WRITE_ONCE(*slot->state, GOK_LIVE);
	}
	gok_cache_leave(cache);

	if (want_init_on_alloc(gfp) || GOK_SANITIZE_FREE)
		for (out = p; out < p + n; out++)
			gok_hand_over(*out, size, gok_classes[class].size, gfp,
				      want_init_on_alloc(gfp));
	return n;
}

/* Free leading objects of one bin, while they fit in it. Returns how many. */
static size_t push_many(size_t n, void **p)
{
	struct gok_span *first, *span;
	struct gok_slot *slot, *end;
	struct gok_cache *cache;
	struct gok_bin *bin;
	u8 *state;

	preempt_disable();
	first = gok_span_of(*p);
	cache = first ? this_cpu_ptr(first->caches) : NULL;
	if (unlikely(!cache || cache->node != first->node || !gok_cache_trylock(cache))) {
		preempt_enable();
		return 0;
	}
	bin = gok_bin(cache, first->class);
	end = bin->top + min_t(size_t, n, max(bin->ceiling, bin->top) - bin->top);

	for (slot = bin->top, span = first; slot < end; slot++, p++) {
		if (unlikely(!gok_slot_is(span, *p, GOK_LIVE, &state))) {
			span = gok_span_of(*p);
			if (!span || span->node != first->node || span->class != first->class ||
			    !gok_slot_is(span, *p, GOK_LIVE, &state))
				break;
		}
		*slot = (struct gok_slot){ *p, state };
		WRITE_ONCE(*state, 0);
	}
	n = slot - bin->top;
	bin->top = slot;
	gok_cache_leave(cache);
	return n;
}

static __always_inline void free_bulk(size_t n, void **p)
{
	size_t done = 0;

	while (done < n) {
		if (gok_frees_are_plain())
			done += push_many(n - done, p + done);
		if (done == n)
			break;
		if (!gok_free_cached(p[done], GOK_LIVE))
			gok_free(p[done], GOK_CALL_FREE_BULK, _RET_IP_);
		done++;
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
	size_t done = 0;

	might_alloc(gfp);
	while (done < n) {
		if (gok_is_plain(heap, size, gfp, 0))
			done += pop_many(heap, size, gfp, n - done, p + done);
		if (done == n)
			break;
		p[done] = gok_alloc_miss(size, gfp, heap, 0, _RET_IP_);
		if (unlikely(!p[done])) {
			free_bulk(done, p);
			memset(p, 0, done * sizeof(*p));
			return false;
		}
		done++;
	}
	return true;
}
EXPORT_SYMBOL_GPL(gokalloc_bulk);
