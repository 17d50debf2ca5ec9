// SPDX-License-Identifier: GPL-2.0
/*
 * Frees that wait for a grace period. The pointer is checked at once and marked
 * doomed, and then goes into its CPU's batch.
 *
 * A batch is handed to call_rcu() with its first pointer, so it needs no timer and
 * rcu_barrier() covers it. It takes more until a grace period begins. So far the
 * callback's own grace period has not begun either, and that will wait for both
 * the readers of those objects and the read section in which they were added.
 *
 * A new batch takes a spinlock, which is not allowed under a raw one where spinlocks
 * may sleep. kfree_rcu() is allowed there, so the object's own head then serves.
 */
#include <linux/export.h>

#include "api/free.h"

struct batch {
	struct rcu_head rcu;
	const void *objects[];	/* up to a NULL */
};

#define BATCH_OBJECTS	((GOK_ARRAY_BYTES - sizeof(struct batch)) / sizeof(void *) - 1)

static void free_batch(struct rcu_head *rcu)
{
	struct batch *batch = container_of(rcu, struct batch, rcu);
	struct gok_heap *heap = gok_account_heap(gok_fixalloc_frame(batch)->pool->account);
	const void **p;

	for (p = batch->objects; *p; p++)
		if (!gok_free_cached(*p, GOK_LIVE | GOK_DOOMED))
			gok_free_doomed(*p, _THIS_IP_);
	gok_fixalloc_put(batch);
	gok_reclaim_note(&heap->reclaim);
	gok_grace_end(&heap->account.grace);
}

static noinline bool start_batch(struct gok_cache *cache, const struct gok_gp_state *now)
{
	struct batch *batch = gok_desc_get(cache->caches->spans, NULL,
					   READ_ONCE(cache->span_cache.nid), GOK_ARRAY_POOL,
					   GOK_GFP_OPTIONAL);

	if (!batch)
		return false;
	cache->rcu.state = *now;
	cache->rcu.next = batch->objects;
	cache->rcu.end = batch->objects + BATCH_OBJECTS;
	gok_grace_call(&cache->caches->account->grace, &batch->rcu, free_batch);
	return true;
}

static __always_inline bool add_to_batch(struct gok_caches *caches, const void *p, bool may_start)
{
	struct gok_cache *cache = gok_cache_enter(caches->cpus);
	struct gok_gp_state now;
	bool room;

	if (unlikely(!cache))
		return false;
	/* Elsewhere, preemption is off, which is a read section already. */
	if (IS_ENABLED(CONFIG_PREEMPT_RT))
		rcu_read_lock();
	get_state_synchronize_rcu_full(&now);
	room = (cache->rcu.next != cache->rcu.end &&
		!memcmp(&now, &cache->rcu.state, sizeof(now))) ||
	       (may_start && start_batch(cache, &now));
	if (likely(room)) {
		*cache->rcu.next++ = p;
		*cache->rcu.next = NULL;
	}
	if (IS_ENABLED(CONFIG_PREEMPT_RT))
		rcu_read_unlock();
	gok_cache_leave(cache);
	return room;
}

static void free_by_head(struct rcu_head *head)
{
	gok_grace_end(&gok_free_doomed(head, _THIS_IP_)->grace);
}

/* Newer kernels' kfree_rcu() takes a head of one word, which call_rcu() cannot use. */
static void free_short_heads(struct work_struct *work);
static GOK_DEFINE_BACKLOG(short_heads, free_short_heads);

static void free_short_heads(struct work_struct *work)
{
	struct llist_node *batch = llist_del_all(&short_heads.items), *head, *next;

	synchronize_rcu();
	llist_for_each_safe(head, next, batch) {
		gok_grace_end(&gok_free_doomed(head, _THIS_IP_)->grace);
		cond_resched();
	}
}

/* Start a batch. With none to be had, the object's own head serves, and with no head we wait. */
static noinline void free_unbatched(struct gok_heap *heap, void *p, size_t head_offset,
				    size_t head_size)
{
	if (gok_may_take_spinlocks()) {
		if (raw_cpu_read(*heap->objects.caches.cpus) == &gok_no_cache)
			gok_cpu_cache_make(&heap->objects.caches, GOK_GFP_OPTIONAL);
		if (add_to_batch(&heap->objects.caches, p, true))
			return;
	}
	if (head_size == sizeof(struct rcu_head)) {
		gok_grace_call(&heap->account.grace, p + head_offset, free_by_head);
	} else if (!head_size) {
		synchronize_rcu();
		gok_free_doomed(p, _THIS_IP_);
	} else {
		gok_grace_begin(&heap->account.grace);
		gok_backlog_add(&short_heads, p + head_offset);
	}
}

/* Both return the span of @p once it is doomed. Its head ends @reach bytes into it. */
static __always_inline struct gok_span *doom_quickly(const void *p, size_t reach)
{
	struct gok_span *span;
	u8 *state;

	preempt_disable();
	span = gok_find_slot(p, &state);
	if (span && (reach > READ_ONCE(span->size) ||
		     cmpxchg_relaxed(state, GOK_LIVE, GOK_LIVE | GOK_DOOMED) != GOK_LIVE))
		span = NULL;
	preempt_enable();
	return span;
}

static noinline struct gok_span *doom(const void *p, size_t reach, unsigned long caller)
{
	struct gok_object obj;

	if (ZERO_OR_NULL_PTR(p) || !gok_check(p, GOK_CALL_FREE_RCU, caller, &obj))
		return NULL;
	if (reach <= gok_object_extent(&obj))
		return obj.span;
	gok_refuse("RCU head outside the object", "gokfree_rcu", p, &obj, caller);
	WRITE_ONCE(obj.span->state[obj.index], obj.state);
	return NULL;
}

/* Returns false, with no report, for a pointer that is not ours and @may_be_foreign. */
static __always_inline bool free_rcu(const void *p, size_t head_offset, size_t head_size,
				     bool may_be_foreign, unsigned long caller)
{
	struct gok_span *span = doom_quickly(p, head_offset + head_size);
	struct gok_heap *heap;

	if (unlikely(!span)) {
		if (may_be_foreign && !gok_arena_peek(p))
			return false;
		span = doom(p, head_offset + head_size, caller);
		if (!span)
			return true;
	}
	heap = gok_span_heap(span);
	if (unlikely(!add_to_batch(&heap->objects.caches, p, false)))
		free_unbatched(heap, (void *)p, head_offset, head_size);
	return true;
}

bool gok_free_rcu_if_ours(const void *p, size_t head_offset, size_t head_size,
			  unsigned long caller)
{
	return free_rcu(p, head_offset, head_size, true, caller);
}

void __gokfree_rcu(const void *p, size_t head_offset)
{
	free_rcu(p, head_offset, sizeof(struct rcu_head), false, _RET_IP_);
}
EXPORT_SYMBOL_GPL(__gokfree_rcu);

/* Wait for every free of @heap's whose call has returned. */
void gok_free_rcu_flush(struct gok_heap *heap)
{
	gok_nolock_flush(heap);
	if (!gok_grace_pending(&heap->account.grace))
		return;
	gok_backlog_flush(&short_heads);
	gok_rcu_barrier();
}
