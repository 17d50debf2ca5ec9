// SPDX-License-Identifier: GPL-2.0
/* The bins: their capacity, races to free, draining, and the reserve's slots. */
#include "fixture.h"

#include "cache/reserve.h"
#include "diagnose/profile.h"

static void a_hit_takes_no_lock(struct kunit *test)
{
	void *p = gok_heap_alloc(test->priv, 72, GFP_KERNEL);
	unsigned int rate = xchg(&gok_profile_rate, 0);
	unsigned long locks;
	int i;

	gokfree(p);
	locks = gok_lock_count(&cache_of(test->priv, 0)->lock);
	for (i = 0; i < 100; i++) {
		KUNIT_EXPECT_PTR_EQ(test, gok_heap_alloc(test->priv, 72, GFP_KERNEL), p);
		gokfree(p);
	}
	gok_profile_rate = rate;
	KUNIT_EXPECT_EQ(test, gok_lock_count(&cache_of(test->priv, 0)->lock), locks);
	KUNIT_EXPECT_EQ(test, class_stats(test->priv, gok_class_of(72)).allocs, 101);
	KUNIT_EXPECT_EQ(test, class_stats(test->priv, gok_class_of(72)).frees, 101);
}

static void capacity_follows_use_within_the_share(struct kunit *test)
{
	struct gok_heap *heap = test->priv;
	struct gok_caches *caches = &heap->objects.caches;
	size_t size;

	caches->budget = SZ_256K;
	gokfree_bulk(1, alloc_many(test, SZ_2K, 1));
	KUNIT_EXPECT_LE(test, cache_of(heap, 0)->bin_bytes, SZ_8K);
	gokfree_bulk(500, alloc_many(test, SZ_2K, 500));
	KUNIT_EXPECT_EQ(test, cache_of(heap, 0)->bin_bytes, GOK_MAX_BIN_SLOTS * SZ_2K);
	for (size = 512; size <= SZ_16K; size += size / 2) {
		gokfree_bulk(200, alloc_many(test, size, 200));
		/* Those that came first give way. */
		KUNIT_EXPECT_GE(test, capacity_of(heap, gok_class_of(size)), 1);
	}
	KUNIT_EXPECT_LE(test, census_of(heap).cache_bytes, SZ_256K);
}

static void a_small_heap_has_small_bins(struct kunit *test)
{
	struct gok_heap *heap = test->priv;
	size_t size, round, n;

	for (round = 0; round < 4; round++)
		for (size = 64; size <= SZ_32K; size = gokalloc_size_roundup(size + 1)) {
			n = min(SZ_256K / size, 2 * GOK_MAX_BIN_SLOTS);
			gokfree_bulk(n, alloc_many(test, size, n));
		}
	/* Its share is under 768 KiB, and its misses earn a little more. */
	KUNIT_EXPECT_LE(test, cache_of(heap, 0)->bin_bytes, SZ_1M);
	KUNIT_EXPECT_LE(test, gok_held(&heap->account), 7 * SZ_512K);
}

/* The load needs more than a small heap's share. It goes straight to the tier, to be quick. */
static void a_cache_that_keeps_missing_earns_capacity(struct kunit *test)
{
	struct gok_need need = { .gfp = GFP_KERNEL, .nid = numa_mem_id() };
	const struct gok_class *class = &gok_classes[gok_class_of(SZ_32K)];
	struct gok_heap *heap = test->priv;
	struct gok_slot slots[12];
	unsigned int round, i;
	bool sample;

	for (round = 0; round < 3000; round++, cond_resched()) {
		for (i = 0; i < ARRAY_SIZE(slots); i++)
			KUNIT_ASSERT_TRUE(test, gok_cache_alloc(&heap->objects.caches, class, &need,
								&slots[i], &sample));
		for (i = 0; i < ARRAY_SIZE(slots); i++)
			gok_cache_free(&heap->objects.caches, gok_own_span(slots[i].ptr), slots[i]);
		if (round == 10)
			KUNIT_EXPECT_LT(test, capacity_of(heap, class->id), 12);
	}
	KUNIT_EXPECT_GE(test, capacity_of(heap, class->id), 12);
	empty_caches(heap, GOK_RECLAIM_BINS);
	KUNIT_EXPECT_EQ(test, cache_of(heap, 0)->earned, 0);
}

static void an_interrupt_leaves_a_busy_cache_alone(struct kunit *test)
{
	struct gok_heap *heap = test->priv;
	void **old = alloc_many(test, 72, 2), *new;
	struct gok_cache *cache = cache_of(heap, 0);
	struct gok_bin *bin = &gok_central(cache, gok_class_of(72))->bin, before = *bin;

	cache->gate.open = 0;
	new = gok_heap_alloc(heap, 72, GFP_NOWAIT);
	gokfree_bulk(2, old);
	KUNIT_EXPECT_EQ(test, cache->gate.open, 0);
	cache->gate.open = 1;
	KUNIT_EXPECT_NOT_NULL(test, new);
	KUNIT_EXPECT_EQ(test, memcmp(bin, &before, sizeof(before)), 0);
	gokfree(new);
}

