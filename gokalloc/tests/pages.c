// SPDX-License-Identifier: GPL-2.0
/* The pages tier: the arena map, and frames from the kernel. */
#include "fixture.h"

#include "pages/backing.h"
#include "pages/block.h"
#include "pages/buddy.h"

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
	struct gok_quota quota = gok_quota(false, LONG_MAX);
	unsigned long frame, served = 0, left_behind = 0;

	INIT_LIST_HEAD(&account.unused_arenas);
	rcu_read_lock();
	for (frame = GOK_ARENA_FRAMES; frame <= 50 * GOK_ARENA_FRAMES; frame += GOK_ARENA_FRAMES) {
		if (gok_arena_get(&account, frame, GFP_NOWAIT))
			continue;
		gok_arena_set(frame, 1, 2);
		served += gok_arena_entry(gok_frame_address(frame)) == 2;
		left_behind += gok_arena_entry(gok_frame_address(frame - GOK_ARENA_FRAMES));
		gok_arena_set(frame, 1, 0);
		gok_arena_put(&account, frame);
		left_behind += !gok_arenas_trim(&account, false, &quota);
	}
	rcu_read_unlock();
	KUNIT_EXPECT_EQ(test, served, 50);
	KUNIT_EXPECT_EQ(test, left_behind, 0);
	synchronize_rcu();
	KUNIT_EXPECT_FALSE(test, gok_arenas_trim(&account, false, &quota));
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

#define PAGES(n)	((n) * GOK_PAGE_FRAMES)

static void blocks_are_split_and_trimmed(struct kunit *test)
{
	struct gok_run run = grow(test, PAGES(4) + 1);
	struct page *page = virt_to_page(gok_frame_address(run.first));

	KUNIT_EXPECT_EQ(test, run.space->pages.held, PAGES(5));
	KUNIT_EXPECT_FALSE(test, PageCompound(page));
	/* A page outlasts a kfree() of each object that it can have. */
	KUNIT_EXPECT_GT(test, page_count(page + 4), PAGE_SIZE);
	gok_frames_put(&run);
}

/* Wherever in a run that page lies. */
static void a_run_goes_back_but_for_a_page_that_someone_refers_to(struct kunit *test)
{
	unsigned long kept, i;
	struct gok_run run;
	struct page *page;

	for (kept = 0; kept < 27; kept++) {
		run = grow(test, PAGES(27));
		page = virt_to_page(gok_frame_address(run.first));
		get_page(page + kept);
		gok_space_put(run.space, run.first, PAGES(27));
		KUNIT_EXPECT_EQ(test, release_all_idle(run.space), PAGES(27));
		/* The others may be anyone's by now, but none has our bias. */
		for (i = 0; i < 27; i++)
			KUNIT_EXPECT_LT(test, page_ref_count(page + i), 8 * PAGE_SIZE);
		KUNIT_ASSERT_EQ(test, page_ref_count(page + kept), 1);
		put_page(page + kept);
	}
}

/* Frames become idle in a random order, and reclaim takes all that it can after every few. */
static void a_page_goes_back_with_the_last_of_its_frames(struct kunit *test)
{
	struct gok_run run = grow(test, 2 * GOK_CHUNK_FRAMES);
	u8 *used = kunit_kmalloc(test, run.frames, GFP_KERNEL);
	unsigned long left, at, held;
	struct rnd_state random;
	bool pinned;

	KUNIT_ASSERT_NOT_NULL(test, used);
	memset(used, 1, run.frames);
	prandom_seed_state(&random, 1);
	for (left = run.frames; left--;) {
		for (at = prandom_u32_state(&random) % run.frames; !used[at];)
			at = (at + 1) % run.frames;
		used[at] = 0;
		gok_space_put(run.space, run.first + at, 1);
		if (left % 32)
			continue;
		release_all_idle(run.space);
		for (at = 0, held = 0; at < run.frames; at++, held += pinned) {
			pinned = memchr(used + round_down(at, GOK_PAGE_FRAMES), 1, GOK_PAGE_FRAMES);
			KUNIT_ASSERT_EQ(test, gokalloc_owns(gok_frame_address(run.first + at)),
					pinned);
		}
		KUNIT_ASSERT_EQ(test, gok_space_held(run.space), held);
		KUNIT_ASSERT_EQ(test, gok_space_releasable(run.space), 0);
	}
}

