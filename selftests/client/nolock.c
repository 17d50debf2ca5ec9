// SPDX-License-Identifier: GPL-2.0
/* The _nolock calls: under a raw lock, in NMIs, and from probes on gokalloc itself. */
#include <linux/cpu.h>
#include <linux/delay.h>
#include <linux/kprobes.h>
#include <linux/sched/signal.h>
#include <linux/tracepoint.h>

#include "nmi.h"
#include "test.h"

static DEFINE_RAW_SPINLOCK(raw_lock);

#define LOCKED(statement) do {			\
	raw_spin_lock_irq(&raw_lock);		\
	statement;				\
	raw_spin_unlock_irq(&raw_lock);		\
} while (0)

/* Where irq_work has no interrupt of its own, or runs in a thread, it takes until a tick. */
static void let_errands_run(void)
{
	schedule_timeout_uninterruptible(2);
}

static void *alloc_patiently(struct gok_heap *heap, size_t size, gfp_t gfp)
{
	void *p;
	int tries;

	for (tries = 0; tries < 50; tries++) {
		LOCKED(p = heap ? gok_heap_alloc_nolock(heap, size, gfp) :
				  gokalloc_nolock(size, gfp));
		if (p)
			break;
		let_errands_run();
	}
	return p;
}

static void check_size(struct gok_heap *heap, size_t size)
{
	u8 *p = alloc_patiently(heap, size, 0);

	if (!expect(p))
		return;
	expect_eq((unsigned long)p % min_t(size_t, size & -size, PAGE_SIZE), 0);
	expect_le(size, goksize(p));
	memset(p, 0xaa, size);
	LOCKED(gokfree_nolock(p));
	p = alloc_patiently(heap, size, __GFP_ZERO | __GFP_NOWARN);
	expect(p && !memchr_inv(p, 0, size));
	gokfree(p);
}

static void nolock_serves_every_size_of_every_heap(void)
{
	static const struct gok_heap_opts kinds[] = {
		{}, { .flags = GOK_HEAP_DEBUG }, { .flags = GOK_HEAP_COLLECTED },
		{ .limit = SZ_512K }, { .limit = SZ_1M + SZ_256K, .reserve = SZ_1M },
	};
	size_t size;
	int i;

	move_to_cpu(0);
	for (i = 0; i < ARRAY_SIZE(kinds); i++) {
		new_heap(kinds[i].limit, kinds[i].reserve, kinds[i].flags);
		for (size = SZ_32K; size; size = size * 7 / 11)
			check_size(test_heap, size);
		for (size = 8; size <= SZ_16K; size *= 2)
			check_size(test_heap, size);
		gok_heap_shrink(test_heap);
		expect_eq(stats_of(test_heap).live_objects, 0);
		expect_eq(stats_of(test_heap).allocs, 2 * (22 + 12));
		expect(kinds[i].reserve ||
		       stats_of(test_heap).held_bytes == stats_of(test_heap).metadata_bytes);
	}
	check_size(NULL, 100);
	gok_heap_shrink(NULL);
}

static void nolock_serves_a_task_s_first_call(void)
{
	void *p;

	if (IS_ENABLED(CONFIG_PREEMPT_RT))
		return skip();
	new_heap(0, 0, 0);
	move_to_cpu(0);
	p = gok_heap_alloc_nolock(test_heap, 100, 0);
	expect_eq(goksize(p), gokalloc_size_roundup(100));
	gokfree_nolock(p);
	expect_eq(stats_of(test_heap).live_objects, 0);
}

static void nolock_refuses_other_flags_and_large_sizes(void)
{
	new_heap(0, 0, 0);
	expect_eq(gok_heap_alloc_nolock(test_heap, hidden(0), 0), ZERO_SIZE_PTR);
	gokfree_nolock(ZERO_SIZE_PTR);
	gokfree_nolock(NULL);
	LOCKED(expect(!gok_heap_alloc_nolock(test_heap, 8, GFP_KERNEL)));
	expect(!gok_heap_alloc_nolock(test_heap, SZ_32K + 1, 0));
	expect(!gok_heap_alloc_nolock(test_heap, hidden(SIZE_MAX), 0));
	expect_eq(stats_of(test_heap).failures, 3);
	let_errands_run();
}

