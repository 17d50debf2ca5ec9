// SPDX-License-Identifier: GPL-2.0
/* What a module keeps whether it is a drop-in or calls gokalloc itself. Each case tries both. */
#include <linux/mempolicy.h>
#include <linux/mm.h>
#include <linux/sched/task.h>
#include <linux/uaccess.h>
#include <linux/vmalloc.h>

#include "cases.h"

static void *as_a_dropin(size_t size)
{
	return kvmalloc(size, GFP_KERNEL);
}

static void *directly(size_t size)
{
	return gokvalloc(size, GFP_KERNEL);
}

static void *(*const ways[])(size_t size) = { as_a_dropin, directly };

#define for_each_way(way)	for (way = 0; way < ARRAY_SIZE(ways); way++)

static void a_guard_page_follows_a_mapping(void)
{
	size_t size = SZ_8M;
	int way, mapped = 0;
	u8 *p, byte;

	for_each_way(way) {
		p = ways[way](size);
		mapped += is_vmalloc_addr(p);
		expect(!copy_from_kernel_nofault(&byte, p + size - 1, 1));
		expect(!is_vmalloc_addr(p) || copy_from_kernel_nofault(&byte, p + size, 1));
		kvfree(p);
	}
	/* With large pages, so much can be had in one block. */
	if (mapped < ARRAY_SIZE(ways))
		skip();
}

/*
 * In a random order, two slots of each batch or slab lie next to the one before. But SLUB draws
 * one order for each cache, and in a slab of 16 that may by luck have six or more.
 */
static void slots_come_in_a_random_order(void)
{
	static const size_t sizes[] = { 16, 64, 128, 256 };
	static void *p[2048];
	int way, s, i, next;

	if (!IS_ENABLED(CONFIG_SLAB_FREELIST_RANDOM))
		return skip();
	for_each_way(way) {
		/* The second round has slots that have been used. */
		for (s = 0; s < 2 * ARRAY_SIZE(sizes); s++) {
			size_t size = sizes[s / 2];

			for (i = 0, next = 0; i < ARRAY_SIZE(p); i++) {
				p[i] = ways[way](size);
				next += i && abs(p[i] - p[i - 1]) == size;
			}
			if (next > ARRAY_SIZE(p) * 2 / 3)
				pr_err("gok_slabs: %d of %zu bytes are neighbours\n", next, size);
			expect(next <= ARRAY_SIZE(p) * 2 / 3);
			while (i--)
				kvfree(p[i]);
		}
	}
}

#ifdef CONFIG_NUMA
static int node_of(const void *p)
{
	return page_to_nid(is_vmalloc_addr(p) ? vmalloc_to_page(p) : virt_to_page(p));
}

static void *on_node_0(size_t size)
{
	return kmalloc_node(size, GFP_KERNEL, 0);
}

/* What part in 100 of up to 24 MiB, in objects of @size, is on node 1. */
static int share_of_node_1(void *(*alloc)(size_t size), size_t size)
{
	size_t bytes, there = 0, looks = 0, at;
	void *chain = NULL;

	for (bytes = 0; bytes < min_t(size_t, 24 * SZ_1M, 4000 * size); bytes += size) {
		chain_add(&chain, alloc(size));
		for (at = 0; at < size; at += PAGE_SIZE, looks++)
			there += node_of(chain + at) == 1;
	}
	chain_free(&chain, kvfree);
	return 100 * there / looks;
}

/* No call that sets a policy is exported, and only the task itself reads this one. */
static void try_policy(unsigned short mode, int least, int most)
{
	static const size_t sizes[] = { 1000, 100000, 6 * SZ_1M };
	static struct mempolicy policy = { ATOMIC_INIT(1), .home_node = NUMA_NO_NODE };
	int way, s, share;
	bool unsure;
	void *p;

	policy.mode = mode;
	policy.nodes = nodemask_of_node(1);
	if (mode == MPOL_INTERLEAVE)
		node_set(0, policy.nodes);
	for_each_way(way) {
		for (s = 0; s < ARRAY_SIZE(sizes); s++) {
			/*
			 * With sheaves, SLUB itself follows no policy. The kernel's kvmalloc()
			 * interleaves huge pages, which are too few here to come out even.
			 */
			p = ways[way](sizes[s]);
			unsure = !gokalloc_owns(p) &&
				 (sizes[s] < PAGE_SIZE || mode == MPOL_INTERLEAVE);
			kvfree(p);
			if (unsure)
				continue;
			gok_heap_shrink(NULL);
			task_lock(current);
			current->mempolicy = &policy;
			task_unlock(current);
			share = share_of_node_1(ways[way], sizes[s]);
			/* A node that the caller names comes first. */
			expect(share_of_node_1(on_node_0, 1000) < 5);
			task_lock(current);
			current->mempolicy = NULL;
			task_unlock(current);
			/* The policy has left nothing behind for a task that has none. */
			expect(share_of_node_1(ways[way], 1000) < 5);
			if (share < least || share > most)
				pr_err("gok_slabs: mode %u, way %d, %zu bytes: %d%%\n", mode, way,
				       sizes[s], share);
			expect(share >= least && share <= most);
		}
	}
}
#endif

/* The script has put us on a CPU of node 0. */
static void a_numa_policy_is_followed(void)
{
#ifdef CONFIG_NUMA
	if (node_state(1, N_NORMAL_MEMORY) && !current->mempolicy) {
		try_policy(MPOL_BIND, 90, 100);
		try_policy(MPOL_PREFERRED, 90, 100);
		return try_policy(MPOL_INTERLEAVE, 25, 75);
	}
#endif
	skip();
}

static void fill_and_free(void *(*alloc)(size_t size))
{
	void *chain = NULL;
	unsigned long i;

	for (i = 0; i < totalram_pages() * 62 / 100; i++)
		chain_add(&chain, alloc(PAGE_SIZE));
	chain_free(&chain, kvfree);
}

static void fill_and_free_as_a_dropin(void)
{
	fill_and_free(as_a_dropin);
}

static void fill_and_free_directly(void)
{
	fill_and_free(directly);
}

const struct test_case every_heap_cases[] = {
	CASE(a_guard_page_follows_a_mapping), CASE(slots_come_in_a_random_order),
	CASE(a_numa_policy_is_followed), CASE(fill_and_free_as_a_dropin),
	CASE(fill_and_free_directly),
	{}
};
