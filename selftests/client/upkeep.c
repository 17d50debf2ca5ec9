// SPDX-License-Identifier: GPL-2.0
/* A heap's past, and its upkeep, must not count against its users or the rest of the machine. */
#include <linux/delay.h>
#include <linux/kthread.h>

#include "probes.h"
#include "test.h"

/* These tests use this many CPUs, and a limit that is small for so many. */
#define CPUS		4
#define SMALL_LIMIT	(64 * PAGE_SIZE)
/* Each 2 MiB that a heap has frames in costs it a frame, so two like heaps differ by several. */
#define LITTLE		(10 * PAGE_SIZE)

static bool has_cpus(unsigned int count)
{
	while (count--) {
		if (!cpu_online(count)) {
			skip();
			return false;
		}
	}
	return true;
}

#define SHRINKS		3
/* The shrink gets about this many nanoseconds between two preemptions. */
#define SLICE		6000
/* Ticks for which a _nolock call is asked again, since a refill may be deferred. */
#define PATIENCE	10

static struct {
	struct task_struct *shrinker;
	struct completion preempted;
	bool shrinking, holding, done;
} duel;

static bool nolock_is_served(size_t size)
{
	void *p;
	int i;

	for (i = 0; i < PATIENCE; i++) {
		p = gok_heap_alloc_nolock(test_heap, size, __GFP_NOWARN);
		if (p) {
			gokfree_nolock(p);
			return true;
		}
		schedule_timeout_uninterruptible(1);
	}
	return false;
}

static int shrink_once(void *unused)
{
	WRITE_ONCE(duel.shrinking, true);
	gok_heap_shrink(test_heap);
	WRITE_ONCE(duel.done, true);
	while (!kthread_should_stop())
		schedule_timeout_interruptible(1);
	return 0;
}

/* Whenever it has cut in on the shrink, it keeps the CPU until CPU 0 has made its call. */
static int preempt_the_shrink(void *unused)
{
	unsigned int spins;

	sched_set_fifo(current);
	wake_up_process(duel.shrinker);
	while (!READ_ONCE(duel.done)) {
		usleep_range(SLICE / NSEC_PER_USEC, SLICE / NSEC_PER_USEC);
		if (!READ_ONCE(duel.shrinking) || !task_is_running(duel.shrinker))
			continue;
		WRITE_ONCE(duel.holding, true);
		complete(&duel.preempted);
		/* Each cpu_relax() makes the emulator switch CPUs, which takes it long. */
		for (spins = 1; READ_ONCE(duel.holding); spins++)
			if (!(spins % 1024))
				cpu_relax();
	}
	complete(&duel.preempted);
	while (!kthread_should_stop())
		schedule_timeout_interruptible(1);
	return 0;
}

static struct task_struct *thread_on_cpu_1(int (*fn)(void *unused))
{
	struct task_struct *task = kthread_create(fn, NULL, "gok_duel");

	if (!expect(!IS_ERR(task)))
		return NULL;
	kthread_bind(task, 1);
	return task;
}

/* Returns how often the shrink was preempted, or -1 if a call was not served meanwhile. */
static int call_beside_a_shrink(void)
{
	struct task_struct *preemptor;
	bool served = true;
	int count;

	memset(&duel, 0, sizeof(duel));
	init_completion(&duel.preempted);
	duel.shrinker = thread_on_cpu_1(shrink_once);
	if (!duel.shrinker)
		return -1;
	preemptor = thread_on_cpu_1(preempt_the_shrink);
	if (!preemptor) {
		kthread_stop(duel.shrinker);
		return -1;
	}
	wake_up_process(preemptor);
	for (count = 0; ; count++) {
		wait_for_completion(&duel.preempted);
		if (!READ_ONCE(duel.holding))
			break;
		served = served && nolock_is_served(64);
		WRITE_ONCE(duel.holding, false);
	}
	kthread_stop(preemptor);
	kthread_stop(duel.shrinker);
	return served ? count : -1;
}

/*
 * For a guest that counts instructions, with preempt=full. A real-time task steps through a
 * shrink in slices that are far shorter than it takes to empty CPU 0's nolock cache.
 */
