// SPDX-License-Identifier: GPL-2.0
/* Tiny objects, which share 16-byte blocks. */
#include "fixture.h"

static void blocks_follow_go_s_rules(struct kunit *test)
{
	static const struct {
		u8 size, block, offset;
	} steps[] = {
		{ 1, 0, 0 }, { 2, 0, 2 }, { 3, 0, 4 }, { 4, 0, 8 },
		{ 15, 4, 0 },	/* has less room left, so the old block stays */
		{ 1, 0, 12 },
		{ 8, 6, 0 },	/* has more, and takes over */
		{ 8, 6, 8 },
	};
	void *p[ARRAY_SIZE(steps)];
	int i;

	for (i = 0; i < ARRAY_SIZE(steps); i++) {
		p[i] = gok_heap_alloc_tiny(test->priv, steps[i].size, GFP_KERNEL);
		KUNIT_EXPECT_PTR_EQ(test, p[i], p[steps[i].block] + steps[i].offset);
		KUNIT_EXPECT_EQ(test, (unsigned long)p[i] % 16, steps[i].offset);
		KUNIT_EXPECT_EQ(test, goksize(p[i]), steps[i].size);
	}
	KUNIT_EXPECT_EQ(test, gok_fixalloc_frame(gok_own_span(p[0]))->pool->size,
			GOK_FIXALLOC_SIZE(3));
	gokfree_bulk(5, p);
	KUNIT_EXPECT_EQ(test, class_stats(test->priv, GOK_TINY_CLASS).live, 2);
	gokfree_bulk(3, p + 5);
	empty_caches(test->priv, GOK_RECLAIM_BINS);
	KUNIT_EXPECT_EQ(test, class_stats(test->priv, GOK_TINY_CLASS).spans, 0);
}

static struct kunit_case tiny_cases[] = { KUNIT_CASE(blocks_follow_go_s_rules), {} };

HEAP_SUITE(tiny, tiny_cases);
