// SPDX-License-Identifier: GPL-2.0
/* The kmalloc-like family, tiny objects and stacks. */
#include <linux/dma-mapping.h>

#include "test.h"

static bool filled(const void *p, u8 byte, size_t size)
{
	return !memchr_inv(hidden(p), byte, size);
}

static void check_size(size_t size)
{
	size_t align = clamp_t(size_t, size & -size, ARCH_KMALLOC_MINALIGN, PAGE_SIZE);
	u8 *p = gokalloc(size, GFP_KERNEL);
	size_t usable = goksize(p);

	expect(virt_addr_valid(p) && gokalloc_owns(p + size - 1));
	expect_eq((unsigned long)p % align, 0);
	if (IS_ALIGNED(kmalloc_size_roundup(size), dma_get_cache_alignment()))
		expect_eq(((unsigned long)p | usable) % dma_get_cache_alignment(), 0);
	expect_eq(usable, gokalloc_size_roundup(size));
	expect_le(size, usable);
	if (size > SZ_32K)
		expect_eq(usable, ALIGN(size, FRAME));
	hidden(p)[usable - 1] = 1;
	gokfree(p);
}

static void api_sizes_and_alignment(void)
{
	size_t size;

	for (size = 1; size < SZ_64K; size += 1 + size / 64)
		check_size(size);
	for (size = 256; size <= SZ_32K + 256; size += 256)
		check_size(size);
	for (size = SZ_32K; size <= SZ_256K; size += SZ_8K)
		check_size(size);
	check_size(LARGEST);
}

static void api_limits(void)
{
	u64 failures = stats_of(NULL).failures;

	expect_eq(gokalloc(hidden(0), GFP_KERNEL), ZERO_SIZE_PTR);
	expect_eq(gokvalloc(hidden(0), GFP_KERNEL), ZERO_SIZE_PTR);
	expect_eq(gokalloc_tiny(hidden(0), GFP_KERNEL), ZERO_SIZE_PTR);
	expect_eq(goksize(ZERO_SIZE_PTR) + goksize(NULL) + gokalloc_size_roundup(0), 0);
	gokfree(NULL);
	gokfree(ZERO_SIZE_PTR);
	gokfree_sensitive(NULL);

	expect(!gokalloc(KMALLOC_MAX_SIZE + 1, GFP_KERNEL | __GFP_NOFAIL));
	expect(!gokalloc(hidden(SIZE_MAX), GFP_KERNEL));
	expect(!gokvalloc(INT_MAX + 1UL, GFP_KERNEL));
	expect(!gokalloc(64, GFP_KERNEL | __GFP_DMA));
	expect(!gokalloc(64, GFP_KERNEL | __GFP_DMA32));
	expect(!gokalloc_node(64, GFP_KERNEL, MAX_NUMNODES));
	expect(!gokalloc_aligned(64, 24, GFP_KERNEL));
	expect(!gokalloc_aligned(64, 2 * KMALLOC_MAX_SIZE, GFP_KERNEL));
	expect_eq(stats_of(NULL).failures - failures, 8);
	expect(!gokalloc_array(hidden(SIZE_MAX / 2), 4, GFP_KERNEL));
	expect(!gokcalloc(hidden(BIT(32)), BIT(32), GFP_KERNEL));
	expect_eq(gokalloc_size_roundup(SIZE_MAX), SIZE_MAX);
}

static void api_zeroing(void)
{
	static const size_t sizes[] = { 1, 100, 5000, 40000, SZ_4M + 1 };
	int i;

	move_to_cpu(0);
	for (i = 0; i < ARRAY_SIZE(sizes); i++) {
		u8 *p = gokvalloc(sizes[i], GFP_KERNEL | __GFP_ACCOUNT);

		memset(hidden(p), 0xaa, goksize(p));
		gokfree(p);
		p = gokvzalloc(sizes[i], GFP_KERNEL);
		expect(filled(p, 0, goksize(p)));
		memset(hidden(p), 0xaa, goksize(p));
		gokfree(p);
		p = gokvalloc(sizes[i], GFP_KERNEL);
		expect_eq(!hidden(p)[0], want_init_on_alloc(GFP_KERNEL) || want_init_on_free());
		gokfree(p);
	}
}