static void step_nolock_calls_beside_a_preempted_shrink(void)
{
	struct chain *chain = NULL;
	int round, count, i;
	size_t size;

	if (!has_cpus(2))
		return;
	move_to_cpu(0);
	new_heap(0, 0, 0);
	for (round = 0; round < SHRINKS; round++) {
		for (size = 16; size <= SZ_1K; size = gokalloc_size_roundup(size + 1)) {
			for (i = 0; i < 200; i++)
				chain_add(&chain, gok_heap_alloc_nolock(test_heap, size, 0));
			chain_free(&chain);
		}
		count = call_beside_a_shrink();
		if (!expect(count >= 0))
			break;
		pr_info("gok_test: the shrink was preempted %d times\n", count);
		expect_le(10, count);
	}
}

static void step_each_cpu_makes_a_call(void)
{
	int cpu;

	if (!has_cpus(CPUS))
		return;
	new_heap(SMALL_LIMIT, 0, 0);
	for (cpu = 0; cpu < CPUS; cpu++) {
		move_to_cpu(cpu);
		gokfree(gok_heap_alloc(test_heap, 64, GFP_KERNEL));
	}
}

static void step_the_last_cpu_makes_10000_pairs(void)
{
	int i;

	move_to_cpu(CPUS - 1);
	for (i = 0; i < 10000; i++)
		gokfree(gok_heap_alloc(test_heap, 64, GFP_KERNEL));
}

static size_t bytes_served(void)
{
	struct chain *chain = NULL;
	size_t bytes = 0;

	move_to_cpu(0);
	while (chain_add(&chain, gok_heap_alloc(test_heap, SZ_1K, GFP_QUIET)))
		bytes += SZ_1K;
	chain_free(&chain);
	return bytes;
}

/* Each CPU uses every class and frees all but @survivors objects, of different classes. */
static void lower_the_limit(unsigned int survivors)
{
	struct chain *chain = NULL, *kept = NULL;
	size_t size, fresh, served, excused;
	unsigned int cpu, i;

	if (!has_cpus(CPUS))
		return;
	new_heap(SMALL_LIMIT, 0, 0);
	fresh = bytes_served();
	new_heap(0, 0, 0);
	for (cpu = 0; cpu < CPUS; cpu++) {
		move_to_cpu(cpu);
		for (size = 8; size <= SZ_32K; size = gokalloc_size_roundup(size + 1)) {
			for (i = 0; i < 20; i++)
				chain_add(&chain, gok_heap_alloc(test_heap, size, GFP_KERNEL));
			chain_free(&chain);
		}
		for (i = 0; i < survivors; i++)
			chain_add(&kept, gok_heap_alloc(test_heap, 64 << 2 * i, GFP_KERNEL));
	}
	expect_eq(gok_heap_set_limit(test_heap, SMALL_LIMIT), 0);
	served = bytes_served();
	pr_info("gok_test: it serves %zu bytes, and a new heap %zu\n", served, fresh);
	/* A CPU with survivors may keep its cache, and each survivor its page and its arena. */
	excused = survivors ? CPUS * (FRAME + survivors * (PAGE_SIZE + FRAME)) : 0;
	expect_le(fresh, served + excused + LITTLE);
	chain_free(&kept);
}

static void upkeep_a_lowered_limit_serves_what_a_new_heap_does(void)
{
	lower_the_limit(0);
}

static void upkeep_a_lowered_limit_loses_only_the_survivors_pages(void)
{
	lower_the_limit(1);
}

static struct gok_heap *quiet_heaps[1000];

/* Each has served a call. */
static void step_make_1000_heaps(void)
{
	struct gok_heap *heap;
	char name[16];
	int i;

	for (i = 0; i < ARRAY_SIZE(quiet_heaps); i++) {
		snprintf(name, sizeof(name), "quiet%d", i);
		heap = gok_heap_create(name, &(struct gok_heap_opts){});
		if (!expect(!IS_ERR(heap)))
			return;
		quiet_heaps[i] = heap;
		gokfree(gok_heap_alloc(heap, 64, GFP_KERNEL));
	}
}

