// SPDX-License-Identifier: GPL-2.0
/* What kmalloc() promises. Where it can, a case runs on kmalloc() too, which sets the bar. */
#include <linux/delay.h>
#include <linux/oom.h>
#include <linux/timer.h>
#include <linux/tracepoint.h>

#include "test.h"

static bool on_kmalloc;

static void *get(size_t size, gfp_t gfp)
{
	return on_kmalloc ? kmalloc(size, gfp) : gok_heap_alloc(test_heap, size, gfp);
}

static void put(void *p)
{
	(on_kmalloc ? kfree : gokfree)(p);
}

static void put_chain(struct chain *chain)
{
	struct chain *next;

	for (; chain; chain = next, cond_resched()) {
		next = chain->next;
		put(chain);
	}
}

static void on_both(void (*test)(void))
{
	new_heap(0, 0, 0);
	on_kmalloc = true;
	test();
	on_kmalloc = false;
	test();
}

static struct timer_list watched;
static int probes;

/* The timer wheel's lock is held, so these flags wake nobody. */
static void timer_probe(void *unused, struct timer_list *timer)
{
	static const size_t sizes[] = { 100, 5000, 100000 };
	void *p;
	int i;

	for (i = 0; timer == &watched && i < ARRAY_SIZE(sizes); i++) {
		p = get(sizes[i], __GFP_HIGH | __GFP_NOWARN);
		probes += !!p;
		put(p);
	}
}

static void find_timer_start(struct tracepoint *tracepoint, void *found)
{
	if (!strcmp(tracepoint->name, "timer_start"))
		*(struct tracepoint **)found = tracepoint;
}

static void never_fires(struct timer_list *timer)
{
}

static void allocate_as_a_timer_starts(void)
{
	probes = 0;
	timer_setup(&watched, never_fires, 0);
	mod_timer(&watched, jiffies + 100 * HZ);
	timer_delete_sync(&watched);
	expect_eq(probes, 3);
}

static void promise_a_call_may_come_under_the_timer_lock(void)
{
	struct tracepoint *tracepoint = NULL;

	if (IS_ENABLED(CONFIG_TRACEPOINTS))
		for_each_kernel_tracepoint(find_timer_start, &tracepoint);
	/* That lock is a raw one, under which PREEMPT_RT allows no kmalloc(). */
	if (!tracepoint || IS_ENABLED(CONFIG_PREEMPT_RT) ||
	    IS_ENABLED(CONFIG_PROVE_RAW_LOCK_NESTING))
		return skip();
	expect_eq(tracepoint_probe_register(tracepoint, timer_probe, NULL), 0);
	on_both(allocate_as_a_timer_starts);
	tracepoint_probe_unregister(tracepoint, timer_probe, NULL);
	tracepoint_synchronize_unregister();
}

static void promise_realloc_aligns_as_for_the_new_size(void)
{
	static const size_t steps[][2] = {
		{ 4800, 4096 }, { 2559, 2560 }, { 200, 128 }, { 90, 64 }
	};
	void *p[8];
	int i, j;

	new_heap(0, 0, 0);
	for (i = 0; i < ARRAY_SIZE(steps); i++) {
		size_t size = steps[i][1];

		for (j = 0; j < ARRAY_SIZE(p); j++)
			p[j] = gokrealloc(get(steps[i][0], GFP_KERNEL), size, GFP_KERNEL);
		for (j = 0; j < ARRAY_SIZE(p); j++)
			expect(p[j] && IS_ALIGNED((unsigned long)p[j], size & -size));
		gokfree_bulk(ARRAY_SIZE(p), p);
	}
}

/* The reserve keeps the frames ours, so that they can be looked at afterwards. */
static void promise_no_byte_of_a_shrunk_secret_survives(void)
{
	static const size_t steps[][2] = { { SZ_256K, SZ_64K }, { 4800, 4096 } };
	unsigned long *p, *first;
	size_t i, at, left = 0;

	new_reserve(SZ_1M);
	for (i = 0; i < ARRAY_SIZE(steps); i++) {
		first = get(steps[i][0], GFP_KERNEL);
		p = get(steps[i][0], GFP_KERNEL);
		memset(p, 0x5e, steps[i][0]);
		gokfree_sensitive(gokrealloc(p, steps[i][1], GFP_KERNEL));
		for (at = 0; at < steps[i][0] / sizeof(long); at++)
			left += !!READ_ONCE_NOCHECK(hidden(p)[at]);
		gokfree(first);
	}
	expect_eq(left, 0);
}

struct wide {
	struct wide *next;
	char bulk[100000];
};

GOK_DEFINE_TYPE(wide_type, struct wide, next);

