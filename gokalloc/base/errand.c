// SPDX-License-Identifier: GPL-2.0
/*
 * Each CPU has a box of errands. An NMI or a probe may cut in on any use of it, so a
 * place there is taken with one atomic operation, and shown to be ready with another.
 *
 * Any CPU may run what is ready. As a rule its own does, in the box's irq_work. But one that is
 * on its way offline could be left with that pending for good, so it raises none.
 *
 * A probe on the irq_work's own way in or out may leave an errand each time, and the CPU would
 * do nothing else. So after every so many, the box waits for a timer instead.
 */
#include <linux/cpuhotplug.h>
#include <linux/percpu.h>
#include <linux/sched.h>

#include "base/compat.h"
#include "base/defer.h"
#include "base/errand.h"
#include "base/lock.h"

#define ALL_PLACES	(~0UL)
/* These overlap, but each kind has places that no number of the other can take. */
#define NEEDED_PLACES	GENMASK(47, 0)
#define OFFERED_PLACES	GENMASK(63, 32)
#define RUNS_A_PAUSE	32
#define MIN_PAUSE_NS	(250 * NSEC_PER_USEC)
#define MAX_PAUSE_NS	(4 * NSEC_PER_MSEC)

struct box {
	struct irq_work work;
	struct hrtimer pause;
	unsigned int runs;
	u64 pause_ns;
	bool online, paused;
	bool counting;			/* the timer is set for the end of the pause */
	struct task_struct *runner;	/* a task that is running an errand here, or NULL */
	atomic_long_t taken, ready;	/* a bit for each place */
	struct gok_errand errands[BITS_PER_LONG];
};

static struct box __percpu *boxes;
static enum cpuhp_state hotplug_state;
static LLIST_HEAD(backlogs);

/* The caller may take locks. Interrupts are off so that the CPU has one runner at a time. */
void gok_errand_run(const struct gok_errand *errand)
{
	unsigned long flags = 0;
	struct box *box;
	bool marked;

	if (!IS_ENABLED(CONFIG_PREEMPT_RT))
		local_irq_save(flags);
	box = raw_cpu_ptr(boxes);
	marked = !cmpxchg(&box->runner, NULL, current);
	errand->run(errand);
	if (errand->count)
		gok_grace_end(errand->count);
	if (marked)
		WRITE_ONCE(box->runner, NULL);
	if (!IS_ENABLED(CONFIG_PREEMPT_RT))
		local_irq_restore(flags);
}

/*
 * Whether the caller has cut in on an errand, as a probe on its code does. On PREEMPT_RT it
 * misses those that run while another task of this CPU is preempted in one.
 */
bool gok_in_errand(void)
{
	return READ_ONCE(raw_cpu_ptr(boxes)->runner) == current;
}

static void run_ready(struct box *box, unsigned long places)
{
	unsigned long ready = atomic_long_fetch_andnot(places, &box->ready) & places, i;
	struct gok_backlog *backlog, *next;

	for_each_set_bit(i, &ready, BITS_PER_LONG) {
		gok_errand_run(&box->errands[i]);
		/* A stale address would hide a leak. */
		WRITE_ONCE(box->errands[i].what, NULL);
		atomic_long_fetch_andnot_release(BIT(i), &box->taken);
	}
	if (llist_empty(&backlogs))
		return;
	llist_for_each_entry_safe(backlog, next, llist_del_all(&backlogs), link) {
		/* Fully ordered; pairs with gok_backlog_add(). */
		xchg(&backlog->linked, false);
		queue_work(gok_wq, &backlog->work);
	}
}

static void kicked(struct irq_work *work)
{
	struct box *box = container_of(work, struct box, work);

	run_ready(box, ALL_PLACES);
	if (++box->runs % RUNS_A_PAUSE)
		return;
	WRITE_ONCE(box->paused, true);
	box->counting = false;
	hrtimer_start(&box->pause, 0, HRTIMER_MODE_REL_PINNED_HARD);
}

/* For this CPU's box, with preemption off. */
static void kick(struct box *box)
{
	if (READ_ONCE(box->online) && !READ_ONCE(box->paused))
		irq_work_queue(&box->work);
}

/*
 * An errand that is waiting before the pause has begun was most likely left by a probe on the
 * last round. That probe may slow the timer's interrupt too, so each such pause is longer.
 */
static u64 next_pause(struct box *box)
{
	u64 ns = atomic_long_read(&box->ready) ? 4 * box->pause_ns : 0;

	return clamp_t(u64, ns, MIN_PAUSE_NS, MAX_PAUSE_NS);
}

/*
 * This is a hard interrupt on PREEMPT_RT too, so errands depend on no thread but irq_work's.
 * It comes twice, and the pause counts from the first time. Where the irq_work is an interrupt,
 * that is over by then, so a slow probe on the way out of it cannot use up the pause.
 */
static enum hrtimer_restart resume(struct hrtimer *timer)
{
	struct box *box = container_of(timer, struct box, pause);

	if (!box->counting) {
		box->counting = true;
		box->pause_ns = next_pause(box);
		hrtimer_set_expires(timer, ktime_add_ns(ktime_get(), box->pause_ns));
		return HRTIMER_RESTART;
	}
	WRITE_ONCE(box->paused, false);
	kick(box);
	return HRTIMER_NORESTART;
}

