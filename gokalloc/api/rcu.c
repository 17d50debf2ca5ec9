// SPDX-License-Identifier: GPL-2.0
/* Frees that wait for a grace period. The pointer is checked at once, and marked doomed. */
#include <linux/export.h>

#include "api/free.h"
#include "api/rcu.h"
#include "object/report.h"

static void free_doomed(const void *inside)
{
	struct gok_object obj;

	rcu_read_lock();
	gok_object_at(inside, &obj);
	rcu_read_unlock();
	WRITE_ONCE(obj.span->state[obj.index], 0);
	gok_free_object(&obj, GOK_CALL_FREE_RCU, _RET_IP_);
}

static void free_by_head(struct rcu_head *head)
{
	free_doomed(head);
}

/* Newer kernels' kfree_rcu() takes a head of one word, which call_rcu() cannot use. */
static LLIST_HEAD(short_heads);

static void free_short_heads(struct work_struct *work)
{
	struct llist_node *batch = llist_del_all(&short_heads), *head, *next;

	synchronize_rcu();
	llist_for_each_safe(head, next, batch) {
		free_doomed(head);
		cond_resched();
	}
}

static DECLARE_WORK(short_head_work, free_short_heads);

/* With no head at all, this waits for the grace period itself. */
void gok_free_rcu(const void *p, size_t head_offset, size_t head_size, unsigned long caller)
{
	struct gok_object obj;

	if (ZERO_OR_NULL_PTR(p) || !gok_check(p, GOK_CALL_FREE_RCU, caller, &obj))
		return;
	if (unlikely(head_offset + head_size > obj.size)) {
		gok_report_misuse("RCU head outside the object", "gokfree_rcu", p, &obj, caller);
		WRITE_ONCE(obj.span->state[obj.index], obj.state);
		return;
	}
	if (!READ_ONCE(obj.heap->used_rcu))
		WRITE_ONCE(obj.heap->used_rcu, true);

	if (head_size == sizeof(struct rcu_head)) {
		call_rcu(obj.ptr + head_offset, free_by_head);
	} else if (!head_size) {
		synchronize_rcu();
		free_doomed(p);
	} else if (llist_add(obj.ptr + head_offset, &short_heads)) {
		schedule_work(&short_head_work);
	}
}

void __gokfree_rcu(const void *p, size_t head_offset)
{
	gok_free_rcu(p, head_offset, sizeof(struct rcu_head), _RET_IP_);
}
EXPORT_SYMBOL_GPL(__gokfree_rcu);

/* Wait for the frees of a heap that has no users. */
void gok_rcu_barrier(struct gok_heap *heap)
{
	if (!xchg(&heap->used_rcu, false))
		return;
	/* Whoever found the list empty may not have queued the work yet. */
	if (!llist_empty(&short_heads))
		schedule_work(&short_head_work);
	flush_work(&short_head_work);
	rcu_barrier();
}