static void promise_a_typed_object_cut_short_keeps_what_it_reaches(void)
{
	struct gok_heap *heap = new_heap(0, 0, GOK_HEAP_COLLECTED);
	struct wide *root = gok_heap_new(heap, &wide_type, 1, GFP_KERNEL);

	root->next = gok_heap_new(heap, &wide_type, 1, GFP_KERNEL);
	root = hidden(gokrealloc(root, 100, GFP_KERNEL));
	expect_eq(gok_heap_collect(heap, (void **)&root, 1), 0);
	expect_eq(gok_heap_collect(heap, NULL, 0), 2);
}

static void zeroed_after_dirty(void)
{
	size_t size;
	void *p;
	int i;

	for (size = 8; size <= SZ_128K; size *= 4) {
		for (i = 0; i < 4; i++) {
			p = get(size, GFP_KERNEL | __GFP_ZERO);
			expect(!memchr_inv(p, 0, size));
			memset(p, 0xaa, size);
			put(p);
		}
	}
}

static void promise_gfp_zero_is_honoured_on_every_path(void)
{
	on_both(zeroed_after_dirty);
}

static void *contested[256];
static atomic_t arrivals;

static void free_contested(struct rnd_state *random)
{
	int i, spins;

	atomic_inc(&arrivals);
	for (spins = 0; atomic_read(&arrivals) % num_online_cpus() && spins < 100000; spins++)
		cpu_relax();
	for (i = 0; i < ARRAY_SIZE(contested); i++)
		gokfree(contested[i]);
}

/* Every CPU frees the same objects at once. Each must come back just once. */
static void misuse_frees_that_race(void)
{
	int round, i;

	new_heap(0, 0, 0);
	for (round = 0; round < ROUNDS(100); round++) {
		for (i = 0; i < ARRAY_SIZE(contested); i++) {
			contested[i] = get(64, GFP_KERNEL);
			*(int *)contested[i] = i;
		}
		for (i = 0; i < ARRAY_SIZE(contested); i++)
			expect_eq(*(int *)contested[i], i);
		on_all_cpus(free_contested);
	}
	gok_heap_shrink(test_heap);
	/* Such a race may leave a slot counted as live, but that is rare. */
	expect_le(stats_of(test_heap).live_objects, 4);
}

static int kmalloc_failures;

static int grow_without_waiting(void)
{
	struct chain *chain = NULL;
	int i, failures = 0;

	for (i = 1; i <= SZ_64M / SZ_2K; i++) {
		failures += !chain_add(&chain, get(SZ_2K, GFP_NOWAIT | __GFP_NOWARN));
		if (!(i % 8))
			usleep_range(700, 1000);
	}
	pr_info("gok_test: %d calls failed\n", failures);
	put_chain(chain);
	return failures;
}

/* The script has filled the page cache. */
static void step_grow_without_waiting_on_kmalloc(void)
{
	on_kmalloc = true;
	kmalloc_failures = grow_without_waiting();
	on_kmalloc = false;
}

/* A busy host may hold kswapd up for a moment. */
static void step_grow_without_waiting_on_gokalloc(void)
{
	new_heap(0, 0, 0);
	expect_le(grow_without_waiting(), kmalloc_failures + 4);
}

#define MAX_REFILLS	50000

static struct shrinker *refiller;
static atomic_t oom_calls, refills;

/* The worst client takes memory back in every round of reclaim. It gives up before a hang. */
static unsigned long refill(struct shrinker *shrinker, struct shrink_control *sc)
{
	if (atomic_inc_return(&refills) < MAX_REFILLS)
		gokfree(gok_heap_alloc(test_heap, 3000, GFP_ATOMIC | __GFP_NOWARN));
	return 0;
}

static int count_oom(struct notifier_block *block, unsigned long unused, void *freed)
{
	atomic_inc(&oom_calls);
	return NOTIFY_OK;
}

static struct notifier_block oom_counter = { .notifier_call = count_oom };

/*
 * The script has a process hold memory, which the OOM killer must take for this. How much
 * reclaim finds before that varies, so only what comes after the killer's first call counts.
 */
static void step_nofail_with_no_memory(void)
{
	struct chain *chain = NULL;
	size_t bytes;

	new_heap(0, 0, 0);
	atomic_set(&oom_calls, 0);
	register_oom_notifier(&oom_counter);
	pin_frames(1);
	for (bytes = 0; bytes < SZ_16M; bytes += atomic_read(&oom_calls) ? SZ_16K : 0)
		if (!expect(chain_add(&chain, get(SZ_16K, GFP_KERNEL | __GFP_NOFAIL))))
			break;
	unregister_oom_notifier(&oom_counter);
	step_unpin();
	put_chain(chain);
}

static void step_count_oom_calls(void)
{
	static const struct shrinker ops = {
		.count_objects = refill,
		.scan_objects = refill,
		.flags = SHRINKER_NUMA_AWARE,
	};

	atomic_set(&oom_calls, 0);
	atomic_set(&refills, 0);
	refiller = gok_shrinker_start(&ops, "refiller", NULL);
	register_oom_notifier(&oom_counter);
}

