// SPDX-License-Identifier: GPL-2.0
#include "fixture.h"

static void merge_joins_runs_at_borders(struct kunit *test)
{
	u64 go[] = { gok_sum_pack(3, 10, 7), gok_sum_pack(5, 8, 2) };
	u64 through[] = { gok_sum_pack(0, 4, 4), gok_sum_pack(16, 16, 16), gok_sum_pack(1, 2, 0) };
	u64 gap[] = { gok_sum_pack(16, 16, 16), 0, gok_sum_pack(5, 5, 3) };

	KUNIT_EXPECT_EQ(test, gok_sum_merge(go, 2, 3, 32), gok_sum_pack(3, 12, 2));
	KUNIT_EXPECT_EQ(test, gok_sum_merge(through, 3, 7, 16), gok_sum_pack(0, 21, 0));
	KUNIT_EXPECT_EQ(test, gok_sum_merge(gap, 3, 5, 16), gok_sum_pack(16, 16, 3));
	KUNIT_EXPECT_EQ(test, gok_sum_merge(gap, 3, 1, 16), gok_sum_pack(16, 16, 0));
}

static void chunks_agree_with_a_bit_by_bit_scan(struct kunit *test)
{
	DECLARE_BITMAP(free, GOK_CHUNK_FRAMES);
	unsigned int round, i, n, run, longest, first;
	struct rnd_state random;
	bool set = false;

	prandom_seed_state(&random, 1);
	for (round = 0; round < 2000; round++) {
		for (i = 0, run = 0; i < GOK_CHUNK_FRAMES; i++, run--) {
			if (!run) {
				run = 1 + prandom_u32_state(&random) % (2 << round % 10);
				set = !set;
			}
			__assign_bit(i, free, set);
		}
		n = 1 + prandom_u32_state(&random) % (2 << round % 9);
		first = GOK_CHUNK_FRAMES;
		for (i = 0, run = 0, longest = 0; i < GOK_CHUNK_FRAMES; i++) {
			run = test_bit(i, free) ? run + 1 : 0;
			longest = max(longest, run);
			if (run == n)
				first = min(first, i + 1 - n);
		}
		KUNIT_ASSERT_EQ(test, gok_chunk_summarize(free),
				gok_sum_pack(find_first_zero_bit(free, GOK_CHUNK_FRAMES), longest,
					     run));
		KUNIT_ASSERT_EQ(test, gok_chunk_find(free, n), first);
	}
}

static void hold(struct gok_pagealloc *pa, unsigned long first, unsigned long frames)
{
	unsigned int missing = gok_pagealloc_missing(pa, first);
	LLIST_HEAD(nodes);

	while (missing--)
		__llist_add(kmalloc(sizeof(struct gok_pnode), GFP_KERNEL | __GFP_NOFAIL), &nodes);
	gok_pagealloc_add(pa, first, frames, &nodes);
	gok_pagealloc_set(pa, first, frames, true);
}

static void drop(struct gok_pagealloc *pa, unsigned long first, unsigned long frames)
{
	LLIST_HEAD(pruned);

	gok_pagealloc_remove(pa, first, frames, &pruned);
	while (!llist_empty(&pruned))
		kfree(gok_llist_pop(&pruned));
}

static void a_run_may_be_longer_than_a_root(struct kunit *test)
{
	unsigned long first = 5 * GOK_SUM_FRAMES - GOK_CHUNK_FRAMES, at;
	unsigned long frames = GOK_SUM_FRAMES + 2 * GOK_CHUNK_FRAMES;
	struct gok_pagealloc pa = {};

	for (at = first; at < first + frames; at += GOK_CHUNK_FRAMES)
		hold(&pa, at, GOK_CHUNK_FRAMES);
	KUNIT_EXPECT_EQ(test, gok_pagealloc_find(&pa, frames, 1), first);
	KUNIT_EXPECT_EQ(test, pa.roots->next_root->sum, GOK_SUM_ALL_FREE);
	gok_pagealloc_set(&pa, first + 9, 1, false);
	KUNIT_EXPECT_EQ(test, gok_pagealloc_find(&pa, frames - 9, 1), 0);
	KUNIT_EXPECT_EQ(test, gok_pagealloc_find(&pa, frames - 10, 1), first + 10);
	gok_pagealloc_set(&pa, first + 9, 1, true);
	gok_pagealloc_set(&pa, first, frames, false);
	for (at = first; at < first + frames; at += GOK_CHUNK_FRAMES)
		drop(&pa, at, GOK_CHUNK_FRAMES);
	KUNIT_EXPECT_NULL(test, pa.roots);
}