/* Returns by how many frames it grew. They are left idle. */
static unsigned long grow_cheaply(struct kunit *test)
{
	struct gok_heap *heap = test->priv;
	unsigned long before = local_space(heap)->pages.held;
	struct gok_run run = { .frames = 1 };

	KUNIT_ASSERT_TRUE(test, gok_grow_cheaply(&heap->pages, numa_mem_id(),
						 &(struct gok_need){ .align = 1 }, &run));
	gok_space_put(run.space, run.first, run.frames);
	return local_space(heap)->pages.held - before;
}

static void growth_starts_with_a_page_and_is_bounded(struct kunit *test)
{
	struct gok_space *space = local_space(test->priv);
	unsigned long step = grow_cheaply(test), slab = gok_page_align(8);

	KUNIT_EXPECT_EQ(test, step, PAGES(1));
	while (space->pages.held < 8 * GOK_CHUNK_FRAMES) {
		step = grow_cheaply(test);
		KUNIT_ASSERT_LE(test, step, clamp(space->pages.held / 16, slab, 64UL));
	}
	KUNIT_EXPECT_GE(test, step, 8);
	if (space->pages.chunks <= 32)
		KUNIT_EXPECT_EQ(test, step, want_init_on_alloc(0) ? slab : 64);
}

static void growth_fills_the_gaps_that_reclaim_left(struct kunit *test)
{
	struct gok_run run = grow(test, PAGES(512));
	unsigned long at, gaps = 0, grown = 0;

	for (at = 0; at < 512; at += 8, gaps += PAGES(3))
		gok_space_put(run.space, run.first + PAGES(at + 1), PAGES(3));
	KUNIT_ASSERT_EQ(test, release_all_idle(run.space), gaps);
	for (at = 0; at < 2 * 512 / 8; at++)
		grown += grow_cheaply(test);
	KUNIT_EXPECT_EQ(test, grown, gaps);
	KUNIT_EXPECT_GE(test, grow_cheaply(test), 8);
	for (at = 0; at < 512; at += 8) {
		gok_space_put(run.space, run.first + PAGES(at), PAGES(1));
		gok_space_put(run.space, run.first + PAGES(at + 4), PAGES(4));
	}
}

/* They are split already, and trading them for a block would cost far more. */
static void many_idle_frames_serve_a_large_object(struct kunit *test)
{
	struct gok_need need = { 256, 200, 1, GFP_NOWAIT, numa_mem_id() };
	struct gok_run idle = grow(test, 448), run = {};
	struct gok_heap *heap = test->priv;

	gok_frames_put(&idle);
	KUNIT_ASSERT_TRUE(test, gok_frames_get(&heap->pages, &need, &run));
	KUNIT_EXPECT_EQ(test, run.frames, 256);
	KUNIT_EXPECT_EQ(test, gok_space_held(local_blocks(heap)), 0);
	KUNIT_EXPECT_EQ(test, gok_space_held(idle.space), 448);
	gok_frames_put(&run);
}