/* The kernel would warn about most of these, if they reached it as they are. */
static void api_unusual_flags(void)
{
	static const gfp_t flags[] = {
		__GFP_RETRY_MAYFAIL, __GFP_NOFAIL, __GFP_RECLAIMABLE | __GFP_COMP,
		__GFP_HIGHMEM | __GFP_MOVABLE, __GFP_THISNODE, __GFP_NOMEMALLOC | __GFP_HARDWALL,
	};
	struct chain *chain = NULL;
	int i;

	new_heap(0, 0, 0);
	for (i = 0; i < ARRAY_SIZE(flags); i++) {
		gfp_t gfp = GFP_KERNEL | flags[i];

		expect(chain_add(&chain, gok_heap_alloc(test_heap, SZ_256K, gfp)));
		expect(chain_add(&chain, gok_heap_valloc(test_heap, SZ_4M + 1, gfp)));
	}
	chain_free(&chain);
}

static void api_freed_bytes_are_wiped_when_asked(void)
{
	u64 *p = gokalloc(64, GFP_KERNEL), *q = gokalloc(64, GFP_KERNEL);
	u64 *keeps_the_span = gokalloc(64, GFP_KERNEL);

	p[7] = 42;
	q[7] = 42;
	gokfree_sensitive(p);
	gokfree(q);
	expect_eq(READ_ONCE_NOCHECK(hidden(p)[7]), 0);
	expect_eq(READ_ONCE_NOCHECK(hidden(q)[7]), want_init_on_free() ? 0 : 42);
	gokfree(keeps_the_span);
}

static void api_aligned(void)
{
	size_t align, held;
	void *p, *q;

	for (align = 1; align <= LARGEST; align *= 2) {
		p = gokalloc_aligned(24, align, GFP_KERNEL);
		q = gokalloc_aligned(5000, align, GFP_KERNEL);
		expect(p && q && IS_ALIGNED((unsigned long)p | (unsigned long)q, align));
		gokfree(p);
		gokfree(q);
	}
	/* A freed block is found again, although it has no slack to align in. */
	move_to_cpu(0);
	gokfree(gokalloc_aligned(LARGEST, LARGEST, GFP_KERNEL));
	held = stats_of(NULL).held_bytes;
	gokfree(gokalloc_aligned(LARGEST, LARGEST, GFP_KERNEL));
	expect_le(stats_of(NULL).held_bytes, held + SZ_64K);
}

static void api_realloc_keeps_contents_and_heap(void)
{
	static const size_t sizes[] = { 7, 100, 90, 5000, 70000, SZ_4M + 1, SZ_1M, 33, 9000 };
	struct gok_heap *heap = new_heap(0, 0, 0);
	u8 *p = gok_heap_alloc_tiny(heap, 3, GFP_KERNEL | __GFP_ZERO);
	size_t old = 3;
	int i;

	memset(p, 1, old);
	for (i = 0; i < ARRAY_SIZE(sizes); old = sizes[i++]) {
		p = gokvrealloc(p, sizes[i], GFP_KERNEL | __GFP_ZERO);
		expect(filled(p, i + 1, min(old, sizes[i])));
		expect(sizes[i] < old || filled(p + old, 0, sizes[i] - old));
		expect_eq(stats_of(heap).live_objects, 1);
		expect_eq(stats_of(heap).live_bytes, goksize(p));
		memset(p, i + 2, sizes[i]);
	}
	expect(!gokrealloc(p, KMALLOC_MAX_SIZE + 1, GFP_KERNEL));
	p = gokrealloc(p, old, GFP_KERNEL);
	expect(!is_vmalloc_addr(p) && filled(p, i + 1, old));
	expect_eq(gokrealloc(p, hidden(0), GFP_KERNEL), ZERO_SIZE_PTR);
	p = gokrealloc(NULL, 10, GFP_KERNEL);
	expect_eq(goksize(p), gokalloc_size_roundup(10));
	gokfree(p);
}