/* The model covers stretches that straddle a border of each level, far apart. */
#define STRETCH	(4 * GOK_CHUNK_FRAMES)
static const unsigned long borders[] = {
	BIT(12), BIT(15), BIT(18), BIT(21), BIT(40), BIT(52) - BIT(21),
};

#define MODEL_FRAMES	(ARRAY_SIZE(borders) * STRETCH)

struct model {
	struct gok_pagealloc pa;
	DECLARE_BITMAP(held, MODEL_FRAMES);
	DECLARE_BITMAP(free, MODEL_FRAMES);
	DECLARE_BITMAP(used, MODEL_FRAMES);
};

static unsigned long frame_at(unsigned long i)
{
	return borders[i / STRETCH] - STRETCH / 2 + i % STRETCH;
}

static unsigned long model_find(struct model *m, unsigned long frames, unsigned long align)
{
	unsigned long end, i;

	for (end = STRETCH; end <= MODEL_FRAMES; end += STRETCH) {
		i = bitmap_find_next_zero_area(m->used, end, end - STRETCH, frames, align - 1);
		if (i + frames <= end)
			return i;
	}
	return MODEL_FRAMES;
}

static void model_mark(struct model *m, unsigned long i, unsigned long frames, bool free)
{
	(free ? __bitmap_set : __bitmap_clear)(m->free, i, frames);
	bitmap_complement(m->used, m->free, MODEL_FRAMES);
}

static void model_take(struct kunit *test, struct model *m, unsigned long frames,
		       unsigned long align)
{
	unsigned long i = model_find(m, frames, align);
	unsigned long found = gok_pagealloc_find(&m->pa, frames, align);

	KUNIT_ASSERT_EQ(test, !found, i == MODEL_FRAMES);
	if (!found)
		return;
	/* An aligned run need not be the lowest. */
	while (align > 1 && i < MODEL_FRAMES && frame_at(i) != found)
		i += align;
	KUNIT_ASSERT_LT(test, i, MODEL_FRAMES);
	KUNIT_ASSERT_EQ(test, found, frame_at(i));
	KUNIT_ASSERT_EQ(test, find_next_zero_bit(m->free, i + frames, i), i + frames);
	gok_pagealloc_set(&m->pa, found, frames, false);
	model_mark(m, i, frames, false);
}

/* Hold, free or drop the frames from @i that are all in the state to allow it. */
static void model_change(struct model *m, unsigned long i, unsigned long frames, bool dropping)
{
	unsigned long end = min(i + frames, round_up(i + 1, GOK_CHUNK_FRAMES));

	if (!test_bit(i, m->held)) {
		frames = find_next_bit(m->held, end, i) - i;
		hold(&m->pa, frame_at(i), frames);
		bitmap_set(m->held, i, frames);
		model_mark(m, i, frames, true);
	} else if (!test_bit(i, m->free)) {
		end = dropping ? end : min(i + frames, round_up(i + 1, STRETCH));
		end = find_next_zero_bit(m->held, end, i);
		frames = find_next_bit(m->free, end, i) - i;
		if (dropping) {
			drop(&m->pa, frame_at(i), frames);
			bitmap_clear(m->held, i, frames);
		} else {
			gok_pagealloc_set(&m->pa, frame_at(i), frames, true);
			model_mark(m, i, frames, true);
		}
	}
}

static void check_neighbours(struct kunit *test, struct model *m, unsigned long i)
{
	unsigned long chunk = round_down(i, GOK_CHUNK_FRAMES);
	unsigned long next = find_next_bit(m->held, MODEL_FRAMES, chunk);
	struct gok_pnode *node = gok_pagealloc_next(&m->pa, 0, frame_at(i));

	KUNIT_ASSERT_EQ(test, node ? node->first : 0,
			next < MODEL_FRAMES ? round_down(frame_at(next), GOK_CHUNK_FRAMES) : 0);
}

static bool is_idle_chunk(struct model *m, unsigned long i)
{
	unsigned long *held = m->held + i / BITS_PER_LONG, *free = m->free + i / BITS_PER_LONG;

	return !bitmap_empty(held, GOK_CHUNK_FRAMES) && bitmap_equal(held, free, GOK_CHUNK_FRAMES);
}

