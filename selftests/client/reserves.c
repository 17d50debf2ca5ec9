// SPDX-License-Identifier: GPL-2.0
/* The reserve's promise. */
#include "test.h"

/* Leave the heap nothing outside its reserve, by its limit or else by the machine. */
static void cut_off(bool by_limit)
{
	struct gok_stats stats;

	gok_heap_shrink(test_heap);
	stats = stats_of(test_heap);
	if (by_limit)
		expect_eq(gok_heap_set_limit(test_heap, stats.held_bytes), 0);
	else
		exhaust_the_machine();
}

static void reconnect(void)
{
	step_unpin();
	expect_eq(gok_heap_set_limit(test_heap, 0), 0);
}

/* All of @reserve in objects of @size, from every CPU. */
static void drain_reserve(size_t reserve, size_t size)
{
	struct chain *chain = NULL;
	size_t i, served = 0;

	for (i = 0; i < reserve / size; i++) {
		if (!(i % (reserve / size / 16 + 1)))
			move_to_cpu(random_below(num_online_cpus()));
		served += chain_add(&chain, gok_heap_alloc(test_heap, size, __GFP_NOWARN));
	}
	expect_eq(served, reserve / size);
	chain_free(&chain);
}

static void limit_a_reserve_is_whole_whatever_came_before(void)
{
	int round;

	new_heap(0, SZ_2M, 0);
	for (round = 0; round < 4; round++) {
		gok_heap_set_limit(test_heap, SZ_2M + SZ_1M);
		churn_and_free_all();
		if (round == 1)
			gokfree(gok_heap_valloc(test_heap, SZ_8M, GFP_KERNEL | __GFP_NOFAIL));
		cut_off(true);
		expect_eq(stats_of(test_heap).idle_bytes, SZ_2M);
		drain_reserve(SZ_2M, SZ_32K >> 2 * round);
	}
}

static void limit_a_reserve_serves_with_no_free_page_left(void)
{
	new_heap(0, SZ_4M, 0);
	cut_off(false);
	drain_reserve(SZ_4M, SZ_4K);
	drain_reserve(SZ_4M, 256);
	drain_reserve(SZ_4M, SZ_32K);
	reconnect();
}

/* Objects outside the reserve must have nothing of the reserve's, such as its descriptors. */
static void whole_beside_other_objects(bool by_limit)
{
	struct chain *first = NULL, *others = NULL;
	size_t i;

	new_heap(SZ_4M, SZ_1M, 0);
	for (i = 0; i < SZ_1M / SZ_32K; i++)
		chain_add(&first, gok_heap_alloc(test_heap, SZ_32K, GFP_KERNEL));
	for (i = 0; i < ROUNDS((SZ_1M + SZ_512K) / 64); i++)
		chain_add(&others, gok_heap_alloc(test_heap, 64, GFP_KERNEL));
	chain_free(&first);
	cut_off(by_limit);
	for (i = SZ_64K; i >= (by_limit && !IS_ENABLED(CONFIG_LOCKDEP) ? 16 : 256); i /= 16)
		drain_reserve(SZ_1M, min_t(size_t, i, SZ_32K));
	reconnect();
	chain_free(&others);
}

static void limit_a_reserve_is_whole_beside_other_objects(void)
{
	whole_beside_other_objects(true);
	whole_beside_other_objects(false);
}

/* The task holds @held of the eight objects that fill the reserve, or is about to. */
static atomic_t ticks, misses, held;

static enum hrtimer_restart ask_for_a_frame(struct hrtimer *timer)
{
	bool has_room = atomic_read(&held) < 8;
	void *p = gok_heap_alloc(test_heap, SZ_4K, __GFP_NOWARN);

	atomic_add(has_room && !p, &misses);
	gokfree(p);
	hrtimer_forward_now(timer, 500 * NSEC_PER_USEC);
	return atomic_inc_return(&ticks) < 300 ? HRTIMER_RESTART : HRTIMER_NORESTART;
}

static void limit_a_reserve_serves_an_interrupt_in_the_midst_of_a_call(void)
{
	static struct hrtimer timer;
	void *p[8];
	int i;

	atomic_set(&ticks, 0);
	atomic_set(&misses, 0);
	new_heap(0, SZ_256K, 0);
	move_to_cpu(0);
	/* With its caches at hand, as after a while in use. */
	for (i = 0; i < 100; i++)
		gokfree(gok_heap_alloc(test_heap, i % 2 ? SZ_4K : SZ_32K, GFP_KERNEL));
	exhaust_the_machine();
	hrtimer_setup(&timer, ask_for_a_frame, CLOCK_MONOTONIC, HRTIMER_MODE_REL_PINNED);
	hrtimer_start(&timer, 1000, HRTIMER_MODE_REL_PINNED);
	while (atomic_read(&ticks) < 300) {
		for (i = 0; i < ARRAY_SIZE(p); i++) {
			atomic_inc(&held);
			p[i] = gok_heap_alloc(test_heap, SZ_32K, __GFP_NOWARN);
			atomic_add(!p[i] && i < 7, &misses);
		}
		for (i = 0; i < ARRAY_SIZE(p); i++) {
			gokfree(p[i]);
			atomic_dec(&held);
		}
		cond_resched();
	}
	hrtimer_cancel(&timer);
	reconnect();
	expect_eq(atomic_read(&misses), 0);
}

