// SPDX-License-Identifier: GPL-2.0
/*
 * The meter of "make compare", for a guest whose emulator counts instructions.
 * Reading the parameter gives the instructions since it was last written, and by how many
 * bytes the kernel's memory has grown: at the most, and now.
 *
 * It asks neither allocator. The guest keeps user pages in ZONE_MOVABLE, so the kernel's
 * memory is what the other zones have lost. That is at a peak only just before a free.
 */
#include <linux/interrupt.h>
#include <linux/mm.h>
#include <linux/module.h>
#include <trace/events/power.h>
#include <trace/events/timer.h>

#include "../../client/probes.h"
#include "../../client/zones.h"

static long first_free, least_free;

/*
 * The emulator runs one CPU at a time, and each instruction of any moves the one clock on by a
 * nanosecond. When all have halted, it jumps to the next timer. So the instructions of all CPUs
 * are the time in which at least one was awake.
 */
static DEFINE_RAW_SPINLOCK(clock_lock);
static DEFINE_PER_CPU(bool, is_awake);
static unsigned int nr_awake;
static u64 start, all_halted_at;	/* start is moved on by each jump */

static void set_awake(bool awake)
{
	unsigned long flags;

	if (raw_cpu_read(is_awake) == awake)
		return;
	raw_spin_lock_irqsave(&clock_lock, flags);
	if (__this_cpu_xchg(is_awake, awake) != awake) {
		if (awake && !nr_awake++)
			start += ktime_get_mono_fast_ns() - all_halted_at;
		else if (!awake && !--nr_awake)
			all_halted_at = ktime_get_mono_fast_ns();
	}
	raw_spin_unlock_irqrestore(&clock_lock, flags);
}

static void on_idle(void *unused, unsigned int state, unsigned int cpu)
{
	set_awake(state == PWR_EVENT_EXIT);
}

/* Kernels differ in how they pass the time, and under CFI a probe must have the right type. */
#define TIME_BY_VALUE	__same_type(trace_hrtimer_expire_entry, void (struct hrtimer *, ktime_t))
#define TIMER_NOW	typeof(__builtin_choose_expr(TIME_BY_VALUE, (ktime_t)0, (ktime_t *)NULL))

/* A CPU serves the interrupt that wakes it before it leaves idle. These see that work begin. */
static void on_timer(void *unused, struct hrtimer *timer, TIMER_NOW now)
{
	set_awake(true);
}

static void on_irq(void *unused, int irq, struct irqaction *action)
{
	set_awake(true);
}

static void on_softirq(void *unused, unsigned int nr)
{
	set_awake(true);
}

static long free_frames(void)
{
	long frames = 0;
	int nid, i;

	for_each_online_node(nid)
		for (i = 0; i < ZONE_MOVABLE; i++)
			if (managed_zone(&NODE_DATA(nid)->node_zones[i]))
				frames += free_in_zone(&NODE_DATA(nid)->node_zones[i]);
	return frames;
}

static void before_free(void *unused, struct page *page, unsigned int order)
{
	unsigned long flags;

	if (page_zonenum(page) == ZONE_MOVABLE)
		return;
	local_irq_save(flags);
	least_free = min(least_free, free_frames());
	local_irq_restore(flags);
}

/* The caller of these two is awake, so the clock does not jump meanwhile. */
static int reset(const char *value, const struct kernel_param *param)
{
	local_irq_disable();
	first_free = free_frames();
	least_free = first_free;
	local_irq_enable();
	start = ktime_get_mono_fast_ns();
	return 0;
}

static int show(char *buffer, const struct kernel_param *param)
{
	long now = free_frames();

	return sysfs_emit(buffer, "%llu %ld %ld\n", ktime_get_mono_fast_ns() - start,
			  (first_free - min(least_free, now)) * (long)PAGE_SIZE,
			  (first_free - now) * (long)PAGE_SIZE);
}

static const struct kernel_param_ops gauge_ops = { .set = reset, .get = show };
module_param_cb(gauge, &gauge_ops, NULL, 0600);

static struct probe probes[] = {
	{ "mm_page_free", before_free },
	{ "cpu_idle", on_idle },
	{ "hrtimer_expire_entry", on_timer },
	{ "irq_handler_entry", on_irq },
	{ "softirq_entry", on_softirq },
	{}
};

static void wake(void *unused)
{
	set_awake(true);
}

/* It has no exit, and stays until the guest ends. */
static int __init gauge_init(void)
{
	WARN_ON(!attach_probes(probes));
	on_each_cpu(wake, NULL, true);
	return 0;
}
module_init(gauge_init);

MODULE_DESCRIPTION("Counts a guest's instructions, and weighs its kernel");
MODULE_LICENSE("GPL");
