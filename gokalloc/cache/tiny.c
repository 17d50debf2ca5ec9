// SPDX-License-Identifier: GPL-2.0
/* Pointer-free objects under 16 bytes, packed into 16-byte blocks. */
#include "cache/tiny.h"

static __always_inline struct gok_slot retire(struct gok_span *span, unsigned long index)
{
	struct gok_slot slot = { span->base + index * GOK_TINY_SIZE, span->state + index };

	WRITE_ONCE(*slot.state, GOK_CACHED);
	gok_kasan_close(slot.ptr, GOK_TINY_SIZE);
	return slot;
}

/* The caller has cleared the last bit that held the block. */
void gok_tiny_free_block(struct gok_span *span, unsigned long index)
{
	gok_cache_free(span, retire(span, index));
}

/* Stop cutting from the block. Returns whether nothing else holds it. */
static __always_inline bool let_go(struct gok_tiny *tiny)
{
	/* Fully ordered, as is a free's, so that all use ends before the block goes. */
	return tiny->block && !(atomic_sub_return(GOK_TINY_OPEN, tiny->word) & GOK_TINY_HELD);
}

/* The caller has closed the gate. */
void gok_tiny_close(struct gok_cache *cache)
{
	struct gok_span *span;
	struct gok_slot slot;

	if (let_go(&cache->tiny)) {
		span = gok_own_span(cache->tiny.block);
		slot = retire(span, gok_slot_index(span, cache->tiny.block));
		gok_slots_return(cache->caches, &slot, 1, false);
	}
	cache->tiny = (struct gok_tiny){};
}

/* Put an object at the start of a new block. If there is a @tiny, it goes on from there. */
static __always_inline void *start_block(struct gok_tiny *tiny, struct gok_slot slot, size_t size)
{
	struct gok_span *span = gok_own_span(slot.ptr);
	atomic_t *word = gok_tiny_word(span, slot.state - span->state);

	atomic_set(word, gok_tiny_bits(0, size) | (tiny ? GOK_TINY_OPEN : 0));
	WRITE_ONCE(*slot.state, GOK_LIVE | GOK_TINY);
	gok_kasan_open(slot.ptr, GOK_TINY_SIZE);
	if (tiny)
		*tiny = (struct gok_tiny){ slot.ptr, word, GOK_TINY_SIZE - size };
	return slot.ptr;
}

/*
 * An object from another block, if the bin has one. The caller has closed the gate,
 * perhaps with preemption off on PREEMPT_RT, so this takes no lock.
 */
void *gok_tiny_next_block(struct gok_cache *cache, size_t size)
{
	struct gok_central *central = gok_central(cache, GOK_TINY_CLASS);
	struct gok_tiny *tiny = &cache->tiny;
	struct gok_bin *bin = &central->bin;
	/* Keep whichever block will have more room. */
	bool keep = GOK_TINY_SIZE - size > tiny->room;

	if (bin->top == bin->floor)
		return NULL;
	if (keep && let_go(tiny))
		return gok_tiny_restart(tiny, size);
	central->countdown--;
	return start_block(keep ? tiny : NULL, *--bin->top, size);
}

/* An object that is @alone has a block to itself. */
void *gok_tiny_alloc(struct gok_caches *caches, size_t size, struct gok_need *need, bool alone)
{
	struct gok_cache *cache = alone ? NULL : gok_cache_enter(caches);
	struct gok_slot slot;
	void *p = NULL;
	bool sample, keep;

	if (cache) {
		p = gok_tiny_cut(cache, size) ?: gok_tiny_next_block(cache, size);
		gok_cache_leave(cache);
	}
	if (!p) {
		if (!gok_cache_alloc(caches, &gok_classes[GOK_TINY_CLASS], need, &slot, &sample))
			return NULL;
		cache = alone ? NULL : gok_cache_enter(caches);
		keep = cache && GOK_TINY_SIZE - size > cache->tiny.room;
		if (keep) {
			gok_tiny_close(cache);
			gok_gate_stir(cache);
		}
		p = start_block(keep ? &cache->tiny : NULL, slot, size);
		if (cache)
			gok_cache_leave(cache);
	}
	gok_tiny_count(caches->account->cpu, GOK_TINY_ALLOCS, size);
	return p;
}
