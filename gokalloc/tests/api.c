// SPDX-License-Identifier: GPL-2.0
/*
 * Fail each allocation that an operation makes of the kernel, in turn. The job
 * that loads the module sets failslab and fail_page_alloc to spare nothing,
 * and always to fail a task that has make_it_fail set.
 */
#include "fixture.h"

#include "diagnose/inject.h"
#include "main.h"

#ifdef CONFIG_FAULT_INJECTION

#define GFP	(GFP_KERNEL | __GFP_NOWARN)

static void arm(unsigned int nth)
{
	gok_fault_attr.verbose = 0;
	current->fail_nth = nth;
}

/* Returns whether the fault struck. */
static bool disarm(void)
{
	return !xchg(&current->fail_nth, 0);
}

#define MAX_SWEEPS	10

/*
 * Fail each call that @operation makes, and expect @least of the faults to make
 * it fail. The kernel's calls count too, such as for a new slab, and they come
 * and go. A sweep can thus step over one of ours, and is then repeated.
 */
static void sweep(struct kunit *test, unsigned int least,
		  int (*operation)(struct kunit *test, unsigned int nth, bool *struck))
{
	unsigned int sweeps, nth, failed = 0;
	bool struck;
	int err;

	for (sweeps = 0; sweeps < MAX_SWEEPS && failed < least; sweeps++) {
		failed = 0;
		for (nth = 1, struck = true; struck; nth++) {
			err = operation(test, nth, &struck);
			KUNIT_EXPECT_TRUE(test, !err || (err == -ENOMEM && struck));
			failed += !!err;
		}
	}
	KUNIT_EXPECT_GE(test, failed, least);
}

static int load_once(struct kunit *test, unsigned int nth, bool *struck)
{
	int err;

	gok_stop();
	arm(nth);
	err = gok_start();
	*struck = disarm();
	if (err)
		KUNIT_ASSERT_EQ(test, gok_start(), 0);
	gokfree(gokalloc(64, GFP_KERNEL));
	KUNIT_EXPECT_EQ(test, verify(gok_default_heap), 0);
	return err;
}

static void loading(struct kunit *test)
{
	sweep(test, 5, load_once);
}

static int create_once(struct kunit *test, unsigned int nth, bool *struck)
{
	struct gok_heap_opts opts = { .reserve = SZ_32K, .flags = GOK_HEAP_DEBUG };
	struct gok_heap *heap;

	arm(nth);
	heap = gok_heap_create("kunit", &opts);
	*struck = disarm();
	if (!IS_ERR(heap))
		KUNIT_EXPECT_EQ(test, verify(heap), 0);
	gok_heap_destroy(heap);
	return PTR_ERR_OR_ZERO(heap);
}

static void creation(struct kunit *test)
{
	sweep(test, 5, create_once);
}

struct pair {
	void *first, *second;
};

GOK_DEFINE_TYPE(pair_type, struct pair, first, second);

enum kind { PLAIN, ATOMIC, TINY, MAPPED, TYPED, STACK };

/* Returns whether it worked. What it made is freed again. */
static bool attempt(struct gok_heap *heap, enum kind kind, size_t size)
{
	struct gok_stack stack = {};
	void *p;

	if (kind == STACK) {
		bool worked = !gok_stack_alloc(heap, &stack, size / 2, GFP) &&
			      !gok_stack_grow(&stack, size, GFP);

		gok_stack_free(&stack);
		return worked;
	}
	if (kind == TYPED)
		p = gok_heap_new(heap, &pair_type, size / sizeof(struct pair), GFP);
	else if (kind == MAPPED)
		p = gok_heap_valloc(heap, size, GFP);
	else if (kind == TINY)
		p = gok_heap_alloc_tiny(heap, size, GFP);
	else
		p = gok_heap_alloc(heap, size, kind == ATOMIC ? GFP_ATOMIC | __GFP_NOWARN : GFP);
	gokfree(p);
	return p;
}

static void expect_only_metadata_left(struct kunit *test, struct gok_heap *heap)
{
	struct gok_stats stats;

	/* A frame that a worker is releasing is still held, and no other reclaim can find it. */
	gok_reclaim_cancel(&heap->reclaim);
	KUNIT_EXPECT_EQ(test, verify(heap), 0);
	gok_reclaim(&heap->reclaim, &GOK_RECLAIM_ALL);
	gok_heap_stats(heap, &stats);
	KUNIT_EXPECT_EQ(test, stats.held_bytes, stats.metadata_bytes);
	KUNIT_EXPECT_EQ(test, gok_heap_destroy(heap), 0);
}

/* vmalloc makes a call for each page, so after the first @few the sweep strides. */
static unsigned int next_fault(unsigned int nth, unsigned int few)
{
	return nth < few ? nth + 1 : nth + nth / 2;
}

static const struct route {
	enum kind kind;
	size_t size;
} paths[] = {
	{ TINY, 3 }, { PLAIN, 100 }, { ATOMIC, 5000 }, { PLAIN, SZ_64K }, { MAPPED, 9000 },
	{ TYPED, 800 }, { STACK, SZ_32K }, { PLAIN, SZ_4M }, { MAPPED, SZ_4M + 1 },
};

#define for_each_path(path) for (path = paths; path < paths + ARRAY_SIZE(paths); path++)

