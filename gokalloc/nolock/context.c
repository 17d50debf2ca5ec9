// SPDX-License-Identifier: GPL-2.0
/* Where a _nolock call has come from: somewhere that allows locks, or within our own work. */
#include "nolock/nolock.h"

DEFINE_PER_CPU(unsigned int, gok_nolock_tracing);

/* The task that is current during such work on this CPU, or NULL. */
static DEFINE_PER_CPU(struct task_struct *, runner);
/* The one that is finishing deferred frees, which it does with interrupts on. */
static struct task_struct *worker;

/*
 * Every lock that an atomic call can need is held with interrupts off, or is only tried. So
 * where an interrupt could come and do the work, the caller may do it. That is not so on
 * PREEMPT_RT, where the interrupt would be a thread.
 */
bool gok_nolock_may_run_now(void)
{
	return !IS_ENABLED(CONFIG_PREEMPT_RT) && !irqs_disabled() && !in_nmi() &&
	       gok_may_take_spinlocks();
}

/* The caller may take locks. Interrupts are off so that the CPU has one runner at a time. */
void gok_nolock_work_begin(struct gok_nolock_work *work)
{
	if (!IS_ENABLED(CONFIG_PREEMPT_RT))
		local_irq_save(work->flags);
	work->runner = raw_cpu_ptr(&runner);
	if (cmpxchg(work->runner, NULL, current))
		work->runner = NULL;
}

void gok_nolock_work_end(struct gok_nolock_work *work)
{
	if (work->runner)
		WRITE_ONCE(*work->runner, NULL);
	if (!IS_ENABLED(CONFIG_PREEMPT_RT))
		local_irq_restore(work->flags);
}

void gok_nolock_set_worker(struct task_struct *task)
{
	WRITE_ONCE(worker, task);
}

/*
 * Whether the caller has cut in on such work, as a probe on its code does. On PREEMPT_RT it
 * misses work that runs while another task of this CPU is preempted in some. An interrupt that
 * comes during the worker's run is no such call, but a kprobe that traps passes for an NMI.
 */
bool gok_nolock_is_nested(void)
{
	return READ_ONCE(*raw_cpu_ptr(&runner)) == current ||
	       (READ_ONCE(worker) == current && (in_task() || in_nmi()));
}