static void step_the_kill_was_prompt(void)
{
	unregister_oom_notifier(&oom_counter);
	shrinker_free(refiller);
	expect_le(1, atomic_read(&refills));
	expect_le(atomic_read(&refills), MAX_REFILLS);
	expect_le(1, atomic_read(&oom_calls));
	expect_le(atomic_read(&oom_calls), 30);
}

/* The script counts the misses. */
static void step_use_a_full_node(void)
{
	struct page *page, *next;
	LIST_HEAD(pages);
	int i;

	if (num_node_state(N_MEMORY) < 2)
		return skip();
	move_to_cpu(0);
	new_heap(0, 0, 0);
	while ((page = alloc_pages_node(numa_node_id(), __GFP_THISNODE | __GFP_NOWARN, 0)))
		list_add(&page->lru, &pages);
	for (i = 0; i < 1000; i++)
		put(get(700, GFP_KERNEL));
	list_for_each_entry_safe(page, next, &pages, lru)
		__free_page(page);
	expect_eq(stats_of(test_heap).failures, 0);
}

/* The last node has just gained memory, as has its CPU. */
static void step_use_the_last_node(void)
{
	struct chain *chain = NULL;
	size_t size;

	for (size = 8; size <= SZ_1M; size *= 2) {
		chain_add(&chain, gokalloc_node(size, GFP_KERNEL, nr_node_ids - 1));
		expect_eq(page_to_nid(virt_to_page(chain)), nr_node_ids - 1);
	}
	chain_free(&chain);
}

static void step_memory_is_local(void)
{
	void *ours = gokalloc(3000, GFP_KERNEL);

	expect_eq(numa_node_id(), nr_node_ids - 1);
	expect_eq(page_to_nid(virt_to_page(ours)), numa_node_id());
	gokfree(ours);
}

static struct chain *charged;

static void step_new_accounted_heap(void)
{
	new_heap(0, 0, GOK_HEAP_ACCOUNT);
}

static void grow_by(size_t bytes, gfp_t gfp)
{
	for (; bytes && chain_add(&charged, get(SZ_4K, gfp)); bytes -= SZ_4K)
		;
}

static void grow_in_worker(struct work_struct *work)
{
	grow_by(SZ_4M, GFP_KERNEL);
	chain_add(&charged, gok_heap_valloc(test_heap, 5 * SZ_1M, GFP_KERNEL));
}

static enum hrtimer_restart grow_in_interrupt(struct hrtimer *timer)
{
	grow_by(SZ_2M, GFP_ATOMIC);
	return HRTIMER_NORESTART;
}

static void step_grow_11_mib_from_elsewhere(void)
{
	static DECLARE_WORK(work, grow_in_worker);
	static struct hrtimer timer;

	queue_work(system_long_wq, &work);
	flush_work(&work);
	hrtimer_setup(&timer, grow_in_interrupt, CLOCK_MONOTONIC, HRTIMER_MODE_REL);
	hrtimer_start(&timer, 1000, HRTIMER_MODE_REL);
	while (hrtimer_active(&timer))
		msleep(20);
	expect_eq(stats_of(test_heap).live_bytes, 11 * SZ_1M);
}

/* The cgroup's memory.max is 16 MiB. */
static void step_grow_until_refused(void)
{
	grow_by(SZ_64M, GFP_KERNEL | __GFP_NORETRY | __GFP_NOWARN);
	/* The shell's own pages count too, and so does each CPU's stock of charges. */
	expect_le(SZ_8M + (LARGE_PAGES ? SZ_2M : SZ_4M), stats_of(test_heap).live_bytes);
	expect_le(stats_of(test_heap).live_bytes, SZ_16M);
	chain_free(&charged);
	/* What the heap now caches must not stand in the way. */
	expect(chain_add(&charged, gok_heap_valloc(test_heap, SZ_8M + SZ_4M, GFP_KERNEL)));
	chain_free(&charged);
}

const struct test_case promise_cases[] = {
	CASE(promise_a_call_may_come_under_the_timer_lock),
	CASE(promise_realloc_aligns_as_for_the_new_size),
	CASE(promise_no_byte_of_a_shrunk_secret_survives),
	CASE(promise_a_typed_object_cut_short_keeps_what_it_reaches),
	CASE(promise_gfp_zero_is_honoured_on_every_path),
	CASE(misuse_frees_that_race),
	CASE(step_grow_without_waiting_on_kmalloc),
	CASE(step_grow_without_waiting_on_gokalloc),
	CASE(step_nofail_with_no_memory),
	CASE(step_count_oom_calls),
	CASE(step_the_kill_was_prompt),
	CASE(step_use_a_full_node),
	CASE(step_use_the_last_node),
	CASE(step_memory_is_local),
	CASE(step_new_accounted_heap),
	CASE(step_grow_11_mib_from_elsewhere),
	CASE(step_grow_until_refused),
	{}
};
