/* SPDX-License-Identifier: GPL-2.0 */
/*
 * When the profiler takes a sample. The bytes between two samples are drawn from
 * an exponential distribution, so every byte is as likely to be sampled as any
 * other. Such a countdown has no memory, so there may be any number of them:
 * each bin has one, and each CPU has one for the objects that pass no bin.
 *
 * The objects to guard (diagnose/guard.c) are picked in the same way, but by number and not by
 * bytes. A bin draws both intervals and counts down the shorter, so its fast path has one test.
 */
#ifndef GOK_SAMPLER_H
#define GOK_SAMPLER_H

#include "base/account.h"

extern unsigned int gok_profile_rate;

void gok_sampler_init(struct gok_account *account);
u32 gok_random(struct gok_account *account);
long gok_sample_interval(struct gok_account *account);
long gok_guard_interval(struct gok_account *account);
void gok_guard_countdowns_init(struct gok_account *account);

/* Count off an object that passes no bin, and say whether it is the one to guard. */
static inline bool gok_guard_count_off(struct gok_account *account)
{
	return unlikely(this_cpu_dec_return(account->cpu->until_guard) < 0);
}

/* Count off an object that passed no bin, and say whether it is to be sampled. */
static inline bool gok_sample_due(struct gok_account *account, size_t size)
{
	if (likely(this_cpu_sub_return(account->cpu->until_sample, size) >= 0))
		return false;
	this_cpu_write(account->cpu->until_sample, gok_sample_interval(account));
	return true;
}

#endif /* GOK_SAMPLER_H */
