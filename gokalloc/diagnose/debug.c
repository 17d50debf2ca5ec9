// SPDX-License-Identifier: GPL-2.0
/* The parameter that makes debug heaps, in which every object is guarded (guard.c). */
#include <linux/moduleparam.h>
#include <linux/sysfs.h>

#include "diagnose/hooks.h"

static char debug_heaps[256];
/* Not the parameter lock: lockdep sees one for all modules, whose setters may make heaps. */
static DEFINE_MUTEX(debug_heaps_mutex);

static int set_debug_heaps(const char *value, const struct kernel_param *param)
{
	size_t length = strcspn(value, "\n");

	if (length >= sizeof(debug_heaps))
		return -ENOSPC;
	mutex_lock(&debug_heaps_mutex);
	strscpy(debug_heaps, value, length + 1);
	mutex_unlock(&debug_heaps_mutex);
	return 0;
}

static int get_debug_heaps(char *buffer, const struct kernel_param *param)
{
	return sysfs_emit(buffer, "%s\n", debug_heaps);
}

static const struct kernel_param_ops debug_ops = { .set = set_debug_heaps, .get = get_debug_heaps };
module_param_cb(debug, &debug_ops, NULL, 0644);
MODULE_PARM_DESC(debug, "Heaps to create as debug heaps: names with commas between, or * for all");

bool gok_debug_wanted(const char *name)
{
	const char *item = debug_heaps;
	bool wanted = false;
	size_t length;

	mutex_lock(&debug_heaps_mutex);
	for (; *item && !wanted; item += length + !!item[length]) {
		length = strcspn(item, ", ");
		wanted = *item == '*' || (length == strlen(name) && !memcmp(item, name, length));
	}
	mutex_unlock(&debug_heaps_mutex);
	return wanted;
}
