/* SPDX-License-Identifier: GPL-2.0 */
/*
 * kmalloc() and kfree() may be called under the locks of the timer wheel, the
 * scheduler and RCU. So no call of ours may arm a timer, wake a worker or queue
 * an RCU callback there. It raises an irq_work instead, which takes no lock.
 */
#ifndef GOK_DEFER_H
#define GOK_DEFER_H

#include <linux/irq_work.h>
#include <linux/workqueue.h>

extern struct workqueue_struct *gok_wq;

int gok_defer_init(void);
void gok_defer_exit(void);
void gok_call_rcu(struct rcu_head *head, rcu_callback_t func);
void gok_rcu_barrier(void);
void gok_irq_work_sync(struct irq_work *work);

#endif /* GOK_DEFER_H */
