// SPDX-License-Identifier: GPL-2.0
/* The layers from a span up: centrals, CPU caches, large spans, tiny blocks and sites. */
#include "fixture.h"

#include "cache/crowd.h"
#include "span/layout.h"
#include "inspect/stats.h"
#include "reclaim/reclaim.h"

static void every_class_cuts_its_span_evenly(struct kunit *test, unsigned int flags)
{
	struct gok_heap_opts opts = { .flags = flags };
	struct gok_heap *heap = gok_heap_create("kunit-spans", &opts);
	struct gok_slot slots[7], *slot;
	unsigned int class, done, n;

	KUNIT_ASSERT_NOT_ERR_OR_NULL(test, heap);
	for (class = GOK_FIRST_SMALL_CLASS; class < GOK_NR_CLASSES; class++) {
		struct gok_need need = { gok_classes[class].frames, need.frames, 1, GFP_KERNEL };
		struct gok_span *span;

		/* A debug heap has no slot under 64 bytes, and a collected one no tiny block. */
		if ((heap->debug && gok_classes[class].size < 64) ||
		    (flags && class == GOK_TINY_CLASS))
			continue;
		span = gok_span_new(gok_local_node(heap), class, &need);
		KUNIT_ASSERT_NOT_NULL(test, span);
		for (done = 0; (n = gok_span_take(span, slots, ARRAY_SIZE(slots)));) {
			for (slot = slots; slot < slots + n; slot++, done++) {
				KUNIT_ASSERT_EQ(test, slot->ptr - span->base, done * span->size);
				KUNIT_ASSERT_PTR_EQ(test, slot->state, &span->state[done]);
			}
		}
		KUNIT_EXPECT_EQ(test, done, class == GOK_TINY_CLASS ? GOK_TINY_BLOCKS :
					    need.frames * PAGE_SIZE / span->size);
		KUNIT_EXPECT_PTR_EQ(test, gok_own_span(span->base + need.frames * PAGE_SIZE - 1),
				    span);
		KUNIT_EXPECT_LE(test,
				(void *)gok_span_track(span, heap->debug ? done : 0) - (void *)span,
				gok_fixalloc_page(span)->pool->size);
		gok_span_delete(span);
	}
	gok_heap_destroy(heap);
}

static void spans_of_every_class_and_heap_kind(struct kunit *test)
{
	unsigned int flags;

	for (flags = 0; flags <= (GOK_HEAP_DEBUG | GOK_HEAP_COLLECTED); flags++)
		every_class_cuts_its_span_evenly(test, flags);
}

static struct kunit_case span_cases[] = { KUNIT_CASE(spans_of_every_class_and_heap_kind), {} };

PLAIN_SUITE(span, span_cases);

static void **alloc_many(struct kunit *test, size_t size, unsigned int n)
{
	void **objects = kunit_kcalloc(test, n, sizeof(*objects), GFP_KERNEL);

	while (n--) {
		objects[n] = gok_heap_alloc(test->priv, size, GFP_KERNEL);
		KUNIT_ASSERT_NOT_NULL(test, objects[n]);
	}
	return objects;
}

static void the_fullest_span_is_filled_first(struct kunit *test)
{
	struct gok_node *node = gok_local_node(test->priv);
	unsigned int class = gok_class_of(512), i;
	struct gok_slot slots[32], next;

	for (i = 0; i < 32; i++)
		KUNIT_ASSERT_TRUE(test, gok_depot_alloc(node, class, GFP_KERNEL, &slots[i]));
	/* Two spans of 16: the first gets one hole, and then the second 15. */
	for (i = 15; i < 31; i++)
		gok_central_free(gok_own_span(slots[i].ptr), slots[i]);
	KUNIT_ASSERT_TRUE(test, gok_depot_alloc(node, class, GFP_KERNEL, &next));
	KUNIT_EXPECT_PTR_EQ(test, next.ptr, slots[15].ptr);

	gok_central_free(gok_own_span(slots[31].ptr), slots[31]);
	KUNIT_EXPECT_EQ(test, gok_central_peek(node, class)->spans, 1);
	for (i = 0; i < 16; i++)
		gok_central_free(gok_own_span(slots[i].ptr), slots[i]);
	KUNIT_EXPECT_EQ(test, gok_central_peek(node, class)->spans, 0);
}

