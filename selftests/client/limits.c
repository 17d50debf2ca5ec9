// SPDX-License-Identifier: GPL-2.0
/* The promise of a limit, and what a heap holds beyond what is live. */
#include <linux/delay.h>
#include <linux/kthread.h>
#include <linux/xarray.h>

#include "test.h"

static size_t size_up_to(struct rnd_state *random, size_t most)
{
	return 8 + prandom_u32_state(random) % ((most >> prandom_u32_state(random) % 8) - 7);
}

static void one_at_a_time(struct rnd_state *random, gfp_t gfp)
{
	int i;

	for (i = 0; i < ROUNDS(10000); i++) {
		gokfree(gok_heap_alloc(test_heap, size_up_to(random, SZ_32K), gfp));
		cond_resched();
	}
}

static void one_at_a_time_sleeping(struct rnd_state *random)
{
	one_at_a_time(random, GFP_KERNEL);
}

static void limit_a_call_that_may_sleep_never_fails_below_it(void)
{
	new_heap(SZ_1M, 0, 0);
	on_all_cpus(one_at_a_time_sleeping);
	expect_eq(stats_of(test_heap).failures, 0);
}

/* Each CPU in turn finds the heap full of the others' caches. */
static void limit_an_atomic_call_never_fails_below_it(void)
{
	struct rnd_state random;
	unsigned int flags;
	int cpu;

	prandom_seed_state(&random, 1);
	for (flags = 0; flags <= GOK_HEAP_DEBUG; flags++) {
		new_heap(SZ_1M, 0, flags);
		for_each_online_cpu(cpu) {
			move_to_cpu(cpu);
			one_at_a_time(&random, GFP_ATOMIC);
		}
		/* With pages of 64 KiB, it may take a few calls to empty one. */
		expect_le(stats_of(test_heap).failures, PAGE_SIZE < SZ_64K ? 0 : 20);
	}
}

/* Keep 64 objects of up to 64 KiB, and replace them at random, on any CPU. */
static void *shared[64];

static void churn_shared(struct rnd_state *random)
{
	int i;

	for (i = 0; i < ROUNDS(5000); i++) {
		void *p = gok_heap_alloc(test_heap, size_up_to(random, SZ_64K), GFP_KERNEL);

		gokfree(xchg(&shared[prandom_u32_state(random) % ARRAY_SIZE(shared)], p));
		cond_resched();
	}
}

void churn_and_free_all(void)
{
	on_all_cpus(churn_shared);
	gokfree_bulk(ARRAY_SIZE(shared), shared);
	memset(shared, 0, sizeof(shared));
}

static void limit_holds_under_random_churn(void)
{
	new_heap(SZ_2M + SZ_512K, 0, 0);
	churn_and_free_all();
	expect_eq(stats_of(test_heap).failures, 0);
	expect_le(stats_of(test_heap).held_bytes, SZ_2M + SZ_512K);
}

static int keep_shrinking(void *unused)
{
	while (!kthread_should_stop()) {
		gok_heap_shrink(test_heap);
		cond_resched();
	}
	return 0;
}

/* Each call needs the very frames that the other thread is giving back. */
static void limit_a_call_waits_for_frames_that_another_is_moving(void)
{
	struct task_struct *shrinkers[2];
	int i;

	new_heap(SZ_1M, 0, 0);
	for (i = 0; i < ARRAY_SIZE(shrinkers); i++)
		shrinkers[i] = kthread_run(keep_shrinking, NULL, "gok_shrinker");
	for (i = 0; i < ROUNDS(3000); i++, cond_resched())
		gokfree(gok_heap_alloc(test_heap, SZ_512K + random_below(SZ_256K), GFP_KERNEL));
	for (i = 0; i < ARRAY_SIZE(shrinkers); i++)
		kthread_stop(shrinkers[i]);
	expect_eq(stats_of(test_heap).failures, 0);
}

