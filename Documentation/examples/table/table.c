// SPDX-License-Identifier: GPL-2.0
/*
 * A module that has never heard of gokalloc, to try "make compare" on. It keeps a table of
 * records. Write a number to its parameter "update", and it replaces so many at random.
 */
#include <linux/module.h>
#include <linux/prandom.h>
#include <linux/slab.h>

static unsigned int slots = 50000;
module_param(slots, uint, 0444);

static void **table;
static struct rnd_state random;

static int update(const char *value, const struct kernel_param *param)
{
	unsigned int count, slot;

	if (!table || kstrtouint(value, 0, &count))
		return -EINVAL;
	while (count--) {
		slot = prandom_u32_state(&random) % slots;
		kfree(table[slot]);
		table[slot] = kzalloc(24 + prandom_u32_state(&random) % 300, GFP_KERNEL);
		if (!table[slot])
			return -ENOMEM;
		cond_resched();
	}
	return 0;
}
module_param_call(update, update, NULL, NULL, 0200);

static int __init table_init(void)
{
	if (!slots)
		return -EINVAL;
	prandom_seed_state(&random, 1);
	table = kvcalloc(slots, sizeof(*table), GFP_KERNEL);
	return table ? 0 : -ENOMEM;
}
module_init(table_init);

static void __exit table_exit(void)
{
	while (slots--)
		kfree(table[slots]);
	kvfree(table);
}
module_exit(table_exit);

MODULE_DESCRIPTION("A table of records, on plain kmalloc");
MODULE_LICENSE("GPL");
