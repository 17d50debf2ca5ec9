// SPDX-License-Identifier: GPL-2.0
/* The _nolock calls from code that cuts in: NMIs, and probes on gokalloc itself. */
#include <linux/cpu.h>
#include <linux/delay.h>
#include <linux/hrtimer.h>
#include <linux/tracepoint.h>

#include "nmi.h"
#include "nolock.h"

/* What an intruder does: leave an object that knows its address, and free an older one. */
static void *mailboxes[64];
static atomic_t calls, served, damaged;
static size_t (*next_size)(unsigned int n);

static void intrude(void)
{
	unsigned int n = atomic_inc_return(&calls);
	void **new = gok_heap_alloc_nolock(test_heap, next_size(n), 0), **old;

	if (new) {
		*new = new;
		atomic_inc(&served);
	}
	old = xchg(&mailboxes[n * 7 % ARRAY_SIZE(mailboxes)], new);
	if (old && *old != old)
		atomic_inc(&damaged);
	gokfree_nolock(old);
}

static size_t one_size(unsigned int n)
{
	return 72;
}

static size_t any_size(unsigned int n)
{
	return 8 + n * 2654435761U % (SZ_8K - 8) / (1 + n % 3 * 15);
}

static void begin_intrusions(size_t limit, unsigned int flags, size_t (*sizes)(unsigned int n))
{
	new_heap(limit, 0, flags);
	atomic_set(&calls, 0);
	atomic_set(&served, 0);
	next_size = sizes;
}

static void end_intrusions(void)
{
	int i;

	pr_info("gok_test: %d of %d calls were served\n", atomic_read(&served),
		atomic_read(&calls));
	for (i = 0; i < ARRAY_SIZE(mailboxes); i++)
		gokfree(xchg(&mailboxes[i], NULL));
	expect_eq(atomic_xchg(&damaged, 0), 0);
	expect_eq(stats_of(test_heap).bad_frees, 0);
	expect_eq(drop_heap(), 0);
}

/* A round of work that meets the fast paths, the spans and the page allocator. */
static void be_busy(void)
{
	struct chain *chain = NULL;
	int i;

	for (i = 0; i < 40; i++)
		gokfree(gok_heap_alloc(test_heap, 72, GFP_KERNEL));
	for (i = 0; i < 20; i++)
		chain_add(&chain, gok_heap_alloc(test_heap, 8 << random_below(14), GFP_QUIET));
	chain_free(&chain);
}

/* With KASAN, emulated, a new cache is closed for much of a millisecond as it gets each bin. */
#define NMI_PERIOD	((IS_ENABLED(CONFIG_KASAN) ? 4 : 1) * NSEC_PER_MSEC)

static enum hrtimer_restart nmi_to_cpu0(struct hrtimer *timer)
{
	send_nmi(0);
	hrtimer_forward_now(timer, NMI_PERIOD);
	return HRTIMER_RESTART;
}

static void busy_under_nmis(size_t limit, unsigned int flags, size_t (*sizes)(unsigned int n))
{
	static struct hrtimer timer;

	begin_intrusions(limit, flags, sizes);
	move_to_cpu(1);
	hrtimer_setup(&timer, nmi_to_cpu0, CLOCK_MONOTONIC, HRTIMER_MODE_REL_PINNED_HARD);
	hrtimer_start(&timer, NMI_PERIOD, HRTIMER_MODE_REL_PINNED_HARD);
	move_to_cpu(0);
	while (atomic_read(&calls) < 1000)
		be_busy();
	hrtimer_cancel(&timer);
	synchronize_rcu();
	msleep(20);
	end_intrusions();
}

/* A thousand of them, from a fresh heap. */
static void nolock_serves_nmis_on_a_busy_cpu(void)
{
	if (!cpu_online(1) || !nmis_start(intrude))
		return skip();
	busy_under_nmis(0, 0, one_size);
	expect_le(950, atomic_read(&served));
	busy_under_nmis(0, 0, any_size);
	expect_le(950, atomic_read(&served));
	busy_under_nmis(SZ_1M + SZ_256K, 0, any_size);
	expect_le(950, atomic_read(&served));
	busy_under_nmis(SZ_512K, GOK_HEAP_DEBUG, any_size);
	expect_le(1, atomic_read(&served));
	nmis_stop();
}

