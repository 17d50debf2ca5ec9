// SPDX-License-Identifier: GPL-2.0
/* The exported calls that make tiny objects, and the fast paths of those. */
#include <linux/export.h>

#include "api/alloc.h"
#include "api/free.h"
#include "runtime/tiny.h"

/* An object from this CPU's tiny block, or from the @next, unless a sample is due. */
static __always_inline void *cut_tiny(struct gok_heap *heap, size_t size, bool next)
{
	struct gok_account_cpu __percpu *cpu = heap->account.cpu;
	struct gok_cache *cache;
	void *p = NULL;

	preempt_disable();
	cache = raw_cpu_read(*heap->objects.caches.cpus);
	if (likely(raw_cpu_read(cpu->until_sample) >= (long)size) &&
	    gok_gate_try_close(&cache->gate)) {
		p = gok_tiny_cut(cache, size);
		if (!p && next)
			p = gok_tiny_next_block(cache, size);
		gok_gate_open(&cache->gate);
	}
	if (likely(p)) {
		raw_cpu_sub(cpu->until_sample, size);
		gok_tiny_count(cpu, GOK_TINY_ALLOCS, size);
	}
	preempt_enable();
	return p;
}

/* A heap that packs nothing has neither a block nor a bin of them. */
static noinline void *alloc_tiny_miss(size_t size, gfp_t gfp, struct gok_heap *heap,
				      unsigned long caller)
{
	void *p = gok_is_plain(heap, size, gfp, 0) ? cut_tiny(heap, size, true) : NULL;

	if (unlikely(!p))
		return gok_alloc_slow(size, gfp, heap, GOK_AS_TINY, caller);
	return want_init_on_alloc(gfp) ? memset(p, 0, size) : p;
}

static __always_inline void *alloc_tiny(struct gok_heap *heap, size_t size, gfp_t gfp)
{
	void *p;

	if (!size || size >= GOK_TINY_SIZE)
		return gok_alloc_fast(heap, size, gfp, 0);
	gok_might_alloc(gfp);
	p = gok_is_bare(heap, size, gfp, 0) ? cut_tiny(heap, size, false) : NULL;
	return likely(p) ? p : alloc_tiny_miss(size, gfp, heap, _RET_IP_);
}

void *gokalloc_tiny(size_t size, gfp_t gfp)
{
	return alloc_tiny(gok_default_heap, size, gfp);
}
EXPORT_SYMBOL_GPL(gokalloc_tiny);

void *gok_heap_alloc_tiny(struct gok_heap *heap, size_t size, gfp_t gfp)
{
	return alloc_tiny(gok_heap_or_default(heap), size, gfp);
}
EXPORT_SYMBOL_GPL(gok_heap_alloc_tiny);

char *gokstrdup(const char *s, gfp_t gfp)
{
	size_t length;
	char *copy;

	if (!s)
		return NULL;
	length = strlen(s);
	copy = alloc_tiny(gok_default_heap, length + 1, gfp);
	if (copy) {
		memcpy(copy, s, length);
		copy[length] = '\0';
	}
	return copy;
}
EXPORT_SYMBOL_GPL(gokstrdup);

static noinline void free_block(struct gok_span *span, unsigned long offset)
{
	struct gok_heap *heap = gok_span_heap(span);

	gok_tiny_free_block(span, offset / GOK_TINY_SIZE);
	gok_reclaim_note(&heap->reclaim);
}

/* gokfree() has found a packed @span with preemption off, and leaves it to us to turn that on. */
notrace void gok_tiny_free_fast(const void *p, struct gok_span *span, unsigned long caller)
{
	size_t offset = p - READ_ONCE(span->base);
	bool last;

	if (unlikely(offset >= READ_ONCE(span->nelems) * GOK_TINY_SIZE ||
		     READ_ONCE(span->samples)) ||
	    !gok_tiny_claim(span, offset, &last)) {
		preempt_enable();
		return gok_free(p, GOK_CALL_FREE, caller);
	}
	preempt_enable();
	if (last)
		free_block(span, offset);
}
