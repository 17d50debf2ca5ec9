// SPDX-License-Identifier: GPL-2.0
#include <linux/gokalloc.h>
#include <linux/module.h>

struct vertex {
	long value;
	struct vertex *next;
};

GOK_DEFINE_TYPE(vertex_type, struct vertex, next);

/* A cycle, which reference counts could never free. */
static struct vertex *new_ring(struct gok_heap *heap, int length)
{
	struct vertex *first = gok_heap_new(heap, &vertex_type, 1, GFP_KERNEL), *last = first;

	while (last && --length) {
		last->next = gok_heap_new(heap, &vertex_type, 1, GFP_KERNEL);
		last = last->next;
	}
	if (last)
		last->next = first;
	return first;
}

static int __init rings_init(void)
{
	struct gok_heap_opts opts = { .flags = GOK_HEAP_COLLECTED };
	struct gok_heap *heap = gok_heap_create("rings", &opts);
	void *root;
	long freed;

	if (IS_ERR(heap))
		return PTR_ERR(heap);
	root = new_ring(heap, 3);
	new_ring(heap, 3);
	freed = gok_heap_collect(heap, &root, 1);
	pr_info("rings: collected %ld of %ld\n", freed, freed + (long)gok_heap_destroy(heap));
	return 0;
}
module_init(rings_init);

static void __exit rings_exit(void)
{
}
module_exit(rings_exit);

MODULE_DESCRIPTION("An example of gokalloc's typed objects and collection");
MODULE_LICENSE("GPL");