static int probed(struct kprobe *probe, struct pt_regs *regs)
{
	intrude();
	return 0;
}

/* Under each kind of lock, behind a closed gate, in a refill, and in the calls themselves. */
static void nolock_works_from_a_probe_on_gokalloc(void)
{
	static const char * const places[] = {
		"gok_span_take", "gok_pagealloc_set", "gok_bin_refill", "gok_fixalloc_get_many",
		"gok_alloc_pages", "gok_free_object", "gok_alloc_slot", "gok_nolock_class",
		"gok_nolock_ask",
	};
	struct kprobe probe;
	int i, round;

	if (!IS_ENABLED(CONFIG_KPROBES))
		return skip();
	move_to_cpu(0);
	for (i = 0; i < 2 * ARRAY_SIZE(places); i++) {
		begin_intrusions(0, i % 2 ? GOK_HEAP_DEBUG : 0, one_size);
		if (!expect(place_probe(&probe, places[i / 2], (i + i / 2) % 2 * 8, probed)))
			return;
		for (round = 0; round < 12; round++) {
			be_busy();
			gokfree_sensitive(alloc_patiently(test_heap, 72, 0));
			burst(72, 5);
			if (round == 6)
				gok_heap_shrink(test_heap);
		}
		unregister_kprobe(&probe);
		expect_le(1, atomic_read(&calls));
		end_intrusions();
	}
}

static unsigned int handler_us;
static u64 handler_ends;

/* If each hit leads to another, the handler gives up in time for the test to fail. */
static void arm_handler(unsigned int us)
{
	WRITE_ONCE(handler_us, us);
	WRITE_ONCE(handler_ends, ktime_get_mono_fast_ns() + 3 * NSEC_PER_SEC);
}

static bool handler_is_armed(void)
{
	return ktime_get_mono_fast_ns() < READ_ONCE(handler_ends);
}

static void traced(void *unused)
{
	if (!handler_is_armed())
		return;
	atomic_inc(&calls);
	gokfree_nolock(gok_heap_alloc_nolock(test_heap, 72, 0));
	/* Frees that wait for the worker share one irq_work, but each report needs another. */
	if (READ_ONCE(handler_us))
		gok_heap_alloc_nolock(test_heap, 72, GFP_KERNEL);
	spin_us(READ_ONCE(handler_us));
}

static int probed_by_a_pair(struct kprobe *probe, struct pt_regs *regs)
{
	/* On x86 and riscv64 a probe that traps passes for an NMI. */
	if (!in_nmi())
		traced(NULL);
	return 0;
}

/* The probe is on the deferred free of the one object, and must not lead to a second. */
static void nolock_deferred_frees_do_not_breed(void)
{
	struct kprobe probe;
	void *p;

	if (!IS_ENABLED(CONFIG_KPROBES))
		return skip();
	move_to_cpu(0);
	begin_intrusions(0, GOK_HEAP_DEBUG, one_size);
	p = alloc_patiently(test_heap, 72, 0);
	arm_handler(0);
	if (!expect(place_probe(&probe, "gok_free_doomed", 0, probed_by_a_pair)))
		return;
	LOCKED(gokfree_nolock(p));
	gok_heap_shrink(test_heap);
	unregister_kprobe(&probe);
	expect_le(atomic_read(&calls), 1);
	expect_eq(stats_of(test_heap).allocs, 1);
	end_intrusions();
	if (!atomic_read(&calls))
		skip();
}

static void find_tracepoint(struct tracepoint *tracepoint, void *wanted)
{
	const char **name = wanted;

	if (*name && !strcmp(tracepoint->name, *name))
		name[1] = (void *)tracepoint;
}

/* A handler that takes fewer arguments than it is given is no match for CFI. */
static struct tracepoint *attach(const char *name, void (*handler)(void *))
{
	const char *search[2] = { name };

	if (!IS_ENABLED(CONFIG_TRACEPOINTS) || IS_ENABLED(CONFIG_CFI_CLANG))
		return NULL;
	for_each_kernel_tracepoint(find_tracepoint, search);
	if (!search[1] || tracepoint_probe_register((void *)search[1], handler, NULL))
		return NULL;
	return (void *)search[1];
}

