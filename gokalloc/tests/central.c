// SPDX-License-Identifier: GPL-2.0
/* The centrals: which span is filled, spares, and taking from other CPUs. */
#include "fixture.h"

static void the_fullest_span_is_filled_first(struct kunit *test)
{
	void **p = alloc_many(test, 512, 32);
	struct gok_cache *cache = cache_of(test->priv, 0);
	struct gok_slot next;
	struct gok_span *full = gok_own_span(p[0]);
	int i;

	/* The first span gets a single hole, and then each of the others many. */
	gokfree(xchg(&p[0], NULL));
	empty_caches(test->priv, GOK_RECLAIM_BINS);
	for (i = 1; i < 32; i++)
		if (gok_own_span(p[i]) != full && p[i] != gok_own_span(p[i])->base)
			gokfree(xchg(&p[i], NULL));
	empty_caches(test->priv, GOK_RECLAIM_BINS);
	gok_central_take(cache, gok_central(cache, full->class), &next, 1, false);
	KUNIT_EXPECT_PTR_EQ(test, gok_own_span(next.ptr), full);
	gok_slots_return(cache->caches, &next, 1, false);
	gokfree_bulk(32, p);
}

static void a_fill_visits_few_spans(struct kunit *test)
{
	unsigned int class = gok_class_of(SZ_2K), n = 4000, i;
	struct gok_slot *slots = kunit_kcalloc(test, 100, sizeof(*slots), GFP_KERNEL);
	void **p = alloc_many(test, SZ_2K, n);
	struct gok_cache *cache = cache_of(test->priv, 0);

	for (i = 0; i < n; i++)
		if (p[i] == gok_own_span(p[i])->base)
			gokfree(xchg(&p[i], NULL));
	empty_caches(test->priv, GOK_RECLAIM_BINS);
	i = gok_central_take(cache, gok_central(cache, class), slots, 100, false);
	KUNIT_EXPECT_TRUE(test, i >= 8 && i < 64);
	gok_slots_return(cache->caches, slots, i, false);
	gokfree_bulk(n, p);
}

/* Return all @n slots of a class at once. That must take at least @holds of the lock. */
static void expect_holds(struct kunit *test, size_t size, unsigned int n, unsigned long holds)
{
	struct gok_slot *slots = kunit_kcalloc(test, n, sizeof(*slots), GFP_KERNEL);
	struct gok_need need = { .gfp = GFP_KERNEL, .nid = numa_mem_id() };
	const struct gok_class *class = &gok_classes[gok_class_of(size)];
	struct gok_heap *heap = test->priv;
	struct gok_caches *caches = &heap->objects.caches;
	unsigned long before;
	unsigned int i;
	bool sample;

	KUNIT_ASSERT_NOT_NULL(test, slots);
	for (i = 0; i < n; i++)
		KUNIT_ASSERT_TRUE(test, gok_cache_alloc(caches, class, &need, &slots[i], &sample));
	empty_caches(heap, GOK_RECLAIM_BINS);
	before = gok_lock_count(&cache_of(heap, 0)->lock);
	gok_slots_return(caches, slots, n, false);
	KUNIT_EXPECT_GE(test, gok_lock_count(&cache_of(heap, 0)->lock) - before, holds);
	KUNIT_EXPECT_EQ(test, class_stats(heap, class->id).spans, 0);
}

/* The first has many spans, and the second has few with many slots. */
static void a_return_that_empties_many_spans_lets_interrupts_in(struct kunit *test)
{
	expect_holds(test, SZ_32K, 100, 2);
	expect_holds(test, 8, 6000, 2);
}

static void a_busy_class_gets_longer_spans(struct kunit *test)
{
	void **p = alloc_many(test, SZ_4K, 1000);

	KUNIT_EXPECT_EQ(test, gok_own_span(p[0])->frames, 1);
	KUNIT_EXPECT_GE(test, gok_own_span(p[10])->frames, 2);
	KUNIT_EXPECT_LE(test, gok_own_span(p[10])->frames, gok_page_align(2));
	KUNIT_EXPECT_EQ(test, gok_own_span(p[999])->frames, GOK_MAX_SPAN_FRAMES);
	gokfree_bulk(1000, p);
}

static void spares_grow_only_for_a_load_that_comes_back(struct kunit *test)
{
	struct gok_heap *heap = test->priv;
	u64 locks;
	int round;

	gokfree_bulk(4000, alloc_many(test, 200, 4000));
	KUNIT_EXPECT_EQ(test, cache_of(heap, 0)->spares.bytes, 0);
	for (round = 0; round < 6; round++) {
		locks = gok_heap_locks(&heap->objects);
		gokfree_bulk(4000, alloc_many(test, 200, 4000));
	}
	KUNIT_EXPECT_GT(test, cache_of(heap, 0)->spares.bytes, 700000);
	KUNIT_EXPECT_EQ(test, gok_heap_locks(&heap->objects), locks);
	KUNIT_EXPECT_EQ(test, verify(heap), 0);
}