static bool leave(struct box *box, const struct gok_errand *errand, unsigned long places)
{
	long taken = atomic_long_read(&box->taken);
	unsigned long place;

	do {
		if (!(places & ~taken))
			return false;
		place = __ffs(places & ~taken);
	} while (!atomic_long_try_cmpxchg(&box->taken, &taken, taken | BIT(place)));
	box->errands[place] = *errand;
	atomic_long_fetch_or(BIT(place), &box->ready);
	kick(box);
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

static bool run_or_leave(const struct gok_errand *errand, unsigned long places)
{
	bool left;

	if (errand->count)
		gok_grace_begin(errand->count);
	if (may_run_now()) {
		gok_errand_run(errand);
		return true;
	}
	left = leave(get_cpu_ptr(boxes), errand, places);
	put_cpu_ptr(boxes);
	if (!left && errand->count)
		gok_grace_end(errand->count);
	return left;
}

/* Run @errand, now or soon. Returns false if the box has no place for it. */
bool gok_errand(const struct gok_errand *errand)
{
	return run_or_leave(errand, NEEDED_PLACES);
}

/* The same for one that can be done without, unless it is waiting already. */
void gok_errand_offer(const struct gok_errand *errand)
{
	struct box *box = raw_cpu_ptr(boxes);
	unsigned long ready = atomic_long_read(&box->ready) & OFFERED_PLACES, i;

	for_each_set_bit(i, &ready, BITS_PER_LONG)
		/* A hint, since the errand may be on its way out. */
		if (data_race(box->errands[i].what == errand->what &&
			      box->errands[i].detail == errand->detail))
			return;
	run_or_leave(errand, OFFERED_PLACES);
}

/* An errand stays in its place until it is done, so only a later one can be misread. */
static unsigned long places_of(struct box *box, const struct gok_grace *count)
{
	unsigned long places = atomic_long_read_acquire(&box->taken), i;
	const struct gok_grace *its;

	for_each_set_bit(i, &places, BITS_PER_LONG) {
		/* A later one may be half written. */
		its = data_race(READ_ONCE(box->errands[i].count));
		if (its && its != count)
			__clear_bit(i, &places);
	}
	/* If that was a later one, the earlier is done; pairs with the cmpxchg in leave(). */
	smp_rmb();
	return places;
}

/*
 * See to it that the errands of @count and the reports that have been left by now are done.
 * A refill is lost if another CPU runs it, so other heaps' errands stay, unless one takes
 * a place between our look and our claim. Sleeps.
 */
void gok_errands_sync(const struct gok_grace *count)
{
	unsigned long waiting;
	struct box *box;
	int cpu;

	for_each_possible_cpu(cpu) {
		box = per_cpu_ptr(boxes, cpu);
		for (waiting = ALL_PLACES; ; schedule_timeout_uninterruptible(1)) {
			/* A place may have gone to another heap while we slept. */
			waiting &= places_of(box, count);
			run_ready(box, waiting);
			waiting &= atomic_long_read_acquire(&box->taken);
			if (!waiting)
				break;
		}
	}
}

/* Run what a CPU that is now dead has left. */
void gok_errands_adopt(unsigned int cpu)
{
	run_ready(per_cpu_ptr(boxes, cpu), ALL_PLACES);
}

void gok_backlog_add(struct gok_backlog *backlog, struct llist_node *item)
{
	if (!llist_add(item, &backlog->items))
		return;
	if (!xchg(&backlog->linked, true))
		llist_add(&backlog->link, &backlogs);
	kick(get_cpu_ptr(boxes));
	put_cpu_ptr(boxes);
}

/* Wait until the worker has had every item that was added by now. */
void gok_backlog_flush(struct gok_backlog *backlog)
{
	if (!llist_empty(&backlog->items))
		queue_work(gok_wq, &backlog->work);
	flush_work(&backlog->work);
}

static int cpu_comes(unsigned int cpu)
{
	struct box *box = per_cpu_ptr(boxes, cpu);

	WRITE_ONCE(box->online, true);
	run_ready(box, ALL_PLACES);
	return 0;
}

/* What it leaves from here on waits until it is dead, when gok_errands_adopt() is called. */
static int cpu_goes(unsigned int cpu)
{
	struct box *box = per_cpu_ptr(boxes, cpu);

	WRITE_ONCE(box->online, false);
	gok_irq_work_sync(&box->work);
	hrtimer_cancel(&box->pause);
	WRITE_ONCE(box->paused, false);
	return 0;
}

int gok_errands_init(void)
{
	struct box *box;
	int cpu, state;

	boxes = alloc_percpu(struct box);
	if (!boxes)
		return -ENOMEM;
	for_each_possible_cpu(cpu) {
		box = per_cpu_ptr(boxes, cpu);
		init_irq_work(&box->work, kicked);
		hrtimer_setup(&box->pause, resume, CLOCK_MONOTONIC, HRTIMER_MODE_REL_PINNED_HARD);
	}
	state = cpuhp_setup_state(CPUHP_AP_ONLINE_DYN, "mm/gokalloc:online", cpu_comes, cpu_goes);
	if (state < 0) {
		free_percpu(boxes);
		return state;
	}
	hotplug_state = state;
	return 0;
}

void gok_errands_exit(void)
{
	cpuhp_remove_state(hotplug_state);
	gok_errands_sync(NULL);
	free_percpu(boxes);
}
