// SPDX-License-Identifier: GPL-2.0
/* The reclaim tier: the loop, and its one rule for what is stale. */
#include <linux/swap.h>

#include "fixture.h"

static void age(struct gok_heap *heap)
{
	struct gok_reclaim_control rc = GOK_RECLAIM_ALL;

	rc.stale_only = true;
	gok_reclaim(&heap->reclaim, &rc);
}

static void a_busy_bin_loses_what_it_did_not_need(struct kunit *test)
{
	unsigned int class = gok_class_of(SZ_1K), pass;

	gokfree_bulk(100, alloc_many(test, SZ_1K, 100));
	gokfree_bulk(1, alloc_many(test, 64, 1));
	age(test->priv);
	KUNIT_EXPECT_GE(test, class_stats(test->priv, class).cached, 50);
	for (pass = 0; pass < 2; pass++) {
		gokfree_bulk(1, alloc_many(test, SZ_1K, 1));
		age(test->priv);
	}
	KUNIT_EXPECT_EQ(test, class_stats(test->priv, class).cached, 1);
	KUNIT_EXPECT_EQ(test, class_stats(test->priv, gok_class_of(64)).spans, 0);
}

static void busy_spares_lose_what_they_did_not_need(struct kunit *test)
{
	int pass;

	gokfree_bulk(20, alloc_many(test, SZ_64K, 20));
	gokfree_bulk(20, alloc_many(test, SZ_64K, 20));
	for (pass = 0; pass < 2; pass++) {
		gokfree_bulk(3, alloc_many(test, SZ_64K, 3));
		age(test->priv);
	}
	KUNIT_EXPECT_EQ(test, census_of(test->priv).large_spare_bytes, 3 * SZ_64K);
}

static void a_frame_goes_after_a_whole_idle_interval(struct kunit *test)
{
	struct gok_heap *heap = test->priv;

	gokfree(gok_heap_alloc(heap, SZ_4M, GFP_KERNEL));
	age(heap);
	KUNIT_EXPECT_EQ(test, census_of(heap).stats.idle_bytes, SZ_4M);
	age(heap);
	KUNIT_EXPECT_EQ(test, census_of(heap).stats.idle_bytes, 0);
}

static void the_loop_stops_when_it_has_enough(struct kunit *test)
{
	struct gok_reclaim_control rc = GOK_RECLAIM_ALL;
	struct gok_heap *heap = test->priv;

	gokfree_bulk(1, alloc_many(test, 64, 1));
	gokfree(gok_heap_alloc(heap, SZ_4M, GFP_KERNEL));
	rc.bytes = SZ_1M;
	KUNIT_EXPECT_TRUE(test, gok_reclaim(&heap->reclaim, &rc));
	KUNIT_EXPECT_EQ(test, rc.released, SZ_1M);
	KUNIT_EXPECT_GT(test, class_stats(heap, gok_class_of(64)).cached, 0);
}

/* Free an object, and see whether the shrinker then tells the kernel of progress. */
static bool shrinker_claims_progress(struct kunit *test)
{
	struct gok_heap *heap = test->priv;
	struct shrink_control sc = { .gfp_mask = GFP_KERNEL, .nr_to_scan = SZ_1K };
	struct shrinker *shrinker = heap->reclaim.shrinker;
	void **p = alloc_many(test, SZ_16K, 1);
	struct reclaim_state state = {};

	sc.nid = page_to_nid(virt_to_page(*p));
	gokfree(*p);
	current->reclaim_state = &state;
	shrinker->scan_objects(shrinker, &sc);
	current->reclaim_state = NULL;
	return memchr_inv(&state, 0, sizeof(state));
}

/* The kernel would retry for ever, and kill nobody. A few rounds may free metadata too. */
static void frames_that_the_heap_took_back_are_no_progress(struct kunit *test)
{
	int round, claims = 0;

	KUNIT_EXPECT_TRUE(test, shrinker_claims_progress(test));
	for (round = 0; round < 40; round++)
		claims += shrinker_claims_progress(test);
	KUNIT_EXPECT_LE(test, claims, 4);
	KUNIT_EXPECT_GE(test, census_of(test->priv).stats.released_bytes, 20 * SZ_16K);
}

static struct kunit_case reclaim_cases[] = {
	KUNIT_CASE(a_busy_bin_loses_what_it_did_not_need),
	KUNIT_CASE(busy_spares_lose_what_they_did_not_need),
	KUNIT_CASE(a_frame_goes_after_a_whole_idle_interval),
	KUNIT_CASE(the_loop_stops_when_it_has_enough),
	KUNIT_CASE(frames_that_the_heap_took_back_are_no_progress),
	{}
};

HEAP_SUITE(reclaim, reclaim_cases);
