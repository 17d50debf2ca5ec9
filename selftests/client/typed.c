// SPDX-License-Identifier: GPL-2.0
/* Typed objects, and the collector against a naive model of reachability. */
#include "test.h"

struct cell {
	unsigned long decoy;	/* an integer that looks like a pointer */
	struct cell *left;
	char gap[8];
	const void *more[2];
};

struct wide {
	char gap[600];
	void *last;
} __aligned(64);

GOK_DEFINE_TYPE(cell_type, struct cell, left, more);
GOK_DEFINE_TYPE(wide_type, struct wide, last);
GOK_DEFINE_TYPE(plain_type, unsigned long);

#define NODES	400
#define EDGES	3

struct model_node {
	void *object;
	size_t size;
	int edge[EDGES];	/* -1 for none */
	bool scan, reached, freed;
};

static void make_node(struct model_node *node)
{
	static const unsigned int counts[] = { 1, 1, 1, 2, 12, 13, 100, 1000 };
	unsigned int count = counts[random_below(ARRAY_SIZE(counts))], kind = random_below(8);

	*node = (struct model_node){ .size = count * sizeof(struct cell), .scan = kind > 2 };
	if (kind == 0) {
		node->size = 1 + random_below(15);
		node->object = gok_heap_alloc_tiny(test_heap, node->size, GFP_KERNEL);
	} else if (kind == 1) {
		node->object = gok_heap_alloc(test_heap, node->size, GFP_KERNEL);
	} else if (kind == 2) {
		node->object = gok_heap_new(test_heap, &plain_type, node->size / 8, GFP_KERNEL);
	} else {
		node->object = gok_heap_new(test_heap, &cell_type, count, GFP_KERNEL);
		expect(!memchr_inv(node->object, 0, node->size));
	}
}

static void *into(const struct model_node *node)
{
	return node->object + (random_below(2) ? random_below(node->size) : 0);
}

/* Every node gets the same words; only in a scan object are they edges. */
static void link_node(struct model_node *nodes, struct model_node *node, void *outside)
{
	unsigned int cells = node->size / sizeof(struct cell), i;
	struct cell *cell = node->object;
	void *to[EDGES];

	for (i = 0; i < EDGES; i++) {
		node->edge[i] = random_below(5) < 3 ? random_below(NODES) : -1;
		to[i] = node->edge[i] < 0 ? outside : into(&nodes[node->edge[i]]);
	}
	if (!cells)
		return;
	cell[random_below(cells)].decoy = (unsigned long)nodes[random_below(NODES)].object;
	cell[0].left = to[0];
	cell[random_below(cells)].more[0] = to[1];
	cell[cells - 1].more[1] = to[2];
}

static void model_mark(struct model_node *nodes)
{
	struct model_node *node;
	bool changed = true;
	int i;

	while (changed) {
		changed = false;
		for (node = nodes; node < nodes + NODES; node++)
			for (i = 0; node->reached && node->scan && !node->freed && i < EDGES; i++)
				if (node->edge[i] >= 0 && !nodes[node->edge[i]].reached)
					changed = nodes[node->edge[i]].reached = true;
	}
}

/* Collect from @nr_roots of the nodes, and check which are left. */
static void collect_and_compare(struct model_node *nodes, int nr_roots)
{
	long dead = 0, live = 0;
	void *roots[8];
	int i;

	for (i = 0; i < NODES; i++)
		nodes[i].reached = i < nr_roots;
	for (i = 0; i < nr_roots; i++)
		roots[i] = into(&nodes[i]);
	model_mark(nodes);
	for (i = 0; i < NODES; i++) {
		dead += !nodes[i].freed && !nodes[i].reached;
		nodes[i].freed |= !nodes[i].reached;
	}
	expect_eq(gok_heap_collect(test_heap, roots, nr_roots), dead);
	for (i = 0; i < NODES; i++)
		if (!nodes[i].freed)
			live += expect_le(nodes[i].size, goksize(nodes[i].object));
	expect_eq(stats_of(test_heap).live_objects, live);
}

static void typed_collection_agrees_with_a_model(void)
{
	struct model_node *nodes = vmalloc_array(NODES, sizeof(*nodes));
	void *outside = gokalloc(64, GFP_KERNEL);
	int round, i;

	for (round = 0; round < 8; round++) {
		new_heap(0, 0, GOK_HEAP_COLLECTED | (round % 4 == 3 ? GOK_HEAP_DEBUG : 0));
		for (i = 0; i < NODES; i++)
			make_node(&nodes[i]);
		for (i = 0; i < NODES; i++)
			link_node(nodes, &nodes[i], i % 3 ? NULL : i % 2 ? outside : (void *)-1L);
		for (i = 0; i < NODES; i++) {
			nodes[i].freed = !random_below(16);
			if (nodes[i].freed)
				gokfree(nodes[i].object);
		}
		collect_and_compare(nodes, 8);
		collect_and_compare(nodes, 2);
		collect_and_compare(nodes, 0);
		expect_eq(stats_of(test_heap).bad_frees, 0);
	}
	gokfree(outside);
	vfree(nodes);
}

/* The heap is at its limit, so the collector could not allocate if it tried. */
static void typed_a_long_list_in_a_full_heap(void)
{
	struct cell *head = NULL, *cell;
	long n = 0;

	new_heap(SZ_2M, 0, GOK_HEAP_COLLECTED);
	for (; (cell = gok_heap_new(test_heap, &cell_type, 1, GFP_KERNEL)); n++) {
		cell->left = head;
		head = cell;
	}
	expect_le(25000, n);
	expect_eq(gok_heap_collect(test_heap, (void **)&head, 1), 0);
	expect_eq(gok_heap_collect(test_heap, NULL, 0), n);
}

static void typed_stacks_are_neither_scanned_nor_freed(void)
{
	struct gok_stack stack;

	new_heap(0, 0, GOK_HEAP_COLLECTED);
	expect_eq(gok_stack_alloc(test_heap, &stack, 1, GFP_KERNEL), 0);
	*(void **)stack.lo = gok_heap_new(test_heap, &cell_type, 1, GFP_KERNEL);
	expect_eq(gok_heap_collect(test_heap, &stack.lo, 1), 1);
	expect_eq(gok_heap_collect(test_heap, NULL, 0), 0);
	gok_stack_free(&stack);
	expect_eq(stats_of(test_heap).bad_frees, 0);
}

static void typed_arguments_and_alignment(void)
{
	struct wide *wide = gok_heap_new(NULL, &wide_type, 3, GFP_KERNEL);

	expect(wide && IS_ALIGNED((unsigned long)wide, 64));
	expect(!gokrealloc(wide, SZ_1M, GFP_KERNEL));
	expect_eq(gokrealloc(wide, sizeof(*wide), GFP_KERNEL), wide);
	gokfree(wide);
	expect_eq(gok_heap_new(NULL, &cell_type, 0, GFP_KERNEL), ZERO_SIZE_PTR);
	expect(!gok_heap_new(NULL, &cell_type, SIZE_MAX / 8, GFP_KERNEL));
	expect_eq(gok_heap_collect(NULL, NULL, 0), -EINVAL);
	expect_eq(gok_heap_collect(new_heap(0, 0, 0), NULL, 0), -EINVAL);
}

const struct test_case typed_cases[] = {
	CASE(typed_collection_agrees_with_a_model), CASE(typed_a_long_list_in_a_full_heap),
	CASE(typed_stacks_are_neither_scanned_nor_freed), CASE(typed_arguments_and_alignment),
	{}
};