static void a_fill_visits_few_spans(struct kunit *test)
{
	struct gok_node *node = gok_local_node(test->priv);
	unsigned int class = gok_class_of(512), n = 16 * GOK_MAGAZINE_SLOTS, i;
	struct gok_slot *slots = kunit_kcalloc(test, n, sizeof(*slots), GFP_KERNEL), single;
	struct gok_magazine *mag;

	for (i = 0; i < n; i++)
		KUNIT_ASSERT_TRUE(test, gok_depot_alloc(node, class, GFP_KERNEL, &slots[i]));
	/* One hole in each span. */
	for (i = 0; i < n; i += 16)
		gok_central_free(gok_own_span(slots[i].ptr), slots[i]);
	mag = gok_depot_get(node, class, GOK_MAGAZINE_SLOTS, GFP_KERNEL, &single);
	KUNIT_ASSERT_NOT_NULL(test, mag);
	KUNIT_EXPECT_LT(test, mag->count, GOK_MAGAZINE_SLOTS / 2);
	gok_magazine_flush(node, mag);
	for (i = 0; i < n; i++)
		if (i % 16)
			gok_central_free(gok_own_span(slots[i].ptr), slots[i]);
}

static void the_depot_grows_only_for_a_load_that_comes_back(struct kunit *test)
{
	struct gok_node *node = gok_local_node(test->priv);

	gokfree_bulk(1000, alloc_many(test, 100, 1000));
	KUNIT_EXPECT_EQ(test, atomic_long_read(&node->depot_bytes), 0);
	gokfree_bulk(1000, alloc_many(test, 100, 1000));
	KUNIT_EXPECT_GT(test, atomic_long_read(&node->depot_bytes), 80000);
	KUNIT_EXPECT_EQ(test, gok_verify(test->priv, NULL), 0);
	gok_trim_caches(test->priv, true);
	KUNIT_EXPECT_EQ(test, atomic_long_read(&node->depot_bytes), 0);
}

static void a_new_span_takes_what_depots_hold_above_their_floor(struct kunit *test)
{
	struct gok_node *node = gok_local_node(test->priv);
	unsigned long held;
	void **others;

	gokfree_bulk(500, alloc_many(test, SZ_16K, 500));
	gokfree_bulk(500, alloc_many(test, SZ_16K, 500));
	KUNIT_EXPECT_GT(test, atomic_long_read(&node->depot_bytes), 7 * SZ_1M);
	held = node->space.pages.held;
	others = alloc_many(test, SZ_8K, 256);
	KUNIT_EXPECT_LE(test, node->space.pages.held, held + 64);
	gokfree_bulk(256, others);
	gokfree_bulk(64, alloc_many(test, SZ_64K, 64));
	KUNIT_EXPECT_LE(test, atomic_long_read(&node->depot_bytes), GOK_DEPOT_FLOOR);
	KUNIT_EXPECT_GT(test, atomic_long_read(&node->depot_bytes), GOK_DEPOT_FLOOR / 2);
}

static void only_a_class_with_many_spans_gets_several_at_once(struct kunit *test)
{
	struct gok_heap *heap = test->priv;
	void **first = alloc_many(test, SZ_4K, 1), **rest;

	KUNIT_EXPECT_EQ(test, gok_cache_bytes(heap, 0), SZ_4K);
	rest = alloc_many(test, SZ_4K, 1000);
	KUNIT_EXPECT_LT(test, gok_counter(heap, GOK_CACHE_MISSES), 150);
	gokfree_bulk(1, first);
	gokfree_bulk(1000, rest);
}

static struct kunit_case central_cases[] = {
	KUNIT_CASE(the_fullest_span_is_filled_first),
	KUNIT_CASE(a_fill_visits_few_spans),
	KUNIT_CASE(only_a_class_with_many_spans_gets_several_at_once),
	KUNIT_CASE(the_depot_grows_only_for_a_load_that_comes_back),
	KUNIT_CASE(a_new_span_takes_what_depots_hold_above_their_floor),
	{}
};

HEAP_SUITE(central, central_cases);

