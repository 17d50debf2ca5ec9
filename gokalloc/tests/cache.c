// SPDX-License-Identifier: GPL-2.0
/* The cache tier: centrals, bins, stealing, spares, large spans and tiny blocks. */
#include "fixture.h"

#include "cache/reserve.h"
#include "diagnose/profile.h"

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
