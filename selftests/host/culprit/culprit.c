// SPDX-License-Identifier: GPL-2.0
/* A module that makes mistakes on request, at lines that lines.sh knows by their comments. */
#include <linux/gokalloc.h>
#include <linux/module.h>

static struct gok_heap *heap;
static int wanted = 1;
module_param(wanted, int, 0600);

static __always_inline void *helper(void)
{
	return gok_heap_zalloc(heap, 200, GFP_KERNEL);	/* in a helper */
}

static noinline void *outer(void)
{
	void *p = helper();	/* calls the helper */

	OPTIMIZER_HIDE_VAR(p);
	return p;
}

/* GCC inlines the test into each caller, and makes the rest a function of its own. */
static void *split(int really)
{
	char *p;
	int i;

	if (likely(!really))
		return NULL;
	p = gok_heap_zalloc(heap, 300, GFP_KERNEL);	/* in the second half */
	for (i = 0; p && i < really; i++)
		scnprintf(p, 300, "%d %d %d %d %p", i, wanted, current->pid, really, heap);
	return p;
}

static noinline void free_twice(void *p)
{
	gokfree(p);
	gokfree(p);	/* a tail call */
}

static noinline void crash(void **nowhere)
{
	*nowhere = heap;	/* faults */
}

static int make(const char *what, const struct kernel_param *param)
{
	void **nowhere = NULL;
	int i;

	OPTIMIZER_HIDE_VAR(nowhere);
	if (sysfs_streq(what, "oops"))
		crash(nowhere);
	free_twice(outer());
	free_twice(split(wanted));
	gokfree(split(wanted - 1));
	gokfree(split(wanted + 1));
	for (i = 0; i < 50; i++)
		outer();
	return 0;
}

static const struct kernel_param_ops make_ops = { .set = make };
module_param_cb(make, &make_ops, NULL, 0200);

static int __init culprit_init(void)
{
	heap = gok_heap_create("culprit", NULL);
	return PTR_ERR_OR_ZERO(heap);
}
module_init(culprit_init);

MODULE_DESCRIPTION("Mistakes for the tests of source lines");
MODULE_LICENSE("GPL");
