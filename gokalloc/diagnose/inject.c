// SPDX-License-Identifier: GPL-2.0
/*
 * Failures on request, for clients to test their error paths. Distribution
 * kernels lack the kernel's fault injection, so each heap has fail_nth too.
 */
#include <linux/debugfs.h>

#include "diagnose/inject.h"

#ifdef CONFIG_FAULT_INJECTION
struct fault_attr gok_fault_attr = FAULT_ATTR_INITIALIZER;
static struct dentry *fault_dir;

void gok_inject_init(void)
{
	fault_dir = fault_create_debugfs_attr("fail_gokalloc", NULL, &gok_fault_attr);
}

void gok_inject_exit(void)
{
	debugfs_remove(fault_dir);
}

static bool kernel_injects(size_t size)
{
	return should_fail(&gok_fault_attr, size);
}
#else
static bool kernel_injects(size_t size)
{
	return false;
}
#endif

/* Fail the @nth allocation from now, once. 0 disarms. */
void gok_inject_set_nth(struct gok_objects *objects, unsigned int nth)
{
	atomic_set(&objects->diag.fail_nth, nth);
	gok_diagnosis_review(objects);
}

bool __gok_inject_failure(struct gok_objects *objects, size_t size)
{
	if (atomic_dec_if_positive(&objects->diag.fail_nth))
		return kernel_injects(size);
	gok_diagnosis_review(objects);
	return true;
}
