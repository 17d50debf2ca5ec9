// SPDX-License-Identifier: GPL-2.0
/* The base tier: metadata pools and the account. */
#include "fixture.h"

static void pages_follow_their_items(struct kunit *test)
{
	static struct gok_account account = { .limit = 3 * PAGE_SIZE };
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
	KUNIT_EXPECT_TRUE(test, gok_fixalloc_trim(&pool, true));
	KUNIT_EXPECT_EQ(test, atomic_long_read(&account.metadata), 3 * PAGE_SIZE);
	KUNIT_EXPECT_FALSE(test, gok_fixalloc_trim(&pool, true));
	KUNIT_EXPECT_EQ(test, atomic_long_read(&account.metadata), PAGE_SIZE);
	gok_fixalloc_destroy(&pool);
	KUNIT_EXPECT_EQ(test, atomic_long_read(&account.held), 0);
}

static void a_bounded_pool_stops_growing(struct kunit *test)
{
	struct gok_account account = { .limit = 128 * PAGE_SIZE };
	struct gok_fixalloc pool;
	int items = 0;

	gok_fixalloc_init(&pool, GOK_FIXALLOC_SIZE(4), NUMA_NO_NODE, &account);
	gok_fixalloc_bound(&pool, SIZE_MAX);
	while (gok_fixalloc_get(&pool, GFP_KERNEL))
		items++;
	KUNIT_EXPECT_EQ(test, items, 8);
	gok_fixalloc_destroy(&pool);
}

static void only_nofail_passes_the_limit(struct kunit *test)
{
	struct gok_account account = { .limit = 100 };

	KUNIT_EXPECT_TRUE(test, gok_charge(&account, 100, GFP_KERNEL));
	KUNIT_EXPECT_FALSE(test, gok_charge(&account, 1, GFP_KERNEL));
	KUNIT_EXPECT_TRUE(test, gok_charge(&account, 1, GFP_KERNEL | __GFP_NOFAIL));
	KUNIT_EXPECT_EQ(test, gok_room(&account), 0);
}

static struct kunit_case base_cases[] = {
	KUNIT_CASE(pages_follow_their_items),
	KUNIT_CASE(a_bounded_pool_stops_growing),
	KUNIT_CASE(only_nofail_passes_the_limit),
	{}
};

PLAIN_SUITE(base, base_cases);
