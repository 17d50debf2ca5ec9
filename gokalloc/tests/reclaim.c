// SPDX-License-Identifier: GPL-2.0
/* The reclaim tier: the loop, and its one rule for what is stale. */
#include <linux/delay.h>
#include <linux/swap.h>

#include "cache/stock.h"
#include "fixture.h"

static void age_as(struct gok_heap *heap, bool patient, unsigned int keep_percent)
{
	struct gok_reclaim_control rc = GOK_RECLAIM_ALL;

	rc.stale_only = true;
	rc.patient = patient;
	rc.keep_percent = keep_percent;
	gok_reclaim(&heap->reclaim, &rc);
}

static void age(struct gok_heap *heap)
{
	age_as(heap, false, 0);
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

static void only_a_busy_heap_keeps_a_share_of_idle_frames(struct kunit *test)
{
	struct gok_heap *heap = test->priv;
	void **p = alloc_many(test, SZ_4M, 2);
	int pass;

	gokfree(p[1]);
	for (pass = 0; pass < 3; pass++) {
		gok_space_put(local_space(heap), gok_space_take(local_space(heap), 1, 1), 1);
		age_as(heap, false, 10);
	}
	KUNIT_EXPECT_GE(test, census_of(heap).stats.idle_bytes, SZ_4M / 11);
	age_as(heap, false, 10);
	KUNIT_EXPECT_EQ(test, census_of(heap).stats.idle_bytes, 0);
	gokfree(p[0]);
}

/* A frame that shares its page with a survivor has gone as far as it can once it is idle. */
static unsigned long frames_kept(struct gok_heap *heap)
{
	return gok_held(&heap->account) / GOK_FRAME_SIZE - gok_space_stranded(local_space(heap));
}

/* One frame in @odds stays in use. Returns after how many intervals most of the rest had gone. */
static int intervals_to_go(struct kunit *test, unsigned int odds, bool patient)
{
	struct gok_heap *heap = test->priv;
	void **p = alloc_many(test, SZ_4K, SZ_4K);
	int i, passes;

	for (i = 0; i < SZ_4K; i++)
		if (i % odds)
			gokfree(xchg(&p[i], NULL));
	for (passes = 0; passes < 20 && frames_kept(heap) > SZ_8M / GOK_FRAME_SIZE; passes++)
		age_as(heap, patient, 0);
	gokfree_bulk(SZ_4K, p);
	gok_heap_shrink(heap);
	return passes;
}

static void frames_that_are_dear_to_get_again_wait_for_a_long_calm(struct kunit *test)
{
	KUNIT_EXPECT_EQ(test, intervals_to_go(test, 32, false), 2);
	KUNIT_EXPECT_EQ(test, intervals_to_go(test, 4, false), GOK_LONG_CALM + 2);
	KUNIT_EXPECT_EQ(test, intervals_to_go(test, 32, true), GOK_LONG_CALM + 2);
}

static size_t held_after_passes(struct gok_heap *heap, int passes)
{
	while (passes--) {
		mod_delayed_work(gok_wq, &heap->reclaim.scavenger, 0);
		flush_delayed_work(&heap->reclaim.scavenger);
	}
	return gok_held(&heap->account);
}

static void a_load_that_comes_back_keeps_its_frames_for_longer(struct kunit *test)
{
	struct gok_heap *heap = test->priv;

	gokfree_bulk(4, alloc_many(test, SZ_4M, 4));
	KUNIT_EXPECT_LT(test, held_after_passes(heap, 2), SZ_1M);
	gokfree_bulk(4, alloc_many(test, SZ_4M, 4));
	KUNIT_EXPECT_GT(test, held_after_passes(heap, 4), SZ_16M);
	KUNIT_EXPECT_LT(test, held_after_passes(heap, GOK_LONG_CALM), SZ_1M);
}

static void a_lesser_load_does_not_keep_a_past_peak_s_frames(struct kunit *test)
{
	struct gok_heap *heap = test->priv;
	int pass;

	gokfree_bulk(5, alloc_many(test, SZ_4M, 5));
	for (pass = 0; pass < 2 * GOK_LONG_CALM; pass++) {
		gokfree_bulk(3, alloc_many(test, SZ_4M, 3));
		age_as(heap, true, 0);
		KUNIT_EXPECT_GE(test, census_of(heap).stats.idle_bytes, 3 * SZ_4M);
	}
	KUNIT_EXPECT_EQ(test, census_of(heap).stats.idle_bytes, 3 * SZ_4M);
}

/* A cgroup would rather kill than scan a shrinker that counts nothing. */
static void the_shrinker_counts_what_it_can_give(struct kunit *test)
{
	struct gok_heap *heap = test->priv;
	struct shrinker *shrinker = heap->reclaim.shrinker;
	struct shrink_control sc = { .gfp_mask = GFP_KERNEL, .nid = numa_mem_id() };
	void **p = alloc_many(test, SZ_4K, SZ_1K);
	unsigned long counted, given;
	int i;

	for (i = 0; i < SZ_1K; i++)
		if (i / GOK_PAGE_FRAMES % 4)
			gokfree(xchg(&p[i], NULL));
	counted = shrinker->count_objects(shrinker, &sc);
	given = gok_heap_shrink(heap) / GOK_FRAME_SIZE;
	KUNIT_EXPECT_GE(test, given, GOK_PAGE_FRAMES > 1 ? 512 : 768);
	KUNIT_EXPECT_GE(test, counted, given - 32);
	gok_heap_shrink(heap);
	KUNIT_EXPECT_EQ(test, shrinker->count_objects(shrinker, &sc), 0);
	gokfree_bulk(SZ_1K, p);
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
	struct shrink_control sc = { .gfp_mask = GFP_KERNEL, .nr_to_scan = SZ_4K };
	struct gok_heap *heap = test->priv;
	struct shrinking shrinking = { .heap = heap };
	void **p;

	need_two_cpus(test);
	move_to_cpu(1);
	gokfree_bulk(1, alloc_many(test, 64, 1));
	move_to_cpu(0);
	p = alloc_many(test, SZ_4M, 1);
	WRITE_ONCE(cache_of(heap, 1)->gate.busy, true);
	INIT_WORK_ONSTACK(&shrinking.work, shrink_in_worker);
	queue_work(gok_wq, &shrinking.work);
	while (READ_ONCE(cache_of(heap, 1)->gate.guard) != GOK_GATE_CLAIMED)
		msleep(20);

	sc.nid = page_to_nid(virt_to_page(*p));
	gokfree(*p);
	heap->reclaim.shrinker->scan_objects(heap->reclaim.shrinker, &sc);
	KUNIT_EXPECT_LT(test, gok_held(&heap->account), SZ_1M);
	gok_heap_set_limit(heap, SZ_1M);
	KUNIT_EXPECT_NULL(test, gok_heap_alloc(heap, SZ_1M - SZ_8K, GFP_KERNEL | __GFP_NORETRY));
	KUNIT_EXPECT_TRUE(test, work_busy(&shrinking.work));

	WRITE_ONCE(cache_of(heap, 1)->gate.busy, false);
	flush_work(&shrinking.work);
	destroy_work_on_stack(&shrinking.work);
}

static u64 all_locks(struct gok_heap *heap)
{
	u64 locks = gok_heap_locks(&heap->objects) + gok_other_locks(&heap->objects);
	struct gok_cache *cache;

	gok_for_each_cache(&heap->objects.caches, cache)
		locks += gok_lock_count(&cache->lock) + gok_lock_count(&cache->span_cache.lock);
	return locks;
}

static void a_refusal_stands_until_something_is_freed(struct kunit *test)
{
	static const size_t sizes[] = { SZ_4K, 20000, 100000 };
	void **p = kunit_kcalloc(test, 256, sizeof(*p), GFP_KERNEL);
	struct gok_heap *heap = test->priv;
	unsigned int n = 0, i;
	u64 locks;

	gok_heap_set_limit(heap, SZ_1M);
	while ((p[n] = gok_heap_alloc(heap, SZ_4K, GFP_KERNEL)))
		n++;
	gok_heap_shrink(heap);
	for (i = 0; i < ARRAY_SIZE(sizes); i++)
		p[n++] = gok_heap_alloc(heap, sizes[i], GFP_NOWAIT);
	gok_grace_flush(&heap->account.grace);
	for (i = 0; i < ARRAY_SIZE(sizes); i++)
		KUNIT_EXPECT_NULL(test, gok_heap_alloc(heap, sizes[i], GFP_NOWAIT));

	locks = all_locks(heap);
	for (i = 0; i < 100; i++)
		KUNIT_EXPECT_NULL(test, gok_heap_alloc(heap, sizes[i % 3], GFP_NOWAIT));
	KUNIT_EXPECT_EQ(test, all_locks(heap), locks);

	move_to_cpu(num_online_cpus() - 1);
	gokfree(p[0]);
	move_to_cpu(0);
	p[0] = gok_heap_alloc(heap, SZ_4K, GFP_NOWAIT);
	KUNIT_EXPECT_NOT_NULL(test, p[0]);
	gokfree_bulk(n, p);
}

static void reclaim_visits_only_the_caches_that_have_been_used(struct kunit *test)
{
	struct gok_heap *heap = test->priv;
	struct gok_caches *caches = &heap->objects.caches;
	void **p, *next;

	need_two_cpus(test);
	move_to_cpu(1);
	p = alloc_many(test, 64, 1);
	KUNIT_EXPECT_PTR_EQ(test, gok_next_stirred(caches, 0), cache_of(heap, 1));
	gok_heap_shrink(heap);
	gok_heap_shrink(heap);
	KUNIT_EXPECT_NULL(test, gok_next_stirred(caches, 0));

	/* A settled cache's free slots are still found. */
	gok_heap_set_limit(heap, gok_held(&heap->account));
	move_to_cpu(0);
	next = gok_heap_alloc(heap, 64, GFP_NOWAIT);
	KUNIT_EXPECT_PTR_EQ(test, next, *p + 64);
	gokfree(next);
	gokfree(*p);
}

static u32 guard_after_a_call(struct gok_heap *heap)
{
	gokfree(gok_heap_alloc(heap, 64, GFP_KERNEL));
	return READ_ONCE(cache_of(heap, 0)->gate.guard);
}

static void a_gate_is_fenced_only_near_the_limit(struct kunit *test)
{
	size_t margin = (size_t)SZ_4M * num_online_cpus();
	struct gok_heap *heap = test->priv;
	void *p;

	gok_heap_set_limit(heap, 2 * margin);
	KUNIT_EXPECT_EQ(test, guard_after_a_call(heap), GOK_GATE_PLAIN);
	p = gok_heap_valloc(heap, margin, GFP_KERNEL);
	KUNIT_EXPECT_EQ(test, guard_after_a_call(heap), GOK_GATE_FENCED);
	gok_heap_shrink(heap);
	KUNIT_EXPECT_EQ(test, guard_after_a_call(heap), GOK_GATE_FENCED);
	gokfree(p);
	gok_heap_shrink(heap);
	KUNIT_EXPECT_EQ(test, guard_after_a_call(heap), GOK_GATE_PLAIN);
}

static void drain(struct gok_heap *heap, enum gok_drain which)
{
	gok_drain_all(&heap->objects.caches, which, &(struct gok_patience){ .timeout = HZ });
}

/* This CPU's stock, with room for several slots of 64 bytes, as if they were all in use. */
static struct gok_cache *empty_stock(struct kunit *test)
{
	struct gok_caches *caches = &((struct gok_heap *)test->priv)->objects.caches;
	bool empty;

	KUNIT_ASSERT_GT(test, gok_stock_prepare(caches, &gok_classes[gok_class_of(64)], &empty), 1);
	return *per_cpu_ptr(gok_stocks(caches), 0);
}

static void a_stock_keeps_room_for_a_first_slot_that_is_in_use(struct kunit *test)
{
	struct gok_cache *stock = empty_stock(test);

	drain(test->priv, GOK_DRAIN_SPARE);
	KUNIT_EXPECT_EQ(test, stock->bin_bytes, 64);
	drain(test->priv, GOK_DRAIN_ALL);
	KUNIT_EXPECT_EQ(test, stock->bin_bytes, 0);
}

/* A claim leaves the gate lapsed, until its CPU next uses it. */
static void a_stock_with_no_spare_slots_is_not_claimed(struct kunit *test)
{
	struct gok_cache *stock = empty_stock(test);

	drain(test->priv, GOK_DRAIN_SPARE);
	KUNIT_EXPECT_EQ(test, READ_ONCE(stock->gate.guard), GOK_GATE_LAPSED);
	gok_stock_dip(stock->caches, gok_class_of(64));
	drain(test->priv, GOK_DRAIN_SPARE);
	KUNIT_EXPECT_EQ(test, READ_ONCE(stock->gate.guard), GOK_GATE_PLAIN);
}

static struct kunit_case reclaim_cases[] = {
	KUNIT_CASE(a_busy_bin_loses_what_it_did_not_need),
	KUNIT_CASE(busy_spares_lose_what_they_did_not_need),
	KUNIT_CASE(a_frame_goes_after_a_whole_idle_interval),
	KUNIT_CASE(only_a_busy_heap_keeps_a_share_of_idle_frames),
	KUNIT_CASE(frames_that_are_dear_to_get_again_wait_for_a_long_calm),
	KUNIT_CASE(a_load_that_comes_back_keeps_its_frames_for_longer),
	KUNIT_CASE(a_lesser_load_does_not_keep_a_past_peak_s_frames),
	KUNIT_CASE(the_shrinker_counts_what_it_can_give),
	KUNIT_CASE(the_loop_stops_when_it_has_enough),
	KUNIT_CASE(frames_that_the_heap_took_back_are_no_progress),
	KUNIT_CASE(a_stuck_cpu_holds_up_neither_the_shrinker_nor_a_call),
	KUNIT_CASE(a_refusal_stands_until_something_is_freed),
	KUNIT_CASE(reclaim_visits_only_the_caches_that_have_been_used),
	KUNIT_CASE(a_gate_is_fenced_only_near_the_limit),
	KUNIT_CASE(a_stock_keeps_room_for_a_first_slot_that_is_in_use),
	KUNIT_CASE(a_stock_with_no_spare_slots_is_not_claimed),
	{}
};

HEAP_SUITE(reclaim, reclaim_cases);
