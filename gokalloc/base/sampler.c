// SPDX-License-Identifier: GPL-2.0
#include <linux/moduleparam.h>
#include <linux/random.h>
#include <linux/sizes.h>

#include "base/sampler.h"

/* While the profiler is off, a countdown looks at the rate again after this many bytes. */
#define OFF_INTERVAL	SZ_4M

unsigned int gok_profile_rate __read_mostly = SZ_512K;
module_param_named(profile_rate, gok_profile_rate, uint, 0644);
MODULE_PARM_DESC(profile_rate, "Mean bytes allocated per profile sample; 0 is off (default 524288)");

/* A linear congruential step. An interrupt may cut in, which costs only randomness. */
static u32 next_random(struct gok_account_cpu *c)
{
	u64 state = READ_ONCE(c->random) * 6364136223846793005ULL + 1;

	WRITE_ONCE(c->random, state);
	return state >> 32;
}

/* -ln(U) * mean, for a uniform U. The logarithm has 16 fraction bits. */
static long exponential(struct gok_account_cpu *c, u64 mean)
{
	u64 u = next_random(c) | 1;
	unsigned int exponent = __fls(u);
	u64 f = (u << 16 >> exponent) - BIT(16);
	/* log2(1 + f) is f + 0.3466 f (1 - f), to within 0.008. */
	u64 log2_u = (exponent << 16) + f + (f * (BIT(16) - f) * 22715 >> 32);
	u64 ln2 = 45426;

	return (((32 << 16) - min_t(u64, log2_u, 32 << 16)) * ln2 >> 16) * mean >> 16;
}

static long next_interval(struct gok_account_cpu *c)
{
	unsigned int rate = READ_ONCE(gok_profile_rate);

	return rate ? exponential(c, rate) : OFF_INTERVAL;
}

u32 gok_random(struct gok_account *account)
{
	return next_random(raw_cpu_ptr(account->cpu));
}

/* The bytes until the next sample. */
long gok_sample_interval(struct gok_account *account)
{
	return next_interval(raw_cpu_ptr(account->cpu));
}

/* The objects before the next that is guarded. Rounding down takes off another half. */
long gok_guard_interval(struct gok_account *account)
{
	unsigned int rate = READ_ONCE(account->guard_rate);

	return rate ? exponential(raw_cpu_ptr(account->cpu), 2ULL * rate - 1) / 2 : LONG_MAX;
}

/* A CPU may be counting meanwhile, and then keeps its old countdown for one more round. */
void gok_guard_countdowns_init(struct gok_account *account)
{
	int cpu;

	for_each_possible_cpu(cpu)
		WRITE_ONCE(per_cpu_ptr(account->cpu, cpu)->until_guard,
			   gok_guard_interval(account));
}

void gok_sampler_init(struct gok_account *account)
{
	int cpu;

	for_each_possible_cpu(cpu) {
		struct gok_account_cpu *c = per_cpu_ptr(account->cpu, cpu);

		c->random = get_random_u64();
		c->until_sample = next_interval(c);
	}
}