/* Frames in a row serve any size that fits in them, wherever its alignment lets it start. */
static void limit_a_reserve_serves_from_any_run(void)
{
	static void *frames[256];
	unsigned long run, i;
	size_t size, align;
	void *p;

	new_reserve(ARRAY_SIZE(frames) * FRAME);
	for (run = 1; run < 16; run++) {
		for (i = 0; i < ARRAY_SIZE(frames); i++)
			frames[i] = gok_heap_alloc(test_heap, FRAME, __GFP_NOWARN);
		for (i = 0; i < ARRAY_SIZE(frames); i++)
			if ((unsigned long)frames[i] / FRAME % 16 - 1 < run)
				gokfree(xchg(&frames[i], NULL));
		for (size = 8; size <= run * FRAME; size = gokalloc_size_roundup(size + 1)) {
			p = gok_heap_alloc(test_heap, size, __GFP_NOWARN);
			align = clamp_t(size_t, size & -size, FRAME, PAGE_SIZE);
			if (!p)
				compare(run * FRAME, <, size + align - FRAME);
			gokfree(p);
		}
		gokfree_bulk(ARRAY_SIZE(frames), frames);
	}
}

/* No grace period can end meanwhile, so the cache must get its own spans back. */
static void limit_a_type_safe_cache_can_have_again_what_it_freed(void)
{
	struct gok_kmem_cache *cache;
	static void *p[256];
	int round, i, served;

	cache = gok_kmem_cache_create(new_heap(0, ARRAY_SIZE(p) * SZ_1K, 0), "safe", SZ_1K, 0,
				      GOK_KMEM_TYPESAFE_BY_RCU, NULL);
	cut_off(true);
	rcu_read_lock();
	for (round = 0; round < 3; round++) {
		for (i = 0, served = 0; i < ARRAY_SIZE(p); i++) {
			p[i] = gok_kmem_cache_alloc(cache, __GFP_NOWARN);
			served += !!p[i];
		}
		expect_eq(served, ARRAY_SIZE(p));
		gokfree_bulk(ARRAY_SIZE(p), p);
	}
	rcu_read_unlock();
	/* After a few, any class may have them. */
	rcu_barrier();
	rcu_barrier();
	rcu_barrier();
	drain_reserve(ARRAY_SIZE(p) * SZ_1K, SZ_8K);
	expect_eq(gok_kmem_cache_destroy(cache), 0);
}

static void map_beside_small_objects(struct rnd_state *random)
{
	struct chain *chain = NULL;
	int i, j;

	for (i = 0; i < ROUNDS(60); i++, cond_resched()) {
		if (!raw_smp_processor_id())
			gokfree(gok_heap_valloc(test_heap, (5 + i % 2 * 7) << 20, GFP_KERNEL));
		for (j = 0; raw_smp_processor_id() == 1 && j < 5000; j++) {
			chain_add(&chain, gok_heap_alloc(test_heap, 8 << j % 12, GFP_KERNEL));
			if (j % 500 == 499)
				chain_free(&chain);
		}
	}
}

static void limit_a_reserve_keeps_no_call_from_mapping_a_range(void)
{
	new_heap(SZ_16M, SZ_256K, 0);
	on_all_cpus(map_beside_small_objects);
	expect_eq(stats_of(test_heap).failures, 0);
}

/* In a heap with a reserve, its first attempt does not sleep. */
static void limit_a_call_that_may_sleep_pins_no_long_range(void)
{
	size_t reserve, size;
	void *p;

	for (reserve = 0; reserve <= SZ_8M; reserve += SZ_8M) {
		for (size = SZ_4M + SZ_1M; size <= SZ_16M; size += SZ_2M) {
			new_heap(0, reserve, 0);
			gokfree(gok_heap_valloc(test_heap, SZ_16M + SZ_4M, GFP_KERNEL));
			p = gok_heap_valloc(test_heap, size, GFP_KERNEL);
			expect(p);
			gok_heap_shrink(test_heap);
			if (is_vmalloc_addr(p))
				expect_le(stats_of(test_heap).held_bytes - reserve,
					  size + size / 9 + SZ_2M);
			gokfree(p);
		}
	}
}

/* No object fills nine tenths of the last one's range. Together they have about 100 MiB. */
static void limit_a_reserve_keeps_no_call_from_trading_idle_ranges(void)
{
	size_t size;

	new_heap(0, SZ_256K, 0);
	for (size = SZ_16M + SZ_4M; size > SZ_4M; size -= size / 6)
		gokfree(gok_heap_valloc(test_heap, size, GFP_KERNEL));
	expect_eq(stats_of(test_heap).failures, 0);
	expect_le(stats_of(test_heap).held_bytes, SZ_64M);
}

static void step_new_heap_that_is_all_reserve(void)
{
	new_heap(SZ_1M, SZ_1M, 0);
}

/* The script counts the interrupts. */
static void step_make_many_pairs(void)
{
	int i;

	for (i = 0; i < 5000; i++)
		gokfree(gok_heap_alloc(test_heap, 64 << i % 8, GFP_KERNEL));
	expect_eq(stats_of(test_heap).failures, 0);
}

const struct test_case reserve_cases[] = {
	CASE(limit_a_reserve_is_whole_whatever_came_before),
	CASE(limit_a_reserve_serves_with_no_free_page_left),
	CASE(limit_a_reserve_is_whole_beside_other_objects),
	CASE(limit_a_reserve_serves_an_interrupt_in_the_midst_of_a_call),
	CASE(limit_a_reserve_serves_from_any_run),
	CASE(limit_a_type_safe_cache_can_have_again_what_it_freed),
	CASE(limit_a_reserve_keeps_no_call_from_mapping_a_range),
	CASE(limit_a_call_that_may_sleep_pins_no_long_range),
	CASE(limit_a_reserve_keeps_no_call_from_trading_idle_ranges),
	CASE(step_new_heap_that_is_all_reserve),
	CASE(step_make_many_pairs),
	{}
};
