// SPDX-License-Identifier: GPL-2.0
/*
 * Counting instructions under QEMU's -icount, where each is a nanosecond. Two things are
 * measured. A call is timed from its start to its end, less the interrupts that cut in on it.
 * And a timer runs on each busy CPU, whose lateness is a stretch with interrupts off, be that
 * in a call, a worker or an interrupt handler.
 *
 * Both are read from a CPU's own clock, which stands still in two cases:
 *
 * - Another CPU is awake, since all share the emulator's clock. So a figure is exact
 *   with one CPU online, and with more it may be too low.
 * - The kernel's page allocator is draining or refilling its per-CPU lists. It has a
 *   tracepoint for each page of those, and the time from one to the next is left out.
 */
#include <linux/interrupt.h>
#include <linux/stacktrace.h>

#include "probes.h"
#include "stopwatch.h"
#include "test.h"

/* A stretch with interrupts off is longer than the timer's lateness by this at most. */
#define PERIOD		20000
/* Two of the page allocator's events that are further apart are not in one loop. */
#define MAX_PAGE_STEP	2000
#define RULER		SZ_64K

struct watch {
	struct hrtimer timer;
	bool ticking;
	bool woken;		/* the interrupt that is being handled found the CPU idle */
	u64 clock;		/* its own, as of last_change */
	u64 irqs_on_at;		/* when interrupts were last known to be on */
	u64 page_event_at;
	unsigned int depth;	/* of hard and soft interrupts */
	u64 interrupted_at;
	u64 in_interrupts;	/* all the time that it has spent in them */

	/* The call that is being timed, if any. */
	const char *call;
	size_t size;
	u64 began, allowance;
};

struct record {
	u64 instructions;
	const char *call;
	size_t size;
	unsigned int seed;
	unsigned long stack[16];
	unsigned int depth;
	unsigned long overruns;	/* of USUAL_INSTRUCTIONS, by this and by shorter ones */
};

unsigned int stopwatch_seed;

static DEFINE_PER_CPU(struct watch, watches);
static bool running;
/* Instructions to write and to read RULER bytes. */
static u64 write_cost, read_cost;

/* The lock guards all that follows, and each watch's clock. */
static DEFINE_RAW_SPINLOCK(lock);
static cpumask_t awake;
static u64 last_change;
static struct record longest_call, longest_stretch;
static unsigned long calls;
static u64 left_out;

/* Bring the clocks up to date, and return the watch of this CPU, which is clearly awake. */
static struct watch *lock_watch(unsigned long *flags)
{
	u64 now;

	raw_spin_lock_irqsave(&lock, *flags);
	now = ktime_get_mono_fast_ns();
	if (cpumask_weight(&awake) == 1 && now > last_change)
		per_cpu(watches, cpumask_first(&awake)).clock += now - last_change;
	last_change = now;
	cpumask_set_cpu(smp_processor_id(), &awake);
	return this_cpu_ptr(&watches);
}

static void unlock_watch(unsigned long flags)
{
	raw_spin_unlock_irqrestore(&lock, flags);
}

static void note(struct record *record, const struct watch *watch, s64 instructions)
{
	instructions -= watch->call ? watch->allowance : 0;
	record->overruns += instructions > USUAL_INSTRUCTIONS;
	if (instructions <= (s64)record->instructions)
		return;
	*record = (struct record){ instructions, watch->call, watch->size, stopwatch_seed,
				   .overruns = record->overruns };
#ifdef CONFIG_STACKTRACE
	if (record == &longest_stretch && instructions > USUAL_INSTRUCTIONS)
		record->depth = stack_trace_save(record->stack, ARRAY_SIZE(record->stack), 3);
#endif
}

static void end_stretch(struct watch *watch)
{
	if (watch->ticking)
		note(&longest_stretch, watch, watch->clock - watch->irqs_on_at - PERIOD);
	watch->irqs_on_at = watch->clock;
}

