// SPDX-License-Identifier: GPL-2.0
/* Object caches. */
#include <linux/delay.h>

#include "test.h"

static long try_cache(const char *name, size_t size, size_t align, unsigned int flags)
{
	struct gok_kmem_cache *cache = gok_kmem_cache_create(NULL, name, size, align, flags, NULL);

	gok_kmem_cache_destroy(cache);
	return PTR_ERR_OR_ZERO(cache);
}

static void kmem_creation_checks_its_arguments(void)
{
	static struct gok_kmem_cache *caches[116];
	int i;

	expect_eq(try_cache(NULL, 8, 0, 0), -EINVAL);
	expect_eq(try_cache("a", 0, 0, 0), -EINVAL);
	expect_eq(try_cache("a", 8, 24, 0), -EINVAL);
	expect_eq(try_cache("a", 8, 0, BIT(1)), -EINVAL);
	expect_eq(try_cache("a", SIZE_MAX, 0, 0), -EINVAL);
	expect_eq(gok_kmem_cache_destroy(NULL), 0);
	new_heap(0, 0, 0);
	for (i = 0; i < ARRAY_SIZE(caches); i++)
		caches[i] = gok_kmem_cache_create(test_heap, "many", 8 + i, 0, 0, NULL);
	expect(!IS_ERR(caches[114]) && caches[115] == ERR_PTR(-ENOSPC));
	while (i--)
		gok_kmem_cache_destroy(caches[i]);
}

/* A guarded object has only the size that was asked for. */
static void check_shape(size_t size, size_t align, bool guarded)
{
	struct gok_kmem_cache *cache =
		gok_kmem_cache_create(test_heap, "shape", size, align, 0, NULL);
	size_t least = IS_ENABLED(CONFIG_KASAN) ? 8 : 2, slot = ALIGN(size, max(align ?: 8, least));
	static u8 *p[40];
	int i;

	if (guarded)
		slot = size;
	for (i = 0; i < ARRAY_SIZE(p); i++) {
		p[i] = gok_kmem_cache_alloc(cache, GFP_KERNEL | __GFP_ZERO);
		expect(IS_ALIGNED((unsigned long)p[i], align ?: 8) && !memchr_inv(p[i], 0, size));
		memset(p[i], i + 1, size);
	}
	expect_eq(stats_of(test_heap).live_bytes, ARRAY_SIZE(p) * slot);
	for (i = 0; i < ARRAY_SIZE(p); i++)
		expect(!memchr_inv(p[i], i + 1, size) && goksize(p[i]) == slot);
	gokfree_bulk(ARRAY_SIZE(p), (void **)p);
	expect_eq(gok_kmem_cache_destroy(cache), 0);
}

static void kmem_a_slot_is_the_size_rounded_to_the_alignment(void)
{
	static const size_t shapes[][2] = {
		{ 6, 2 }, { 20, 4 }, { 1, 0 }, { 104, 0 }, { 100, 64 }, { 1100, 0 }, { 4104, 0 },
		{ 100, SZ_8K }, { 20000, 0 }, { 50000, 0 }, { 200000, 0 },
	};
	unsigned int flags, i;

	for (flags = 0; flags <= GOK_HEAP_DEBUG; flags++) {
		new_heap(0, 0, flags);
		for (i = 0; i < ARRAY_SIZE(shapes); i++)
			check_shape(shapes[i][0], shapes[i][1], flags);
		gok_heap_shrink(test_heap);
		expect_eq(stats_of(test_heap).held_bytes, stats_of(test_heap).metadata_bytes);
	}
}

static atomic_t constructed;

static void construct(void *object)
{
	*(long *)object = 42;
	atomic_inc(&constructed);
}

static void kmem_a_constructor_runs_once_for_a_slot(void)
{
	struct gok_kmem_cache *cache;
	long *p, *keeps_the_span;
	int i, before;

	move_to_cpu(0);
	cache = gok_kmem_cache_create(new_heap(0, 0, 0), "made", 200, 0, 0, construct);
	keeps_the_span = gok_kmem_cache_alloc(cache, GFP_KERNEL);
	before = atomic_read(&constructed);
	for (i = 0; i < 100; i++) {
		p = gok_kmem_cache_alloc(cache, GFP_KERNEL);
		expect_eq(*p, 42);
		gokfree(p);
	}
	expect_eq(atomic_read(&constructed), before);
	gokfree(keeps_the_span);
	expect_eq(gok_kmem_cache_destroy(cache), 0);
}

