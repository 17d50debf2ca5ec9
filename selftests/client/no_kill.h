/* SPDX-License-Identifier: GPL-2.0 */
/* While a test has all the memory, a new kworker must wait for it, and not wake the OOM killer. */
#ifndef GOK_NO_KILL_H
#define GOK_NO_KILL_H

#include <linux/notifier.h>
#include <linux/oom.h>
#include <linux/sched.h>

static int claim_progress(struct notifier_block *block, unsigned long unused, void *freed)
{
	++*(unsigned long *)freed;
	schedule_timeout_uninterruptible(1);
	return NOTIFY_OK;
}

static struct notifier_block no_kill = { .notifier_call = claim_progress };

#endif /* GOK_NO_KILL_H */
