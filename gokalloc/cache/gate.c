// SPDX-License-Identifier: GPL-2.0
/* The slow paths of a gate. gate.h has the protocol. */
#include "base/grace.h"
#include "cache/gate.h"

static void fenced(void *arg)
{
	struct gok_gate *gate = arg;

	/* Fully ordered, which is all that the interrupt is for. */
	xchg(&gate->guard, GOK_GATE_FENCED);
}

/* It starts out claimed. */
void gok_gate_init(struct gok_gate *gate, int cpu)
{
	WRITE_ONCE(gate->cpu, cpu);
	WRITE_ONCE(gate->guard, GOK_GATE_CLAIMED);
	gok_gate_expire(gate);
	INIT_CSD(&gate->interrupt, fenced, gate);
}

/* The owner's slow path. Only here does a gate become plain again. */
bool gok_gate_close_fenced(struct gok_gate *gate)
{
	if (!gok_gate_is_open(gate))
		return false;
	/* Fully ordered; pairs with gok_gate_release(). */
	if (time_after_eq(jiffies, READ_ONCE(gate->expires)))
		cmpxchg(&gate->guard, GOK_GATE_FENCED, GOK_GATE_PLAIN);
	/* This is the barrier that pairs with cmpxchg() in gok_gate_try_claim(). */
	xchg(&gate->open, 0);
	/* Pairs with gok_gate_release(). */
	if (likely(smp_load_acquire(&gate->guard) != GOK_GATE_CLAIMED))
		return true;
	gok_gate_open(gate);
	return false;
}

/* Have the owner use its barrier for a while. This does not wait for it. */
void gok_gate_fence(struct gok_gate *gate)
{
	WRITE_ONCE(gate->expires, jiffies + GOK_SHORT_TIMEOUT);
	if (READ_ONCE(gate->guard) != GOK_GATE_PLAIN)
		return;
	/* Nobody else can finish the fence, so we must not be preempted half way. */
	preempt_disable();
	/* The call fails for a CPU that is offline, and so is not using its gate. */
	if (cmpxchg(&gate->guard, GOK_GATE_PLAIN, GOK_GATE_FENCING) == GOK_GATE_PLAIN &&
	    smp_call_function_single_async(READ_ONCE(gate->cpu), &gate->interrupt))
		fenced(gate);
	preempt_enable();
}

/* Claim a gate if it is fenced and open. */
bool gok_gate_try_claim(struct gok_gate *gate)
{
	/* A claim that is bound to fail would still turn the owner away. */
	if (!gok_gate_is_open(gate))
		return false;
	/* Fully ordered; pairs with xchg() in gok_gate_close_fenced(). */
	if (cmpxchg(&gate->guard, GOK_GATE_FENCED, GOK_GATE_CLAIMED) != GOK_GATE_FENCED)
		return false;
	/* Pairs with gok_gate_open(). */
	if (smp_load_acquire(&gate->open) == 1)
		return true;
	gok_gate_release(gate);
	return false;
}

/*
 * Fence a gate and claim it. On success interrupts are off, with their state in *@flags.
 * A caller that may sleep has a @timeout, from which its waits are taken. One that has none
 * gives the interrupt a few microseconds. If that fails, its fence will serve the next call.
 */
bool gok_gate_claim(struct gok_gate *gate, long *timeout, unsigned long *flags)
{
	unsigned int spins = 0;

	for (;;) {
		gok_gate_fence(gate);
		while (!timeout && READ_ONCE(gate->guard) == GOK_GATE_FENCING &&
		       spins++ < GOK_FENCE_SPINS)
			cpu_relax();
		local_irq_save(*flags);
		if (gok_gate_try_claim(gate))
			return true;
		local_irq_restore(*flags);
		/* A gate that has lost its CPU stays claimed. */
		if (!timeout || READ_ONCE(gate->cpu) < 0)
			return false;
		/* A task that we have preempted cannot go on while we spin. */
		if (spins++ < GOK_GATE_SPINS && READ_ONCE(gate->cpu) != raw_smp_processor_id())
			cpu_relax();
		else if (!gok_nap(timeout))
			return false;
	}
}

/* Wait for an interrupt that is still on its way. Its handler ends within a grace period. */
void gok_gate_sync(struct gok_gate *gate)
{
	/* Pairs with xchg() in fenced(). */
	while (smp_load_acquire(&gate->guard) == GOK_GATE_FENCING)
		schedule_timeout_uninterruptible(1);
}
