// SPDX-License-Identifier: GPL-2.0
/* Objects and stacks that have a span to themselves. */
#include <linux/sched.h>

#include "instance.h"

static struct hlist_head *pool_list(struct gok_stack_pool *pool, size_t size)
{
	unsigned long order;

	if (!is_power_of_2(size) || size < GOK_MIN_POOLED_STACK)
		return NULL;
	order = __ffs(size / GOK_MIN_POOLED_STACK);
	return order < GOK_NR_POOLED_ORDERS ? &pool->free[order] : NULL;
}

static struct gok_span *pool_pop(struct gok_stack_pool *pool, struct hlist_head *list)
{
	struct gok_span *span = hlist_entry_safe(list->first, struct gok_span, link);

	gok_assert_locked(&pool->lock);
	if (span) {
		hlist_del(&span->link);
		WRITE_ONCE(pool->bytes, pool->bytes - span->size);
	}
	return span;
}

static struct gok_span *pool_get(struct gok_stack_pool *pool, size_t size)
{
	struct hlist_head *list = pool_list(pool, size);
	struct gok_span *span;
	unsigned long flags;

	if (!list)
		return NULL;
	flags = gok_lock(&pool->lock);
	span = pool_pop(pool, list);
	gok_unlock(&pool->lock, flags);
	return span;
}

static bool pool_put(struct gok_span *span)
{
	struct gok_stack_pool *pool = &span->node->stacks;
	struct hlist_head *list = pool_list(pool, span->size);
	unsigned long flags;
	bool fits;

	if (!list || span->mapped)
		return false;
	flags = gok_lock(&pool->lock);
	fits = pool->bytes + span->size <= span->node->heap->depot_bytes;
	if (fits) {
		hlist_add_head(&span->link, list);
		WRITE_ONCE(pool->bytes, pool->bytes + span->size);
	}
	gok_unlock(&pool->lock, flags);
	return fits;
}

/* Empty the pool if @all, or if unused since the last trim. Returns whether it was spared. */
bool gok_stack_pool_trim(struct gok_stack_pool *pool, bool all)
{
	unsigned long now = gok_lock_count(&pool->lock), flags;
	unsigned int order = 0;
	struct gok_span *span;

	if (xchg(&pool->seen, now) != now && !all)
		return READ_ONCE(pool->bytes);
	while (order < GOK_NR_POOLED_ORDERS && READ_ONCE(pool->bytes)) {
		flags = gok_lock_to_read(&pool->lock);
		span = pool_pop(pool, &pool->free[order]);
		gok_unlock(&pool->lock, flags);
		if (span)
			gok_span_delete(span);
		else
			order++;
		cond_resched();
	}
	return false;
}

struct gok_span *gok_large_alloc(struct gok_node *node, unsigned int class,
				 const struct gok_need *need, bool stack)
{
	struct gok_span *span = stack ? pool_get(&node->stacks, need->frames * PAGE_SIZE) : NULL;
	struct gok_heap *heap = node->heap;

	span = span ?: gok_span_new(node, class, need);
	if (!span)
		return NULL;
	gok_count(heap, GOK_LARGE_ALLOCS, 1);
	gok_count(heap, GOK_LARGE_BYTES, span->size);
	if (stack)
		gok_count(heap, GOK_LARGE_STACKS, 1);
	return span;
}

void gok_large_free(struct gok_span *span, bool stack)
{
	struct gok_heap *heap = span->node->heap;

	gok_count(heap, GOK_LARGE_FREES, 1);
	gok_count(heap, GOK_LARGE_BYTES, -(long)span->size);
	if (stack)
		gok_count(heap, GOK_LARGE_STACKS, -1);
	if (!stack || !pool_put(span))
		gok_span_delete(span);
}

bool gok_large_resize(struct gok_span *span, size_t size)
{
	long old = span->size;

	if (!gok_span_resize(span, PFN_UP(size)))
		return false;
	gok_count(span->node->heap, GOK_LARGE_BYTES, span->size - old);
	return true;
}
