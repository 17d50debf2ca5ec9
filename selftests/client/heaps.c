// SPDX-License-Identifier: GPL-2.0
/* Named heaps: creation, limits, reserves and statistics. */
#include "test.h"

static long try_create(const char *name, size_t limit, size_t reserve, unsigned int flags)
{
	struct gok_heap *heap =
		gok_heap_create(name, &(struct gok_heap_opts){ limit, reserve, flags });

	gok_heap_destroy(heap);
	return PTR_ERR_OR_ZERO(heap);
}

static void heap_creation_checks_its_arguments(void)
{
	static const char * const bad[] = { NULL, "", ".", "-a", "_a", "a/b", "a b", "\xe9" };
	char longest[65] = "";
	int i;

	for (i = 0; i < ARRAY_SIZE(bad); i++)
		expect_eq(try_create(bad[i], 0, 0, 0), -EINVAL);
	memset(longest, 'x', 63);
	expect_eq(try_create(longest, 0, 0, 0), 0);
	longest[63] = 'x';
	expect_eq(try_create(longest, 0, 0, 0), -EINVAL);
	expect_eq(try_create("0a_.-Z", 0, 0, 0), 0);
	expect_eq(try_create("default", 0, 0, 0), -EEXIST);
	expect_eq(try_create("a", 0, 0, BIT(3)), -EINVAL);
	expect_eq(try_create("a", SZ_1M, SZ_1M + 1, 0), -EINVAL);
	expect_eq(try_create("a", 0, SIZE_MAX, 0), -ENOMEM);
	expect_eq(try_create("a", 1, 0, 0), -ENOMEM);
	expect_eq(gok_heap_destroy(NULL), 0);
}

static size_t fill(struct chain **chain, size_t size, size_t limit, gfp_t gfp)
{
	size_t bytes = 0;

	while (chain_add(chain, gok_heap_alloc(test_heap, size, gfp)) && bytes <= limit) {
		bytes += size;
		cond_resched();
	}
	expect_le(stats_of(test_heap).held_bytes, limit);
	return bytes;
}

static void heap_small_objects_fill_the_limit(void)
{
	static const size_t sizes[] = { 2048, 256, 64, 16 };
	struct chain *chain = NULL;
	int i;

	new_heap(SZ_16M, 0, 0);
	/* Millions of objects take too long under KASAN. */
	for (i = 0; i < (IS_ENABLED(CONFIG_KASAN) ? 1 : ARRAY_SIZE(sizes)); i++) {
		expect_le(SZ_16M / 100 * 85, fill(&chain, sizes[i], SZ_16M, GFP_KERNEL));
		chain_free(&chain);
		expect(chain_add(&chain, gok_heap_valloc(test_heap, 15 * SZ_1M, GFP_KERNEL)));
		chain_free(&chain);
		expect(chain_add(&chain, gok_heap_alloc(test_heap, SZ_4M, GFP_KERNEL)));
		chain_free(&chain);
	}
}

static void heap_at_its_limit_disturbs_no_other(void)
{
	struct gok_heap *other = gok_heap_create("other", NULL);
	struct chain *chain = NULL;

	new_heap(SZ_1M, 0, 0);
	expect_le(SZ_512K, fill(&chain, 1000, SZ_1M, GFP_ATOMIC));
	fill(&chain, 1000, SZ_1M, GFP_KERNEL);
	expect_eq(stats_of(test_heap).failures, 2);
	expect(chain_add(&chain, gok_heap_alloc(other, SZ_2M, GFP_KERNEL)));
	expect_eq(stats_of(other).failures, 0);
	expect(chain_add(&chain, gok_heap_alloc(test_heap, SZ_1M, GFP_KERNEL | __GFP_NOFAIL)));
	expect_le(SZ_1M + SZ_512K, stats_of(test_heap).held_bytes);
	chain_free(&chain);
	expect_eq(gok_heap_destroy(other), 0);
}

