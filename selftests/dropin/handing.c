// SPDX-License-Identifier: GPL-2.0
/* Objects that the kernel frees, or that outlive the module. The script looks at their heap. */
#include <linux/kmemleak.h>
#include <linux/module.h>
#include <linux/workqueue.h>

#include "cases.h"

/* A chain that the script passes from one load of the module to the next. */
static unsigned long left;
module_param(left, ulong, 0644);

#define LEFT_SIZE	2000

/* 601 objects in all. */
static void hand_over_some(void)
{
	struct kmem_cache *cache = kmem_cache_create("gok_handed", 72, 0, 0, NULL);
	void *two[2];
	int i;

	for (i = 1; i <= 100; i++) {
		kernel_kfree(kmalloc(80 * i, GFP_KERNEL));
		kernel_kvfree(kvmalloc(40 * i, GFP_KERNEL));
		kernel_kfree_sensitive(kmalloc(i, GFP_KERNEL));
		kernel_cache_free(cache, kmem_cache_alloc(cache, GFP_KERNEL));
		two[0] = kmalloc(i, GFP_KERNEL);
		two[1] = kmalloc(i, GFP_KERNEL);
		kernel_free_bulk(NULL, 2, two);
	}
	kmem_cache_destroy(cache);
	/* Nothing but the scavenger comes after this one. */
	kernel_kfree(kmalloc(8, GFP_KERNEL));
}

/* So many @bytes pass through, in objects of which 1,024 are live at a time. No call may sleep. */
static void pass_through(long bytes, size_t most)
{
	static void *live[1024];
	unsigned int i;
	size_t size;
	void *p;

	for (i = 0; bytes > 0; bytes -= size, i++) {
		size = 8 + i * 7919UL % most;
		p = kmalloc(size, GFP_ATOMIC);
		expect(p);
		kernel_kfree(xchg(&live[i * 31 % ARRAY_SIZE(live)], p));
		cond_resched();
	}
	for (i = 0; i < ARRAY_SIZE(live); i++)
		kfree(xchg(&live[i], NULL));
}

/* With small pages, each of these has a slab to itself. */
static void pass_large_objects(void)
{
	struct kmem_cache *cache = kmem_cache_create("gok_alone", 20000, 0, 0, NULL);
	int i;

	for (i = 0; i < 4000; i++)
		kernel_cache_free(cache, kmem_cache_alloc(cache, GFP_KERNEL));
	kmem_cache_destroy(cache);
}

static void hand_over_everything(void)
{
	pass_through(SZ_128M, 2000);
	pass_through(SZ_16M, 24);
	pass_large_objects();
}

/* One refill of a bin gives a great many of these. Two CPUs make them at once. */
static void pass_small_objects(struct work_struct *work)
{
	pass_through(SZ_4M, 64);
}

static void hand_over_small_objects(void)
{
	struct work_struct work;

	INIT_WORK_ONSTACK(&work, pass_small_objects);
	queue_work_on(cpumask_last(cpu_online_mask), system_long_wq, &work);
	pass_small_objects(NULL);
	flush_work(&work);
	destroy_work_on_stack(&work);
	pass_large_objects();
}

/* The script has set a limit. What the kernel then frees must make room under it. */
static void hand_over_a_full_heap(void)
{
	unsigned int counts[2] = {}, round;
	void *chain = NULL, *p;

	for (round = 0; round < 2; round++) {
		while ((p = kmalloc(round ? 3000 : 200, GFP_KERNEL | __GFP_NOWARN))) {
			chain_add(&chain, p);
			counts[round]++;
		}
		chain_free(&chain, kernel_kfree);
	}
	expect(counts[1] * 3000 > counts[0] * 200 / 4 * 3);
}

/* A link of the slab's free list lies in the freed object. */
static void write_after_the_kernel_s_free(void)
{
	void *first = kmalloc(300, GFP_KERNEL), *second = kmalloc(300, GFP_KERNEL);

	kernel_kfree(first);
	memset(first, FILL, 300);
	kfree(second);
}

static void overflow_by_a_byte(void)
{
	u8 *p = kmalloc(100, GFP_KERNEL);

	OPTIMIZER_HIDE_VAR(p);
	p[100] = 0;
	kfree(p);
}

/* In a debug heap the kernel grows it in place, over its red zone. */
static void grow_twice(void)
{
	u8 *p = kernel_krealloc(kmalloc(20, GFP_KERNEL), 60, GFP_KERNEL);

	p = krealloc(memset(p, FILL, 60), 200, GFP_KERNEL);
	expect(!memchr_inv(p, FILL, 60));
	kfree(p);
}

static void leave_16_mib(void)
{
	int i;

	for (i = 0; i < SZ_16M / SZ_2K; i++)
		chain_add((void **)&left, memset(kmalloc(LEFT_SIZE, GFP_KERNEL), FILL, LEFT_SIZE));
}

static void check_and_free(const void *p)
{
	static bool turn;

	expect(!memchr_inv(p + sizeof(p), FILL, LEFT_SIZE - sizeof(p)));
	expect(kernel_ksize(p) >= LEFT_SIZE);
	turn = !turn;
	(turn ? kfree : kernel_kfree_sensitive)(p);
}

static void free_what_was_left(void)
{
	expect(left);
	chain_free((void **)&left, check_and_free);
}

static phys_addr_t addresses[300];

/* The last of each three is given to neither call. */
static void keep_by_physical_address(void)
{
	unsigned int i;
	void *p;

	for (i = 0; i < ARRAY_SIZE(addresses); i++) {
		p = kzalloc(200, GFP_KERNEL | __GFP_NOFAIL);
		addresses[i] = __pa(p);
		if (i % 3 == 0)
			kmemleak_not_leak(p);
		else if (i % 3 == 1)
			kmemleak_ignore(p);
	}
}

static void free_by_physical_address(void)
{
	unsigned int i;

	for (i = 0; i < ARRAY_SIZE(addresses); i++)
		kfree(__va(addresses[i]));
}

const struct test_case handing_cases[] = {
	CASE(hand_over_some), CASE(hand_over_everything), CASE(hand_over_a_full_heap),
	CASE(write_after_the_kernel_s_free), CASE(overflow_by_a_byte), CASE(leave_16_mib),
	CASE(free_what_was_left), CASE(grow_twice), CASE(keep_by_physical_address),
	CASE(free_by_physical_address), CASE(hand_over_small_objects),
	{}
};
