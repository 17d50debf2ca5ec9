// SPDX-License-Identifier: GPL-2.0
/* Taking a gate from its owner. gate.h has the protocol. */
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
	gate->cpu = cpu;
	gate->guard = GOK_GATE_CLAIMED;
	INIT_CSD(&gate->interrupt, fenced, gate);
}

/* Have the owner use its barrier from now on. This does not wait for it. */
void gok_gate_fence(struct gok_gate *gate)
{
	cmpxchg(&gate->guard, GOK_GATE_LAPSED, GOK_GATE_FENCED);
	if (cmpxchg(&gate->guard, GOK_GATE_PLAIN, GOK_GATE_FENCING) != GOK_GATE_PLAIN)
		return;
	/* A CPU that is offline is not using its gate. */
	if (smp_call_function_single_async(gate->cpu, &gate->interrupt))
		fenced(gate);
}

void gok_gate_unfence(struct gok_gate *gate)
{
	cmpxchg(&gate->guard, GOK_GATE_FENCED, GOK_GATE_LAPSED);
}

static bool wait(struct gok_patience *patience, int cpu)
{
	/* Nothing that we have interrupted or preempted goes on while we spin. */
	if (!patience->spins || cpu == raw_smp_processor_id())
		return gok_nap(&patience->timeout);
	patience->spins--;
	cpu_relax();
	return true;
}

/* Returns false if @patience ran out first. */
bool gok_gate_claim(struct gok_gate *gate, struct gok_patience *patience)
{
	for (;;) {
		gok_gate_fence(gate);
		/* Fully ordered; pairs with xchg() in gok_gate_try_close(). */
		if (cmpxchg(&gate->guard, GOK_GATE_FENCED, GOK_GATE_CLAIMED) == GOK_GATE_FENCED)
			break;
		if (!wait(patience, gate->cpu))
			return false;
	}
	while (gok_gate_is_busy(gate)) {
		if (!wait(patience, gate->cpu)) {
			gok_gate_release(gate);
			return false;
		}
	}
	return true;
}

/* Wait for an interrupt that is still on its way. Its handler ends within a grace period. */
void gok_gate_sync(struct gok_gate *gate)
{
	/* Pairs with xchg() in fenced(). */
	while (smp_load_acquire(&gate->guard) == GOK_GATE_FENCING)
		schedule_timeout_uninterruptible(1);
}