/* The limit is met, the heap's other memory is in caches, and neither stops the calls. */
static void nolock_lives_at_a_limit(void)
{
	struct chain *others = NULL, *ours = NULL;
	size_t bytes = 0;

	new_heap(SZ_1M, 0, 0);
	move_to_cpu(0);
	while (chain_add(&others, gok_heap_alloc(test_heap, 200, GFP_KERNEL)))
		;
	chain_free(&others);
	while (chain_add(&ours, alloc_patiently(test_heap, SZ_2K, 0)))
		bytes += SZ_2K;
	expect_le(stats_of(test_heap).held_bytes, SZ_1M);
	expect_le(SZ_1M / 4 * 3, bytes);
	chain_free(&ours);
}

/* How many of @n calls in a row are served. */
static int burst(size_t size, int n)
{
	struct chain *chain = NULL;
	int served = 0;

	raw_spin_lock_irq(&raw_lock);
	while (n--)
		served += chain_add(&chain, gok_heap_alloc_nolock(test_heap, size, 0));
	raw_spin_unlock_irq(&raw_lock);
	let_errands_run();
	chain_free(&chain);
	return served;
}

/* A debug heap's frees pass the CPU's cache, which could else stand in for the stock. */
static void nolock_stock_grows_to_fit_a_burst(void)
{
	int round;

	new_heap(0, 0, GOK_HEAP_DEBUG);
	move_to_cpu(0);
	for (round = 0; round < 12; round++)
		burst(200, 60);
	for (round = 0; round < 5; round++)
		expect_eq(burst(200, 60), 60);
}

static void nolock_serves_mixed_sizes_under_a_small_limit(void)
{
	size_t limit;
	int i, served;

	move_to_cpu(0);
	for (limit = SZ_256K + PAGE_SIZE; limit <= SZ_1M + SZ_512K; limit *= 2) {
		new_heap(limit, 0, 0);
		for (i = 0, served = 0; i < 200; i++)
			served += burst(8 + random_below(SZ_8K - 7), 1);
		expect_le(190, served);
	}
}

/* The script has the scavenger run every few milliseconds. */
static void nolock_serves_a_rare_caller(void)
{
	new_heap(0, 0, 0);
	move_to_cpu(0);
	gokfree(alloc_patiently(test_heap, 500, 0));
	msleep(1000);
	expect_eq(burst(500, 1), 1);
}

/* One that never exits, or NULL. */
static struct task_struct *kernel_thread_named(const char *name)
{
	struct task_struct *task, *found = NULL;

	rcu_read_lock();
	for_each_process(task)
		if ((task->flags & PF_KTHREAD) && !strcmp(task->comm, name))
			found = task;
	rcu_read_unlock();
	return found;
}

/* The irq_work thread is raised above us, as the manual advises. We starve those for timers. */
static void nolock_serves_a_real_time_task_that_never_sleeps(void)
{
	struct task_struct *thread = kernel_thread_named("irq_work/0");
	int i, served = 0;
	void *p;

	if (!thread)
		return skip();
	new_heap(0, 0, GOK_HEAP_DEBUG);
	move_to_cpu(0);
	gokfree(alloc_patiently(test_heap, 72, 0));
	sched_set_fifo(thread);
	sched_set_fifo_low(current);
	for (i = 0; i < 300; i++) {
		LOCKED(p = gok_heap_alloc_nolock(test_heap, 72, 0));
		LOCKED(gokfree_nolock(p));
		served += !!p;
		mdelay(1);
	}
	sched_set_normal(current, 0);
	sched_set_fifo_low(thread);
	expect_le(285, served);
}

static void construct(void *object)
{
	memset(object, 0x5c, 2);
}

static void *any_object(struct gok_kmem_cache *cache, int i)
{
	switch (i % 100 ? i % 5 : -1) {
	case -1:
		return gok_heap_valloc(test_heap, i ? 40000 : SZ_4M + 1, GFP_KERNEL);
	case 0 ... 1:
		return gok_heap_alloc_tiny(test_heap, 1 + i % 15, GFP_KERNEL);
	case 2:
		return gok_kmem_cache_alloc(cache, GFP_KERNEL);
	default:
		return gok_heap_alloc(test_heap, 1 + i, GFP_KERNEL);
	}
}