static struct gok_kmem_cache *cache;

/* Allocate and free until reclaim has done all it can, which a reader must outlast. */
static void kmem_a_reader_finds_its_type_for_a_grace_period(void)
{
	struct chain *chain = NULL;
	long *p;

	cache = gok_kmem_cache_create(new_heap(SZ_512K, 0, 0), "safe", 200, 0,
				      GOK_KMEM_TYPESAFE_BY_RCU, construct);
	p = gok_kmem_cache_alloc(cache, GFP_KERNEL);
	rcu_read_lock();
	gokfree(p);
	while (chain_add(&chain, gok_heap_zalloc(test_heap, 1000, GFP_ATOMIC)))
		;
	expect(gokalloc_owns(p) && READ_ONCE(*p) == 42);
	rcu_read_unlock();
	chain_free(&chain);
	gok_heap_shrink(test_heap);
	expect_eq(stats_of(test_heap).held_bytes, stats_of(test_heap).metadata_bytes);
	expect_eq(gok_kmem_cache_destroy(cache), 0);
}

static void kmem_frees_are_checked_and_the_limit_holds(void)
{
	struct chain *chain = NULL;
	void *p;

	cache = gok_kmem_cache_create(new_heap(SZ_1M, 0, 0), "bounded", 1000, 0, 0, NULL);
	p = gok_kmem_cache_alloc(cache, GFP_KERNEL);
	gokfree(p + 8);
	gokfree(p);
	gokfree(p);
	expect_eq(stats_of(test_heap).bad_frees, 2);
	while (chain_add(&chain, gok_kmem_cache_alloc(cache, GFP_KERNEL)))
		;
	expect_le(SZ_1M / 100 * 85, stats_of(test_heap).live_bytes);
	expect_le(stats_of(test_heap).held_bytes, SZ_1M);
	chain_free(&chain);
	expect_eq(gok_kmem_cache_destroy(cache), 0);
}

static void misuse_a_cache_is_destroyed_twice_or_late(void)
{
	u64 bad_frees = stats_of(NULL).bad_frees;
	struct gok_kmem_cache *late;

	cache = gok_kmem_cache_create(new_heap(0, 0, 0), "twice", 100, 0, 0, NULL);
	late = gok_kmem_cache_create(test_heap, "late", 100, 0, 0, NULL);
	gok_kmem_cache_destroy(cache);
	expect_eq(gok_kmem_cache_destroy(cache), 0);
	expect_eq(stats_of(NULL).bad_frees, bad_frees + 1);
	drop_heap();
	expect_eq(gok_kmem_cache_destroy(late), 0);
	expect_eq(stats_of(NULL).bad_frees, bad_frees + 2);
}

static void step_hold_a_cache(void)
{
	int i;

	cache = gok_kmem_cache_create(new_heap(0, 0, 0), "my things", 100, 0, 0, NULL);
	for (i = 0; i < 500; i++)
		expect(gok_kmem_cache_alloc(cache, GFP_KERNEL));
}

static void step_drop_the_cache(void)
{
	expect_eq(gok_kmem_cache_destroy(cache), 500);
	expect_eq(stats_of(test_heap).live_objects, 0);
}

const struct test_case kmem_cases[] = {
	CASE(kmem_creation_checks_its_arguments),
	CASE(kmem_a_slot_is_the_size_rounded_to_the_alignment),
	CASE(kmem_a_constructor_runs_once_for_a_slot),
	CASE(kmem_a_reader_finds_its_type_for_a_grace_period),
	CASE(kmem_frees_are_checked_and_the_limit_holds),
	CASE(misuse_a_cache_is_destroyed_twice_or_late),
	CASE(step_hold_a_cache),
	CASE(step_drop_the_cache),
	{}
};