static void free_through_rcu(struct rnd_state *random)
{
	struct chain *chain = NULL, *next;
	int burst, i;

	for (burst = 0; burst < 12; burst++, cond_resched()) {
		for (i = 0; i < 1000 / num_online_cpus(); i++)
			chain_add(&chain, gok_heap_alloc(test_heap, SZ_4K, GFP_KERNEL));
		for (; chain; chain = next) {
			next = chain->next;
			__gokfree_rcu(chain, 0);
		}
	}
}

static void limit_a_call_that_may_sleep_waits_for_rcu(void)
{
	new_heap(SZ_4M + SZ_1M, 0, 0);
	on_all_cpus(free_through_rcu);
	expect_eq(stats_of(test_heap).failures, 0);
}

static size_t fill_up(struct chain **chain, size_t size, gfp_t gfp)
{
	size_t bytes = 0;

	for (; chain_add(chain, gok_heap_alloc(test_heap, size, gfp)); cond_resched())
		bytes += size;
	return bytes;
}

static void limit_a_cache_can_be_made_in_a_heap_that_was_full(void)
{
	struct gok_kmem_cache *cache;
	struct chain *chain = NULL;

	new_heap(SZ_1M, 0, 0);
	fill_up(&chain, SZ_4K, GFP_KERNEL);
	chain_free(&chain);
	gok_heap_set_limit(test_heap, stats_of(test_heap).held_bytes);
	cache = gok_kmem_cache_create(test_heap, "late", 100, 0, 0, NULL);
	expect(!IS_ERR(cache));
	gok_kmem_cache_destroy(cache);
}

/* The limit is full of idle blocks of another order. Only the default heap aligns so far. */
static void limit_makes_room_for_an_aligned_block(void)
{
	struct chain *chain = NULL;
	void *p;

	gok_heap_set_limit(NULL, SZ_8M);
	while (chain_add(&chain, gokalloc(SZ_64K, GFP_QUIET)))
		;
	chain_free(&chain);
	p = gokalloc_aligned(SZ_8K, SZ_1M, GFP_QUIET);
	expect(p);
	gokfree(p);
	gok_heap_set_limit(NULL, 0);
}

static void limit_a_shrunk_object_leaves_its_end_to_the_reserve(void)
{
	struct gok_heap *heap = new_reserve(SZ_1M);
	void *p = gok_heap_alloc(heap, SZ_1M, GFP_NOWAIT), *behind;

	expect(p && gokrealloc(p, SZ_64K, GFP_NOWAIT) == p);
	behind = gok_heap_alloc(heap, SZ_1M - SZ_64K, GFP_NOWAIT);
	expect(behind);
	gokfree(behind);
	gokfree(p);
}

/* An object takes a whole block, unless the limit has room only for its own pages. */
static void limit_has_room_for_a_large_object_without_its_block(void)
{
	size_t size, block;
	void *p;

	for (size = 300 * SZ_1K; size < SZ_4M; size = 2 * size + SZ_4K) {
		block = roundup_pow_of_two(size);
		new_heap(2 * block + SZ_256K, 0, 0);
		p = gok_heap_alloc(test_heap, size, GFP_KERNEL);
		expect_le(block, stats_of(test_heap).held_bytes);
		gokfree(p);
		gok_heap_set_limit(test_heap, PAGE_ALIGN(size) + SZ_128K);
		p = gok_heap_alloc(test_heap, size, GFP_KERNEL);
		expect(p);
		gokfree(p);
	}
}

/* The kernel's refusal is not the limit's, however near that is. */
static void limit_a_shortage_in_the_machine_is_not_remembered(void)
{
	struct chain *chain = NULL;

	move_to_cpu(0);
	new_heap(SZ_1M, 0, 0);
	fill_up(&chain, SZ_4K, GFP_KERNEL);
	gok_heap_set_limit(test_heap, SZ_1M + SZ_32K - SZ_4K);
	exhaust_the_machine();
	fill_up(&chain, SZ_4K, __GFP_NOWARN);
	step_unpin();
	if (stats_of(test_heap).held_bytes + PAGE_SIZE <= SZ_1M + 3 * SZ_4K)
		expect_le(1, fill_up(&chain, SZ_4K, GFP_ATOMIC));
	else
		skip();
	chain_free(&chain);
}

