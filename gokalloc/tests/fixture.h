/* SPDX-License-Identifier: GPL-2.0 */
#ifndef GOK_TESTS_FIXTURE_H
#define GOK_TESTS_FIXTURE_H

#include <kunit/test.h>
#include <linux/prandom.h>

#include "api/instance.h"
#include "diagnose/guard.h"
#include "inspect/stats.h"
#include "inspect/verify.h"

static inline int verify(struct gok_heap *heap)
{
	return gok_verify(&heap->inspector, NULL);
}

static inline struct gok_space *local_space(struct gok_heap *heap)
{
	return gok_space(&heap->pages, numa_mem_id(), false);
}

static inline struct gok_space *local_blocks(struct gok_heap *heap)
{
	return gok_space(&heap->pages, numa_mem_id(), true);
}

/* For a caller that may sleep. */
#define NO_QUOTA	(&(struct gok_quota){ true, LONG_MAX })

static inline unsigned long release_all_idle(struct gok_space *space)
{
	return gok_release_idle(space, ULONG_MAX, NO_QUOTA);
}

static inline struct gok_cache *cache_of(struct gok_heap *heap, int cpu)
{
	return *per_cpu_ptr(heap->objects.caches.cpus, cpu);
}

/* Of CPU 0's bin. */
static inline unsigned int capacity_of(struct gok_heap *heap, unsigned int class)
{
	return gok_central(cache_of(heap, 0), class)->capacity;
}

static inline struct gok_class_stats class_stats(struct gok_heap *heap, unsigned int class)
{
	struct gok_class_stats stats;

	gok_class_stats(&heap->objects, class, &stats);
	return stats;
}

static inline struct gok_census census_of(struct gok_heap *heap)
{
	struct gok_census census;

	gok_census(&heap->objects, &census);
	return census;
}

static inline void **alloc_many(struct kunit *test, size_t size, unsigned int n)
{
	void **objects = kunit_kcalloc(test, n, sizeof(*objects), GFP_KERNEL);
	unsigned int i;

	for (i = 0; i < n; i++) {
		objects[i] = gok_heap_alloc(test->priv, size, GFP_KERNEL);
		KUNIT_ASSERT_NOT_NULL(test, objects[i]);
	}
	return objects;
}

/* Take reclaim's steps up to @last, but give nothing back to the kernel. */
static inline void empty_caches(struct gok_heap *heap, enum gok_reclaim_step last)
{
	struct gok_reclaim_control rc = GOK_RECLAIM_ALL;

	rc.bytes = 0;
	rc.steps = GOK_STEPS_TO(last);
	gok_reclaim(&heap->reclaim, &rc);
}

/* Call this before allocating, since a case that is skipped must leave nothing live. */
static inline void need_two_cpus(struct kunit *test)
{
	if (!cpu_online(1))
		kunit_skip(test, "needs another CPU");
}

static inline void move_to_cpu(int cpu)
{
	set_cpus_allowed_ptr(current, cpumask_of(cpu));
}

static inline void never_scavenge(struct work_struct *work)
{
}

/* A case runs on one CPU with a new heap in test->priv, which must end sound and empty. */
static inline int heap_fixture_init(struct kunit *test)
{
	struct gok_heap *heap = gok_heap_create("kunit", NULL);

	if (IS_ERR(heap))
		return PTR_ERR(heap);
	test->priv = heap;
	/* These cases look at the very slots and spans that their objects get. */
	gok_guard_set_rate(&heap->objects, 0);
	/* A slow case must keep its caches. */
	INIT_DELAYED_WORK(&heap->reclaim.scavenger, never_scavenge);
	return set_cpus_allowed_ptr(current, cpumask_of(0));
}

static inline void heap_fixture_exit(struct kunit *test)
{
	KUNIT_EXPECT_EQ(test, verify(test->priv), 0);
	KUNIT_EXPECT_EQ(test, gok_heap_destroy(test->priv), 0);
}

#define HEAP_SUITE(suite, cases)			\
	static struct kunit_suite suite##_suite = {	\
		.name = "gokalloc_" #suite,		\
		.init = heap_fixture_init,		\
		.exit = heap_fixture_exit,		\
		.test_cases = cases,			\
	};						\
	kunit_test_suite(suite##_suite)

#define PLAIN_SUITE(suite, cases)			\
	static struct kunit_suite suite##_suite = {	\
		.name = "gokalloc_" #suite,		\
		.test_cases = cases,			\
	};						\
	kunit_test_suite(suite##_suite)

#endif /* GOK_TESTS_FIXTURE_H */
