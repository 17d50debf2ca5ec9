/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Putting off what a caller's context does not allow.
 *
 * kmalloc() and kfree() may be called under the locks of the timer wheel, the scheduler
 * and RCU. So no call of ours may arm a timer, wake a worker or queue an RCU callback
 * there. It raises an irq_work instead, which takes no lock.
 *
 * A caller that may be a probe on that very irq_work uses deferred work, which is an
 * irq_work that cannot keep its CPU busy for ever. A backlog leads from there to a worker.
 */
#ifndef GOK_DEFER_H
#define GOK_DEFER_H

#include <linux/irq_work.h>
#include <linux/workqueue.h>

#include "base/quota.h"

/* It runs on the CPU that asked, unless that is going offline. */
struct gok_deferred {
	void (*run)(struct gok_deferred *work, struct gok_quota *quota);
	struct llist_node link;
	atomic_t state;		/* see defer.c; 0 at first */
};

/* A list that any context may add to, and a worker that takes it. */
struct gok_backlog {
	struct llist_head items;
	struct work_struct work;
	struct gok_deferred wake;
};

#define GOK_DEFINE_BACKLOG(name, worker) struct gok_backlog name = {	\
	.work = __WORK_INITIALIZER(name.work, worker),			\
	.wake.run = __gok_backlog_wake,					\
}

extern struct workqueue_struct *gok_wq;

int gok_defer_init(void);
void gok_defer_exit(void);
void gok_call_rcu(struct rcu_head *head, rcu_callback_t func);
void gok_rcu_barrier(void);
void gok_irq_work_sync(struct irq_work *work);

void gok_defer(struct gok_deferred *work);
bool gok_deferred_sync(struct gok_deferred *work);
void gok_deferred_adopt(unsigned int cpu);

void __gok_backlog_wake(struct gok_deferred *work, struct gok_quota *quota);
void gok_backlog_add(struct gok_backlog *backlog, struct llist_node *item);
void gok_backlog_flush(struct gok_backlog *backlog);

#endif /* GOK_DEFER_H */
