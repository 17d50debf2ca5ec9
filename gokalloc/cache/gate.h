/* SPDX-License-Identifier: GPL-2.0 */
/*
 * A gate is a lock that costs one CPU, its owner, next to nothing, and that any
 * other can still take. It is Dekker's algorithm: each side raises its own flag
 * and then looks at the other's.
 *
 *	owner				reclaim, on any CPU
 *	busy = true			guard = CLAIMED
 *	(barrier)			barrier
 *	guard is CLAIMED? go round	busy? wait
 *
 * The owner leaves its barrier out for as long as the guard is PLAIN. So reclaim
 * first fences the gate: it changes the guard, and sends the owner an interrupt.
 * Once that has run, a store to busy from before it can be seen, and every closing
 * after it has its barrier. A fenced gate can be claimed with no help from its
 * owner, which may be idle, offline, or polling with interrupts off.
 *
 * The owner never waits. If it finds the gate claimed, or closed by the code that it
 * has interrupted, it does without what the gate guards.
 */
#ifndef GOK_GATE_H
#define GOK_GATE_H

#include <linux/atomic.h>
#include <linux/smp.h>

#include "base/compat.h"

enum gok_guard {
	GOK_GATE_PLAIN,
	GOK_GATE_FENCING,	/* the interrupt is on its way */
	GOK_GATE_FENCED,
	/* With these two, gok_gate_try_close() fails. */
	GOK_GATE_LAPSED,	/* still fenced, but the owner is to say whether it stays so */
	GOK_GATE_CLAIMED,
};

struct gok_gate {
	call_single_data_t interrupt;
	int cpu;	/* the owner */
	u8 guard;	/* enum gok_guard */
	u8 busy;	/* only the owner writes it */
};

/* How long a claim may wait, over all the gates that it tries. */
struct gok_patience {
	unsigned int spins;
	long timeout;		/* then jiffies to sleep for */
};

static __always_inline void gok_gate_open(struct gok_gate *gate)
{
	/* Pairs with smp_load_acquire() in gok_gate_is_busy(). */
	smp_store_release(&gate->busy, false);
}

/*
 * For the owner, with preemption off. An interrupt that comes between the first test
 * and the store runs to its end before we go on, so neither need be atomic.
 */
static __always_inline bool gok_gate_try_close(struct gok_gate *gate)
{
	if (unlikely(data_race(gate->busy)))	/* no other CPU writes it */
		return false;
	WRITE_ONCE(gate->busy, true);
	barrier();	/* the interrupt of gok_gate_fence() makes this a real one */
	if (likely(data_race(gate->guard) == GOK_GATE_PLAIN))
		return true;
	/* This is the barrier that pairs with cmpxchg() in gok_gate_claim(). */
	xchg(&gate->busy, true);
	/* Pairs with smp_store_release() in gok_gate_release(). */
	if (likely(smp_load_acquire(&gate->guard) <= GOK_GATE_FENCED))
		return true;
	gok_gate_open(gate);
	return false;
}

/* For the owner, after a claim. */
static inline void gok_gate_resume(struct gok_gate *gate, bool fenced)
{
	/* Fully ordered; pairs with smp_store_release() in gok_gate_release(). */
	cmpxchg(&gate->guard, GOK_GATE_LAPSED, fenced ? GOK_GATE_FENCED : GOK_GATE_PLAIN);
}

static inline bool gok_gate_is_busy(const struct gok_gate *gate)
{
	/* Pairs with smp_store_release() in gok_gate_open(). */
	return smp_load_acquire(&gate->busy);
}

static inline void gok_gate_release(struct gok_gate *gate)
{
	/* Pairs with gok_gate_resume(), and with the next gok_gate_claim(). */
	smp_store_release(&gate->guard, GOK_GATE_LAPSED);
}

void gok_gate_init(struct gok_gate *gate, int cpu);
void gok_gate_fence(struct gok_gate *gate);
void gok_gate_unfence(struct gok_gate *gate);
bool gok_gate_claim(struct gok_gate *gate, struct gok_patience *patience);
void gok_gate_sync(struct gok_gate *gate);

#endif /* GOK_GATE_H */