/* The timer stops while its CPU is idle, or the guest could not skip that time. */
static enum hrtimer_restart tick(struct hrtimer *timer)
{
	struct watch *watch = container_of(timer, struct watch, timer);

	watch->ticking = !watch->woken;
	hrtimer_forward_now(timer, PERIOD);
	return watch->ticking ? HRTIMER_RESTART : HRTIMER_NORESTART;
}

static void keep_ticking(void)
{
	unsigned long flags;
	struct watch *watch = lock_watch(&flags);
	bool start = !watch->ticking;

	if (start)
		watch->irqs_on_at = watch->clock;
	watch->ticking = true;
	unlock_watch(flags);
	if (start)
		hrtimer_start(&watch->timer, PERIOD, HRTIMER_MODE_REL_PINNED_HARD);
}

static void enter(void)
{
	bool was_idle = !cpumask_test_cpu(smp_processor_id(), &awake);
	unsigned long flags;
	struct watch *watch = lock_watch(&flags);

	watch->woken = was_idle;
	end_stretch(watch);
	if (!watch->depth++)
		watch->interrupted_at = watch->clock;
	unlock_watch(flags);
}

static void leave(void)
{
	unsigned long flags;
	struct watch *watch = lock_watch(&flags);

	/* The probes may have been attached in the middle of an interrupt. */
	if (watch->depth && !--watch->depth)
		watch->in_interrupts += watch->clock - watch->interrupted_at;
	unlock_watch(flags);
}

static void timer_entry(void *unused, int vector)
{
	enter();
}

static void ipi_entry(void *unused, int vector)
{
	enter();
	keep_ticking();
}

static void vector_exit(void *unused, int vector)
{
	leave();
}

static void softirq_entry(void *unused, unsigned int number)
{
	enter();
	keep_ticking();
}

static void softirq_exit(void *unused, unsigned int number)
{
	leave();
}

static void task_switch(void *unused, bool preempt, struct task_struct *from,
			struct task_struct *to, unsigned int state)
{
	/* A call that is preempted cannot be timed. */
	__this_cpu_write(watches.call, NULL);
	keep_ticking();
}

static void idle_change(void *unused, unsigned int state, unsigned int cpu)
{
	unsigned long flags;
	struct watch *watch = lock_watch(&flags);

	/* Any other state is a way into idle. */
	if (state != UINT_MAX) {
		end_stretch(watch);
		cpumask_clear_cpu(cpu, &awake);
	}
	unlock_watch(flags);
}

static void page_moved(void *unused, struct page *page, unsigned int order, int type)
{
	unsigned long flags;
	struct watch *watch = lock_watch(&flags);
	u64 step = watch->clock - watch->page_event_at;

	if (step < MAX_PAGE_STEP && watch->page_event_at >= watch->irqs_on_at) {
		watch->clock -= step;
		left_out += step;
	}
	watch->page_event_at = watch->clock;
	unlock_watch(flags);
}

static void page_refilled(void *unused, struct page *page, unsigned int order, int type, int refill)
{
	if (refill)
		page_moved(unused, page, order, type);
}

/* Each allocation or free ends such a loop, so what the caller does next is its own. */
static void page_freed(void *unused, struct page *page, unsigned int order)
{
	this_cpu_write(watches.page_event_at, 0);
}

static void page_taken(void *unused, struct page *page, unsigned int order, gfp_t gfp, int type)
{
	this_cpu_write(watches.page_event_at, 0);
}

static struct probe probes[] = {
	{ "local_timer_entry", timer_entry }, { "local_timer_exit", vector_exit },
	{ "irq_work_entry", ipi_entry }, { "irq_work_exit", vector_exit },
	{ "call_function_entry", ipi_entry }, { "call_function_exit", vector_exit },
	{ "call_function_single_entry", ipi_entry }, { "call_function_single_exit", vector_exit },
	{ "softirq_entry", softirq_entry }, { "softirq_exit", softirq_exit },
	{ "sched_switch", task_switch }, { "cpu_idle", idle_change },
	{ "mm_page_pcpu_drain", page_moved }, { "mm_page_alloc_zone_locked", page_refilled },
	{ "mm_page_free", page_freed }, { "mm_page_alloc", page_taken },
	{}
};

