// SPDX-License-Identifier: GPL-2.0
/*
 * Each CPU has a box of errands. An NMI or a probe may cut in on any use of it, so a
 * place there is taken with one atomic operation, and shown to be ready with another.
 */
#include <linux/percpu.h>
#include <linux/sched.h>

#include "base/defer.h"
#include "base/errand.h"
#include "base/lock.h"

struct box {
	struct irq_work work;
	struct task_struct *runner;	/* on whose stack an errand is running, or NULL */
	atomic_long_t taken, ready;	/* a bit for each place */
	struct gok_errand errands[BITS_PER_LONG];
};

static struct box __percpu *boxes;

static void run(struct box *box, const struct gok_errand *errand)
{
	WRITE_ONCE(box->runner, current);
	errand->run(errand);
	WRITE_ONCE(box->runner, NULL);
}

static void run_ready(struct irq_work *work)
{
	struct box *box = container_of(work, struct box, work);
	unsigned long ready = atomic_long_xchg(&box->ready, 0), i;

	for_each_set_bit(i, &ready, BITS_PER_LONG) {
		run(box, &box->errands[i]);
		/* A stale address would hide a leak. */
		WRITE_ONCE(box->errands[i].what, NULL);
		atomic_long_fetch_andnot_release(BIT(i), &box->taken);
	}
}

static bool leave(struct box *box, const struct gok_errand *errand)
{
	long taken = atomic_long_read(&box->taken);

	do {
		if (!~taken)
			return false;
	} while (!atomic_long_try_cmpxchg(&box->taken, &taken, taken | BIT(ffz(taken))));
	box->errands[ffz(taken)] = *errand;
	atomic_long_fetch_or_release(BIT(ffz(taken)), &box->ready);
	irq_work_queue(&box->work);
	return true;
}

/*
 * Every lock that an atomic call can need is held with interrupts off, or is only tried.
 * That is not so on PREEMPT_RT, where the interrupt would be a thread.
 */
static bool may_run_now(void)
{
	return !IS_ENABLED(CONFIG_PREEMPT_RT) && !irqs_disabled() && !in_nmi() &&
	       gok_may_take_spinlocks();
}

/* Run @errand, now or soon. Returns false if the box is full. */
bool gok_errand(const struct gok_errand *errand)
{
	bool done = true;

	if (may_run_now()) {
		local_irq_disable();
		run(this_cpu_ptr(boxes), errand);
		local_irq_enable();
	} else {
		done = leave(get_cpu_ptr(boxes), errand);
		put_cpu_ptr(boxes);
	}
	return done;
}

/* For one that can be done without: it is not waiting already, and the box is half empty. */
bool gok_errand_is_welcome(const struct gok_errand *errand)
{
	struct box *box = raw_cpu_ptr(boxes);
	unsigned long ready = atomic_long_read(&box->ready), i;

	for_each_set_bit(i, &ready, BITS_PER_LONG)
		/* A hint, since the errand may be on its way out. */
		if (data_race(box->errands[i].what == errand->what &&
			      box->errands[i].detail == errand->detail))
			return false;
	return hweight_long(atomic_long_read(&box->taken)) < BITS_PER_LONG / 2;
}

/* Whether the caller has cut in on an errand, as a probe on its code does. */
bool gok_in_errand(void)
{
	return READ_ONCE(raw_cpu_ptr(boxes)->runner) == current;
}

/* Wait for every errand that has been left by now. */
void gok_errands_sync(void)
{
	int cpu;

	for_each_possible_cpu(cpu)
		gok_irq_work_sync(&per_cpu_ptr(boxes, cpu)->work);
}

int gok_errands_init(void)
{
	int cpu;

	boxes = alloc_percpu(struct box);
	if (!boxes)
		return -ENOMEM;
	for_each_possible_cpu(cpu)
		init_irq_work(&per_cpu_ptr(boxes, cpu)->work, run_ready);
	return 0;
}

void gok_errands_exit(void)
{
	free_percpu(boxes);
}