static void free_all(void **p, int n)
{
	while (n--)
		gokfree_nolock(*p++);
}

/* Far more frees with interrupts off than there is room to put off. The script samples them too. */
static void nolock_frees_any_number_of_any_object(void)
{
	static void *p[1000];
	struct gok_kmem_cache *cache;
	int kind, i;

	for (kind = 0; kind < 3; kind++) {
		new_heap(0, kind == 2 ? SZ_256K : 0, kind == 1 ? GOK_HEAP_DEBUG : 0);
		cache = gok_kmem_cache_create(test_heap, "two", 2, 2, 0, construct);
		for (i = 0; i < ARRAY_SIZE(p); i++)
			p[i] = any_object(cache, i);
		for (i = 0; i < ARRAY_SIZE(p); i += 250)
			LOCKED(free_all(p + i, 250));
		for (i = 0; i < 500 && stats_of(test_heap).live_objects; i++)
			msleep(20);
		expect_le(i, 499);
		expect_eq(stats_of(test_heap).bad_frees, 0);
		for (i = 0; i < 300; i++) {
			p[i] = gok_kmem_cache_alloc(cache, GFP_KERNEL);
			expect_eq(*(u16 *)p[i], 0x5c5c);
		}
		/* The cache's end, like the heap's, waits for them. */
		LOCKED(free_all(p, 300));
		expect_eq(gok_kmem_cache_destroy(cache), 0);
		expect_eq(drop_heap(), 0);
	}
}

/* The second free comes before the first has been finished, and so does a new object. */
static void misuse_nolock_double_free(void)
{
	static const size_t sizes[] = { 3, 100, 100000 };
	void *p, *neighbour, *next;
	int flags, i;

	move_to_cpu(0);
	for (flags = 0; flags <= GOK_HEAP_DEBUG; flags++) {
		for (i = 0; i < ARRAY_SIZE(sizes); i++) {
			new_heap(0, 0, flags);
			gokfree(alloc_patiently(test_heap, 100, 0));
			p = gok_heap_alloc_tiny(test_heap, sizes[i], GFP_KERNEL);
			neighbour = gok_heap_alloc_tiny(test_heap, sizes[i], GFP_KERNEL);
			LOCKED(gokfree_nolock(p + 1); gokfree_nolock(p); gokfree_nolock(p);
			       next = gok_heap_alloc_nolock(test_heap, 100, 0));
			let_errands_run();
			gok_heap_shrink(test_heap);
			expect_eq(stats_of(test_heap).bad_frees, 2);
			expect_eq(stats_of(test_heap).live_objects, 1 + !!next);
			gokfree(neighbour);
			gokfree(next);
		}
	}
}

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

/* With KASAN, emulated, a new stock is closed for much of a millisecond as it gets each bin. */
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

/* At the first place from @offset on that will have it. On x86 ftrace serves a probe at 0. */
static bool place_probe(struct kprobe *probe, const char *function, unsigned int offset)
{
	for (; offset < 32; offset++) {
		*probe = (struct kprobe){
			.symbol_name = function, .offset = offset, .pre_handler = probed
		};
		if (!register_kprobe(probe))
			return true;
	}
	return false;
}