static void a_new_load_gets_the_last_one_s_spares(struct kunit *test)
{
	struct gok_heap *heap = test->priv;
	unsigned long held;

	gokfree_bulk(500, alloc_many(test, SZ_16K, 500));
	gokfree_bulk(500, alloc_many(test, SZ_16K, 500));
	KUNIT_EXPECT_GT(test, cache_of(heap, 0)->spares.bytes, 7 * SZ_1M);
	held = local_space(heap)->pages.held;
	gokfree_bulk(512, alloc_many(test, SZ_8K, 512));
	KUNIT_EXPECT_LE(test, local_space(heap)->pages.held, held + 128);
}

/* Each load is made and freed on one CPU, but for one object in @odds. The next has the other. */
static void expect_loads_to_share(struct kunit *test, const size_t *sizes, unsigned int odds)
{
	struct gok_heap *heap = test->priv;
	unsigned int load, n[3], i;
	size_t peak = 0;
	void **p[3];

	for (load = 0; load < 3; load++) {
		move_to_cpu(load % 2);
		n[load] = SZ_8M / sizes[load];
		gokfree_bulk(n[load], alloc_many(test, sizes[load], n[load]));
		p[load] = alloc_many(test, sizes[load], n[load]);
		peak = max(peak, gok_held(&heap->account));
		for (i = 0; i < n[load]; i++)
			if (!odds || i % odds)
				gokfree(xchg(&p[load][i], NULL));
	}
	/* It depends on which frames the kernel gave. Two loads that did not share take 16 MiB. */
	KUNIT_EXPECT_LE_MSG(test, peak, 13 * SZ_1M, "for %zu, %zu and %zu bytes",
			    sizes[0], sizes[1], sizes[2]);
	for (load = 0; load < 3; load++)
		gokfree_bulk(n[load], p[load]);
	gok_heap_shrink(heap);
}

static void the_heap_does_not_grow_for_what_another_load_left(struct kunit *test)
{
	need_two_cpus(test);
	expect_loads_to_share(test, (size_t []){ SZ_8K, SZ_1M, SZ_4K }, 0);
	expect_loads_to_share(test, (size_t []){ SZ_256K, 6000, SZ_16K }, 0);
	/* These survivors would keep up to half of all pages of 64 KiB, on kmalloc too. */
	if (PAGE_SIZE < SZ_64K)
		expect_loads_to_share(test, (size_t []){ SZ_4K, SZ_2K, SZ_16K }, 64);
	expect_loads_to_share(test, (size_t []){ SZ_4K, SZ_4K, SZ_4K }, 8);
}

static void a_surplus_is_found_whatever_came_before(struct kunit *test)
{
	struct gok_heap *heap = test->priv;
	void **early = alloc_many(test, SZ_4K, 40), **p;
	size_t held;
	int i;

	for (i = 0; i < 40; i++)
		if (i % 4)
			gokfree(xchg(&early[i], NULL));
	empty_caches(heap, GOK_RECLAIM_BINS);
	p = alloc_many(test, SZ_4K, SZ_2K);
	held = gok_held(&heap->account);
	for (i = 0; i < SZ_2K; i++)
		if (i % 32)
			gokfree(xchg(&p[i], NULL));
	gokfree_bulk(256, alloc_many(test, SZ_16K, 256));
	KUNIT_EXPECT_LE(test, gok_held(&heap->account), held + SZ_1M);
	gokfree_bulk(SZ_2K, p);
	gokfree_bulk(40, early);
}

/* One CPU has made them all, and rests. */
static void replacing_another_cpu_s_objects_takes_no_more_memory(struct kunit *test)
{
	unsigned int n = 8000, i, at;
	struct gok_heap *heap = test->priv;
	struct rnd_state random;
	size_t held;
	void **p;

	need_two_cpus(test);
	prandom_seed_state(&random, 1);
	p = alloc_many(test, 512, n);
	held = gok_held(&heap->account);
	move_to_cpu(1);
	for (i = 0; i < 3 * n; i++) {
		/* In every other stretch the first CPU seems busy, so slots go back to it. */
		if (i / 1000 % 2)
			WRITE_ONCE(cache_of(heap, 0)->used_at, jiffies);
		at = prandom_u32_state(&random) % n;
		gokfree(p[at]);
		p[at] = gok_heap_alloc(heap, 512, GFP_KERNEL);
	}
	KUNIT_EXPECT_LE(test, gok_held(&heap->account), held + held / 8);
	gokfree_bulk(n, p);
}

