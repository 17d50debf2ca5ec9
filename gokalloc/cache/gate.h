/* SPDX-License-Identifier: GPL-2.0 */
/*
 * A gate is a lock that costs one CPU, its owner, next to nothing, and that any
 * other can still take. The owner closes it behind itself while it uses the bins, and opens it
 * as it leaves. It is Dekker's algorithm: each side raises its own flag and then looks at
 * the other's.
 *
 *	owner				reclaim, on any CPU
 *	open = 0			guard = CLAIMED
 *	(barrier)			barrier
 *	CLAIMED? bypass the bins	closed? release it, and perhaps try again
 *
 * The fast path has no barrier, and passes only while the guard is PLAIN. So reclaim
 * first fences the gate: it changes the guard, and sends the owner an interrupt.
 * Once that has run, a store to open from before it can be seen, and every closing
 * after it takes the slow path, which has the barrier. A fenced gate can be claimed
 * with no help from its owner, which may be idle, offline, or polling with interrupts off.
 *
 *	       reclaim            interrupt           reclaim
 *	PLAIN --------> FENCING ----------> FENCED <---------> CLAIMED
 *	  ^                                    |
 *	  '-- the owner, once the fence has expired
 *
 * A claim lasts a few hundred instructions, with interrupts off. The owner never waits.
 * If it finds the gate claimed, or closed by the code that it has interrupted, it does
 * without what the gate guards.
 */
#ifndef GOK_GATE_H
#define GOK_GATE_H

#include <linux/atomic.h>
#include <linux/jiffies.h>
#include <linux/smp.h>

#include "base/compat.h"

enum gok_guard {
	GOK_GATE_PLAIN,
	GOK_GATE_FENCING,	/* the interrupt is on its way */
	GOK_GATE_FENCED,
	GOK_GATE_CLAIMED,
};

struct gok_gate {
	call_single_data_t interrupt;
	unsigned long expires;	/* jiffies; a fence is wanted until then */
	int cpu;		/* the owner */
	u8 guard;		/* enum gok_guard */
	u8 open;		/* 1, less the owner's tries that are under way */
};

static __always_inline void gok_gate_open(struct gok_gate *gate)
{
	/* Pairs with smp_load_acquire() in gok_gate_try_claim(). */
	smp_store_release(&gate->open, 1);
}

static __always_inline bool gok_gate_is_open(const struct gok_gate *gate)
{
	return READ_ONCE(gate->open) == 1;
}

/*
 * The fast path, for the owner, with preemption off. One decrement both tests the gate and closes
 * it. An interrupt runs to its end before we go on, and leaves the count as it was, so that need
 * not be atomic. All CPUs write the count of gok_no_cache, but its gate stays claimed.
 */
static __always_inline bool gok_gate_try_close(struct gok_gate *gate)
{
	if (unlikely(data_race(--gate->open))) {	/* see above */
		barrier();	/* or the compiler would load, test and then store */
		data_race(gate->open++);
		return false;
	}
	barrier();	/* the interrupt of gok_gate_fence() makes this a real one */
	if (likely(data_race(gate->guard) == GOK_GATE_PLAIN))
		return true;
	gok_gate_open(gate);
	return false;
}

bool gok_gate_close_fenced(struct gok_gate *gate);

/* Close the gate, with a barrier if it is fenced. For the owner, with preemption off. */
static __always_inline bool gok_gate_close(struct gok_gate *gate)
{
	return likely(gok_gate_try_close(gate)) || gok_gate_close_fenced(gate);
}

static inline void gok_gate_release(struct gok_gate *gate)
{
	/* Pairs with gok_gate_close_fenced(), and with the next gok_gate_try_claim(). */
	smp_store_release(&gate->guard, GOK_GATE_FENCED);
}

/* Let the owner have its fast path back. */
static inline void gok_gate_expire(struct gok_gate *gate)
{
	WRITE_ONCE(gate->expires, jiffies);
}

void gok_gate_init(struct gok_gate *gate, int cpu);
void gok_gate_fence(struct gok_gate *gate);
bool gok_gate_try_claim(struct gok_gate *gate);
bool gok_gate_claim(struct gok_gate *gate, long *timeout, unsigned long *flags);
void gok_gate_sync(struct gok_gate *gate);

#endif /* GOK_GATE_H */