static void giving_back_a_page_visits_one_chunk(struct kunit *test)
{
	struct gok_space *space = local_space(test->priv);
	unsigned long firsts[16], locks, i;

	for (i = 0; i < ARRAY_SIZE(firsts); i++)
		firsts[i] = grow(test, GOK_CHUNK_FRAMES).first;
	for (i = 0; i < ARRAY_SIZE(firsts); i++)
		gok_space_put(space, firsts[i], PAGES(1));
	locks = gok_lock_count(&space->lock);
	KUNIT_EXPECT_EQ(test, gok_release_idle(space, 1, NO_QUOTA), PAGES(1));
	KUNIT_EXPECT_LE(test, gok_lock_count(&space->lock) - locks, 2);
	for (i = 0; i < ARRAY_SIZE(firsts); i++)
		gok_space_put(space, firsts[i] + PAGES(1), GOK_CHUNK_FRAMES - PAGES(1));
}

static void whole_chunks_go_first_and_then_the_highest(struct kunit *test)
{
	struct gok_run run = grow(test, 2 * GOK_CHUNK_FRAMES);
	void *base = gok_frame_address(run.first);

	/* One frame of the upper chunk stays in use. */
	gok_space_put(run.space, run.first, GOK_CHUNK_FRAMES);
	gok_space_put(run.space, run.first + GOK_CHUNK_FRAMES + 1, GOK_CHUNK_FRAMES - 1);
	KUNIT_EXPECT_EQ(test,
			gok_release_idle(run.space, GOK_CHUNK_FRAMES + 1, NO_QUOTA),
			GOK_CHUNK_FRAMES + PAGES(1));
	KUNIT_EXPECT_FALSE(test, gokalloc_owns(base));
	KUNIT_EXPECT_FALSE(test, gokalloc_owns(base + SZ_4M - 1));
	KUNIT_EXPECT_TRUE(test, gokalloc_owns(base + SZ_4M - PAGE_SIZE - 1));
	gok_space_put(run.space, run.first + GOK_CHUNK_FRAMES, 1);
}

static struct gok_run get_run(struct kunit *test, unsigned long frames, gfp_t gfp,
			      unsigned int flags)
{
	struct gok_need need = { frames, frames, 1, gfp, numa_mem_id(), flags };
	struct gok_heap *heap = test->priv;
	struct gok_run run = {};

	if (!gok_frames_get(&heap->pages, &need, &run))
		run.first = 0;
	return run;
}

/* Whatever is asked for after it, a block is in use whole, is idle whole, or has gone. */
static void a_block_is_never_divided(struct kunit *test)
{
	unsigned long frames, next;
	struct gok_run block, run;
	bool fits;

	for (frames = PAGES(1) + 9; frames <= 1024; frames += frames / 2) {
		for (next = 1; next <= 1024; next = 3 * next + 1) {
			block = get_run(test, frames, GFP_KERNEL, 0);
			KUNIT_ASSERT_EQ(test, block.frames, roundup_pow_of_two(frames));
			KUNIT_EXPECT_EQ(test,
					page_size(virt_to_page(gok_frame_address(block.first))),
					block.frames * GOK_FRAME_SIZE);
			gok_frames_put(&block);
			run = get_run(test, next, GFP_KERNEL, GOK_NEED_IDLE);
			fits = gok_block_frames(next, 1) == block.frames;
			KUNIT_EXPECT_EQ(test, run.first, fits ? block.first : 0);
			if (run.first)
				gok_frames_put(&run);
			KUNIT_EXPECT_EQ(test, gok_release_idle(block.space, 1, NO_QUOTA),
					block.frames);
			KUNIT_EXPECT_FALSE(test, gokalloc_owns(gok_frame_address(block.first)));
		}
	}
}

