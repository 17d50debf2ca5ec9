// SPDX-License-Identifier: GPL-2.0
/* Pointer-free objects under 16 bytes, packed into 16-byte blocks. */
#include "object/object.h"
#include "runtime/tiny.h"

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
	gok_cache_free(&gok_span_objects(span)->caches, span, retire(span, index));
}

/* Stop cutting from the block. Returns whether nothing else holds it. */
static __always_inline bool let_go(struct gok_tiny *tiny)
{
	/* Fully ordered, as is a free's, so that all use ends before the block goes. */
	return tiny->block && !(atomic_sub_return(GOK_TINY_OPEN, tiny->word) & GOK_TINY_HELD);
}

/* Give up a CPU's block, with no lock. Returns whether that leaves a *@slot to be freed. */
bool gok_tiny_drain(struct gok_tiny *tiny, struct gok_slot *slot)
{
	bool unused = let_go(tiny);
	struct gok_span *span;

	if (unused) {
		span = gok_own_span(tiny->block);
		*slot = retire(span, gok_slot_index(span, tiny->block));
	}
	*tiny = (struct gok_tiny){};
	return unused;
}

/* Put an object at the start of a new block. If there is a @tiny, it goes on from there. */
static __always_inline void *start_block(struct gok_tiny *tiny, struct gok_slot slot, size_t size)
{
	struct gok_span *span = gok_own_span(slot.ptr);
	atomic_t *word = gok_tiny_word(span, slot.state - span->state);

	atomic_set(word, gok_tiny_bits(0, size) | (tiny ? GOK_TINY_OPEN : 0));
	WRITE_ONCE(*slot.state, GOK_LIVE | GOK_PACKED);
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
	bool keep = GOK_TINY_SIZE - size > tiny->left;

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
	struct gok_cache *cache = alone ? NULL : gok_cache_enter(caches->cpus);
	struct gok_slot slot, old;
	void *p = NULL;
	bool sample, keep;

	if (cache) {
		p = gok_tiny_cut(cache, size) ?: gok_tiny_next_block(cache, size);
		gok_cache_leave(cache);
	}
	if (!p) {
		if (!gok_cache_alloc(caches, &gok_classes[GOK_TINY_CLASS], need, &slot, &sample))
			return NULL;
		cache = alone ? NULL : gok_cache_enter(caches->cpus);
		keep = cache && GOK_TINY_SIZE - size > cache->tiny.left;
		if (keep && gok_tiny_drain(&cache->tiny, &old))
			gok_slot_free(caches, old);
		p = start_block(keep ? &cache->tiny : NULL, slot, size);
		if (cache)
			gok_cache_leave(cache);
	}
	gok_tiny_count(caches->account->cpu, GOK_TINY_ALLOCS, size);
	return p;
}

/* Returns false if another free of it has come first. The caller holds RCU. */
bool gok_tiny_free(const struct gok_object *obj)
{
	bool last;

	if (!gok_tiny_claim(obj->span, obj->ptr - obj->span->base, &last))
		return false;
	if (last)
		gok_tiny_free_block(obj->span, obj->index);
	return true;
}

/* Narrow @obj from a live block to the last object that starts at or before @p, if @p is in it. */
bool gok_tiny_find(const void *p, struct gok_object *obj)
{
	u32 word = atomic_read(gok_tiny_word(obj->span, obj->index));
	unsigned int offset = p - obj->ptr, start;
	u32 below = word & GENMASK(offset % GOK_TINY_SIZE, 0);

	if (!below)
		return false;
	start = __fls(below);
	if (offset >= start + gok_tiny_size(word, start))
		return false;
	obj->ptr += start;
	obj->size = gok_tiny_size(word, start);
	return true;
}

/* Call @fn for each live object in a @block, whose description we change to each in turn. */
void gok_tiny_visit(struct gok_object *block, gok_object_fn fn, void *arg)
{
	u32 word = atomic_read(gok_tiny_word(block->span, block->index)), live;
	void *start = block->ptr;

	for (live = word & GOK_TINY_LIVE; live; live &= live - 1) {
		block->ptr = start + __ffs(live);
		block->size = gok_tiny_size(word, __ffs(live));
		fn(block, arg);
	}
}
