// SPDX-License-Identifier: GPL-2.0
/* Large objects: their spares, and growing in place. */
#include "fixture.h"

static void a_spare_serves_any_request_of_its_order(struct kunit *test)
{
	/* In a heap that is large enough for a spare not to be a surplus. */
	void **rest = alloc_many(test, SZ_4M, 1), *p, *near, *far;

	/* The first is turned away, which earns capacity for the second. */
	gokfree(gok_heap_alloc(test->priv, 100 * GOK_FRAME_SIZE, GFP_KERNEL));
	p = gok_heap_alloc(test->priv, 100 * GOK_FRAME_SIZE, GFP_KERNEL);
	gokfree(p);
	far = gok_heap_alloc(test->priv, 48 * GOK_FRAME_SIZE, GFP_KERNEL);
	near = gok_heap_alloc(test->priv, 80 * GOK_FRAME_SIZE, GFP_KERNEL);
	KUNIT_EXPECT_PTR_NE(test, far, p);
	KUNIT_EXPECT_PTR_EQ(test, near, p);
	KUNIT_EXPECT_EQ(test, goksize(near), 80 * GOK_FRAME_SIZE);
	KUNIT_EXPECT_EQ(test, census_of(test->priv).tail_bytes, (16 + 48) * GOK_FRAME_SIZE);
	gokfree(far);
	gokfree(near);
	gokfree(*rest);
}

static void spares_keep_to_the_budget(struct kunit *test)
{
	struct gok_heap *heap = test->priv;
	int round;

	heap->objects.caches.budget = SZ_2M;
	for (round = 0; round < 3; round++)
		gokfree_bulk(100, alloc_many(test, SZ_128K, 100));
	KUNIT_EXPECT_EQ(test, census_of(heap).large_spare_bytes, SZ_2M);
}

/* Another object keeps taking the frames behind it. */
static void a_growing_object_is_copied_about_once(struct kunit *test)
{
	void **others = kunit_kcalloc(test, 512, sizeof(*others), GFP_KERNEL);
	void *p = gok_heap_alloc(test->priv, GOK_FRAME_SIZE, GFP_KERNEL), *moved;
	size_t frames, copied = 0;

	for (frames = 1; frames < 512; frames++, p = moved) {
		others[frames] = gok_heap_alloc(test->priv, GOK_FRAME_SIZE, GFP_KERNEL);
		moved = gokrealloc(p, (frames + 1) * GOK_FRAME_SIZE, GFP_KERNEL);
		KUNIT_ASSERT_NOT_NULL(test, moved);
		KUNIT_ASSERT_EQ(test, goksize(moved),
				gokalloc_size_roundup((frames + 1) * GOK_FRAME_SIZE));
		copied += moved == p ? 0 : frames;
	}
	KUNIT_EXPECT_LE(test, copied, 2 * 512);
	gokfree(p);
	gokfree_bulk(512, others);
}

static struct kunit_case large_cases[] = {
	KUNIT_CASE(a_growing_object_is_copied_about_once),
	KUNIT_CASE(a_spare_serves_any_request_of_its_order),
	KUNIT_CASE(spares_keep_to_the_budget),
	{}
};

HEAP_SUITE(large, large_cases);