static void heap_limit_empties_other_cpus_caches(void)
{
	struct chain *chain = NULL;
	size_t size;
	int cpu;

	new_heap(SZ_1M, 0, 0);
	for_each_online_cpu(cpu) {
		move_to_cpu(cpu);
		for (size = 8; size <= SZ_32K; size += size / 4)
			gokfree(gok_heap_alloc(test_heap, size, GFP_KERNEL));
	}
	expect(chain_add(&chain, gok_heap_alloc(test_heap, 850 * SZ_1K, GFP_KERNEL)));
	chain_free(&chain);
}

static void heap_reserve_is_kept(void)
{
	struct chain *chain = NULL;

	new_heap(SZ_8M, SZ_2M, 0);
	expect_eq(stats_of(test_heap).idle_bytes, SZ_2M);
	fill(&chain, 3000, SZ_8M, GFP_KERNEL);
	chain_free(&chain);
	expect_le(SZ_4M, gok_heap_shrink(test_heap));
	expect_eq(stats_of(test_heap).idle_bytes, SZ_2M);

	new_heap(SZ_1M, SZ_1M, 0);
	expect_le(SZ_1M / 100 * 75, fill(&chain, 16, SZ_1M, GFP_ATOMIC));
	chain_free(&chain);
}

static void heap_a_thousand_cost_little_each(void)
{
	int i, n = IS_ENABLED(CONFIG_LOCKDEP) ? 50 : 1000;
	struct gok_heap **heaps = vmalloc_array(n, sizeof(*heaps));
	char name[16];

	for (i = 0; i < n; i++) {
		snprintf(name, sizeof(name), "many%d", i);
		heaps[i] = gok_heap_create(name, NULL);
		if (!expect(!IS_ERR(heaps[i])))
			continue;
		expect_le(stats_of(heaps[i]).held_bytes,
			  IS_ENABLED(CONFIG_LOCKDEP) ? SZ_32K : 24 * SZ_1K);
		gokfree(gok_heap_alloc(heaps[i], 8 + i, GFP_KERNEL));
		expect_eq(stats_of(heaps[i]).allocs, 1);
	}
	while (n--)
		expect_eq(gok_heap_destroy(heaps[n]), 0);
	vfree(heaps);
}

static void heap_statistics_are_exact(void)
{
	size_t bytes = 0, held, released;
	struct chain *chain = NULL;
	struct gok_stats stats;
	int i;

	new_heap(0, 0, 0);
	for (i = 0; i < 1000; i++) {
		move_to_cpu(i / 100 % num_online_cpus());
		chain_add(&chain,
			  gok_heap_alloc(test_heap, 8 + random_below(8 << i % 14), GFP_KERNEL));
		bytes += goksize(chain);
		gokfree(gok_heap_alloc(test_heap, 8 + random_below(2000), GFP_KERNEL));
	}
	stats = stats_of(test_heap);
	expect(stats.allocs == 2000 && stats.frees == 1000 && stats.live_objects == 1000);
	expect_eq(stats.live_bytes, bytes);
	expect_le(bytes + stats.idle_bytes + stats.metadata_bytes, stats.held_bytes);
	chain_free(&chain);

	held = stats_of(test_heap).held_bytes;
	released = gok_heap_shrink(test_heap);
	stats = stats_of(test_heap);
	expect_eq(held - stats.held_bytes, released);
	expect_le(released, stats.released_bytes);
	expect_eq(stats.held_bytes, stats.metadata_bytes);
	expect_eq(stats.live_bytes + stats.idle_bytes, 0);
}

struct link {
	struct link *next;
};

GOK_DEFINE_TYPE(link_type, struct link, next);

