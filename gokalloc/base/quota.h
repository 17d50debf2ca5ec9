/* SPDX-License-Identifier: GPL-2.0 */
/*
 * A quota bounds a loop whose length depends on the heap. Each turn spends what it costs,
 * by the prices in tuning.h. A caller that may sleep yields the CPU instead, and only a
 * deadline stops it.
 */
#ifndef GOK_QUOTA_H
#define GOK_QUOTA_H

#include <linux/ktime.h>
#include <linux/sched.h>

#include "base/tuning.h"

struct gok_quota {
	bool may_sleep;
	long left;	/* instructions; 0 or less once the quota is spent */
	u64 deadline;	/* ktime_get_ns(), or 0 for none */
};

static inline struct gok_quota gok_quota(bool may_sleep, long instructions)
{
	return (struct gok_quota){ may_sleep, may_sleep ? LONG_MAX : instructions };
}

/* Returns whether there is any quota left. The caller holds no lock of its own. */
static inline bool gok_spend(struct gok_quota *quota, long cost)
{
	quota->left -= cost;
	if (quota->may_sleep)
		cond_resched();
	if (quota->deadline && ktime_get_ns() > quota->deadline)
		quota->left = 0;
	return quota->left > 0;
}

#endif /* GOK_QUOTA_H */
