// SPDX-License-Identifier: GPL-2.0
/* The span tier: cutting slots, giving back frames, and a CPU's share of both. */
#include "fixture.h"

#include "pages/backing.h"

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
		if (((flags & GOK_HEAP_DEBUG) && gok_classes[class].size < 64) ||
		    (flags && class == GOK_TINY_CLASS))
			continue;
		/* Its descriptors are larger, so its spans may have to be shorter. */
		if (flags & GOK_HEAP_DEBUG)
			need.least = gok_frames_for(gok_classes[class].size);
		span = gok_span_new(&heap->spans, NULL, NULL, &gok_classes[class], &need);
		KUNIT_ASSERT_NOT_NULL(test, span);
		for (done = 0; (n = gok_span_take(span, slots, ARRAY_SIZE(slots)));) {
			for (slot = slots; slot < slots + n; slot++, done++) {
				KUNIT_ASSERT_EQ(test, slot->ptr - span->base, done * span->size);
				KUNIT_ASSERT_PTR_EQ(test, slot->state, &span->state[done]);
			}
		}
		KUNIT_EXPECT_EQ(test, done, class == GOK_TINY_CLASS ? GOK_TINY_BLOCKS :
					    span->frames * GOK_FRAME_SIZE / span->size);
		KUNIT_EXPECT_PTR_EQ(test,
				    gok_own_span(span->base + span->frames * GOK_FRAME_SIZE - 1),
				    span);
		KUNIT_EXPECT_LE(test,
				(void *)gok_span_track(span, flags & GOK_HEAP_DEBUG ? done : 0) -
				(void *)span,
				gok_fixalloc_frame(span)->pool->size);
		gok_span_delete(&heap->spans, NULL, span);
	}
	gok_heap_destroy(heap);
}

static void spans_of_every_class_and_heap_kind(struct kunit *test)
{
	unsigned int flags;

	for (flags = 0; flags <= (GOK_HEAP_DEBUG | GOK_HEAP_COLLECTED); flags++)
		every_class_cuts_its_span_evenly(test, flags);
}

static void a_survivor_pins_only_its_own_frames(struct kunit *test)
{
	const struct gok_class *class = &gok_classes[gok_class_of(9472)];
	struct gok_need need = { class->frames, 3, 1, GFP_KERNEL, numa_mem_id() };
	struct gok_heap *heap = test->priv;
	struct gok_span *span = gok_span_new(&heap->spans, NULL, NULL, class, &need);
	unsigned long frame;
	struct gok_slot slot;

	/* The second slot lies in frames 2 to 4. */
	span->state[1] = GOK_LIVE;
	span->nfree--;
	gok_span_give_unused(&heap->spans, span, 3);
	KUNIT_EXPECT_EQ(test, span->holes, class->frames - 5);
	gok_span_give_unused(&heap->spans, span, 1);
	for (frame = 0; frame < class->frames; frame++)
		KUNIT_EXPECT_EQ(test,
				gok_arena_peek(span->base + frame * GOK_FRAME_SIZE) ==
				gok_span_entry(span),
				frame >= 2 && frame <= 4);
	KUNIT_EXPECT_EQ(test, span->nfree, 0);
	KUNIT_EXPECT_EQ(test, gok_span_take(span, &slot, 1), 0);
	gok_span_delete(&heap->spans, NULL, span);
	KUNIT_EXPECT_EQ(test, local_space(heap)->pages.free, local_space(heap)->pages.held);
}

static void a_page_cache_serves_short_runs_without_the_heap_lock(struct kunit *test)
{
	struct gok_need need = { .frames = 2, .least = 2, .align = 1, .nid = numa_mem_id() };
	struct gok_heap *heap = test->priv;
	struct gok_span_cache sc = {};
	struct gok_run first, run = {};
	unsigned long locks;

	run.frames = gok_frames_for(SZ_4M);
	need.gfp = GFP_KERNEL;
	KUNIT_ASSERT_TRUE(test, gok_grow(&heap->pages, &need, &run));
	gok_frames_put(&run);
	gok_span_cache_init(&sc, need.nid);
	KUNIT_ASSERT_TRUE(test, gok_page_cache_take(&heap->spans, &sc, &need, &first));
	locks = gok_heap_locks(&heap->objects);
	KUNIT_ASSERT_TRUE(test, gok_page_cache_take(&heap->spans, &sc, &need, &run));
	KUNIT_EXPECT_EQ(test, run.first, first.first + 2);
	KUNIT_EXPECT_TRUE(test, gok_page_cache_put(&sc, &run) && gok_page_cache_put(&sc, &first));
	KUNIT_EXPECT_EQ(test, gok_heap_locks(&heap->objects), locks);
	KUNIT_EXPECT_LT(test, run.space->pages.free, run.space->pages.held);
	gok_span_cache_drain(&heap->spans, &sc);
	KUNIT_EXPECT_EQ(test, run.space->pages.free, run.space->pages.held);
}

static void descriptors_are_cached_within_a_bound(struct kunit *test)
{
	struct gok_spans *spans = &((struct gok_heap *)test->priv)->spans;
	struct gok_span_cache sc = {};
	static void *descs[80];
	int i;

	gok_span_cache_init(&sc, numa_mem_id());
	for (i = 0; i < ARRAY_SIZE(descs); i++)
		descs[i] = gok_desc_get(spans, &sc, sc.nid, GOK_SPAN_POOL, GFP_KERNEL);
	KUNIT_EXPECT_LE(test, gok_lock_count(&spans->pools[sc.nid][GOK_SPAN_POOL].lock), 16);
	for (i = 0; i < ARRAY_SIZE(descs); i++)
		gok_desc_put(spans, &sc, descs[i]);
	KUNIT_EXPECT_LE(test, sc.nr_descs[GOK_SPAN_POOL], 32);
	KUNIT_EXPECT_PTR_EQ(test, gok_desc_get(spans, &sc, sc.nid, GOK_SPAN_POOL, GFP_KERNEL),
			    descs[i - 1]);
}

static struct kunit_case span_cases[] = {
	KUNIT_CASE(spans_of_every_class_and_heap_kind),
	KUNIT_CASE(a_survivor_pins_only_its_own_frames),
	KUNIT_CASE(a_page_cache_serves_short_runs_without_the_heap_lock),
	KUNIT_CASE(descriptors_are_cached_within_a_bound),
	{}
};

HEAP_SUITE(span, span_cases);
