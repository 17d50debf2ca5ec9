// SPDX-License-Identifier: GPL-2.0
#include <linux/gokalloc.h>
#include <linux/module.h>

/* The depth is kept as a distance below hi, so it survives a move. */
struct machine {
	struct gok_stack stack;
	size_t depth;
};

static int push(struct machine *m, long value)
{
	int err = gok_stack_grow(&m->stack, m->depth + sizeof(value), GFP_KERNEL);

	if (err)
		return err;
	m->depth += sizeof(value);
	*(long *)(m->stack.hi - m->depth) = value;
	return 0;
}

static int __init calculator_init(void)
{
	struct machine m = {};
	int err = gok_stack_alloc(NULL, &m.stack, 0, GFP_KERNEL);
	long i, sum = 0;

	for (i = 1; i <= 1000 && !err; i++)
		err = push(&m, i);
	for (; m.depth; m.depth -= sizeof(long))
		sum += *(long *)(m.stack.hi - m.depth);
	pr_info("calculator: the sum is %ld, on a stack of %td bytes\n", sum,
		m.stack.hi - m.stack.lo);
	gok_stack_free(&m.stack);
	return err;
}
module_init(calculator_init);

static void __exit calculator_exit(void)
{
}
module_exit(calculator_exit);

MODULE_DESCRIPTION("An example of gokalloc's stacks");
MODULE_LICENSE("GPL");