/* Under each kind of lock, behind a closed gate, in an errand, and in the calls themselves. */
static void nolock_works_from_a_probe_on_gokalloc(void)
{
	static const char * const places[] = {
		"gok_span_take", "gok_pagealloc_mark", "gok_bin_restock", "gok_fixalloc_get_many",
		"gok_alloc_pages", "gok_free_object", "gok_stock_add", "gok_stock_dip",
		"gok_errand",
	};
	struct kprobe probe;
	int i, round;

	if (!IS_ENABLED(CONFIG_KPROBES))
		return skip();
	move_to_cpu(0);
	for (i = 0; i < 2 * ARRAY_SIZE(places); i++) {
		begin_intrusions(0, i % 2 ? GOK_HEAP_DEBUG : 0, one_size);
		if (!expect(place_probe(&probe, places[i / 2], (i + i / 2) % 2 * 8)))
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

/* Far more than our own calls can cause, unless each hit leads to another. */
#define STORM	100000

static void traced(void *unused)
{
	if (atomic_inc_return(&calls) < STORM)
		gokfree_nolock(gok_heap_alloc_nolock(test_heap, 72, 0));
}

static int probed_by_a_pair(struct kprobe *probe, struct pt_regs *regs)
{
	/* On x86 and riscv64 a probe that traps passes for an NMI. */
	if (!in_nmi())
		traced(NULL);
	return 0;
}

/* The probe is on the errand that frees the one object, and must not lead to a second. */
static void nolock_errands_do_not_breed(void)
{
	struct kprobe probe = { .symbol_name = "gok_free_doomed", .pre_handler = probed_by_a_pair };
	void *p;

	if (!IS_ENABLED(CONFIG_KPROBES))
		return skip();
	move_to_cpu(0);
	begin_intrusions(0, GOK_HEAP_DEBUG, one_size);
	p = alloc_patiently(test_heap, 72, 0);
	if (!expect(!register_kprobe(&probe)))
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
static struct tracepoint *attach(const char *name)
{
	const char *search[2] = { name };

	if (IS_ENABLED(CONFIG_TRACEPOINTS) && !IS_ENABLED(CONFIG_CFI_CLANG))
		for_each_kernel_tracepoint(find_tracepoint, search);
	if (!search[1] || tracepoint_probe_register((void *)search[1], traced, NULL))
		return NULL;
	return (void *)search[1];
}

static void detach(struct tracepoint *tracepoint)
{
	tracepoint_probe_unregister(tracepoint, traced, NULL);
	tracepoint_synchronize_unregister();
}

/* These lie on the way of the calls or of their errands. In a debug heap each free is one. */
static void nolock_works_from_the_kernel_s_tracepoints(void)
{
	static const char * const names[] = {
		"irq_work_exit", "irq_work_entry", "lock_acquire", "kmalloc", "mm_page_alloc",
	};
	struct tracepoint *tracepoint;
	int i, tried = 0;

	for (i = 0; i < ARRAY_SIZE(names); i++) {
		begin_intrusions(0, GOK_HEAP_DEBUG, one_size);
		gokfree(alloc_patiently(test_heap, 72, 0));
		tracepoint = attach(names[i]);
		if (tracepoint) {
			LOCKED(traced(NULL));
			detach(tracepoint);
			expect_le(atomic_read(&calls), STORM - 1);
			tried++;
		}
		end_intrusions();
	}
	if (!tried)
		skip();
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
		if (!expect(place_probe(&probe, i ? "sched_cpu_wait_empty" : "sched_cpu_dying", 0)))
			return;
		/* It is large, so its free has to be put off. */
		mailboxes[7] = gok_heap_alloc(test_heap, 100000, GFP_KERNEL);
		*(void **)mailboxes[7] = mailboxes[7];
		expect_eq(remove_cpu(1), 0);
		unregister_kprobe(&probe);
		expect_eq(atomic_read(&calls), 1);
		expect_eq(stats_of(test_heap).live_objects, atomic_read(&served));
		end_intrusions();
		expect_eq(add_cpu(1), 0);
	}
}

const struct test_case nolock_cases[] = {
	CASE(nolock_serves_every_size_of_every_heap), CASE(nolock_serves_a_task_s_first_call),
	CASE(nolock_refuses_other_flags_and_large_sizes), CASE(nolock_lives_at_a_limit),
	CASE(nolock_stock_grows_to_fit_a_burst), CASE(nolock_serves_a_rare_caller),
	CASE(nolock_frees_any_number_of_any_object), CASE(misuse_nolock_double_free),
	CASE(nolock_serves_nmis_on_a_busy_cpu), CASE(nolock_works_from_a_probe_on_gokalloc),
	CASE(nolock_errands_do_not_breed), CASE(nolock_works_from_the_kernel_s_tracepoints),
	CASE(nolock_works_on_a_cpu_that_is_going_offline),
	CASE(nolock_serves_mixed_sizes_under_a_small_limit),
	CASE(nolock_serves_a_real_time_task_that_never_sleeps),
	{}
};