/* The rest of the range could serve nothing else, and could not go back. */
static void an_idle_range_serves_only_an_object_that_nearly_fills_it(struct kunit *test)
{
	const unsigned int idle_only = GOK_NEED_MAY_MAP | GOK_NEED_IDLE;
	struct gok_run range = { .frames = 2560 }, run;
	struct gok_heap *heap = test->priv;
	unsigned long frames;

	/* With large pages, a call for so much would get a block. */
	KUNIT_ASSERT_TRUE(test,
			  gok_block_grow(&heap->pages, numa_mem_id(), GFP_KERNEL, true, &range));
	KUNIT_EXPECT_TRUE(test, is_vmalloc_addr(gok_frame_address(range.first)));
	gok_frames_put(&range);
	for (frames = 1088; frames <= 2688; frames += 64) {
		run = get_run(test, frames, GFP_KERNEL, idle_only);
		KUNIT_EXPECT_EQ(test, run.first, frames > 2327 && frames <= 2560 ? range.first : 0);
		if (run.first)
			gok_frames_put(&run);
		/* A call that cannot map makes do with half. */
		run = get_run(test, frames, GFP_NOWAIT, idle_only | GOK_NEED_ANY_RANGE);
		KUNIT_EXPECT_EQ(test, run.first, frames > 1280 && frames <= 2560 ? range.first : 0);
		if (run.first)
			gok_frames_put(&run);
	}
	KUNIT_EXPECT_EQ(test, gok_release_idle(range.space, 1, NO_QUOTA), 2560);
	KUNIT_EXPECT_FALSE(test, gokalloc_owns(gok_frame_address(range.first)));
}

/* The frames lie one by one in several chunks, which is the dearest way. */
static void a_quota_bounds_what_is_released(struct kunit *test)
{
	struct gok_quota quota = gok_quota(false, 20 * GOK_COST_PAGE);
	struct gok_run run = grow(test, 2 * GOK_CHUNK_FRAMES);
	unsigned long at, done;

	for (at = 0; at < run.frames; at += PAGES(2))
		gok_space_put(run.space, run.first + at, PAGES(1));
	done = gok_release_idle(run.space, ULONG_MAX, &quota);
	KUNIT_EXPECT_TRUE(test, done >= PAGES(1) && done <= PAGES(21));
	for (at = PAGES(1); at < run.frames; at += PAGES(2))
		gok_space_put(run.space, run.first + at, PAGES(1));
}

/* The kernel hands out first the page that this CPU freed last. */
static void a_new_page_keeps_no_pointer_of_its_last_owner(struct kunit *test)
{
	struct gok_account *account = &((struct gok_heap *)test->priv)->account;
	unsigned int i, reused = 0;
	struct page *old, *new;

	for (i = 0; i < 20; i++) {
		old = alloc_pages_node(numa_mem_id(), GFP_KERNEL, 0);
		KUNIT_ASSERT_NOT_NULL(test, old);
		page_folio(old)->index = (unsigned long)page_address(old);
		__free_page(old);
		new = gok_buddy_alloc(account, numa_mem_id(), GFP_KERNEL, 0, 1);
		KUNIT_ASSERT_NOT_NULL(test, new);
		reused += new == old;
		KUNIT_EXPECT_EQ(test, page_folio(new)->index, 0);
		gok_buddy_free(new, 1);
	}
	KUNIT_EXPECT_GT(test, reused, 0);
}

static struct kunit_case backing_cases[] = {
	KUNIT_CASE(a_new_page_keeps_no_pointer_of_its_last_owner),
	KUNIT_CASE(blocks_are_split_and_trimmed),
	KUNIT_CASE(a_run_goes_back_but_for_a_page_that_someone_refers_to),
	KUNIT_CASE(a_page_goes_back_with_the_last_of_its_frames),
	KUNIT_CASE(growth_starts_with_a_page_and_is_bounded),
	KUNIT_CASE(growth_fills_the_gaps_that_reclaim_left),
	KUNIT_CASE(many_idle_frames_serve_a_large_object),
	KUNIT_CASE(giving_back_a_page_visits_one_chunk),
	KUNIT_CASE(whole_chunks_go_first_and_then_the_highest),
	KUNIT_CASE(a_quota_bounds_what_is_released),
	KUNIT_CASE(a_block_is_never_divided),
	KUNIT_CASE(an_idle_range_serves_only_an_object_that_nearly_fills_it),
	{}
};

HEAP_SUITE(backing, backing_cases);
