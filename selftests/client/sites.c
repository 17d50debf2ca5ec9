// SPDX-License-Identifier: GPL-2.0
/* Calls from more stacks than a heap has room for. */
#include "test.h"

#define LEVELS	12

/* Each bit of @path chooses a return address. */
static noinline void descend(unsigned int path, unsigned int levels)
{
	if (!levels) {
		gokfree(gok_heap_alloc(test_heap, 1000, GFP_KERNEL));
	} else if (path & 1) {
		/* On both sides, or clang makes one call of the two. */
		asm volatile("nop");
		descend(path / 2, levels - 1);
		asm volatile("nop");
	} else {
		descend(path / 2, levels - 1);
	}
	barrier();	/* no tail call */
}

static void step_call_from_many_stacks(void)
{
	unsigned int path;

	for (path = 0; path < 2 * BIT(LEVELS); path++, cond_resched())
		descend(path, LEVELS);
}

static void step_leak_from_a_new_stack(void)
{
	unsigned int i;

	for (i = 0; i < 64; i++)
		expect(gok_heap_zalloc(test_heap, 1000, GFP_KERNEL));
}

static void step_leak_from_another(void)
{
	expect(gok_heap_zalloc(test_heap, 1000, GFP_KERNEL));
}

/* 48 MiB each of 128 B and of 2 MiB, all from one call. */
static void step_make_two_sizes_from_one_stack(void)
{
	const unsigned int small = SZ_2M / 128;
	unsigned int i;

	new_heap(0, 0, 0);
	for (i = 0; i < 24 * (small + 1); i++, cond_resched())
		gokfree(gok_heap_valloc(test_heap, hidden(i % (small + 1) ? 128 : SZ_2M),
					GFP_KERNEL));
}

const struct test_case site_cases[] = {
	CASE(step_call_from_many_stacks), CASE(step_leak_from_a_new_stack),
	CASE(step_leak_from_another), CASE(step_make_two_sizes_from_one_stack), {}
};