static bool is_free_page(struct model *m, unsigned long i)
{
	return find_next_zero_bit(m->free, i + GOK_PAGE_FRAMES, i) == i + GOK_PAGE_FRAMES;
}

/* The last page that is all free, or MODEL_FRAMES. */
static unsigned long last_free_page(struct model *m)
{
	unsigned long i = MODEL_FRAMES, last;

	while ((last = find_last_bit(m->free, i)) < i) {
		i = round_down(last, GOK_PAGE_FRAMES);
		if (is_free_page(m, i))
			return i;
	}
	return MODEL_FRAMES;
}

static void check_stranded(struct kunit *test, struct model *m)
{
	unsigned long i, stranded = 0;

	for_each_set_bit(i, m->free, MODEL_FRAMES)
		stranded += !is_free_page(m, round_down(i, GOK_PAGE_FRAMES));
	KUNIT_ASSERT_EQ(test, m->pa.stranded, stranded);
}

static void check_least_needed(struct kunit *test, struct model *m)
{
	struct gok_pnode *chunk = gok_pagealloc_least_needed(&m->pa);
	unsigned long last = last_free_page(m), i;

	for (i = 0; i < MODEL_FRAMES && !is_idle_chunk(m, i); i += GOK_CHUNK_FRAMES)
		;
	KUNIT_ASSERT_EQ(test, !chunk, min(i, last) == MODEL_FRAMES);
	if (i < MODEL_FRAMES)
		KUNIT_ASSERT_TRUE(test, chunk->sum &&
				  bitmap_equal(chunk->held, chunk->free, GOK_CHUNK_FRAMES));
	else if (chunk)
		KUNIT_ASSERT_EQ(test, chunk->first, round_down(frame_at(last), GOK_CHUNK_FRAMES));
}

static void run_model(struct kunit *test, u64 seed)
{
	struct model *m = kunit_kzalloc(test, sizeof(*m), GFP_KERNEL);
	unsigned long step, i, frames;
	struct rnd_state random;

	prandom_seed_state(&random, seed);
	bitmap_fill(m->used, MODEL_FRAMES);
	for (step = 0; step < 4000; step++) {
		u32 choice = prandom_u32_state(&random) % 16;

		i = prandom_u32_state(&random) % MODEL_FRAMES;
		frames = 1 + prandom_u32_state(&random) % (4 << prandom_u32_state(&random) % 10);
		/* Phases that fill and drain reach both long runs and a full tree. */
		if (choice < (step / 500 % 2 ? 10 : 2))
			model_take(test, m, frames, choice ? 1 : BIT(i % 10));
		else
			model_change(m, i, frames, choice == 15);
		KUNIT_ASSERT_EQ(test, m->pa.free, bitmap_weight(m->free, MODEL_FRAMES));
		KUNIT_ASSERT_EQ(test, m->pa.held, bitmap_weight(m->held, MODEL_FRAMES));
		KUNIT_ASSERT_EQ(test, gok_pagealloc_is_free(&m->pa, frame_at(i), 1),
				test_bit(i, m->free));
		KUNIT_ASSERT_TRUE(test,
				  !m->pa.lacks || model_find(m, m->pa.lacks, 1) == MODEL_FRAMES);
		check_neighbours(test, m, i);
		check_least_needed(test, m);
		if (!(step % 100))
			check_stranded(test, m);
	}
	for (frames = 64; frames; frames /= 8)
		while (model_find(m, frames, 1) < MODEL_FRAMES)
			model_take(test, m, frames, 1);
	while (m->pa.held)
		model_change(m, find_first_bit(m->held, MODEL_FRAMES), GOK_CHUNK_FRAMES, true);
	KUNIT_EXPECT_NULL(test, m->pa.roots);
	KUNIT_EXPECT_EQ(test, m->pa.chunks, 0);
}

static void random_operations_agree_with_a_bitmap(struct kunit *test)
{
	u64 seed;

	for (seed = 1; seed <= 3; seed++)
		run_model(test, seed);
}

static struct kunit_case cases[] = {
	KUNIT_CASE(merge_joins_runs_at_borders),
	KUNIT_CASE(chunks_agree_with_a_bit_by_bit_scan),
	KUNIT_CASE(a_run_may_be_longer_than_a_root),
	KUNIT_CASE(random_operations_agree_with_a_bitmap),
	{}
};

PLAIN_SUITE(pagealloc, cases);