static void a_hit_takes_no_shared_lock(struct kunit *test)
{
	struct gok_class_stats before, after;
	void *p = gok_heap_alloc(test->priv, 72, GFP_KERNEL);
	int i;

	gokfree(p);
	gok_class_stats(test->priv, gok_class_of(72), &before);
	for (i = 0; i < 100; i++) {
		KUNIT_EXPECT_PTR_EQ(test, gok_heap_alloc(test->priv, 72, GFP_KERNEL), p);
		gokfree(p);
	}
	gok_class_stats(test->priv, gok_class_of(72), &after);
	KUNIT_EXPECT_EQ(test, after.locks, before.locks);
	KUNIT_EXPECT_EQ(test, after.allocs, 101);
	KUNIT_EXPECT_EQ(test, after.frees, 101);
}

static void capacity_follows_use_up_to_a_byte_bound(struct kunit *test)
{
	gokfree_bulk(1, alloc_many(test, SZ_2K, 1));
	KUNIT_EXPECT_LE(test, gok_cache_bytes(test->priv, 0), SZ_8K);
	gokfree_bulk(500, alloc_many(test, SZ_2K, 500));
	KUNIT_EXPECT_GT(test, gok_cache_bytes(test->priv, 0), SZ_32K);
	KUNIT_EXPECT_LE(test, gok_cache_bytes(test->priv, 0), SZ_128K);
}

static void spares_grow_only_for_a_load_that_comes_back(struct kunit *test)
{
	struct gok_class_stats before, after;
	int round;

	gokfree_bulk(2000, alloc_many(test, 64, 2000));
	KUNIT_EXPECT_LE(test, gok_cache_bytes(test->priv, 0), 2 * GOK_MAGAZINE_SLOTS * 64);
	for (round = 0; round < 8; round++) {
		gok_class_stats(test->priv, gok_class_of(64), &before);
		gokfree_bulk(300, alloc_many(test, 64, 300));
	}
	gok_class_stats(test->priv, gok_class_of(64), &after);
	KUNIT_EXPECT_EQ(test, after.locks, before.locks);
	KUNIT_EXPECT_EQ(test, after.frees, 2000 + 8 * 300);
	KUNIT_EXPECT_EQ(test, gok_verify(test->priv, NULL), 0);

	gok_trim_caches(test->priv, true);
	for (round = 0; round < 8; round++)
		gokfree_bulk(500, alloc_many(test, 512, 500));
	KUNIT_EXPECT_GT(test, gok_cache_bytes(test->priv, 0), 2 * GOK_MAGAZINE_SLOTS * 512);
	KUNIT_EXPECT_LE(test, gok_cache_bytes(test->priv, 0), SZ_128K);
}

static void an_interrupt_leaves_a_busy_cache_alone(struct kunit *test)
{
	struct gok_heap *heap = test->priv;
	struct gok_cache *cache = per_cpu_ptr(&heap->cpu->cache, 0);
	struct gok_bin *bin = gok_bin(cache, gok_class_of(72)), before;
	void *old = gok_heap_alloc(heap, 72, GFP_KERNEL), *new;

	before = *bin;
	cache->busy = true;
	new = gok_heap_alloc(heap, 72, GFP_NOWAIT);
	gokfree(old);
	KUNIT_EXPECT_TRUE(test, cache->busy);
	cache->busy = false;
	KUNIT_EXPECT_NOT_NULL(test, new);
	KUNIT_EXPECT_EQ(test, memcmp(bin, &before, sizeof(before)), 0);
	gokfree(new);
}

static void only_cold_bins_are_trimmed(struct kunit *test)
{
	gokfree_bulk(1, alloc_many(test, 64, 1));
	gokfree_bulk(1, alloc_many(test, SZ_1K, 1));
	KUNIT_EXPECT_TRUE(test, gok_trim_caches(test->priv, false));
	gokfree_bulk(1, alloc_many(test, 64, 1));
	KUNIT_EXPECT_TRUE(test, gok_trim_caches(test->priv, false));
	KUNIT_EXPECT_EQ(test, gok_cache_bytes(test->priv, 0), 4 * 64);
}

static struct gok_span *span_of_next(struct gok_heap *heap)
{
	void *p = gok_heap_alloc(heap, 72, GFP_KERNEL);
	struct gok_span *span = gok_own_span(p);

	gokfree(p);
	return span;
}

