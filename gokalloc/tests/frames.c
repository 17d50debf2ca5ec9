// SPDX-License-Identifier: GPL-2.0
/* The layers under a span: metadata, the arena map, backing, ranges and the page cache. */
#include "fixture.h"

#include "pages/range.h"

static void pages_follow_their_items(struct kunit *test)
{
	struct gok_account account = { .limit = 3 * PAGE_SIZE };
	struct gok_fixalloc pool;
	void *items[12];
	int i;

	gok_fixalloc_init(&pool, GOK_FIXALLOC_SIZE(4), NUMA_NO_NODE, &account);
	for (i = 0; i < ARRAY_SIZE(items); i++) {
		items[i] = gok_fixalloc_get(&pool, GFP_KERNEL);
		KUNIT_ASSERT_NOT_NULL(test, items[i]);
		memset(items[i], i, pool.size);
	}
	KUNIT_EXPECT_NULL(test, gok_fixalloc_get(&pool, GFP_KERNEL));
	for (i = 1; i < ARRAY_SIZE(items); i++) {
		KUNIT_EXPECT_NULL(test, memchr_inv(items[i], i, pool.size));
		gok_fixalloc_put(items[i]);
	}
	KUNIT_EXPECT_TRUE(test, gok_fixalloc_trim(&pool, false));
	KUNIT_EXPECT_EQ(test, atomic_long_read(&account.metadata), 3 * PAGE_SIZE);
	KUNIT_EXPECT_FALSE(test, gok_fixalloc_trim(&pool, false));
	KUNIT_EXPECT_EQ(test, atomic_long_read(&account.metadata), PAGE_SIZE);
	gok_fixalloc_destroy(&pool);
	KUNIT_EXPECT_EQ(test, atomic_long_read(&account.held), 0);
}

static struct kunit_case fixalloc_cases[] = { KUNIT_CASE(pages_follow_their_items), {} };

PLAIN_SUITE(fixalloc, fixalloc_cases);

static void colliding_arenas_stay_apart(struct kunit *test)
{
	unsigned long stride = (gok_arena_mask + 1) * GOK_ARENA_FRAMES, first = stride + 7;
	long i;

	for (i = 0; i < 3; i++)
		KUNIT_ASSERT_EQ(test, gok_arena_hold(first + i * stride, 2, i + 1, GFP_KERNEL), 0);
	gok_arena_drop(first + stride, 2);
	KUNIT_EXPECT_EQ(test, gok_arena_peek(gok_frame_address(first + 1)), 1);
	KUNIT_EXPECT_EQ(test, gok_arena_peek(gok_frame_address(first + 2)), 0);
	KUNIT_EXPECT_EQ(test, gok_arena_peek(gok_frame_address(first + stride)), 0);
	KUNIT_EXPECT_EQ(test, gok_arena_peek(gok_frame_address(first + 2 * stride)), 3);
	KUNIT_EXPECT_EQ(test, gok_arena_peek((void *)-1L), 0);
	gok_arena_drop(first, 2);
	gok_arena_drop(first + 2 * stride, 2);
	rcu_read_lock();
	KUNIT_EXPECT_PTR_EQ(test, gok_arena_find(first), &gok_no_arena);
	rcu_read_unlock();
}

static struct kunit_case arena_cases[] = { KUNIT_CASE(colliding_arenas_stay_apart), {} };

PLAIN_SUITE(arena, arena_cases);

static struct gok_run grow(struct kunit *test, unsigned long frames)
{
	struct gok_run run = { .frames = frames };

	KUNIT_ASSERT_TRUE(test, gok_grow(gok_local_node(test->priv), 1, GFP_KERNEL, &run));
	return run;
}

static void blocks_are_split_and_trimmed(struct kunit *test)
{
	struct gok_run run = grow(test, 5);
	struct page *page = virt_to_page(gok_frame_address(run.first));

	KUNIT_EXPECT_EQ(test, run.space->pages.held, 5);
	KUNIT_EXPECT_FALSE(test, PageCompound(page));
	KUNIT_EXPECT_EQ(test, page_count(page + 4), 1);
	gok_space_put(run.space, run.first, 5);
}

static void growth_starts_small_and_reaches_a_chunk(struct kunit *test)
{
	struct gok_node *node = gok_local_node(test->priv);
	unsigned long before = 0, step = 0;

	while (before < 66 * GOK_CHUNK_FRAMES) {
		struct gok_run run = { .frames = 2 };

		KUNIT_ASSERT_TRUE(test, gok_grow_cheaply(node, 1, &run));
		gok_space_put(run.space, run.first, run.frames);
		step = node->space.pages.held - before;
		KUNIT_EXPECT_LE(test, step, clamp(before / 8, 8UL, GOK_CHUNK_FRAMES));
		KUNIT_EXPECT_LE(test, step, max(before / 64, 64UL));
		before += step;
	}
	KUNIT_EXPECT_EQ(test, step, GOK_CHUNK_FRAMES);
}

