/* SPDX-License-Identifier: GPL-2.0 */
/*
 * kmalloc() and kfree() may be called under the locks of the timer wheel, the
 * scheduler and RCU. So no call of ours may arm a timer, wake a worker or queue
 * an RCU callback there. It raises an irq_work instead, which takes no lock.
 */
#ifndef GOK_DEFER_H
#define GOK_DEFER_H

#include <linux/irq_work.h>
#include <linux/llist.h>
#include <linux/workqueue.h>

extern struct workqueue_struct *gok_wq;

/* A list that any context may add to, and a worker that takes it whole. */
struct gok_backlog {
	struct llist_head items;
	struct irq_work kick;
	struct work_struct work;
};

#define GOK_DEFINE_BACKLOG(name, worker)			\
	struct gok_backlog name = {				\
		.kick = IRQ_WORK_INIT(gok_backlog_kicked),	\
		.work = __WORK_INITIALIZER(name.work, worker),	\
	}

void gok_backlog_kicked(struct irq_work *kick);
void gok_backlog_add(struct gok_backlog *backlog, struct llist_node *item);
void gok_backlog_flush(struct gok_backlog *backlog);

int gok_defer_init(void);
void gok_defer_exit(void);
void gok_call_rcu(struct rcu_head *head, rcu_callback_t func);
void gok_rcu_barrier(void);
void gok_irq_work_sync(struct irq_work *work);

#endif /* GOK_DEFER_H */