static void step_destroy_1000_heaps(void)
{
	int i;

	for (i = 0; i < ARRAY_SIZE(quiet_heaps); i++)
		expect_eq(gok_heap_destroy(xchg(&quiet_heaps[i], NULL)), 0);
}

/* As a leak tracer does, match each block that this task takes with a free of its first page. */
static struct {
	struct task_struct *task;
	u8 *orders;		/* by page: one more than the order, until it is freed */
	unsigned long pages;
	atomic_long_t taken, paired;
} tracer;

static void page_taken(void *unused, struct page *page, unsigned int order, gfp_t gfp, int type)
{
	bool is_slab = (gfp & __GFP_COMP) && order <= PAGE_ALLOC_COSTLY_ORDER;
	bool ours = current == READ_ONCE(tracer.task) && in_task() && !is_slab;

	if (!page || page_to_pfn(page) >= tracer.pages)
		return;
	WRITE_ONCE(tracer.orders[page_to_pfn(page)], ours ? order + 1 : 0);
	if (ours)
		atomic_long_add(BIT(order), &tracer.taken);
}

static void page_freed(void *unused, struct page *page, unsigned int order)
{
	u8 *entry = tracer.orders + page_to_pfn(page);

	if (page_to_pfn(page) >= tracer.pages || !READ_ONCE(*entry))
		return;
	atomic_long_add(BIT(*entry - 1), &tracer.paired);
	WRITE_ONCE(*entry, 0);
}

static void take_and_return_64_mib(void)
{
	struct chain *chain = NULL;
	size_t bytes, size;

	WRITE_ONCE(tracer.task, current);
	for (bytes = 0; bytes < SZ_64M; bytes += size, cond_resched()) {
		size = 8 + random_below(64 << random_below(13));
		if (!expect(chain_add(&chain, gok_heap_alloc(test_heap, size, GFP_KERNEL))))
			break;
	}
	WRITE_ONCE(tracer.task, NULL);
	chain_free(&chain);
	gok_heap_shrink(test_heap);
	expect_eq(drop_heap(), 0);
	rcu_barrier();
}

static void upkeep_the_kernel_s_page_events_pair_up(void)
{
	static struct probe probes[] = {
		{ "mm_page_free", page_freed }, { "mm_page_alloc", page_taken }, {}
	};
	long taken, unpaired;
	int nid;

	/* KASAN takes pages of its own, for the call stacks that it saves. */
	if (IS_ENABLED(CONFIG_KASAN))
		return skip();
	memset(&tracer, 0, sizeof(tracer));
	for_each_online_node(nid)
		tracer.pages = max(tracer.pages, node_end_pfn(nid));
	tracer.orders = vzalloc(tracer.pages);
	if (!expect(tracer.orders))
		return;
	new_heap(0, 0, 0);
	if (attach_probes(probes)) {
		take_and_return_64_mib();
		taken = atomic_long_read(&tracer.taken) * PAGE_SIZE;
		unpaired = taken - atomic_long_read(&tracer.paired) * PAGE_SIZE;
		/* The larger a page is, the more of our blocks look like slabs. */
		expect_le(LARGE_PAGES ? SZ_16M : SZ_32M, taken);
		/* The stack depot keeps what it takes for the profiler's samples. */
		expect_le(unpaired, 16 * PAGE_SIZE);
	} else {
		skip();
	}
	detach_probes(probes);
	vfree(tracer.orders);
}

const struct test_case upkeep_cases[] = {
	CASE(upkeep_a_lowered_limit_serves_what_a_new_heap_does),
	CASE(upkeep_a_lowered_limit_loses_only_the_survivors_pages),
	CASE(upkeep_the_kernel_s_page_events_pair_up),
	CASE(step_nolock_calls_beside_a_preempted_shrink), CASE(step_each_cpu_makes_a_call),
	CASE(step_the_last_cpu_makes_10000_pairs), CASE(step_make_1000_heaps),
	CASE(step_destroy_1000_heaps),
	{}
};
