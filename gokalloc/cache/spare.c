// SPDX-License-Identifier: GPL-2.0
/*
 * Objects and stacks that have a span to themselves. A freed span waits whole
 * in a pool, since reusing it skips the tree, the arena map and the descriptor.
 * It may then serve a request up to a fifth shorter, and the rest is its tail.
 * A new span is always exact, so only churn pays for that.
 */
#include "api/instance.h"

/* The pool may hold a third of the frames in use, from this up to the heap's bound. */
#define MIN_POOL_BYTES		SZ_2M

static_assert(GOK_NR_POOL_LISTS < BITS_PER_LONG);

static unsigned int list_of(unsigned long frames)
{
	unsigned int shift = __fls(frames | BIT(GOK_POOL_STEPS_SHIFT)) - GOK_POOL_STEPS_SHIFT;

	return (shift << GOK_POOL_STEPS_SHIFT) + (frames >> shift);
}

static bool poolable(const struct gok_heap *heap, unsigned int class, unsigned long frames)
{
	return frames <= GOK_CHUNK_FRAMES && !gok_class_is_scan(class) && !heap->debug;
}

static struct gok_span *first_of(struct gok_large_pool *pool, unsigned int list)
{
	return hlist_entry(pool->lists[list].first, struct gok_span, link);
}

static struct gok_span *pop(struct gok_large_pool *pool, unsigned int list)
{
	struct gok_span *span = first_of(pool, list);

	gok_assert_locked(&pool->lock);
	__hlist_del(&span->link);
	if (hlist_empty(&pool->lists[list]))
		pool->filled &= ~BIT(list);
	WRITE_ONCE(pool->bytes, pool->bytes - span->frames * PAGE_SIZE);
	return span;
}

static struct gok_span *pool_get(struct gok_large_pool *pool, const struct gok_need *need)
{
	unsigned long lists, flags, most = need->frames + need->frames / 4;
	struct gok_span *span, *found = NULL;

	flags = gok_lock(&pool->lock);
	for (lists = pool->filled & -BIT(list_of(need->frames)); lists; lists &= lists - 1) {
		span = first_of(pool, __ffs(lists));
		if (span->frames > most)
			break;
		if (span->frames >= need->frames &&
		    IS_ALIGNED(gok_frame_of(span->base), need->align)) {
			found = pop(pool, __ffs(lists));
			break;
		}
	}
	gok_unlock(&pool->lock, flags);
	return found;
}

/* Bring the pool within @bytes. The lists take turns, so no size can squat in it. */
static void evict(struct gok_large_pool *pool, size_t bytes)
{
	unsigned long flags, ahead;
	struct gok_span *span;

	while (READ_ONCE(pool->bytes) > bytes) {
		span = NULL;
		flags = gok_lock_to_read(&pool->lock);
		if (pool->filled) {
			ahead = pool->filled & -BIT(pool->hand + 1);
			pool->hand = __ffs(ahead ?: pool->filled);
			span = pop(pool, pool->hand);
		}
		gok_unlock(&pool->lock, flags);
		if (span)
			gok_span_delete(span);
	}
}

static void pool_put(struct gok_node *node, struct gok_span *span)
{
	size_t used = gok_peek(node->space.pages.held - node->space.pages.free) * PAGE_SIZE;
	struct gok_large_pool *pool = &node->large;
	unsigned int list = list_of(span->frames);
	unsigned long flags;

	flags = gok_lock(&pool->lock);
	hlist_add_head(&span->link, &pool->lists[list]);
	pool->filled |= BIT(list);
	WRITE_ONCE(pool->bytes, pool->bytes + span->frames * PAGE_SIZE);
	gok_unlock(&pool->lock, flags);
	evict(pool, min(max_t(size_t, used / 3, MIN_POOL_BYTES), node->heap->pool_bytes));
}

/* Returns whether there was anything in it. Never sleeps. */
bool gok_large_pool_flush(struct gok_large_pool *pool)
{
	bool filled = READ_ONCE(pool->bytes);

	evict(pool, 0);
	return filled;
}

/* Empty the pool if @all, or if unused since the last trim. Returns whether it was spared. */
bool gok_large_pool_trim(struct gok_large_pool *pool, bool all)
{
	if (all || gok_lock_is_cold(&pool->lock, &pool->seen))
		gok_large_pool_flush(pool);
	return READ_ONCE(pool->bytes);
}

static __always_inline void count_bytes(struct gok_span *span, long sign)
{
	struct gok_heap *heap = span->node->heap;

	gok_count(heap, GOK_LARGE_BYTES, sign * span->size);
	gok_count(heap, GOK_LARGE_TAIL_BYTES, sign * (span->frames * PAGE_SIZE - span->size));
}

struct gok_span *gok_large_alloc(struct gok_node *node, unsigned int class,
				 const struct gok_need *need)
{
	struct gok_heap *heap = node->heap;
	struct gok_span *span = NULL;

	if (poolable(heap, class, need->frames))
		span = pool_get(&node->large, need);
	if (span) {
		WRITE_ONCE(span->size, need->frames * PAGE_SIZE);
		gok_count(heap, GOK_LARGE_POOL_HITS, 1);
	} else {
		gok_depots_shed(node, need->frames);
		span = gok_span_new(node, class, need);
		if (!span)
			return NULL;
	}
	gok_count(heap, GOK_LARGE_ALLOCS, 1);
	count_bytes(span, 1);
	return span;
}

void gok_large_free(struct gok_span *span)
{
	struct gok_node *node = span->node;

	gok_count(node->heap, GOK_LARGE_FREES, 1);
	count_bytes(span, -1);
	if (poolable(node->heap, span->class, span->frames) && !span->mapped)
		pool_put(node, span);
	else
		gok_span_delete(span);
}

/* Free frames behind a span may be in the pool, or in a CPU's window. */
static bool extend(struct gok_span *span, unsigned long frames)
{
	if (gok_span_resize(span, frames))
		return true;
	if (!gok_arena_peek(span->base + frames * PAGE_SIZE - 1))
		return false;
	gok_large_pool_flush(&span->node->large);
	gok_pagecache_return_windows(span->node->heap);
	return gok_span_resize(span, frames);
}

bool gok_large_resize(struct gok_span *span, size_t size)
{
	bool done;

	count_bytes(span, -1);
	done = extend(span, PFN_UP(size));
	count_bytes(span, 1);
	return done;
}
