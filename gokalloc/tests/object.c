// SPDX-License-Identifier: GPL-2.0
/* The object tier: call stacks. The kselftests check its reports. */
#include "fixture.h"

static noinline void site_of(struct gok_heap *heap, struct gok_site **site)
{
	*site = gok_site_here(&heap->objects.sites, _RET_IP_);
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

	if (IS_ENABLED(CONFIG_UML))
		kunit_skip(test, "this kernel's unwinder finds no frames");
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
