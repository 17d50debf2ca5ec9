// SPDX-License-Identifier: GPL-2.0
/*
 * Metadata pools. They take single frames straight from the kernel, so they
 * work however fragmented memory is, and each frame is charged to the heap.
 *
 * An empty frame stays in its pool, ready for use, until reclaim takes it. So it can
 * sit out its grace period there, and leaves the account as it leaves the heap.
 */
#include <linux/rcupdate.h>
#include <linux/sched.h>

#include "base/fixalloc.h"

static_assert(sizeof(struct gok_fixalloc_frame) <= GOK_FIXALLOC_HEADER);

void gok_fixalloc_init(struct gok_fixalloc *pool, size_t size, int nid,
		       struct gok_account *account)
{
	*pool = (struct gok_fixalloc){ .size = ALIGN(size, 8), .nid = nid, .account = account };
	pool->max_frames = UINT_MAX;
	gok_lock_init(&pool->lock);
	INIT_LIST_HEAD(&pool->partial);
	INIT_LIST_HEAD(&pool->full);
	INIT_LIST_HEAD(&pool->empty);
}

static struct gok_fixalloc_frame *new_frame(struct gok_fixalloc *pool, gfp_t gfp)
{
	struct gok_fixalloc_frame *frame;
	size_t at;

	frame = gok_meta_frame(pool->account, pool->nid, gfp);
	if (!frame)
		return NULL;
	atomic_inc(&pool->nr_frames);
	*frame = (struct gok_fixalloc_frame){ gok_fixalloc_signature(frame), pool };
	for (at = GOK_FIXALLOC_HEADER; at + pool->size <= GOK_FRAME_SIZE; at += pool->size)
		__llist_add((void *)frame + at, &frame->free);
	return frame;
}

/* A pool with a bound is one that the heap can do without, so it gets little of a limit. */
size_t gok_fixalloc_most_frames(const struct gok_fixalloc *pool)
{
	size_t part = gok_limit(pool->account) / GOK_OPTIONAL_POOL_DIV / GOK_FRAME_SIZE;

	return pool->max_frames == UINT_MAX ? SIZE_MAX : min_t(size_t, pool->max_frames, part ?: 1);
}

static struct gok_fixalloc_frame *partial_frame(struct gok_fixalloc *pool)
{
	gok_assert_locked(&pool->lock);
	if (list_empty(&pool->partial) && pool->nr_empty) {
		list_move(pool->empty.next, &pool->partial);
		WRITE_ONCE(pool->nr_empty, pool->nr_empty - 1);
		pool->low = min(pool->low, pool->nr_empty);
	}
	return list_first_entry_or_null(&pool->partial, struct gok_fixalloc_frame, link);
}

/* Move up to @want items, all from one frame, to @to. Returns how many. */
unsigned int gok_fixalloc_get_many(struct gok_fixalloc *pool, struct llist_head *to,
				   unsigned int want, gfp_t gfp)
{
	struct gok_fixalloc_frame *frame;
	unsigned long flags;
	unsigned int n;

	flags = gok_lock(&pool->lock);
	frame = partial_frame(pool);
	if (!frame) {
		gok_unlock(&pool->lock, flags);
		if (atomic_read(&pool->nr_frames) < gok_fixalloc_most_frames(pool))
			frame = new_frame(pool, gfp);
		if (!frame)
			return 0;
		flags = gok_lock(&pool->lock);
		list_add(&frame->link, &pool->partial);
	}
	for (n = 0; n < want && !llist_empty(&frame->free); n++)
		__llist_add(gok_llist_pop(&frame->free), to);
	frame->used += n;
	if (llist_empty(&frame->free))
		list_move(&frame->link, &pool->full);
	gok_unlock(&pool->lock, flags);
	return n;
}

