// SPDX-License-Identifier: GPL-2.0
/* The inspect tier: verify must notice each kind of damage. */
#include "fixture.h"

#include "runtime/layout.h"

#define expect_noticed(test, field, change) do {			\
	typeof(field) sound = (field);					\
									\
	(field) = (change);						\
	KUNIT_EXPECT_GT(test, verify((test)->priv), 0);			\
	(field) = sound;						\
} while (0)

static void verify_notices_each_kind_of_damage(struct kunit *test)
{
	struct gok_heap *heap = test->priv;
	void *p = gok_heap_alloc(heap, 200, GFP_KERNEL);
	struct gok_span *span = gok_own_span(p);
	struct gok_pagealloc *pa = &gok_span_space(&heap->pages, span)->pages;
	struct gok_pnode *chunk = gok_pagealloc_next(pa, 0, gok_frame_of(p));

	/* This settles the tree. */
	KUNIT_EXPECT_EQ(test, verify(heap), 0);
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
	gok_reclaim_cancel(&gok_account_heap(obj.account)->reclaim);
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