static void detach(struct tracepoint *tracepoint, void (*handler)(void *))
{
	if (!IS_ENABLED(CONFIG_TRACEPOINTS))
		return;
	tracepoint_probe_unregister(tracepoint, handler, NULL);
	tracepoint_synchronize_unregister();
}

/* Defer a free, and wait until the handler has had @hits calls or they have died out. */
static void take_a_turn(int hits)
{
	int ms, goal = atomic_read(&calls) + hits;

	LOCKED(traced(NULL));
	for (ms = 0; ms < 100 && atomic_read(&calls) < goal; ms++)
		spin_us(1000);
}

/* This task must get its @turns on the CPU before the handler gives up. */
static bool outlast(const char *name, unsigned int us, int turns, int hits)
{
	struct tracepoint *tracepoint;
	int i;

	begin_intrusions(0, GOK_HEAP_DEBUG, one_size);
	gokfree(alloc_patiently(test_heap, 72, 0));
	WRITE_ONCE(handler_ends, 0);
	tracepoint = attach(name, traced);
	if (tracepoint) {
		arm_handler(us);
		for (i = 0; i < turns; i++)
			take_a_turn(hits);
		expect(handler_is_armed());
		WRITE_ONCE(handler_ends, 0);
		expect_le(turns * hits / 2, atomic_read(&calls));
		detach(tracepoint, traced);
	}
	end_intrusions();
	return tracepoint;
}

/* These lie on the way of the calls or of their deferred work, as every free of a debug heap is. */
static void nolock_works_from_the_kernel_s_tracepoints(void)
{
	static const char * const names[] = {
		"irq_work_exit", "irq_work_entry", "lock_acquire", "kmalloc", "mm_page_alloc",
	};
	int i, tried = 0;

	for (i = 0; i < ARRAY_SIZE(names); i++)
		tried += outlast(names[i], 0, 2, 1);
	if (!tried)
		skip();
}

#define SLOW_US	400

static void linger(void *unused)
{
	spin_us(SLOW_US);
}

/*
 * Each call leads to the next, and takes a good part of the pause in deferred work. Then so does
 * the way out of the pause's timer. Only x86 has these tracepoints, and on PREEMPT_RT the
 * first comes before the deferred work.
 */
static void nolock_outlasts_slow_tracepoints(void)
{
	unsigned int us = SLOW_US + hrtimer_resolution / NSEC_PER_USEC;
	/* These take about a second, and are too many to come from a host's late timers. */
	int turns = max(30000 / us, 10U);
	struct tracepoint *timer;

	if (IS_ENABLED(CONFIG_PREEMPT_RT) || !outlast("irq_work_exit", us, turns, 20))
		return skip();
	timer = attach("local_timer_exit", linger);
	if (!expect(timer))
		return;
	outlast("irq_work_exit", us, turns, 20);
	detach(timer, linger);
}

/* The probes come after its threads have been parked, and after its last interrupt. */
static void nolock_works_on_a_cpu_that_is_going_offline(void)
{
	struct kprobe probe;
	int i;

	if (!IS_ENABLED(CONFIG_KPROBES) || !cpu_online(1) || !cpu_is_hotpluggable(1))
		return skip();
	move_to_cpu(0);
	for (i = 0; i < 2; i++) {
		begin_intrusions(0, 0, one_size);
		if (!expect(place_probe(&probe, i ? "sched_cpu_wait_empty" : "sched_cpu_dying", 0,
					probed)))
			return;
		/* It is large, so its free has to be put off. */
		mailboxes[7] = gok_heap_alloc(test_heap, 100000, GFP_KERNEL);
		*(void **)mailboxes[7] = mailboxes[7];
		expect_eq(remove_cpu(1), 0);
		unregister_kprobe(&probe);
		expect_eq(atomic_read(&calls), 1);
		expect_eq(live_after_waiting(test_heap, atomic_read(&served)),
			  atomic_read(&served));
		end_intrusions();
		expect_eq(add_cpu(1), 0);
	}
}

const struct test_case intrusion_cases[] = {
	CASE(nolock_serves_nmis_on_a_busy_cpu), CASE(nolock_works_from_a_probe_on_gokalloc),
	CASE(nolock_deferred_frees_do_not_breed),
	CASE(nolock_works_from_the_kernel_s_tracepoints),
	CASE(nolock_outlasts_slow_tracepoints), CASE(nolock_works_on_a_cpu_that_is_going_offline),
	{}
};