static void mixed_slots_come_apart(struct kunit *test)
{
	void **p;
	int i;

	need_two_cpus(test);
	p = alloc_many(test, 64, 1000);
	move_to_cpu(1);
	for (i = 0; i < 1000; i += 2) {
		/* The first CPU seems busy for as long as this may take. */
		WRITE_ONCE(cache_of(test->priv, 0)->used_at, jiffies + 10 * HZ);
		gokfree(p[i]);
		p[i] = gok_heap_alloc(test->priv, 64, GFP_KERNEL);
		KUNIT_ASSERT_PTR_EQ(test, gok_own_span(p[i])->cache, cache_of(test->priv, 1));
	}
	KUNIT_EXPECT_LE(test, census_of(test->priv).central_locks, 20 + 500 / 50);
	gokfree_bulk(1000, p);
}

/* Both CPUs see the object live, and then each caches its slot. */
static void race_to_free(struct kunit *test, int first_cpu, int second_cpu)
{
	struct gok_heap *heap = test->priv;
	void **p = alloc_many(test, 72, 2), **again;
	struct gok_span *span = gok_own_span(p[0]);
	u8 *state = &span->state[gok_slot_index(span, p[0])];
	u64 bad_frees = census_of(heap).stats.bad_frees;
	int i, copies = 0;

	gok_profile_forget(span, p[0]);
	for (i = 0; i < 2; i++) {
		*state = GOK_LIVE;
		if (i)
			gok_kmemleak_alloc(p[0], span->size, GFP_KERNEL);
		move_to_cpu(i ? second_cpu : first_cpu);
		gokfree(p[0]);
	}
	move_to_cpu(0);
	again = alloc_many(test, 72, 200);
	empty_caches(heap, GOK_RECLAIM_BINS);
	for (i = 0; i < 200; i++)
		copies += again[i] == p[0];
	KUNIT_EXPECT_LE(test, copies, 1);
	KUNIT_EXPECT_EQ(test, census_of(heap).stats.bad_frees, bad_frees + 1);
	KUNIT_EXPECT_EQ(test, census_of(heap).stats.live_objects, 201);
	gokfree_bulk(200, again);
	gokfree(p[1]);
	empty_caches(heap, GOK_RECLAIM_BINS);
}

static void a_slot_that_two_cpus_freed_is_handed_out_once(struct kunit *test)
{
	need_two_cpus(test);
	race_to_free(test, 0, 1);
	race_to_free(test, 1, 0);
	/* Both copies may also come to lie in the owner's bin. */
	race_to_free(test, 0, 0);
}

/* Its slots may have gone without its capacity, which is counted by the class's size. */
static void no_bin_outlasts_its_class(struct kunit *test)
{
	struct gok_need need = { .gfp = GFP_KERNEL, .nid = numa_mem_id() };
	struct gok_class wanted = { .size = SZ_4K, .name = RCU_INITIALIZER("made") };
	struct gok_caches *caches = &((struct gok_heap *)test->priv)->objects.caches;
	const struct gok_class *class = gok_class_make(caches, &wanted);
	struct gok_slot slot;
	bool sample;

	KUNIT_ASSERT_NOT_ERR_OR_NULL(test, class);
	KUNIT_ASSERT_TRUE(test, gok_cache_alloc(caches, class, &need, &slot, &sample));
	gok_cache_free(caches, gok_own_span(slot.ptr), slot);
	KUNIT_ASSERT_TRUE(test, gok_cache_alloc_cached(caches, class, &slot, &sample));
	gok_slots_return(caches, &slot, 1, false);
	KUNIT_EXPECT_GT(test, cache_of(test->priv, 0)->bin_bytes, 0);
	gok_class_unmake(caches, class);
	KUNIT_EXPECT_EQ(test, cache_of(test->priv, 0)->bin_bytes, 0);
}