/* Free a chain of items of one pool. */
void gok_fixalloc_put_many(struct llist_node *items)
{
	struct llist_node *item, *next;
	struct gok_fixalloc *pool;
	unsigned long flags;

	if (!items)
		return;
	pool = gok_fixalloc_frame(items)->pool;
	flags = gok_lock(&pool->lock);
	llist_for_each_safe(item, next, items) {
		struct gok_fixalloc_frame *frame = gok_fixalloc_frame(item);

		if (__llist_add(item, &frame->free))
			list_move_tail(&frame->link, &pool->partial);
		if (--frame->used)
			continue;
		if (pool->rcu)
			frame->emptied = get_state_synchronize_rcu();
		list_move(&frame->link, &pool->empty);
		WRITE_ONCE(pool->nr_empty, pool->nr_empty + 1);
	}
	gok_unlock(&pool->lock, flags);
}

void *gok_fixalloc_get(struct gok_fixalloc *pool, gfp_t gfp)
{
	LLIST_HEAD(item);

	gok_fixalloc_get_many(pool, &item, 1, gfp);
	return item.first;
}

void gok_fixalloc_put(void *item)
{
	struct llist_node *node = item;

	node->next = NULL;
	gok_fixalloc_put_many(node);
}

/* Grow a pool, whatever its bound, until it can hold @items in all. Sleeps. */
int gok_fixalloc_fill(struct gok_fixalloc *pool, unsigned long items)
{
	unsigned long each = (GOK_FRAME_SIZE - GOK_FIXALLOC_HEADER) / pool->size;
	struct gok_fixalloc_frame *frame;
	unsigned long flags;

	while (atomic_read(&pool->nr_frames) < DIV_ROUND_UP(items, each)) {
		frame = new_frame(pool, GFP_KERNEL | __GFP_NOWARN | __GFP_RETRY_MAYFAIL);
		if (!frame)
			return -ENOMEM;
		flags = gok_lock(&pool->lock);
		list_add_tail(&frame->link, &pool->partial);
		gok_unlock(&pool->lock, flags);
		cond_resched();
	}
	return 0;
}

static void release_frame(struct gok_fixalloc *pool, struct gok_fixalloc_frame *frame)
{
	atomic_dec(&pool->nr_frames);
	WRITE_ONCE(frame->signature, 0);
	gok_meta_frame_free(frame);
	gok_release_meta(pool->account, GOK_FRAME_SIZE);
}

/* The frame that has been empty for longest, if it may go. */
static struct gok_fixalloc_frame *take_empty(struct gok_fixalloc *pool, bool stale_only)
{
	struct gok_fixalloc_frame *frame = list_last_entry(&pool->empty, typeof(*frame), link);

	gok_assert_locked(&pool->lock);
	if (!(stale_only ? pool->low : pool->nr_empty))
		return NULL;
	if (pool->rcu && !poll_state_synchronize_rcu(frame->emptied))
		return NULL;
	list_del(&frame->link);
	WRITE_ONCE(pool->nr_empty, pool->nr_empty - 1);
	pool->low -= !!pool->low;
	return frame;
}

/* Give back the empty frames, or only the stale ones. Returns whether any are left. */
bool gok_fixalloc_trim(struct gok_fixalloc *pool, bool stale_only, struct gok_quota *quota)
{
	struct gok_fixalloc_frame *frame;
	unsigned long flags;

	while (READ_ONCE(pool->nr_empty)) {
		if (quota->left <= 0)
			return true;
		flags = gok_lock_to_read(&pool->lock);
		frame = take_empty(pool, stale_only);
		if (!frame && stale_only)
			pool->low = pool->nr_empty;
		gok_unlock(&pool->lock, flags);
		if (!frame) {
			if (pool->rcu)
				gok_grace_start(&pool->account->grace);
			return true;
		}
		release_frame(pool, frame);
		gok_spend(quota, 2 * GOK_COST_PAGE);
	}
	return false;
}

/* Free every frame, in use or not. No reader may be left. */
void gok_fixalloc_destroy(struct gok_fixalloc *pool)
{
	struct gok_fixalloc_frame *frame, *next;

	list_splice(&pool->partial, &pool->empty);
	list_splice(&pool->full, &pool->empty);
	list_for_each_entry_safe(frame, next, &pool->empty, link) {
		release_frame(pool, frame);
		cond_resched();
	}
}
