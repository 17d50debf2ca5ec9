// SPDX-License-Identifier: GPL-2.0
/*
 * Objects of a range of sizes, in plain kmalloc code. It is built as it is and as a drop-in.
 * Loading it fills a table and replaces four times as many at random. Unloading frees them.
 */
#include <linux/mm.h>
#include <linux/module.h>
#include <linux/prandom.h>
#include <linux/sizes.h>
#include <linux/slab.h>
#include <linux/vmalloc.h>

#include "../busy.h"

static unsigned int least = 8, most = 8;
module_param(least, uint, 0);
module_param(most, uint, 0);

static struct rnd_state random;
static unsigned int count;
static void **table;

/* With no @allocator, this measures the loop. */
static noinline u64 play(bool allocator)
{
	u64 start = busy_ns();
	unsigned int i, at;
	size_t size;

	prandom_seed_state(&random, 1);
	for (i = 0; i < 5 * count; i++) {
		at = i < count ? i : prandom_u32_state(&random) % count;
		size = least + prandom_u32_state(&random) % (most - least + 1);
		OPTIMIZER_HIDE_VAR(size);
		OPTIMIZER_HIDE_VAR(at);
		if (allocator) {
			kfree(table[at]);
			table[at] = kmalloc(size, GFP_KERNEL);
		}
		if (!(i % 1024))
			cond_resched();
	}
	return busy_ns() - start;
}

static u64 instructions;

static int __init sizes_init(void)
{
	count = min(SZ_64M / most, 400000U);
	table = vzalloc(count * sizeof(*table));
	if (!table)
		return -ENOMEM;
	instructions = play(true) - play(false);
	return 0;
}
module_init(sizes_init);

static void __exit sizes_exit(void)
{
	u64 start = busy_ns();
	unsigned int i;

	for (i = 0; i < count; i++)
		kfree(table[i]);
	pr_info("gok_sizes: %llu %zu\n", (instructions + busy_ns() - start) / (5 * count),
		PAGE_ALIGN(count * sizeof(*table)));
	vfree(table);
}
module_exit(sizes_exit);

MODULE_DESCRIPTION("The cost of objects by their size, with and without gokalloc");
MODULE_LICENSE("GPL");
