// SPDX-License-Identifier: GPL-2.0
/* Pointer-free objects under 16 bytes, packed into 16-byte blocks. */
#include "api/instance.h"
#include "base/sanitize.h"
#include "cache/tiny.h"

static u32 object_bits(unsigned int offset, size_t size)
{
	return (BIT(offset) | BIT(GOK_TINY_SIZE + offset + size - 1)) & ~GOK_TINY_OPEN;
}

/* Clear @bit, and free the block if nothing else holds it. Returns whether it was set. */
static bool drop(struct gok_span *span, unsigned int index, u32 bit, bool cache)
{
	struct gok_slot slot = { gok_slot_address(span, index), &span->state[index] };
	/* Fully ordered; pairs with itself, so that all use ends before the block goes. */
	u32 old = atomic_fetch_andnot(bit, gok_tiny_word(span, index));

	if ((old & GOK_TINY_HELD) == bit) {
		WRITE_ONCE(*slot.state, 0);
		gok_kasan_close(slot.ptr, GOK_TINY_SIZE);
		if (cache)
			gok_cache_free(span, slot);
		else
			gok_central_free(span, slot);
	}
	return old & bit;
}

/* Stop cutting from a block. If that frees it, it goes to a CPU cache only if @cache. */
void gok_tiny_close(struct gok_tiny tiny, bool cache)
{
	if (tiny.span)
		drop(tiny.span, tiny.index, GOK_TINY_OPEN, cache);
}

static void *counted(struct gok_heap *heap, void *p, size_t size)
{
	gok_count(heap, GOK_TINY_ALLOCS, 1);
	gok_count(heap, GOK_TINY_BYTES, size);
	return p;
}

/* An object from this CPU's block, if it has room. */
void *gok_tiny_cut(struct gok_heap *heap, size_t size)
{
	struct gok_cache *cache = gok_cache_enter(&heap->cpu->cache);
	struct gok_tiny *tiny;
	unsigned int offset;
	void *p = NULL;

	if (!cache)
		return NULL;
	tiny = &cache->tiny;
	offset = ALIGN((size_t)tiny->used, gok_natural_align(size));
	if (tiny->span && offset + size <= GOK_TINY_SIZE) {
		atomic_or(object_bits(offset, size), gok_tiny_word(tiny->span, tiny->index));
		tiny->used = offset + size;
		p = counted(heap, gok_slot_address(tiny->span, tiny->index) + offset, size);
	}
	gok_cache_leave(cache);
	return p;
}

static void *start_block(struct gok_heap *heap, size_t size, gfp_t gfp)
{
	struct gok_tiny tiny = { .used = size };
	struct gok_cache *cache;
	struct gok_slot slot;

	if (!gok_cache_alloc(heap, NULL, GOK_TINY_CLASS, gfp, &slot))
		return NULL;
	tiny.span = gok_own_span(slot.ptr);
	tiny.index = slot.state - tiny.span->state;
	atomic_set(gok_tiny_word(tiny.span, tiny.index), GOK_TINY_OPEN | object_bits(0, size));
	WRITE_ONCE(*slot.state, GOK_LIVE | GOK_TINY);
	gok_kasan_open(slot.ptr, GOK_TINY_SIZE);

	/* Keep whichever block has more room. */
	cache = gok_cache_enter(&heap->cpu->cache);
	if (cache) {
		if (cache->node == tiny.span->node &&
		    (!cache->tiny.span || size < cache->tiny.used)) {
			swap(cache->tiny, tiny);
			__set_bit(GOK_TINY_CLASS, cache->loaded);
		}
		gok_cache_leave(cache);
	}
	gok_tiny_close(tiny, true);
	return counted(heap, slot.ptr, size);
}

void *gok_tiny_alloc(struct gok_heap *heap, size_t size, gfp_t gfp)
{
	return gok_tiny_cut(heap, size) ?: start_block(heap, size, gfp);
}

/* Returns false if another CPU freed the object first. */
bool gok_tiny_free(struct gok_span *span, unsigned int index, const void *p, size_t size)
{
	struct gok_heap *heap = span->node->heap;

	if (!drop(span, index, BIT((unsigned long)p % GOK_TINY_SIZE), true))
		return false;
	gok_count(heap, GOK_TINY_FREES, 1);
	gok_count(heap, GOK_TINY_BYTES, -size);
	return true;
}
