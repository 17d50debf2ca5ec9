/* SPDX-License-Identifier: GPL-2.0 */
#ifndef GOK_TESTS_FIXTURE_H
#define GOK_TESTS_FIXTURE_H

#include <kunit/test.h>

#include "api/instance.h"
#include "inspect/verify.h"

/* A case runs on one CPU with a new heap in test->priv, which must end sound and empty. */
static inline int heap_fixture_init(struct kunit *test)
{
	struct gok_heap *heap = gok_heap_create("kunit", NULL);

	if (IS_ERR(heap))
		return PTR_ERR(heap);
	test->priv = heap;
	/* While it is pending nothing wakes it, so a slow case keeps its caches. */
	schedule_delayed_work(&heap->scavenger, 3600 * HZ);
	return set_cpus_allowed_ptr(current, cpumask_of(0));
}

static inline void heap_fixture_exit(struct kunit *test)
{
	KUNIT_EXPECT_EQ(test, gok_verify(test->priv, NULL), 0);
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
