// SPDX-License-Identifier: GPL-2.0
/* Timing our stretches with interrupts off, on kernels that lack the irqsoff tracer. */
#include <linux/moduleparam.h>
#include <linux/sysfs.h>

#include "base/lock.h"

DEFINE_STATIC_KEY_FALSE(gok_timing);
static u32 longest;

void __gok_timing_stop(u32 *since)
{
	u32 cycles = (u32)get_cycles() - *since, seen = READ_ONCE(longest);

	/* The stretch may have begun before timing did. */
	while (*since && cycles > seen && !try_cmpxchg(&longest, &seen, cycles))
		;
	*since = 0;
}

static int set_timing(const char *value, const struct kernel_param *param)
{
	bool on;

	if (kstrtobool(value, &on))
		return -EINVAL;
	WRITE_ONCE(longest, 0);
	if (on)
		static_branch_enable(&gok_timing);
	else
		static_branch_disable(&gok_timing);
	return 0;
}

static int get_timing(char *buffer, const struct kernel_param *param)
{
	return sysfs_emit(buffer, "%u\n", READ_ONCE(longest));
}

static const struct kernel_param_ops timing_ops = { .set = set_timing, .get = get_timing };
module_param_cb(time_locks, &timing_ops, NULL, 0600);
MODULE_PARM_DESC(time_locks, "Write 1 to time locks afresh, 0 to stop; reads the longest, in cycles");