static void a_batch_of_two_owners_takes_each_lock_about_once(struct kunit *test)
{
	struct gok_slot *slots = kunit_kcalloc(test, 100, sizeof(*slots), GFP_KERNEL);
	struct gok_need need = { .gfp = GFP_KERNEL, .nid = numa_mem_id() };
	const struct gok_class *class = &gok_classes[gok_class_of(64)];
	struct gok_caches *caches = &((struct gok_heap *)test->priv)->objects.caches;
	unsigned long before;
	unsigned int i;
	bool sample;

	need_two_cpus(test);
	for (i = 0; i < 100; i++) {
		move_to_cpu(i % 2);
		KUNIT_ASSERT_TRUE(test, gok_cache_alloc(caches, class, &need, &slots[i], &sample));
	}
	before = gok_lock_count(&cache_of(test->priv, 0)->lock);
	gok_slots_return(caches, slots, 100, false);
	KUNIT_EXPECT_LE(test, gok_lock_count(&cache_of(test->priv, 0)->lock) - before, 2);
}

static void another_cpu_s_surplus_is_taken_over(struct kunit *test)
{
	struct gok_heap *heap = test->priv;
	void **p, **q;
	u64 spans;
	int i;

	need_two_cpus(test);
	p = alloc_many(test, 256, 4096);
	spans = class_stats(heap, gok_class_of(256)).spans;
	for (i = 0; i < 4096; i++)
		if (i % 16)
			gokfree(xchg(&p[i], NULL));
	move_to_cpu(1);
	q = alloc_many(test, 256, 2048);
	KUNIT_EXPECT_EQ(test, class_stats(heap, gok_class_of(256)).spans, spans);
	gokfree_bulk(4096, p);
	gokfree_bulk(2048, q);
}

/* Another user of the cache may have seen a longer table than this call does. */
static void a_thief_stays_within_the_table(struct kunit *test)
{
	struct gok_heap *heap = test->priv;
	void **p = alloc_many(test, 64, 1);

	cache_of(heap, 0)->victim = gok_table_end(&heap->objects.caches);
	gokfree_bulk(1, alloc_many(test, 512, 1));
	KUNIT_EXPECT_EQ(test, cache_of(heap, 0)->victim, 0);
	gokfree(*p);
}

/* Two classes take turns, and then all of one goes. */
static void a_class_s_objects_share_their_pages(struct kunit *test)
{
	void **kept = kunit_kcalloc(test, 4000, sizeof(*kept), GFP_KERNEL);
	void **brief = kunit_kcalloc(test, 4 * 4000, sizeof(*brief), GFP_KERNEL);
	struct gok_heap *heap = test->priv;
	struct gok_stats stats;
	int i;

	for (i = 0; i < 4 * 4000; i++) {
		brief[i] = gok_heap_alloc(heap, SZ_1K, GFP_KERNEL);
		if (!(i % 4))
			kept[i / 4] = gok_heap_alloc(heap, 192, GFP_KERNEL);
	}
	gokfree_bulk(4 * 4000, brief);
	gok_heap_shrink(heap);
	gok_heap_stats(heap, &stats);
	KUNIT_EXPECT_LE(test, stats.held_bytes - stats.metadata_bytes,
			stats.live_bytes * 5 / 4 + 8 * PAGE_SIZE);
	gokfree_bulk(4000, kept);
}

static struct kunit_case central_cases[] = {
	KUNIT_CASE(the_fullest_span_is_filled_first),
	KUNIT_CASE(a_fill_visits_few_spans),
	KUNIT_CASE(a_return_that_empties_many_spans_lets_interrupts_in),
	KUNIT_CASE(a_busy_class_gets_longer_spans),
	KUNIT_CASE(spares_grow_only_for_a_load_that_comes_back),
	KUNIT_CASE(a_new_load_gets_the_last_one_s_spares),
	KUNIT_CASE(the_heap_does_not_grow_for_what_another_load_left),
	KUNIT_CASE(a_surplus_is_found_whatever_came_before),
	KUNIT_CASE(replacing_another_cpu_s_objects_takes_no_more_memory),
	KUNIT_CASE(a_batch_of_two_owners_takes_each_lock_about_once),
	KUNIT_CASE(another_cpu_s_surplus_is_taken_over),
	KUNIT_CASE(a_thief_stays_within_the_table),
	KUNIT_CASE(a_class_s_objects_share_their_pages),
	{}
};

HEAP_SUITE(central, central_cases);