static void api_realloc_stays_in_place(void)
{
	void *p, *moved;

	new_heap(0, 0, 0);
	p = gok_heap_alloc(test_heap, 600 * SZ_1K, GFP_KERNEL);
	expect_eq(gokrealloc(p, SZ_1M, GFP_KERNEL), p);
	expect_eq(goksize(p), SZ_1M);
	expect_eq(gokrealloc(p, SZ_512K + 1, GFP_KERNEL), p);
	expect_eq(goksize(p), SZ_512K + SZ_4K);
	/* It does not keep a block that it would half fill. */
	moved = gokrealloc(p, SZ_512K, GFP_KERNEL);
	gok_heap_shrink(test_heap);
	expect_le(stats_of(test_heap).held_bytes, SZ_512K + SZ_64K);
	/* But with no room to move, it stays, and that is no failure. */
	gok_heap_set_limit(test_heap, stats_of(test_heap).held_bytes);
	expect_eq(gokrealloc(moved, SZ_128K, GFP_KERNEL), moved);
	expect_eq(stats_of(test_heap).failures, 0);
	gok_heap_set_limit(test_heap, 0);
	gokfree(moved);

	p = gok_heap_alloc(test_heap, 100, GFP_KERNEL);
	expect_eq(gokrealloc(p, 104, GFP_KERNEL), p);
	gokfree(p);
}

static void api_dup(void)
{
	static const char text[] = "longer than a tiny block";
	char *tiny = gokstrdup("go", GFP_KERNEL), *small = gokstrdup(text, GFP_KERNEL);
	void *bytes = gokmemdup(text, 6, GFP_KERNEL);

	expect(!strcmp(tiny, "go") && !strcmp(small, text) && !memcmp(bytes, text, 6));
	expect_eq(goksize(tiny), 3);
	expect(!gokstrdup(NULL, GFP_KERNEL));
	gokfree(tiny);
	gokfree(small);
	gokfree(bytes);
}

static void api_bulk(void)
{
	static const size_t sizes[] = { 24, 1000, 40000 };
	static void *p[3 * 150 + 1];
	int i, n = 150;

	for (i = 0; i < ARRAY_SIZE(sizes); i++)
		expect(gokalloc_bulk(sizes[i], GFP_KERNEL | __GFP_ZERO, n, p + i * n));
	for (i = 0; i < 3 * n; i++) {
		expect(filled(p[i], 0, sizes[i / n]));
		memset(p[i], i + 1, sizes[i / n]);
	}
	for (i = 0; i < 3 * n; i++)
		expect(filled(p[i], i + 1, sizes[i / n]));
	swap(p[3], p[2 * n]);
	swap(p[9], p[3 * n]);
	gokfree_bulk(ARRAY_SIZE(p), p);
	expect(gokalloc_bulk(8, GFP_KERNEL, 0, NULL));
	expect(!gokalloc_bulk(KMALLOC_MAX_SIZE + 1, GFP_KERNEL, 2, p));
}

/* With the default heap's fail_nth set to under 10. */
static void step_bulk_fails_whole(void)
{
	u64 live = stats_of(NULL).live_objects;
	void *p[10];

	expect(!gokalloc_bulk(100, GFP_KERNEL, ARRAY_SIZE(p), p));
	expect_eq(stats_of(NULL).live_objects, live);
}

struct parcel {
	char before[5000];
	struct rcu_head rcu;
};

static void api_rcu(void)
{
	struct gok_heap *heap = new_heap(0, 0, 0);
	struct parcel *node = gok_heap_alloc(heap, sizeof(*node), GFP_KERNEL), *none = NULL;

	rcu_read_lock();
	gokfree_rcu(node, rcu);
	gokfree_rcu(none, rcu);
	expect_eq(stats_of(heap).live_objects, 1);
	rcu_read_unlock();
	rcu_barrier();
	expect_eq(stats_of(heap).live_objects, 0);

	node = gok_heap_alloc(heap, sizeof(*node), GFP_KERNEL);
	gokfree_rcu(node, rcu);
	expect_eq(drop_heap(), 0);
}

/* The runner checks that nothing is left. */
static void api_cleanup(void)
{
#ifdef DEFINE_FREE
	void *p __free(gokfree) = gokalloc(10, GFP_KERNEL);

	expect(p);
#else
	skip();
#endif
}

