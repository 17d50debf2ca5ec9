// SPDX-License-Identifier: GPL-2.0
/*
 * A drop-in that shares its objects with the kernel. Its cases pass on kmalloc too. Write the
 * name of one to the parameter "run", and read pass, fail or skip back from it.
 */
#include <linux/module.h>

#include "cases.h"

int errors;
static bool skipped;

void skip(void)
{
	skipped = true;
}

void chain_add(void **head, void *object)
{
	expect(object);
	if (object) {
		*(void **)object = *head;
		*head = object;
	}
	cond_resched();
}

void chain_free(void **head, void (*free)(const void *p))
{
	void *object;

	while ((object = *head)) {
		*head = *(void **)object;
		free(object);
		cond_resched();
	}
}

static int set_run(const char *name, const struct kernel_param *param)
{
	static const struct test_case * const groups[] = {
		loss_cases, every_heap_cases, handing_cases, mixed_cases,
	};
	const struct test_case *c;
	int i;

	errors = 0;
	skipped = false;
	for (i = 0; i < ARRAY_SIZE(groups); i++) {
		for (c = groups[i]; c->name; c++) {
			if (sysfs_streq(name, c->name)) {
				c->run();
				return 0;
			}
		}
	}
	return -ENOENT;
}

static int get_run(char *buffer, const struct kernel_param *param)
{
	return sysfs_emit(buffer, "%s\n", errors ? "fail" : skipped ? "skip" : "pass");
}

module_param_call(run, set_run, get_run, NULL, 0600);

MODULE_DESCRIPTION("A drop-in whose objects the kernel frees, resizes and inspects");
MODULE_LICENSE("GPL");
