// SPDX-License-Identifier: GPL-2.0
/* The reclaim tier: the loop, and its one rule for what is stale. */
#include <linux/delay.h>
#include <linux/dma-mapping.h>
#include <linux/swap.h>

#include "fixture.h"

static void age_as(struct gok_heap *heap, unsigned int keep_percent)
{
	struct gok_reclaim_control rc = GOK_RECLAIM_ALL;

	rc.stale_only = true;
	rc.drain = GOK_DRAIN_STALE;
	rc.keep_percent = keep_percent;
	gok_reclaim(&heap->reclaim, &rc);
}

static void age(struct gok_heap *heap)
{
	age_as(heap, 0);
}

/* Documentation/design.rst tells this story, with these numbers. */
static void one_object_goes_down_and_back(struct kunit *test)
{
	unsigned int rate = xchg(&gok_profile_rate, 0), class = gok_class_of(200), i;
	struct gok_heap *heap = test->priv;
	struct gok_span *span;
	void *p[6];

	for (i = 0; i < ARRAY_SIZE(p); i++) {
		p[i] = gok_heap_alloc(heap, 200, GFP_KERNEL);
		KUNIT_EXPECT_EQ(test, capacity_of(heap, class), !i ? 0 : i < 5 ? 4 : 8);
	}
	gok_profile_rate = rate;
	span = gok_own_span(p[0]);
	/* Where DMA needs whole cache lines, such an object takes 256 bytes. */
	if (dma_get_cache_alignment() <= 16) {
		KUNIT_EXPECT_TRUE(test,
				  span->size == 208 && span->frames == 1 && span->nelems == 19);
		KUNIT_EXPECT_EQ(test, gok_fixalloc_frame(span)->pool->size, 160);
	}
	gokfree_bulk(ARRAY_SIZE(p), p);
	age(heap);
	KUNIT_EXPECT_EQ(test, class_stats(heap, class).spans, 1);
	age(heap);
	KUNIT_EXPECT_EQ(test, class_stats(heap, class).spans, 0);
	KUNIT_EXPECT_PTR_EQ(test, cache_of(heap, 0), &gok_no_cache);
	for (i = 2; i < 8; i++)
		age(heap);
	KUNIT_EXPECT_EQ(test, gok_space_held(local_space(heap)), 0);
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

static void idle_memory_goes_after_so_many_intervals(struct kunit *test)
{
	struct gok_heap *heap = test->priv;
	int load, pass;

	/* It is the same for a load that has come before. */
	for (load = 0; load < 2; load++) {
		gokfree_bulk(4, alloc_many(test, SZ_4M, 4));
		for (pass = 0; pass <= GOK_IDLE_INTERVALS; pass++)
			age(heap);
		KUNIT_EXPECT_EQ(test, census_of(heap).stats.idle_bytes, SZ_16M);
		age(heap);
		KUNIT_EXPECT_EQ(test, census_of(heap).stats.idle_bytes, 0);
	}
}

static void only_a_busy_heap_keeps_a_share_of_idle_frames(struct kunit *test)
{
	struct gok_heap *heap = test->priv;
	void **p = alloc_many(test, SZ_32K, 128);
	int pass;

	gokfree_bulk(128, alloc_many(test, SZ_32K, 128));
	empty_caches(heap, GOK_RECLAIM_BINS);
	for (pass = 0; pass < GOK_IDLE_INTERVALS + 3; pass++) {
		gok_space_put(local_space(heap), gok_space_take(local_space(heap), 1, 1), 1);
		age_as(heap, 10);
	}
	KUNIT_EXPECT_GE(test, census_of(heap).stats.idle_bytes, SZ_4M / 11);
	KUNIT_EXPECT_LE(test, census_of(heap).stats.idle_bytes, SZ_4M / 4);
	for (pass = 0; pass < GOK_IDLE_INTERVALS + 2; pass++)
		age_as(heap, 10);
	KUNIT_EXPECT_EQ(test, gok_space_releasable(local_space(heap)), 0);
	gokfree_bulk(128, p);
}

/* A frame that shares its page with a survivor has gone as far as it can once it is idle. */
static unsigned long frames_kept(struct gok_heap *heap)
{
	return gok_held(&heap->account) / GOK_FRAME_SIZE - gok_space_stranded(local_space(heap));
}

/* One frame in @odds stays in use. Returns after how many intervals most of the rest had gone. */
static int intervals_to_go(struct kunit *test, unsigned int odds)
{
	struct gok_heap *heap = test->priv;
	void **p = alloc_many(test, SZ_4K, SZ_4K);
	int i, passes;

	for (i = 0; i < SZ_4K; i++)
		if (i % odds)
			gokfree(xchg(&p[i], NULL));
	for (passes = 0; passes < 20 && frames_kept(heap) > SZ_8M / GOK_FRAME_SIZE; passes++)
		age(heap);
	gokfree_bulk(SZ_4K, p);
	gok_heap_shrink(heap);
	return passes;
}

static void the_unused_frames_of_sparse_spans_wait_as_long(struct kunit *test)
{
	KUNIT_EXPECT_EQ(test, intervals_to_go(test, 4), GOK_IDLE_INTERVALS + 2);
	KUNIT_EXPECT_EQ(test, intervals_to_go(test, 32), GOK_IDLE_INTERVALS + 2);
}

static size_t kept_for_large(struct gok_heap *heap)
{
	return census_of(heap).stats.idle_bytes + census_of(heap).large_spare_bytes;
}

static void a_lesser_load_does_not_keep_a_past_peak_s_frames(struct kunit *test)
{
	struct gok_heap *heap = test->priv;
	int pass;

	gokfree_bulk(5, alloc_many(test, SZ_4M, 5));
	for (pass = 0; pass < 2 * GOK_IDLE_INTERVALS; pass++) {
		gokfree_bulk(3, alloc_many(test, SZ_4M, 3));
		age(heap);
		KUNIT_EXPECT_GE(test, kept_for_large(heap), 3 * SZ_4M);
	}
	KUNIT_EXPECT_EQ(test, kept_for_large(heap), 3 * SZ_4M);
}

/* A cgroup would rather kill than scan a shrinker that counts nothing. */
static void the_shrinker_counts_what_it_can_give(struct kunit *test)
{
	struct gok_heap *heap = test->priv;
	void **p = alloc_many(test, SZ_4K, SZ_1K);
	unsigned long counted, given;
	int i;

	for (i = 0; i < SZ_1K; i++)
		if (i / GOK_PAGE_FRAMES % 4)
			gokfree(xchg(&p[i], NULL));
	counted = gok_shrinker_count(&heap->reclaim, numa_mem_id());
	given = gok_heap_shrink(heap) / GOK_FRAME_SIZE;
	KUNIT_EXPECT_GE(test, given, GOK_PAGE_FRAMES > 1 ? 512 : 768);
	KUNIT_EXPECT_GE(test, counted, given - 32);
	gok_heap_shrink(heap);
	KUNIT_EXPECT_EQ(test, gok_shrinker_count(&heap->reclaim, numa_mem_id()), 0);
	gokfree_bulk(SZ_1K, p);
}

static void the_loop_stops_when_it_has_enough(struct kunit *test)
{
	struct gok_reclaim_control rc = GOK_RECLAIM_ALL;
	struct gok_heap *heap = test->priv;

	gokfree_bulk(1, alloc_many(test, 64, 1));
	gokfree_bulk(4, alloc_many(test, SZ_1M, 4));
	rc.bytes = SZ_1M;
	KUNIT_EXPECT_TRUE(test, gok_reclaim(&heap->reclaim, &rc));
	KUNIT_EXPECT_EQ(test, rc.released, SZ_1M);
	KUNIT_EXPECT_GT(test, class_stats(heap, gok_class_of(64)).cached, 0);
}

/* Free an object, and see whether the shrinker then tells the kernel of progress. */
static bool shrinker_claims_progress(struct kunit *test)
{
	struct gok_heap *heap = test->priv;
	void **p = alloc_many(test, SZ_16K, 1);
	struct reclaim_state state = {};

	gokfree(*p);
	current->reclaim_state = &state;
	gok_shrinker_scan(&heap->reclaim, NUMA_NO_NODE, SZ_1K, GOK_RECLAIM_SPARSE);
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

struct shrinking {
	struct work_struct work;
	struct gok_heap *heap;
};

static void shrink_in_worker(struct work_struct *work)
{
	gok_heap_shrink(container_of(work, struct shrinking, work)->heap);
}

/* CPU 1 seems to be stuck in its gate, so an explicit shrink waits for it. Nobody else may. */
static void a_stuck_cpu_holds_up_neither_the_shrinker_nor_a_call(struct kunit *test)
{
	struct gok_heap *heap = test->priv;
	struct shrinking shrinking = { .heap = heap };
	void **p;

	need_two_cpus(test);
	move_to_cpu(1);
	gokfree_bulk(1, alloc_many(test, 64, 1));
	move_to_cpu(0);
	p = alloc_many(test, SZ_4M, 1);
	WRITE_ONCE(cache_of(heap, 1)->gate.open, 0);
	INIT_WORK_ONSTACK(&shrinking.work, shrink_in_worker);
	queue_work(gok_wq, &shrinking.work);
	while (READ_ONCE(cache_of(heap, 1)->gate.guard) != GOK_GATE_FENCED)
		msleep(20);

	gokfree(*p);
	gok_shrinker_scan(&heap->reclaim, NUMA_NO_NODE, SZ_4K, GOK_RECLAIM_SPARSE);
	KUNIT_EXPECT_LT(test, gok_held(&heap->account), SZ_1M);
	gok_heap_set_limit(heap, SZ_1M);
	KUNIT_EXPECT_NULL(test, gok_heap_alloc(heap, SZ_1M - SZ_8K, GFP_KERNEL | __GFP_NORETRY));
	KUNIT_EXPECT_TRUE(test, work_busy(&shrinking.work));

	WRITE_ONCE(cache_of(heap, 1)->gate.open, 1);
	flush_work(&shrinking.work);
	destroy_work_on_stack(&shrinking.work);
}

/* Fill a heap to its limit. Returns how many objects that took. */
static unsigned int fill(struct gok_heap *heap, void **p, size_t size)
{
	unsigned int n = 0;

	while ((p[n] = gok_heap_alloc(heap, size, GFP_KERNEL)))
		n++;
	return n;
}

static void an_atomic_call_gets_what_has_just_been_freed(struct kunit *test)
{
	void **p = kunit_kcalloc(test, 256, sizeof(*p), GFP_KERNEL);
	struct gok_heap *heap = test->priv;
	unsigned int n, i;

	gok_heap_set_limit(heap, SZ_1M);
	n = fill(heap, p, SZ_4K);
	for (i = 0; i < n; i += 16) {
		gokfree(p[i]);
		p[i] = gok_heap_alloc(heap, SZ_4K, GFP_NOWAIT);
		KUNIT_EXPECT_NOT_NULL(test, p[i]);
	}
	gokfree_bulk(n, p);
}

static void a_free_slot_of_any_cache_serves_a_call_at_the_limit(struct kunit *test)
{
	struct gok_heap *heap = test->priv;
	void **p, *next;

	need_two_cpus(test);
	move_to_cpu(1);
	p = alloc_many(test, 64, 1);
	gok_heap_shrink(heap);
	gok_heap_set_limit(heap, gok_held(&heap->account));
	move_to_cpu(0);
	next = gok_heap_alloc(heap, 64, GFP_NOWAIT);
	KUNIT_EXPECT_PTR_EQ(test, next, *p + 64);
	gokfree(next);
	gokfree(*p);
}

static void sync_worker(struct gok_heap *heap)
{
	gok_irq_work_sync(&heap->reclaim.kick);
	flush_delayed_work(&heap->reclaim.headroom);
}

/* It is far more than one atomic call may free, and lies in sparse spans. */
static void the_worker_makes_the_room_that_an_atomic_call_lacked(struct kunit *test)
{
	void **p = kunit_kcalloc(test, SZ_4K, sizeof(*p), GFP_KERNEL), *large;
	struct gok_heap *heap = test->priv;
	unsigned int n, i;

	gok_heap_set_limit(heap, SZ_16M);
	n = fill(heap, p, SZ_4K);
	sync_worker(heap);
	for (i = 0; i < n; i++)
		if (i / GOK_PAGE_FRAMES % 4)
			gokfree(xchg(&p[i], NULL));
	large = gok_heap_alloc(heap, SZ_4M, GFP_NOWAIT | __GFP_NOWARN);
	if (!large)
		sync_worker(heap);
	KUNIT_EXPECT_TRUE(test, large || gok_room(&heap->account) > SZ_4M);
	gokfree(large);
	gokfree_bulk(n, p);
}

static void bins_are_tight_once_the_heap_is_nearly_full(struct kunit *test)
{
	struct gok_heap *heap = test->priv;
	size_t size;
	void **most;

	/* Each slot of a tight bin counts as a page. */
	gok_heap_set_limit(heap, SZ_8M * GOK_PAGE_FRAMES);
	for (size = 8; size <= 128; size += 8)
		gokfree_bulk(300, alloc_many(test, size, 300));
	KUNIT_EXPECT_TRUE(test, gok_cache_is_loose(cache_of(heap, 0)));
	most = alloc_many(test, SZ_2M, 3 * GOK_PAGE_FRAMES);
	sync_worker(heap);
	for (size = 8; size <= 128; size += 8) {
		KUNIT_EXPECT_FALSE(test, gok_cache_is_loose(cache_of(heap, 0)));
		gokfree_bulk(300, alloc_many(test, size, 300));
		KUNIT_EXPECT_GE(test, capacity_of(heap, gok_class_of(size)), 1);
	}
	gokfree_bulk(3 * GOK_PAGE_FRAMES, most);
}

static u32 guard_after_a_call(struct gok_heap *heap)
{
	gokfree(gok_heap_alloc(heap, 64, GFP_KERNEL));
	return READ_ONCE(cache_of(heap, 0)->gate.guard);
}

static void no_limit_leaves_a_gate_fenced(struct kunit *test)
{
	struct gok_heap *heap = test->priv;
	void *p;

	gok_heap_set_limit(heap, SZ_1M);
	KUNIT_EXPECT_EQ(test, guard_after_a_call(heap), GOK_GATE_PLAIN);
	p = gok_heap_alloc(heap, SZ_512K, GFP_KERNEL);
	KUNIT_EXPECT_NULL(test, gok_heap_alloc(heap, SZ_512K, GFP_KERNEL));
	sync_worker(heap);
	KUNIT_EXPECT_EQ(test, guard_after_a_call(heap), GOK_GATE_PLAIN);
	/* Nor does a call that fenced it and could not wait. */
	gok_gate_fence(&cache_of(heap, 0)->gate);
	schedule_timeout_uninterruptible(GOK_SHORT_TIMEOUT + 1);
	KUNIT_EXPECT_EQ(test, guard_after_a_call(heap), GOK_GATE_PLAIN);
	gokfree(p);
}

static void unused_caches_go_and_their_counts_stay(struct kunit *test)
{
	struct gok_heap *heap = test->priv;
	size_t empty = gok_held(&heap->account), size;
	unsigned int rate = xchg(&gok_profile_rate, 0), round;
	u64 allocs = 0;
	void **kept;

	for (round = 0; round < 2; round++) {
		kept = alloc_many(test, 8, 1);
		for (size = 16; size <= SZ_4K; size *= 2, allocs += 50)
			gokfree_bulk(50, alloc_many(test, size, 50));
		gok_heap_shrink(heap);
		KUNIT_EXPECT_PTR_EQ(test, gok_central(cache_of(heap, 0), gok_class_of(64)),
				    &gok_no_central);
		gokfree(*kept);
		gok_heap_shrink(heap);
		KUNIT_EXPECT_PTR_EQ(test, cache_of(heap, 0), &gok_no_cache);
		KUNIT_EXPECT_EQ(test, gok_held(&heap->account), empty);
		KUNIT_EXPECT_EQ(test, census_of(heap).stats.allocs, ++allocs);
	}
	gok_profile_rate = rate;
}

/* The limit has room for two caches, and each of those owns a span that stays in use. */
static void a_late_cpu_adopts_an_idle_one_s_cache(struct kunit *test)
{
	struct gok_heap *heap = test->priv;
	struct gok_cache *first;
	long timeout = HZ;
	void **p[3];
	int cpu;

	if (!cpu_online(1) || !cpu_online(2))
		kunit_skip(test, "needs three CPUs");
	gok_heap_set_limit(heap, max(SZ_256K, 4 * PAGE_SIZE));
	for (cpu = 0; cpu < 3; cpu++) {
		move_to_cpu(cpu);
		p[cpu] = alloc_many(test, 64, 1);
	}
	KUNIT_EXPECT_PTR_EQ(test, cache_of(heap, 2), &gok_no_cache);
	first = cache_of(heap, 0);
	age(heap);
	age(heap);
	/* A drain that found the cache just before it was vacated must not wait for its gate. */
	KUNIT_ASSERT_TRUE(test, !first->home && gok_cache_pin(first));
	gok_drain(first, GOK_DRAIN_ALL, NO_QUOTA, &timeout);
	gok_cache_unpin(first);
	KUNIT_EXPECT_EQ(test, timeout, HZ);
	gok_grace_flush(&heap->account.grace);
	gokfree_bulk(1, alloc_many(test, 64, 1));
	KUNIT_EXPECT_PTR_NE(test, cache_of(heap, 2), &gok_no_cache);
	KUNIT_EXPECT_LE(test, atomic_read(&heap->objects.caches.nr_cpu_caches), 2);
	for (cpu = 0; cpu < 3; cpu++)
		gokfree(*p[cpu]);
}

static void a_nolock_cache_keeps_its_first_slot_until_all_must_go(struct kunit *test)
{
	struct gok_heap *heap = test->priv;
	struct gok_cache *cache;
	struct gok_slot slot;
	long timeout = HZ;

	gokfree_nolock(gok_heap_alloc_nolock(heap, 64, 0));
	gok_nolock_flush(heap);
	cache = *per_cpu_ptr(gok_nolock_caches(&heap->objects.caches), 0);
	KUNIT_ASSERT_TRUE(test, gok_cache_wants_drain(cache, GOK_DRAIN_EXCESS));
	gok_drain(cache, GOK_DRAIN_EXCESS, NO_QUOTA, &timeout);
	KUNIT_EXPECT_EQ(test, cache->bin_bytes, 64);
	/* A CPU gets NULL while its gate is claimed, so none is claimed for nothing. */
	KUNIT_EXPECT_FALSE(test, gok_cache_wants_drain(cache, GOK_DRAIN_EXCESS));
	/* While that slot is in use, it keeps a place to come back to. */
	slot = *--gok_central(cache, gok_class_of(64))->bin.top;
	gok_central(cache, gok_class_of(64))->bin.floor--;
	gok_drain(cache, GOK_DRAIN_EXCESS, NO_QUOTA, &timeout);
	KUNIT_EXPECT_EQ(test, cache->bin_bytes, 64);
	gok_slot_free(cache->caches, slot);
	gok_drain(cache, GOK_DRAIN_ALL, NO_QUOTA, &timeout);
	KUNIT_EXPECT_EQ(test, cache->bin_bytes, 0);
}

static struct kunit_case reclaim_cases[] = {
	KUNIT_CASE(one_object_goes_down_and_back),
	KUNIT_CASE(a_busy_bin_loses_what_it_did_not_need),
	KUNIT_CASE(busy_spares_lose_what_they_did_not_need),
	KUNIT_CASE(idle_memory_goes_after_so_many_intervals),
	KUNIT_CASE(only_a_busy_heap_keeps_a_share_of_idle_frames),
	KUNIT_CASE(the_unused_frames_of_sparse_spans_wait_as_long),
	KUNIT_CASE(a_lesser_load_does_not_keep_a_past_peak_s_frames),
	KUNIT_CASE(the_shrinker_counts_what_it_can_give),
	KUNIT_CASE(the_loop_stops_when_it_has_enough),
	KUNIT_CASE(frames_that_the_heap_took_back_are_no_progress),
	KUNIT_CASE(a_stuck_cpu_holds_up_neither_the_shrinker_nor_a_call),
	KUNIT_CASE(an_atomic_call_gets_what_has_just_been_freed),
	KUNIT_CASE(a_free_slot_of_any_cache_serves_a_call_at_the_limit),
	KUNIT_CASE(the_worker_makes_the_room_that_an_atomic_call_lacked),
	KUNIT_CASE(bins_are_tight_once_the_heap_is_nearly_full),
	KUNIT_CASE(no_limit_leaves_a_gate_fenced),
	KUNIT_CASE(unused_caches_go_and_their_counts_stay),
	KUNIT_CASE(a_late_cpu_adopts_an_idle_one_s_cache),
	KUNIT_CASE(a_nolock_cache_keeps_its_first_slot_until_all_must_go),
	{}
};

HEAP_SUITE(reclaim, reclaim_cases);