static struct gok_heap *new_heap(struct kunit *test)
{
	struct gok_heap *heap = gok_heap_create("kunit", NULL);

	KUNIT_ASSERT_NOT_ERR_OR_NULL(test, heap);
	gok_guard_set_rate(&heap->objects, 0);
	return heap;
}

static void one_fault_in_every_path(struct kunit *test)
{
	const struct route *path;
	struct gok_heap *heap;
	bool struck, worked;
	unsigned int nth;

	for_each_path(path) {
		for (nth = 1, struck = true; struck; nth = next_fault(nth, 24)) {
			heap = new_heap(test);
			arm(nth);
			worked = attempt(heap, path->kind, path->size);
			struck = disarm();
			KUNIT_EXPECT_TRUE(test, worked || struck);
			expect_only_metadata_left(test, heap);
		}
		/* The first fault is gokalloc's own; the sweep must have reached the kernel's. */
		KUNIT_EXPECT_GT(test, nth, 5);
	}
}

/* Most single faults are survived, by the next source of frames. Here all fail. */
static void lasting_faults_in_every_path(struct kunit *test)
{
	const struct route *path;
	struct gok_heap *heap;
	int warm;

	for_each_path(path) {
		for (warm = 0; warm < 2; warm++) {
			heap = new_heap(test);
			if (warm) {
				/* Keep the metadata, so that it is the frames that fail. */
				KUNIT_EXPECT_TRUE(test, attempt(heap, path->kind, path->size));
				empty_caches(heap, GOK_RECLAIM_SPARSE);
				release_all_idle(gok_mapped_space(&heap->pages));
				release_all_idle(local_space(heap));
				release_all_idle(local_blocks(heap));
			}
			current->make_it_fail = 1;
			KUNIT_EXPECT_FALSE(test, attempt(heap, path->kind, path->size));
			current->make_it_fail = 0;
			expect_only_metadata_left(test, heap);
		}
	}
}

/* A limit that rises a page at a time makes each charge in turn the one that fails. */
static void each_charge_in_every_path(struct kunit *test)
{
	const struct route *path;
	struct gok_heap *heap;
	size_t room;
	bool worked;

	for_each_path(path) {
		room = round_down(path->size, SZ_64K);
		for (worked = false; !worked; room += GOK_FRAME_SIZE) {
			KUNIT_ASSERT_LT(test, room, 2 * path->size + SZ_128K);
			heap = new_heap(test);
			heap->account.limit = atomic_long_read(&heap->account.held) + room;
			worked = attempt(heap, path->kind, path->size);
			KUNIT_EXPECT_LE(test, atomic_long_read(&heap->account.held),
					heap->account.limit);
			expect_only_metadata_left(test, heap);
		}
	}
}

/* Stamps the first and last bytes, and a byte of each page. */
static bool stamp(u8 *p, size_t size, size_t limit, bool writing)
{
	size_t at;

	for (at = 0; at < size + GOK_FRAME_SIZE; at += GOK_FRAME_SIZE) {
		size_t i = min(at, size - 1);

		if (writing)
			p[i] = i % 251;
		else if (i < limit && p[i] != i % 251)
			return false;
	}
	return true;
}

static void sweep_realloc(struct kunit *test, size_t from, size_t to)
{
	bool contiguous = to <= KMALLOC_MAX_SIZE, struck = true;
	unsigned int nth;

	/* Another case fails each step of making an object, so this one strides sooner. */
	for (nth = 1; struck; nth = next_fault(nth, 4)) {
		struct gok_heap *heap = new_heap(test);
		u8 *old = gok_heap_valloc(heap, from, GFP_KERNEL), *new;

		KUNIT_ASSERT_NOT_NULL(test, old);
		stamp(old, from, from, true);
		arm(nth);
		new = contiguous ? gokrealloc(old, to, GFP) : gokvrealloc(old, to, GFP);
		struck = disarm();
		KUNIT_EXPECT_TRUE(test, new || struck);
		KUNIT_EXPECT_TRUE(test, stamp(new ?: old, from, new ? to : from, false));
		KUNIT_EXPECT_GE(test, goksize(new ?: old), new ? to : from);
		gokfree(new ?: old);
		expect_only_metadata_left(test, heap);
	}
}

static void every_realloc_transition(struct kunit *test)
{
	static const size_t from[] = { 100, 40000, SZ_4M + SZ_8K };
	static const size_t to[] = { 50, 3000, 33000, 90000, SZ_4M + 1 };
	unsigned int i, j;

	for (i = 0; i < ARRAY_SIZE(from); i++)
		for (j = 0; j < ARRAY_SIZE(to); j++)
			sweep_realloc(test, from[i], to[j]);
	sweep_realloc(test, SZ_4M + 1, SZ_4M + SZ_64K);
}

static struct kunit_case cases[] = {
	KUNIT_CASE(loading),
	KUNIT_CASE(creation),
	KUNIT_CASE(one_fault_in_every_path),
	KUNIT_CASE(lasting_faults_in_every_path),
	KUNIT_CASE(each_charge_in_every_path),
	KUNIT_CASE(every_realloc_transition),
	{}
};

PLAIN_SUITE(failure, cases);

#endif /* CONFIG_FAULT_INJECTION */
