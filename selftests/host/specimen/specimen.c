// SPDX-License-Identifier: GPL-2.0
/*
 * Heaps with objects of every kind, for drgn.sh to find in a dump. Write to "fill" to make the
 * objects. Then write an address to "explain", or 0 for a list of telling ones, and
 * gok_dump_obj() logs what each is. The module is never unloaded.
 */
#include <linux/gokalloc.h>
#include <linux/module.h>
#include <linux/sizes.h>

#define GFP	(GFP_KERNEL | __GFP_NOFAIL)

struct pair {
	struct pair *next;
	long number;
};

GOK_DEFINE_TYPE(pair_type, struct pair, next);

static struct {
	const char *name;
	struct gok_heap_opts opts;
	struct gok_heap *heap;
} heaps[] = {
	{ "debug", { .flags = GOK_HEAP_DEBUG } },
	{ "collected", { .flags = GOK_HEAP_DEBUG | GOK_HEAP_COLLECTED } },
	{ "tracked", { .limit = SZ_64M } },
	{ "sampled" },
	{ "plain" },
};

static const void *addresses[256];
static unsigned int nr_addresses;

static noinline u8 *note(void *p, long offset)
{
	if (!WARN_ON(nr_addresses == ARRAY_SIZE(addresses)))
		addresses[nr_addresses++] = p + offset;
	OPTIMIZER_HIDE_VAR(p);
	return p;
}

static noinline u8 *open_session(struct gok_heap *heap, size_t size)
{
	u8 *p = gok_heap_alloc(heap, size, GFP);

	OPTIMIZER_HIDE_VAR(p);
	return p;
}

static noinline void close_session(void *p)
{
	gokfree(p);
	barrier();	/* no tail call */
}

static void fill_heap(struct gok_heap *heap)
{
	struct gok_kmem_cache *cache = gok_kmem_cache_create(heap, "inodes", 200, 0, 0, NULL);
	u8 *p, *freed[4], *tiny[6];
	struct gok_stack stack;
	int i;

	if (WARN_ON(IS_ERR(cache) || gok_stack_alloc(heap, &stack, SZ_4K, GFP_KERNEL)))
		return;
	note(stack.hi, -1);
	for (i = 0; i < 300; i++) {
		p = open_session(heap, 24 << i % 6);
		if (i % 50 == 1)
			note(p, i % 24);
		if (i % 7 == 3)
			close_session(p);
	}
	for (i = 0; i < 3; i++) {
		note(gok_kmem_cache_alloc(cache, GFP), 199);
		note(gok_heap_new(heap, &pair_type, 1 + 40 * i, GFP), 8);
	}
	for (i = 0; i < ARRAY_SIZE(tiny); i++)
		tiny[i] = note(gok_heap_alloc_tiny(heap, 3 + 2 * (i % 2), GFP), 2);
	note(note(note(open_session(heap, 100), 8), 102), -1);
	note(open_session(heap, 100000), 99999);
	note(gok_heap_valloc(heap, SZ_4M + 1, GFP_KERNEL), SZ_4M);
	freed[0] = note(open_session(heap, 100), 24);
	freed[1] = note(open_session(heap, 50000), 5000);
	freed[2] = tiny[0];
	freed[3] = tiny[2];
	for (i = 0; i < ARRAY_SIZE(freed); i++)
		close_session(freed[i]);
	/* The ends of frames are often in no slot, and the frames that follow idle. */
	p = PTR_ALIGN(open_session(heap, 3000), SZ_4K);
	for (i = 0; i < 8; i++)
		note(p, i * SZ_4K - 1);
}

/* Two bad frees, a corruption, and in the heap with a limit three failures. */
static void make_mistakes(void)
{
	u8 *p = open_session(heaps[0].heap, 100);
	int i;

	WRITE_ONCE(p[100], 1);
	for (i = 0; i < 3; i++) {
		close_session(p);
		WARN_ON(gok_heap_valloc(heaps[2].heap, SZ_64M, GFP_KERNEL | __GFP_NOWARN));
	}
}

static int fill(const char *unused, const struct kernel_param *param)
{
	int i;

	make_mistakes();
	for (i = 0; i < ARRAY_SIZE(heaps); i++)
		fill_heap(heaps[i].heap);
	note(NULL, 0);
	note(NULL, -1);
	note(current, 0);
	return 0;
}
module_param_call(fill, fill, NULL, NULL, 0200);

static void explain_one(const void *p)
{
	if (!gok_dump_obj(p))
		pr_err("gokalloc: %p is in no gokalloc heap\n", p);
}

static int explain(const char *text, const struct kernel_param *param)
{
	unsigned long address;
	unsigned int i;

	if (kstrtoul(text, 0, &address))
		return -EINVAL;
	if (address)
		explain_one((void *)address);
	for (i = 0; !address && i < nr_addresses; i++)
		explain_one(addresses[i]);
	return 0;
}
module_param_call(explain, explain, NULL, NULL, 0200);

static int __init specimen_init(void)
{
	int i;

	for (i = 0; i < ARRAY_SIZE(heaps); i++) {
		heaps[i].heap = gok_heap_create(heaps[i].name, &heaps[i].opts);
		if (IS_ERR(heaps[i].heap))
			return PTR_ERR(heaps[i].heap);
	}
	/* This code is about to go, so the stack will have saved names. */
	note(open_session(heaps[0].heap, 64), 0);
	return 0;
}
module_init(specimen_init);

MODULE_DESCRIPTION("Objects of every kind, to be found in a crash dump");
MODULE_LICENSE("GPL");
