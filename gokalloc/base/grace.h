/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Some of a heap's memory is free, but may not be reused until an RCU grace period
 * has passed: objects given to gokfree_rcu(), the empty spans of type-safe caches,
 * and metadata that a wild pointer's lookup may be reading. It stays charged until
 * then. Its callbacks are counted here, so that a call at the limit can wait for them.
 *
 * A second such count needs no grace period. It has the frees that gokfree_nolock() has deferred,
 * and the drains that have slots in hand. Those end far sooner, and in the same count they would
 * satisfy a wait that was meant for a grace period.
 */
#ifndef GOK_GRACE_H
#define GOK_GRACE_H

#include <linux/atomic.h>
#include <linux/sched.h>

#include "base/defer.h"

/* All zero is a valid start. */
struct gok_grace {
	atomic_t begun, ended;
	int stalled;		/* 1 + what ended was before a wait that timed out */
	int starting;		/* head is queued */
	struct rcu_head head;
};

static inline void gok_grace_begin(struct gok_grace *grace)
{
	atomic_inc(&grace->begun);
}

/* The heap may be gone as soon as this is done. */
static inline void gok_grace_end(struct gok_grace *grace)
{
	/* Pairs with atomic_read_acquire() in gok_graces_ended(). */
	atomic_inc_return_release(&grace->ended);
}

/* @func must finish with gok_grace_end(). */
static inline void gok_grace_call(struct gok_grace *grace, struct rcu_head *head,
				  rcu_callback_t func)
{
	gok_grace_begin(grace);
	gok_call_rcu(head, func);
}

static inline int gok_graces_ended(const struct gok_grace *grace)
{
	return atomic_read_acquire(&grace->ended);
}

static inline bool gok_grace_pending(const struct gok_grace *grace)
{
	int ended = gok_graces_ended(grace);

	return atomic_read(&grace->begun) != ended;
}

void gok_grace_start(struct gok_grace *grace);
bool gok_grace_wait(struct gok_grace *grace, long *timeout);
void gok_grace_flush(struct gok_grace *grace);
bool gok_nap(long *timeout);

#endif /* GOK_GRACE_H */
