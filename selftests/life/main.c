// SPDX-License-Identifier: GPL-2.0
/*
 * Write "plan allocator" to the parameter "run", where the plan is a name or a seed. Reading
 * it then gives the CPUs used, bytes at the peak and at rest, huge pages left, the
 * instructions in all, those of the worst call, and the calls that got NULL.
 */
#include <linux/module.h>

#include "life.h"

static struct plan plan;
static struct figures figures;

static int run_set(const char *text, const struct kernel_param *param)
{
	char name[16], allocator[16];
	struct rnd_state random;
	bool ours;
	int err;

	if (sscanf(text, "%15s %15s", name, allocator) != 2)
		return -EINVAL;
	ours = !strcmp(allocator, "gokalloc");
	if (THIS_MODULE->state != MODULE_STATE_LIVE || (!ours && strcmp(allocator, "kmalloc")))
		return -EINVAL;
	err = find_plan(name, &plan, &random);
	if (err)
		return err;
	print_plan(&plan);
	return play(&plan, &random, ours, &figures);
}

static int run_get(char *text, const struct kernel_param *param)
{
	return sysfs_emit(text, "%u %llu %llu %llu %llu %llu %llu\n", plan.cpus, figures.peak,
			  figures.rest, figures.huge_pages, figures.instructions, figures.worst,
			  figures.nulls);
}

static const struct kernel_param_ops run_ops = { .set = run_set, .get = run_get };
module_param_cb(run, &run_ops, NULL, 0600);
MODULE_PARM_DESC(run, "A plan to play, and the figures of the last");

static int __init life_init(void)
{
	int err = play_init() ?: gauge_init();

	if (err)
		play_exit();
	return err;
}
module_init(life_init);

static void __exit life_exit(void)
{
	gauge_exit();
	play_exit();
}
module_exit(life_exit);

MODULE_DESCRIPTION("A heap's long life, on kmalloc and on gokalloc");
MODULE_LICENSE("GPL");