static void churn_up_to_half(struct rnd_state *random)
{
	void *p[4] = {};
	int i;

	for (i = 0; i < ROUNDS(8000); i++, cond_resched()) {
		gokfree(p[i % 4]);
		p[i % 4] = gok_heap_alloc(test_heap, size_up_to(random, SZ_32K), GFP_NOWAIT);
	}
	gokfree_bulk(4, p);
}

/* It trades frames all the time, and the metadata of those that have gone must not pile up. */
static void limit_a_small_heap_can_churn_for_ever_without_sleeping(void)
{
	struct rnd_state random;

	prandom_seed_state(&random, 1);
	move_to_cpu(0);
	new_heap(SZ_512K, 0, 0);
	churn_up_to_half(&random);
	churn_up_to_half(&random);
	expect_eq(stats_of(test_heap).failures, 0);
}

static size_t touched_bytes(void **p, size_t n, size_t size)
{
	unsigned long page, pages = 0;
	struct xarray seen;

	xa_init(&seen);
	for (; n--; p++)
		for (page = PFN_DOWN((size_t)*p); *p && page < PFN_UP((size_t)*p + size); page++)
			pages += !xa_insert(&seen, page, xa_mk_value(0), GFP_KERNEL);
	xa_destroy(&seen);
	return pages * PAGE_SIZE;
}

/* The end of a span, or slots that an earlier shrink cut, may be all that is left in a frame. */
static void limit_a_shrink_leaves_only_the_pages_that_objects_touch(void)
{
	static const size_t sizes[] = { 584, 2688, 3000, 8272, 19224, 23512 };
	struct gok_kmem_cache *cache;
	struct gok_stats stats;
	static void *p[300];
	int i, j, round;

	for (i = 0; i < ARRAY_SIZE(sizes); i++) {
		cache = gok_kmem_cache_create(new_heap(0, 0, 0), "odd", sizes[i], 0, 0, NULL);
		for (j = 0; j < ARRAY_SIZE(p); j++)
			p[j] = gok_kmem_cache_alloc(cache, GFP_KERNEL);
		for (round = 0; round < 5; round++) {
			gok_heap_shrink(test_heap);
			stats = stats_of(test_heap);
			expect_eq(stats.held_bytes - stats.metadata_bytes,
				  touched_bytes(p, ARRAY_SIZE(p), sizes[i]));
			for (j = 0; j < ARRAY_SIZE(p); j++)
				if (round == 4 || !random_below(2))
					gokfree(xchg(&p[j], NULL));
		}
		gok_kmem_cache_destroy(cache);
	}
}

static void limit_can_be_changed(void)
{
	struct chain *chain = NULL, *more = NULL;
	size_t held;

	new_heap(0, SZ_1M, 0);
	expect_eq(gok_heap_set_limit(test_heap, SZ_1M - 1), -EINVAL);
	expect_eq(gok_heap_set_limit(test_heap, SZ_1M), 0);

	new_heap(0, 0, 0);
	expect_eq(gok_heap_set_limit(test_heap, SZ_8M), 0);
	expect_le(7 * SZ_1M, fill_up(&chain, 1000, GFP_NOWAIT));
	expect_eq(gok_heap_set_limit(test_heap, SZ_16M), 0);
	expect_le(7 * SZ_1M, fill_up(&more, 1000, GFP_NOWAIT));
	expect_le(stats_of(test_heap).held_bytes, SZ_16M);

	/* Below what is live, it gives back what it can and grows no more. */
	chain_free(&more);
	expect_eq(gok_heap_set_limit(test_heap, SZ_2M), 0);
	held = stats_of(test_heap).held_bytes;
	expect_le(held, SZ_8M + SZ_256K);
	expect_le(fill_up(&more, 1000, GFP_KERNEL), SZ_64K);
	expect_le(stats_of(test_heap).held_bytes, held);
	chain_free(&more);
	chain_free(&chain);
	expect_eq(gok_heap_set_limit(test_heap, SZ_1M), 0);
	expect_le(stats_of(test_heap).held_bytes, SZ_1M);

	expect_eq(gok_heap_set_limit(test_heap, 0), 0);
	expect(chain_add(&chain, gok_heap_valloc(test_heap, SZ_16M, GFP_KERNEL)));
	chain_free(&chain);

	expect_eq(gok_heap_set_limit(NULL, SZ_1M), 0);
	expect(!gokalloc(SZ_2M, GFP_KERNEL));
	expect_eq(gok_heap_set_limit(NULL, 0), 0);
}

