// SPDX-License-Identifier: GPL-2.0
/* Objects for stale.sh: structures that are lost, and pointers that only look stale. */
#include <linux/list.h>
#include <linux/module.h>

#include "test.h"

static unsigned int lose;
module_param(lose, uint, 0600);

struct item {
	struct item *child;
	struct list_head link;
	char rest[176];
};

static void *dangling[64];

static noinline struct item *new_item(void)
{
	return hidden(gok_heap_zalloc(test_heap, sizeof(struct item), GFP_KERNEL | __GFP_NOFAIL));
}

static void step_lose_singles(void)
{
	unsigned int i;

	for (i = 0; i < lose; i++)
		new_item();
}

static void step_lose_a_ring(void)
{
	struct item *first = new_item();
	unsigned int i;

	INIT_LIST_HEAD(&first->link);
	for (i = 1; i < lose; i++)
		list_add(&new_item()->link, &first->link);
}

/* Its size differs, or the compiler would make one function of the two. */
static noinline struct item *new_parent(void)
{
	return hidden(gok_heap_zalloc(test_heap, 300, GFP_KERNEL | __GFP_NOFAIL));
}

static void step_lose_parents(void)
{
	unsigned int i;

	for (i = 0; i < lose; i++)
		new_parent()->child = new_item();
}

static void step_excuse_parents(void)
{
	struct item *parent;
	unsigned int i;

	for (i = 0; i < lose; i++) {
		parent = new_parent();
		parent->child = new_item();
		gok_not_leak(parent);
	}
	gok_not_leak(NULL);
}

/* The last is large. */
static void step_fill_a_table(void)
{
	unsigned int i;

	for (i = 0; i < ARRAY_SIZE(dangling) - 1; i++)
		WRITE_ONCE(dangling[i], new_item());
	WRITE_ONCE(dangling[i], gok_heap_zalloc(test_heap, 100000, GFP_KERNEL));
}

/* In this order, the next fill gets the same addresses. */
static void step_free_the_table(void)
{
	unsigned int i = ARRAY_SIZE(dangling);

	while (i--)
		gokfree(dangling[i]);
}

const struct test_case stale_cases[] = {
	CASE(step_lose_singles), CASE(step_lose_a_ring), CASE(step_lose_parents),
	CASE(step_excuse_parents), CASE(step_fill_a_table), CASE(step_free_the_table), {}
};
