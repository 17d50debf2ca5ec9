// SPDX-License-Identifier: GPL-2.0
/* Waiting for grace periods, with a bound: a CPU that polls can put them off for ever. */
#include <linux/jiffies.h>

#include "base/grace.h"

/* Sleep for a tick and take it off *@timeout, unless that has run out. */
bool gok_nap(long *timeout)
{
	unsigned long start = jiffies;

	if (*timeout <= 0)
		return false;
	schedule_timeout_uninterruptible(1);
	if (*timeout != MAX_SCHEDULE_TIMEOUT)
		*timeout -= max(jiffies - start, 1UL);
	return true;
}

static void started(struct rcu_head *rcu)
{
	struct gok_grace *grace = container_of(rcu, struct gok_grace, head);

	/* Pairs with xchg() in gok_grace_start(). */
	smp_store_release(&grace->starting, false);
	gok_grace_end(grace);
}

/* See that a grace period is under way. An idle machine starts none of its own. */
void gok_grace_start(struct gok_grace *grace)
{
	if (!READ_ONCE(grace->starting) && !xchg(&grace->starting, true))
		gok_grace_call(grace, &grace->head, started);
}

/*
 * Wait until as many callbacks have ended as have begun by now. Returns false if there
 * was none, or the time ran out. Once a long wait has failed, nobody waits until RCU moves.
 */
bool gok_grace_wait(struct gok_grace *grace, long *timeout)
{
	int ended = gok_graces_ended(grace), goal = atomic_read(&grace->begun);
	bool patient = *timeout >= HZ / 2;

	if (ended == goal || READ_ONCE(grace->stalled) == ended + 1)
		return false;
	while (gok_graces_ended(grace) - goal < 0) {
		if (gok_nap(timeout))
			continue;
		if (patient)
			WRITE_ONCE(grace->stalled, ended + 1);
		return false;
	}
	return true;
}

/* Wait for every callback of a heap that has no users, and for any that those queue. */
void gok_grace_flush(struct gok_grace *grace)
{
	while (gok_grace_pending(grace))
		gok_rcu_barrier();
}