/* The caller may have had interrupts off for its own ends, so a stretch starts afresh. */
void stopwatch_begin(const char *call, size_t size, size_t written, size_t read)
{
	struct watch *watch;
	unsigned long flags;

	if (!running)
		return;
	watch = lock_watch(&flags);
	calls++;
	watch->call = call;
	watch->size = size;
	watch->allowance = (written * write_cost + read * read_cost) / RULER;
	watch->began = watch->clock - watch->in_interrupts;
	watch->irqs_on_at = watch->clock;
	unlock_watch(flags);
}

void stopwatch_end(void)
{
	struct watch *watch;
	unsigned long flags;

	if (!running)
		return;
	watch = lock_watch(&flags);
	if (watch->call)
		note(&longest_call, watch, watch->clock - watch->in_interrupts - watch->began);
	watch->call = NULL;
	watch->irqs_on_at = watch->clock;
	unlock_watch(flags);
}

static bool judge(const struct record *record, const char *what)
{
	unsigned int i;

	pr_info("gok_model: %lu %s passed %u instructions\n", record->overruns, what,
		USUAL_INSTRUCTIONS);
	pr_info("gok_model:   the longest had %llu, in %s of %zu bytes, seed %u\n",
		record->instructions, record->call ?: "no timed call",
		record->call ? record->size : 0, record->seed);
	for (i = 0; i < record->depth; i++)
		pr_info("gok_model:     %pS\n", (void *)record->stack[i]);
	return record->overruns <= calls / RARE && record->instructions <= MAX_INSTRUCTIONS;
}

static void forget(void)
{
	unsigned long flags;

	end_stretch(lock_watch(&flags));
	longest_stretch = (struct record){};
	unlock_watch(flags);
}

/* The least of a few tries, since another CPU may run during one. */
static void calibrate(void)
{
	static u8 ruler[RULER];
	u64 start, middle;
	int i;

	write_cost = U64_MAX;
	read_cost = U64_MAX;
	for (i = 0; i < 8; i++) {
		start = ktime_get_ns();
		memset(hidden(&ruler[0]), i, hidden(RULER));
		middle = ktime_get_ns();
		WARN_ON(memchr_inv(hidden(&ruler[0]), i, hidden(RULER)));
		read_cost = min(read_cost, ktime_get_ns() - middle);
		write_cost = min(write_cost, middle - start);
	}
}

bool stopwatch_start(void)
{
	int cpu;

	calibrate();
	for_each_possible_cpu(cpu)
		hrtimer_setup(&per_cpu(watches, cpu).timer, tick, CLOCK_MONOTONIC,
			      HRTIMER_MODE_REL_PINNED_HARD);
	running = attach_probes(probes);
	/* Let every CPU be seen to wake and to go idle. Attaching has made long stretches. */
	kick_all_cpus_sync();
	schedule_timeout_uninterruptible(2);
	forget();
	return running;
}

bool stopwatch_stop(void)
{
	struct record call, stretch;
	unsigned long flags;
	bool kept;
	int cpu;

	/* Detaching makes long stretches too. */
	lock_watch(&flags);
	call = longest_call;
	stretch = longest_stretch;
	unlock_watch(flags);
	running = false;
	detach_probes(probes);
	for_each_possible_cpu(cpu)
		hrtimer_cancel(&per_cpu(watches, cpu).timer);
	pr_info("gok_model: %lu calls were timed, and the page allocator's lists took %llu in all\n",
		calls, left_out);
	kept = judge(&call, "calls");
	return judge(&stretch, "stretches with interrupts off") && kept;
}