static void api_owns_takes_any_value(void)
{
	void *theirs = kmalloc(64, GFP_KERNEL), *ours = gokvalloc(SZ_4M + 1, GFP_KERNEL);
	int i;

	expect(gokalloc_owns(ours) && gokalloc_owns(ours + SZ_4M));
	expect(!gokalloc_owns(theirs) && !gokalloc_owns(&i) && !gokalloc_owns(NULL));
	for (i = 0; i < BITS_PER_LONG; i++)
		expect(!gokalloc_owns((void *)BIT(i)) && !gokalloc_owns((void *)~BIT(i % 20)));
	expect(!gokalloc_owns((void *)((unsigned long)ours ^ BIT(63))));
	kfree(theirs);
	gokfree(ours);
}

static void api_compiler_knows_sizes(void)
{
	char *p = gokalloc(10, GFP_KERNEL), *q = gok_heap_alloc(NULL, 20, GFP_KERNEL);

	expect_eq(__builtin_object_size(p, 0), 10);
	expect_eq(__builtin_object_size(q, 0), 20);
	gokfree(p);
	gokfree(q);
}

static void api_tiny_objects_are_packed(void)
{
	struct gok_heap *heap = new_heap(0, 0, 0);
	int i, n = 100000;
	u8 **p = vmalloc_array(n, sizeof(*p));

	move_to_cpu(0);
	for (i = 0; i < n; i++) {
		p[i] = gok_heap_alloc_tiny(heap, 3, GFP_KERNEL);
		memset(p[i], i, 3);
	}
	pr_info("gok_test: %llu bytes held for %d tiny objects\n", stats_of(heap).held_bytes, n);
	expect_le(stats_of(heap).held_bytes, 6 * n - 1);
	expect_eq(stats_of(heap).live_bytes, 3 * n);
	p[1] = gokrealloc(p[1], 4, GFP_KERNEL | __GFP_ZERO);
	gokfree_sensitive(p[3]);
	p[3] = NULL;

	move_to_cpu(cpumask_last(cpu_online_mask));
	for (i = 0; i < n; i++) {
		expect(!p[i] || filled(p[i], i, 3));
		gokfree(p[i]);
	}
	gok_heap_shrink(heap);
	expect_eq(stats_of(heap).held_bytes, stats_of(heap).metadata_bytes);
	vfree(p);
}

static void grow_a_stack(unsigned int flags)
{
	struct gok_heap *heap = new_heap(SZ_32M, 0, flags);
	struct gok_stack stack, before;
	size_t size;

	expect_eq(gok_stack_alloc(heap, &stack, 0, GFP_KERNEL), 0);
	expect_eq(stack.hi - stack.lo, SZ_2K);
	memset(stack.lo, 7, SZ_2K);
	for (size = SZ_2K; size < SZ_8M; size *= 2) {
		expect_eq(gok_stack_grow(&stack, size + 1, GFP_KERNEL), 0);
		expect_eq(stack.hi - stack.lo, 2 * size);
		expect(filled(stack.hi - SZ_2K, 7, SZ_2K));
		expect_eq(stats_of(heap).live_bytes, 2 * size);
	}
	before = stack;
	expect_eq(gok_stack_grow(&stack, 1, GFP_KERNEL), 0);
	expect_eq(gok_stack_grow(&stack, SZ_64M, GFP_KERNEL), -ENOMEM);
	expect_eq(gok_stack_grow(&stack, SIZE_MAX, GFP_KERNEL), -ENOMEM);
	expect(stack.lo == before.lo && stack.hi == before.hi);
	gok_stack_free(&stack);
	gok_stack_free(&stack);
	expect_eq(stats_of(heap).bad_frees, 0);
	gok_heap_shrink(heap);
	expect_eq(stats_of(heap).held_bytes, stats_of(heap).metadata_bytes);
}

static void api_stacks(void)
{
	grow_a_stack(0);
	grow_a_stack(GOK_HEAP_DEBUG);
}

const struct test_case api_cases[] = {
	CASE(api_sizes_and_alignment), CASE(api_limits), CASE(api_zeroing),
	CASE(api_unusual_flags),
	CASE(api_freed_bytes_are_wiped_when_asked), CASE(api_aligned),
	CASE(api_realloc_keeps_contents_and_heap), CASE(api_realloc_stays_in_place),
	CASE(api_dup), CASE(api_bulk), CASE(step_bulk_fails_whole), CASE(api_rcu),
	CASE(api_cleanup), CASE(api_owns_takes_any_value), CASE(api_compiler_knows_sizes),
	CASE(api_tiny_objects_are_packed), CASE(api_stacks),
	{}
};