/* Leave something of every kind, and holes, for the script to find in debugfs. */
static void step_hold_a_mix(void)
{
	struct chain *holes = NULL;
	struct gok_stack stack;
	int i;

	test_heap = test_heap ?: new_heap(0, 0, 0);
	for (i = 0; i < 600; i++) {
		expect(gok_heap_alloc(test_heap, 200, GFP_KERNEL));
		chain_add(&holes,
			  gok_heap_alloc(test_heap, 8 + random_below(8 << i % 15), GFP_KERNEL));
	}
	expect(gok_heap_alloc_tiny(test_heap, 3, GFP_KERNEL));
	expect(gok_heap_alloc(test_heap, 100000, GFP_KERNEL));
	expect(gok_heap_valloc(test_heap, SZ_4M + 1, GFP_KERNEL));
	expect(gok_heap_new(test_heap, &link_type, 10, GFP_KERNEL));
	expect_eq(gok_stack_alloc(test_heap, &stack, SZ_4K, GFP_KERNEL), 0);
	expect_eq(gok_stack_alloc(test_heap, &stack, SZ_64K, GFP_KERNEL), 0);
	chain_free(&holes);
}

static void step_new_debug_heap(void)
{
	new_heap(0, 0, GOK_HEAP_DEBUG);
}

static void step_drop_the_mix(void)
{
	expect_eq(drop_heap(), 606);
}

static void step_drop_heap(void)
{
	drop_heap();
}

static void step_leak_in_default_heap(void)
{
	expect(gokalloc(100, GFP_KERNEL));
	expect(gokvalloc(SZ_32M, GFP_KERNEL));
}

static void step_free_a_range(void)
{
	gokfree(gokvalloc(SZ_32M, GFP_KERNEL));
}

static void step_fill_a_little(void)
{
	expect(gok_heap_alloc(test_heap, SZ_4M, GFP_KERNEL));
}

/* The profiler would now and then add a page for its record, and one for the call stack. */
static size_t least_held(size_t least, size_t most, int count)
{
	size_t held = SIZE_MAX;
	struct chain *chain;
	int try, i;

	move_to_cpu(0);
	for (try = 0; try < 4; try++) {
		new_heap(0, 0, 0);
		for (chain = NULL, i = 0; i < count; i++) {
			size_t octave = least << i % (ilog2(most / least) ?: 1);
			size_t size = min(most, octave + random_below(octave));

			expect(chain_add(&chain, gok_heap_alloc(test_heap, size, GFP_KERNEL)));
		}
		if (least != most)
			gok_heap_shrink(test_heap);
		held = min_t(size_t, held, stats_of(test_heap).held_bytes);
		chain_free(&chain);
	}
	pr_info("gok_test: %d objects of %zu to %zu bytes hold %zu\n", count, least, most, held);
	return held;
}

/* A heap has some metadata for each node, and locks that sleep or are checked are larger. */
static void heap_with_few_objects_is_small(void)
{
	size_t more = (nr_node_ids - 1) * SZ_4K + (IS_ENABLED(CONFIG_LOCKDEP) ? SZ_16K : 0) +
		      (IS_ENABLED(CONFIG_PREEMPT_RT) ? SZ_2K : 0);

	expect_le(least_held(200, 200, 10), 22 * SZ_1K + PAGE_SIZE + more);
	expect_le(least_held(8, SZ_1K, 100), 196 * SZ_1K + PAGE_SIZE + more);
}

const struct test_case heap_cases[] = {
	CASE(heap_with_few_objects_is_small),
	CASE(heap_creation_checks_its_arguments), CASE(heap_small_objects_fill_the_limit),
	CASE(heap_at_its_limit_disturbs_no_other), CASE(heap_limit_empties_other_cpus_caches),
	CASE(heap_reserve_is_kept), CASE(heap_a_thousand_cost_little_each),
	CASE(heap_statistics_are_exact), CASE(step_hold_a_mix), CASE(step_new_debug_heap),
	CASE(step_drop_the_mix), CASE(step_drop_heap), CASE(step_leak_in_default_heap),
	CASE(step_free_a_range), CASE(step_fill_a_little),
	{}
};