static void whole_chunks_go_first_and_then_the_highest(struct kunit *test)
{
	struct gok_run run = grow(test, 2 * GOK_CHUNK_FRAMES);
	void *base = gok_frame_address(run.first);

	/* One frame of the upper chunk stays in use. */
	gok_space_put(run.space, run.first, GOK_CHUNK_FRAMES);
	gok_space_put(run.space, run.first + GOK_CHUNK_FRAMES + 1, GOK_CHUNK_FRAMES - 1);
	KUNIT_EXPECT_EQ(test,
			gok_release_idle(run.space, GOK_CHUNK_FRAMES + 1, GOK_ANY_IDLE, GFP_KERNEL),
			GOK_CHUNK_FRAMES + 1);
	KUNIT_EXPECT_FALSE(test, gokalloc_owns(base));
	KUNIT_EXPECT_FALSE(test, gokalloc_owns(base + SZ_4M - 1));
	KUNIT_EXPECT_TRUE(test, gokalloc_owns(base + SZ_4M - PAGE_SIZE - 1));
	gok_space_put(run.space, run.first + GOK_CHUNK_FRAMES, 1);
}

static void a_range_is_reused_and_goes_only_whole(struct kunit *test)
{
	struct gok_heap *heap = test->priv;
	struct gok_run run = { .frames = 600 };

	KUNIT_ASSERT_TRUE(test, gok_range_grow(heap, GFP_KERNEL, &run));
	KUNIT_EXPECT_TRUE(test, is_vmalloc_addr(gok_frame_address(run.first)));
	gok_space_put(&heap->mapped, run.first, 600);
	KUNIT_EXPECT_EQ(test, gok_space_take(&heap->mapped, 1, 1), run.first);
	KUNIT_EXPECT_EQ(test, gok_range_release_idle(heap, ULONG_MAX), 0);
	gok_space_put(&heap->mapped, run.first, 1);
	KUNIT_EXPECT_EQ(test, gok_range_release_idle(heap, ULONG_MAX), 600);
	KUNIT_EXPECT_FALSE(test, gokalloc_owns(gok_frame_address(run.first)));
}

static struct kunit_case backing_cases[] = {
	KUNIT_CASE(blocks_are_split_and_trimmed),
	KUNIT_CASE(growth_starts_small_and_reaches_a_chunk),
	KUNIT_CASE(whole_chunks_go_first_and_then_the_highest),
	KUNIT_CASE(a_range_is_reused_and_goes_only_whole),
	{}
};

HEAP_SUITE(backing, backing_cases);

static void a_window_serves_short_runs_without_the_heap_lock(struct kunit *test)
{
	struct gok_node *node = gok_local_node(test->priv);
	struct gok_run run = grow(test, 128);
	unsigned long locks, i;

	gok_space_put(run.space, run.first, 128);
	KUNIT_EXPECT_EQ(test, gok_pagecache_take(node, 4), run.first);
	locks = gok_lock_count(&run.space->lock);
	for (i = 4; i < 64; i += 15)
		KUNIT_EXPECT_EQ(test, gok_pagecache_take(node, 15), run.first + i);
	gok_pagecache_put(node, run.first + 49, 15);
	KUNIT_EXPECT_EQ(test, gok_lock_count(&run.space->lock), locks);

	KUNIT_EXPECT_EQ(test, gok_pagecache_take(node, 16), run.first + 64);
	KUNIT_EXPECT_EQ(test, gok_lock_count(&run.space->lock), locks + 1);
	gok_pagecache_put(node, run.first + 64, 16);
	gok_pagecache_put(node, run.first, 49);
	gok_pagecache_return_windows(test->priv);
	KUNIT_EXPECT_EQ(test, run.space->pages.free, 128);
}

static void descriptors_are_cached_within_a_bound(struct kunit *test)
{
	struct gok_heap *heap = test->priv;
	struct gok_node *node = gok_local_node(heap);
	void *descs[40];
	int i;

	for (i = 0; i < ARRAY_SIZE(descs); i++)
		descs[i] = gok_desc_get(node, 0, GFP_KERNEL);
	KUNIT_EXPECT_LE(test, gok_lock_count(&node->descs[0].lock), 8);
	for (i = 0; i < ARRAY_SIZE(descs); i++)
		gok_desc_put(heap, descs[i]);
	KUNIT_EXPECT_LE(test, per_cpu_ptr(heap->cpu, 0)->pages.nr_descs[0], 16);
	KUNIT_EXPECT_PTR_EQ(test, gok_desc_get(node, 0, GFP_KERNEL), descs[i - 1]);
}

static struct kunit_case pagecache_cases[] = {
	KUNIT_CASE(a_window_serves_short_runs_without_the_heap_lock),
	KUNIT_CASE(descriptors_are_cached_within_a_bound),
	{}
};

HEAP_SUITE(pagecache, pagecache_cases);