static void limit_a_small_object_pins_no_large_range(void)
{
	void *p;

	new_heap(0, 0, 0);
	gokfree(gok_heap_valloc(test_heap, SZ_32M, GFP_KERNEL));
	p = gok_heap_valloc(test_heap, 40000, GFP_KERNEL);
	gok_heap_shrink(test_heap);
	expect_le(stats_of(test_heap).held_bytes, SZ_256K);
	gokfree(p);

	p = gokvrealloc(gok_heap_valloc(test_heap, SZ_32M, GFP_KERNEL), 100, GFP_KERNEL);
	gok_heap_shrink(test_heap);
	expect_le(stats_of(test_heap).held_bytes, SZ_256K);
	gokfree(p);
}

#define SPIKE_BYTES	(48 * SZ_1M)

/* Fill, and keep a random one in @odds. */
static size_t spike(void **p, size_t size, unsigned int odds, bool ours)
{
	size_t n = SPIKE_BYTES / size, kept = 0, i;
	struct rnd_state random;

	prandom_seed_state(&random, size);
	for (i = 0; i < n; i++, cond_resched())
		p[i] = ours ? gok_heap_alloc(test_heap, size, GFP_KERNEL) :
			      kmalloc(size, GFP_KERNEL);
	for (i = 0; i < n; i++, cond_resched()) {
		if (!(prandom_u32_state(&random) % odds))
			p[kept++] = p[i];
		else
			(ours ? gokfree : kfree)(p[i]);
	}
	return kept;
}

/* The slabs, or whole pages, that kmalloc's survivors pin. */
static size_t kmalloc_pins(void **p, size_t n)
{
	size_t bytes = 0, i, j;

	for (i = 0; i < n; i++) {
		for (j = 0; j < i && virt_to_head_page(p[j]) != virt_to_head_page(p[i]); j++)
			;
		bytes += j == i ? page_size(virt_to_head_page(p[i])) : 0;
	}
	return bytes;
}

static void limit_survivors_of_a_spike_pin_little(void)
{
	static const size_t sizes[] = { 64, 200, 1000, 3000, 5000, 9400, 14000, 30000 };
	void **p = vmalloc_array(SPIKE_BYTES / 64, sizeof(*p));
	size_t i, n, theirs;

	move_to_cpu(0);
	for (i = 0; i < ARRAY_SIZE(sizes); i++) {
		unsigned int odds = sizes[i] == 64 ? 500 : 50;

		n = spike(p, sizes[i], odds, false);
		theirs = kmalloc_pins(p, n);
		while (n--)
			kfree(p[n]);
		new_heap(0, 0, 0);
		n = spike(p, sizes[i], odds, true);
		gok_heap_shrink(test_heap);
		pr_info("gok_test: survivors of %zu bytes pin %llu, against %zu\n", sizes[i],
			stats_of(test_heap).held_bytes, theirs);
		expect_le(stats_of(test_heap).held_bytes, theirs + theirs / 4 + SZ_64K);
		gokfree_bulk(n, p);
	}
	vfree(p);
}