/* End the profiler's countdown, with @span last seen as @sighting. */
static struct gok_span *span_after(struct gok_heap *heap, struct gok_span *span, u32 sighting)
{
	WRITE_ONCE(span->sighting, sighting);
	this_cpu_write(heap->cpu->cache.until_sample, 0);
	return span_of_next(heap);
}

static void a_cpu_leaves_a_span_only_if_another_is_busy_there(struct kunit *test)
{
	struct gok_heap *heap = test->priv;
	struct gok_span *shared = span_of_next(heap), *now = shared;
	int tries;

	KUNIT_EXPECT_PTR_EQ(test, span_after(heap, shared, 0), shared);
	KUNIT_EXPECT_EQ(test, lower_16_bits(shared->sighting), lower_16_bits(gok_sighting(0)));
	KUNIT_EXPECT_PTR_EQ(test, span_after(heap, shared, gok_sighting(0)), shared);
	KUNIT_EXPECT_PTR_EQ(test, span_after(heap, shared, gok_sighting(1) - (HZ << 16)), shared);
	/* A busy host may let the sighting grow old. */
	for (tries = 0; tries < 100 && now == shared; tries++)
		now = span_after(heap, shared, gok_sighting(1));
	KUNIT_EXPECT_PTR_NE(test, now, shared);
	KUNIT_EXPECT_PTR_EQ(test, span_of_next(heap), now);
}

static struct kunit_case cache_cases[] = {
	KUNIT_CASE(a_hit_takes_no_shared_lock),
	KUNIT_CASE(capacity_follows_use_up_to_a_byte_bound),
	KUNIT_CASE(spares_grow_only_for_a_load_that_comes_back),
	KUNIT_CASE(an_interrupt_leaves_a_busy_cache_alone),
	KUNIT_CASE(only_cold_bins_are_trimmed),
	KUNIT_CASE(a_cpu_leaves_a_span_only_if_another_is_busy_there),
	{}
};

HEAP_SUITE(cache, cache_cases);

static void a_pooled_span_serves_a_slightly_shorter_request(struct kunit *test)
{
	void *p = gok_heap_alloc(test->priv, 100 * PAGE_SIZE, GFP_KERNEL), *near, *far;
	struct gok_census census;

	gokfree(p);
	far = gok_heap_alloc(test->priv, 79 * PAGE_SIZE, GFP_KERNEL);
	near = gok_heap_alloc(test->priv, 80 * PAGE_SIZE, GFP_KERNEL);
	KUNIT_EXPECT_PTR_NE(test, far, p);
	KUNIT_EXPECT_PTR_EQ(test, near, p);
	KUNIT_EXPECT_EQ(test, goksize(near), 80 * PAGE_SIZE);
	gok_census(test->priv, &census);
	KUNIT_EXPECT_EQ(test, census.tail_bytes, 20 * PAGE_SIZE);
	gokfree(far);
	gokfree(near);
}

static void the_pool_is_bounded(struct kunit *test)
{
	gokfree_bulk(100, alloc_many(test, SZ_128K, 100));
	KUNIT_EXPECT_EQ(test, gok_local_node(test->priv)->large.bytes, SZ_2M);
}

static struct kunit_case large_cases[] = {
	KUNIT_CASE(a_pooled_span_serves_a_slightly_shorter_request),
	KUNIT_CASE(the_pool_is_bounded),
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
	struct gok_class_stats blocks;
	void *p[ARRAY_SIZE(steps)];
	int i;

	for (i = 0; i < ARRAY_SIZE(steps); i++) {
		p[i] = gok_heap_alloc_tiny(test->priv, steps[i].size, GFP_KERNEL);
		KUNIT_EXPECT_PTR_EQ(test, p[i], p[steps[i].block] + steps[i].offset);
		KUNIT_EXPECT_EQ(test, (unsigned long)p[i] % 16, steps[i].offset);
		KUNIT_EXPECT_EQ(test, goksize(p[i]), steps[i].size);
	}
	KUNIT_EXPECT_EQ(test, gok_fixalloc_page(gok_own_span(p[0]))->pool->size,
			GOK_FIXALLOC_SIZE(3));
	gokfree_bulk(5, p);
	gok_class_stats(test->priv, GOK_TINY_CLASS, &blocks);
	KUNIT_EXPECT_EQ(test, blocks.live, 2);
	gokfree_bulk(3, p + 5);
	gok_trim_caches(test->priv, true);
	gok_class_stats(test->priv, GOK_TINY_CLASS, &blocks);
	KUNIT_EXPECT_EQ(test, blocks.spans, 0);
}