/* A nolock cache's bins may have its slots among others. */
static void the_reserve_keeps_one_empty_span_of_a_class(struct kunit *test)
{
	struct gok_heap *heap = gok_heap_create("kunit-reserve",
						&(struct gok_heap_opts){ .reserve = SZ_256K });
	const struct gok_class *class = &gok_classes[gok_class_of(SZ_32K)];
	struct gok_need need = { .gfp = GFP_KERNEL, .nid = numa_mem_id() };
	struct gok_caches *caches = &heap->objects.caches;
	struct gok_slot slots[SZ_256K / SZ_16K];
	struct gok_reserve *reserve;
	unsigned int i;
	bool sample;

	KUNIT_ASSERT_NOT_ERR_OR_NULL(test, heap);
	reserve = caches->reserve;
	KUNIT_ASSERT_TRUE(test, gok_cache_alloc(caches, class, &need, &slots[0], &sample));
	for (i = 1; i <= SZ_256K / SZ_32K; i++)
		KUNIT_ASSERT_TRUE(test, gok_reserve_alloc(reserve, class, &need, &slots[i]));
	gok_slots_return(caches, slots, i, true);
	KUNIT_EXPECT_EQ(test, gok_central(reserve->cache, class->id)->spans, 1);
	/* Another class may have every frame, the kept span's too. */
	class = &gok_classes[gok_class_of(SZ_16K)];
	for (i = 0; i < ARRAY_SIZE(slots); i++)
		KUNIT_ASSERT_TRUE(test, gok_reserve_alloc(reserve, class, &need, &slots[i]));
	gok_slots_return(caches, slots, ARRAY_SIZE(slots), true);
	KUNIT_EXPECT_EQ(test, gok_heap_destroy(heap), 0);
}

/* Only a gap out of line is left for the first large object, whose span must then not stay. */
static void the_reserve_packs_a_power_of_two_whatever_came_before(struct kunit *test)
{
	struct gok_heap_opts opts = { .limit = SZ_1M, .reserve = SZ_1M };
	struct gok_heap *heap = gok_heap_create("kunit-reserve", &opts);
	void **objects = kunit_kcalloc(test, SZ_1M / SZ_4K, sizeof(void *), GFP_KERNEL);
	unsigned int round, n, fitted[2];
	unsigned long gap;

	KUNIT_ASSERT_NOT_ERR_OR_NULL(test, heap);
	KUNIT_ASSERT_NOT_NULL(test, objects);
	for (round = 0; round < 2; round++) {
		for (n = 0; (objects[n] = gok_heap_alloc(heap, SZ_32K, GFP_KERNEL));)
			n++;
		fitted[round] = n;
		gap = (unsigned long)objects[1] + SZ_8K;
		gokfree_bulk(n, objects);
		for (n = 0; (objects[n] = gok_heap_alloc(heap, SZ_4K, GFP_KERNEL));)
			n++;
		for (n = 0; objects[n]; n++) {
			if ((unsigned long)objects[n] - gap >= SZ_32K)
				continue;
			gokfree(objects[n]);
			objects[n] = ZERO_SIZE_PTR;
		}
		gokfree(gok_heap_alloc(heap, SZ_32K, GFP_KERNEL));
		gokfree_bulk(n, objects);
	}
	KUNIT_EXPECT_EQ(test, fitted[1], fitted[0]);
	KUNIT_EXPECT_EQ(test, gok_heap_destroy(heap), 0);
}

/* Any mix of ready slots, stale ones and remote frees comes out whole, however it is drained. */
static void a_drain_loses_no_slot(struct kunit *test)
{
	unsigned int class = gok_class_of(96), round, own, remote;
	struct gok_heap *heap = test->priv;
	struct rnd_state random;
	struct gok_cache *cache;
	long timeout = 10 * HZ;
	void **theirs;

	need_two_cpus(test);
	prandom_seed_state(&random, 1);
	for (round = 0; round < 40; round++) {
		own = prandom_u32_state(&random) % 150 + 1;
		remote = prandom_u32_state(&random) % 150 + 1;
		move_to_cpu(1);
		theirs = alloc_many(test, 96, remote);
		move_to_cpu(0);
		gokfree_bulk(own, alloc_many(test, 96, own));
		gokfree_bulk(remote, theirs);
		cache = cache_of(heap, 0);
		gok_drain(cache, round % 3 ? GOK_DRAIN_STALE : GOK_DRAIN_ALL, NO_QUOTA, &timeout);
		KUNIT_ASSERT_EQ(test, class_stats(heap, class).live, 0);
		KUNIT_ASSERT_EQ(test, cache->bin_slots, gok_central(cache, class)->capacity);
		KUNIT_ASSERT_TRUE(test, round % 3 || !cache->bin_slots);
	}
}

static struct kunit_case bin_cases[] = {
	KUNIT_CASE(a_hit_takes_no_lock),
	KUNIT_CASE(capacity_follows_use_within_the_share),
	KUNIT_CASE(a_small_heap_has_small_bins),
	KUNIT_CASE(a_cache_that_keeps_missing_earns_capacity),
	KUNIT_CASE(an_interrupt_leaves_a_busy_cache_alone),
	KUNIT_CASE(mixed_slots_come_apart),
	KUNIT_CASE(a_slot_that_two_cpus_freed_is_handed_out_once),
	KUNIT_CASE(no_bin_outlasts_its_class),
	KUNIT_CASE(the_reserve_keeps_one_empty_span_of_a_class),
	KUNIT_CASE(the_reserve_packs_a_power_of_two_whatever_came_before),
	KUNIT_CASE(a_drain_loses_no_slot),
	{}
};

HEAP_SUITE(bin, bin_cases);