static void each_size(unsigned int count)
{
	struct chain *chain = NULL;
	unsigned int i;
	size_t size;

	for (size = 8; size <= SZ_32K; size = gokalloc_size_roundup(size + 1)) {
		for (i = 0; i < count; i++)
			chain_add(&chain, gok_heap_alloc(test_heap, size, GFP_KERNEL));
		chain_free(&chain);
	}
}

/* The script has set the scavenger's interval to 100 ms. */
static void burst_and_trickle(struct rnd_state *random)
{
	/* The slot that each of the 73 classes still uses keeps a page. */
	size_t little = (SZ_1M + 73 * (PAGE_SIZE - FRAME)) * num_online_cpus();
	int i;

	each_size(130);
	each_size(130);
	for (i = 0; i < 400 && stats_of(test_heap).held_bytes > little; i++) {
		each_size(1);
		msleep(30);
	}
	expect_le(i, 399);
}

static void step_a_trickle_keeps_little_of_a_burst(void)
{
	new_heap(0, 0, 0);
	on_all_cpus(burst_and_trickle);
}

static void step_small_heap(void)
{
	static void *p[100];
	int i;

	new_heap(0, 0, 0);
	for (i = 0; i < ARRAY_SIZE(p); i++)
		p[i] = gok_heap_alloc(test_heap, 8 + random_below(8 << random_below(8)),
				      GFP_KERNEL);
	gok_heap_shrink(test_heap);
	pr_info("gok_test: 100 small objects hold %llu bytes\n", stats_of(test_heap).held_bytes);
	expect_le(stats_of(test_heap).held_bytes, 208 * SZ_1K);
	gokfree_bulk(ARRAY_SIZE(p), p);
}

static struct hrtimer ticker;
static atomic_t ticks;

static enum hrtimer_restart tick(struct hrtimer *timer)
{
	gokfree(gok_heap_alloc(test_heap, 3000, GFP_ATOMIC | __GFP_NOWARN));
	atomic_inc(&ticks);
	hrtimer_forward_now(timer, NSEC_PER_MSEC);
	return HRTIMER_RESTART;
}

static void step_start_ticking(void)
{
	new_heap(SZ_512K, 0, 0);
	hrtimer_setup(&ticker, tick, CLOCK_MONOTONIC, HRTIMER_MODE_REL_PINNED);
	hrtimer_start(&ticker, NSEC_PER_MSEC, HRTIMER_MODE_REL_PINNED);
}

static void step_stop_ticking(void)
{
	hrtimer_cancel(&ticker);
	expect(atomic_xchg(&ticks, 0));
}

const struct test_case limit_cases[] = {
	CASE(limit_a_call_that_may_sleep_never_fails_below_it),
	CASE(limit_an_atomic_call_never_fails_below_it), CASE(limit_holds_under_random_churn),
	CASE(limit_a_call_waits_for_frames_that_another_is_moving),
	CASE(limit_a_call_that_may_sleep_waits_for_rcu),
	CASE(limit_a_cache_can_be_made_in_a_heap_that_was_full),
	CASE(limit_makes_room_for_an_aligned_block),
	CASE(limit_a_shrunk_object_leaves_its_end_to_the_reserve),
	CASE(limit_has_room_for_a_large_object_without_its_block), CASE(limit_can_be_changed),
	CASE(limit_a_shortage_in_the_machine_is_not_remembered),
	CASE(limit_a_small_heap_can_churn_for_ever_without_sleeping),
	CASE(limit_a_shrink_leaves_only_the_pages_that_objects_touch),
	CASE(limit_a_small_object_pins_no_large_range), CASE(limit_survivors_of_a_spike_pin_little),
	CASE(step_a_trickle_keeps_little_of_a_burst), CASE(step_small_heap),
	CASE(step_start_ticking), CASE(step_stop_ticking),
	{}
};
