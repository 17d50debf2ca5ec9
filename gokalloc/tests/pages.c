// SPDX-License-Identifier: GPL-2.0
/* The pages tier: the arena map, and frames from the kernel. */
#include "fixture.h"

#include "pages/backing.h"
#include "pages/range.h"

static void colliding_arenas_stay_apart(struct kunit *test)
{
	unsigned long stride = (gok_arena_map.mask + 1) * GOK_ARENA_FRAMES, first = stride + 7;
	struct gok_account *account = &gok_default_heap->account;
	long i;

	for (i = 0; i < 3; i++) {
		KUNIT_ASSERT_FALSE(test, gok_arena_get(account, first + i * stride, GFP_KERNEL));
		gok_arena_set(first + i * stride, 2, 2 * i + 2);
	}
	gok_arena_set(first + stride, 2, 0);
	gok_arena_put(account, first + stride);
	KUNIT_EXPECT_EQ(test, gok_arena_peek(gok_frame_address(first + 1)), 2);
	KUNIT_EXPECT_EQ(test, gok_arena_peek(gok_frame_address(first + 2)), 0);
	KUNIT_EXPECT_EQ(test, gok_arena_peek(gok_frame_address(first + stride)), 0);
	KUNIT_EXPECT_EQ(test, gok_arena_peek(gok_frame_address(first + 2 * stride)), 6);
	KUNIT_EXPECT_EQ(test, gok_arena_peek((void *)-1L), 0);
	for (i = 0; i < 3; i += 2) {
		gok_arena_set(first + i * stride, 2, 0);
		gok_arena_put(account, first + i * stride);
	}
	rcu_read_lock();
	KUNIT_EXPECT_PTR_EQ(test, gok_arena_walk(first), &gok_no_arena);
	rcu_read_unlock();
}

/* No grace period can end meanwhile. */
static void a_heap_that_moves_from_chunk_to_chunk_pays_for_one_arena(struct kunit *test)
{
	static struct gok_account account = { .limit = GOK_ARENA_COST };
	unsigned long frame, served = 0, left_behind = 0;

	INIT_LIST_HEAD(&account.spare_arenas);
	rcu_read_lock();
	for (frame = GOK_ARENA_FRAMES; frame <= 50 * GOK_ARENA_FRAMES; frame += GOK_ARENA_FRAMES) {
		if (gok_arena_get(&account, frame, GFP_NOWAIT))
			continue;
		gok_arena_set(frame, 1, 2);
		served += gok_arena_entry(gok_frame_address(frame)) == 2;
		left_behind += gok_arena_entry(gok_frame_address(frame - GOK_ARENA_FRAMES));
		gok_arena_set(frame, 1, 0);
		gok_arena_put(&account, frame);
		left_behind += !gok_arenas_trim(&account, false);
	}
	rcu_read_unlock();
	KUNIT_EXPECT_EQ(test, served, 50);
	KUNIT_EXPECT_EQ(test, left_behind, 0);
	synchronize_rcu();
	KUNIT_EXPECT_FALSE(test, gok_arenas_trim(&account, false));
	KUNIT_EXPECT_EQ(test, gok_held(&account), 0);
	gok_grace_flush(&account.grace);
}

static struct kunit_case arena_cases[] = {
	KUNIT_CASE(colliding_arenas_stay_apart),
	KUNIT_CASE(a_heap_that_moves_from_chunk_to_chunk_pays_for_one_arena),
	{}
};

PLAIN_SUITE(arena, arena_cases);

static struct gok_run grow(struct kunit *test, unsigned long frames)
{
	struct gok_need need = { .align = 1, .gfp = GFP_KERNEL, .nid = numa_mem_id() };
	struct gok_run run = { .frames = frames };
	struct gok_heap *heap = test->priv;

	KUNIT_ASSERT_TRUE(test, gok_grow(&heap->pages, &need, &run));
	return run;
}

static void blocks_are_split_and_trimmed(struct kunit *test)
{
	struct gok_run run = grow(test, 5);
	struct page *page = virt_to_page(gok_frame_address(run.first));

	KUNIT_EXPECT_EQ(test, run.space->pages.held, 5);
	KUNIT_EXPECT_FALSE(test, PageCompound(page));
	/* A frame outlasts a kfree() of each object that it can have. */
	KUNIT_EXPECT_GT(test, page_count(page + 4), PAGE_SIZE);
	gok_space_put(run.space, run.first, 5);
}

static void growth_starts_small_and_reaches_a_chunk(struct kunit *test)
{
	struct gok_heap *heap = test->priv;
	unsigned long before = 0, step = 0;

	while (before < 66 * GOK_CHUNK_FRAMES) {
		struct gok_run run = { .frames = 2 };

		KUNIT_ASSERT_TRUE(test, gok_grow_cheaply(&heap->pages, numa_mem_id(), 1, &run));
		gok_space_put(run.space, run.first, run.frames);
		step = local_space(heap)->pages.held - before;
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
			gok_release_idle(run.space, GOK_CHUNK_FRAMES + 1, true),
			GOK_CHUNK_FRAMES + 1);
	KUNIT_EXPECT_FALSE(test, gokalloc_owns(base));
	KUNIT_EXPECT_FALSE(test, gokalloc_owns(base + SZ_4M - 1));
	KUNIT_EXPECT_TRUE(test, gokalloc_owns(base + SZ_4M - PAGE_SIZE - 1));
	gok_space_put(run.space, run.first + GOK_CHUNK_FRAMES, 1);
}

static void a_range_is_reused_and_goes_only_whole(struct kunit *test)
{
	struct gok_heap *heap = test->priv;
	struct gok_need need = { .gfp = GFP_KERNEL, .nid = numa_mem_id() };
	struct gok_run run = { .frames = 600 };

	KUNIT_ASSERT_TRUE(test, gok_range_grow(&heap->pages, &need, &run));
	KUNIT_EXPECT_TRUE(test, is_vmalloc_addr(gok_frame_address(run.first)));
	KUNIT_EXPECT_TRUE(test, gok_range_suits(run.first, 301));
	KUNIT_EXPECT_FALSE(test, gok_range_suits(run.first, 300));
	gok_space_put(run.space, run.first, 600);
	KUNIT_EXPECT_EQ(test, gok_space_take(run.space, 1, 1), run.first);
	KUNIT_EXPECT_EQ(test, gok_range_release_idle(&heap->pages, ULONG_MAX), 0);
	gok_space_put(run.space, run.first, 1);
	KUNIT_EXPECT_EQ(test, gok_range_release_idle(&heap->pages, ULONG_MAX), 600);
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
