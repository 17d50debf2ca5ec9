// SPDX-License-Identifier: GPL-2.0
/* The module's workqueue, and a call_rcu() that is safe under any lock. */
#include <linux/llist.h>
#include <linux/mutex.h>
#include <linux/rcupdate.h>

#include "base/compat.h"
#include "base/defer.h"

struct workqueue_struct *gok_wq;

/* An rcu_head begins with a link, so it can wait on an llist. */
static LLIST_HEAD(waiting);
static_assert(!offsetof(struct rcu_head, next));

static void queue_callbacks(struct irq_work *work)
{
	struct llist_node *node, *next;

	llist_for_each_safe(node, next, llist_del_all(&waiting))
		call_rcu_hurry((struct rcu_head *)node, ((struct rcu_head *)node)->func);
}

static DEFINE_IRQ_WORK(rcu_kick, queue_callbacks);

/* Each of our callbacks gives memory back, and a lazy one could wait for ten seconds. */
void gok_call_rcu(struct rcu_head *head, rcu_callback_t func)
{
	/* Each of the locks in question is taken with interrupts off. */
	if (!irqs_disabled())
		return call_rcu_hurry(head, func);
	head->func = func;
	llist_add((struct llist_node *)head, &waiting);
	irq_work_queue(&rcu_kick);
}

/* On PREEMPT_RT and User Mode Linux, irq_work_sync() sleeps and can wake only one waiter. */
void gok_irq_work_sync(struct irq_work *work)
{
	static DEFINE_MUTEX(one_waiter);

	mutex_lock(&one_waiter);
	irq_work_sync(work);
	mutex_unlock(&one_waiter);
}

/* Wait for the callbacks of every gok_call_rcu() that has returned. */
void gok_rcu_barrier(void)
{
	gok_irq_work_sync(&rcu_kick);
	rcu_barrier();
}

int gok_defer_init(void)
{
	gok_wq = alloc_workqueue("gokalloc", WQ_UNBOUND | WQ_MEM_RECLAIM, 0);
	return gok_wq ? 0 : -ENOMEM;
}

void gok_defer_exit(void)
{
	destroy_workqueue(gok_wq);
	/* The callbacks are in this module. */
	gok_rcu_barrier();
}