static struct kunit_case tiny_cases[] = { KUNIT_CASE(blocks_follow_go_s_rules), {} };

HEAP_SUITE(tiny, tiny_cases);

static noinline void site_of(struct gok_heap *heap, struct gok_site **site)
{
	*site = gok_site_here(&heap->sites, _RET_IP_);
}

static noinline void through_wrapper(struct gok_heap *heap, struct gok_site **site)
{
	site_of(heap, site);
	barrier();	/* no tail call */
}

static void stacks_that_share_a_caller_stay_apart(struct kunit *test)
{
	struct gok_site *a[3], *b[3];
	int i, n = ARRAY_SIZE(a);

	OPTIMIZER_HIDE_VAR(n);
	for (i = 0; i < n; i++) {
		through_wrapper(test->priv, &a[i]);
		through_wrapper(test->priv, &b[i]);
	}
	KUNIT_EXPECT_PTR_NE(test, a[0], b[0]);
	KUNIT_EXPECT_EQ(test, a[0]->pc[0], b[0]->pc[0]);
	KUNIT_EXPECT_TRUE(test, a[1] == a[0] && a[2] == a[0] && b[1] == b[0] && b[2] == b[0]);
	KUNIT_EXPECT_GE(test, a[0]->nr_marks, a[0]->depth);
}

static struct kunit_case site_cases[] = { KUNIT_CASE(stacks_that_share_a_caller_stay_apart), {} };

HEAP_SUITE(site, site_cases);

#define expect_noticed(test, field, change) do {			\
	typeof(field) sound = (field);					\
									\
	(field) = (change);						\
	KUNIT_EXPECT_GT(test, gok_verify((test)->priv, NULL), 0);	\
	(field) = sound;						\
} while (0)

static void verify_notices_each_kind_of_damage(struct kunit *test)
{
	struct gok_heap *heap = test->priv;
	void *p = gok_heap_alloc(heap, 200, GFP_KERNEL);
	struct gok_span *span = gok_own_span(p);
	struct gok_pagealloc *pa = &span->node->space.pages;
	struct gok_pnode *chunk = gok_pagealloc_next(pa, 0, gok_frame_of(p));

	/* This settles the tree. */
	KUNIT_EXPECT_EQ(test, gok_verify(heap, NULL), 0);
	expect_noticed(test, chunk->sum, chunk->sum + 1);
	expect_noticed(test, chunk->parent->present, ~chunk->parent->present);
	expect_noticed(test, chunk->free[gok_frame_of(p) % GOK_CHUNK_FRAMES / 64], ~0UL);
	expect_noticed(test, span->nfree, span->nfree - 1);
	expect_noticed(test, span->state[span->nelems - 1], GOK_LIVE);
	expect_noticed(test, span->state[(p - span->base) / span->size], 0);
	expect_noticed(test, pa->held, pa->held + 1);
	gokfree(p);
}

struct link {
	struct link *next;
};

GOK_DEFINE_TYPE(link_type, struct link, next);

static void verify_notices_a_lost_layout_and_a_stray_mark(struct kunit *test)
{
	struct gok_heap_opts opts = { .flags = GOK_HEAP_COLLECTED };
	struct gok_object obj;

	gok_heap_destroy(test->priv);
	test->priv = gok_heap_create("kunit", &opts);
	rcu_read_lock();
	gok_object_at(gok_heap_new(test->priv, &link_type, 100, GFP_ATOMIC), &obj);
	rcu_read_unlock();
	cancel_delayed_work_sync(&obj.heap->scavenger);
	expect_noticed(test, *gok_malloc_header(&obj), NULL);
	expect_noticed(test, gok_span_marks(obj.span)->bits[0], ~0UL);
	gokfree(obj.ptr);
}

static struct kunit_case verify_cases[] = {
	KUNIT_CASE(verify_notices_each_kind_of_damage),
	KUNIT_CASE(verify_notices_a_lost_layout_and_a_stray_mark),
	{}
};

HEAP_SUITE(verify, verify_cases);
