// SPDX-License-Identifier: GPL-2.0
/* The plans: those with a name, and those that a seed draws. */
#include <linux/cpumask.h>
#include <linux/hash.h>
#include <linux/kernel.h>
#include <linux/slab.h>
#include <linux/string.h>

#include "life.h"

#define pick(random, ...) ({				\
	static const u32 __from[] = { __VA_ARGS__ };	\
							\
	__from[below(random, ARRAY_SIZE(__from))];	\
})

#define FULL_CACHE(size) { 1, STAY, .phases = {						\
	{ size, size, .cached = true, .rounds = 1, .live = 24 * SZ_1M / (size) } } }

/* A plan with no number of CPUs uses them all. */
static const struct {
	const char *name;
	struct plan plan;
} named[] = {
	{ "bursts", { 1, STAY, .phases = { { 64, SZ_4K, .rounds = 24, .survivors = 50,
					     .burst = 69000, .pause_ms = 15000 } } } },
	{ "rare-bursts", { 1, STAY, .phases = { { 64, SZ_4K, .rounds = 10, .survivors = 50,
						  .burst = 35000, .pause_ms = 45000 } } } },
	{ "refill", { 1, STAY, .phases = { { SZ_4K, SZ_4K, .rounds = 18, .live = SZ_32K,
					     .drop = 20, .pause_ms = 20000 } } } },
	{ "replace", { 2, REPLACE, .phases = { { 40, 239, .rounds = 4, .live = 200000,
						 .churn = 200000, .pause_ms = 5000 } } } },
	{ "wander", { 0, WANDER, 4000, 100, .phases = { { 16, SZ_4K, .rounds = 1, .live = 1850,
							  .churn = 200000 } } } },
	{ "wander-big", { 0, WANDER, 8000, 100, .phases = {
		{ 16, SZ_2K, .rounds = 1, .live = 100000, .churn = 400000 } } } },
	{ "funnel", { 8, FUNNEL, .phases = { { 16, SZ_4K, .rounds = 4, .live = 38000,
					       .churn = 50000, .pause_ms = 1000 } } } },
	{ "interleave", { 0, FUNNEL, 64, .shuffled = true, .phases = {
		{ 136, 136, .rounds = 8, .burst = 16000, .pause_ms = 100 } } } },
	{ "phases", { 1, STAY, .phases = {
		{ SZ_8K, SZ_8K, .rounds = 2, .burst = 25600 },
		{ 100 * SZ_1M, 100 * SZ_1M, .rounds = 2, .burst = 2 } } } },
	{ "append", { 1, STAY, .phases = { { 2000, 2000, .rounds = 1, .live = SZ_8K,
					     .append = 512 } } } },
	{ "cache-1416", FULL_CACHE(1416) },
	{ "cache-2200", FULL_CACHE(2200) },
	{ "grow", { 1, STAY, .phases = { { 512, 512, .rounds = 1, .live = 409600 } } } },
	{ "buffers", { 1, STAY, .phases = { { SZ_32K, SZ_4M, .rounds = 1, .page_every = 1,
					      .live = 8, .churn = 2500 } } } },
	{ "scratch", { 1, STAY, .phases = { { 128, 128, .rounds = 300, .scratch = SZ_2M,
					      .keep = 40, .pause_ms = 30000 } } } },
};

/* Log-uniform, by rejection: an octave, a size within it, and then odds of 1/size. */
u32 draw_size(struct rnd_state *random, u32 least, u32 most)
{
	u32 base, size;

	if (least == most)
		return least;
	do {
		base = BIT(__fls(least) + below(random, __fls(most) - __fls(least) + 1));
		size = base + below(random, base);
	} while (size < least || size > most || below(random, size) >= base);
	return size;
}

/* Of up to @most objects of the phase's sizes, that come to about @bytes at most. */
static u32 draw_count(struct rnd_state *random, const struct phase *phase, u32 most, u32 bytes)
{
	u32 typical = phase->kinds ? phase->most : (phase->least + phase->most) / 2;

	most = min(most, bytes / typical);
	return draw_size(random, most / 64 + 1, most);
}

static void draw_phase(struct rnd_state *random, struct phase *phase)
{
	phase->most = draw_size(random, 32, pick(random, SZ_1K, SZ_4K, SZ_4K, SZ_32K, SZ_1M));
	phase->least = max(phase->most >> pick(random, 0, 1, 3, 5, 8), 8U);
	phase->kinds = pick(random, 0, 0, 1, 4);
	phase->powers = !below(random, 4);
	phase->cached = !below(random, 6) && phase->least <= SZ_8K;
	if (phase->cached)
		phase->most = phase->least;
	phase->rounds = 2 + below(random, 4);
	phase->survivors = pick(random, 0, 10, 50, 500);
	phase->live = draw_count(random, phase, 40000, SZ_32M);
	phase->churn = below(random, 3) ? draw_count(random, phase, 30000, SZ_64M) : 0;
	phase->resizes = phase->cached || below(random, 4) ? 0 : phase->live / 8;
	phase->burst = below(random, 3) ? draw_count(random, phase, 30000, SZ_32M) : 0;
	phase->drop = pick(random, 0, 0, 20, 50, 90);
	phase->pause_ms = pick(random, 100, 2000, 8000, 15000, 30000);
}

/* From a quarter of @most to all of it, and at least 1. */
static u32 draw_near(struct rnd_state *random, u32 most)
{
	return draw_size(random, most / 4 + 1, most);
}

/*
 * A few large buffers that are replaced often. The counts are set by the largest size, so the
 * live set and a burst fit in 80 MiB however an allocator rounds them.
 */
static void draw_large_phase(struct rnd_state *random, struct phase *phase)
{
	u32 most = pick(random, SZ_256K, SZ_1M, SZ_4M, SZ_4M, SZ_4M, SZ_16M);

	*phase = (struct phase){ .most = most };
	phase->least = min(pick(random, SZ_4K, SZ_32K, SZ_32K, SZ_1M), most / 4);
	phase->kinds = pick(random, 0, 0, 0, 4);
	phase->powers = !below(random, 6);
	phase->rounds = 2 + below(random, 4);
	phase->survivors = pick(random, 0, 0, 10, 50);
	phase->page_every = pick(random, 0, 1, 1, 4);
	phase->live = draw_near(random, 48 * SZ_1M / most);
	phase->churn = draw_near(random, SZ_1G / max(most, SZ_2M));
	/* krealloc() cannot take a mapped object. */
	phase->resizes = most > KMALLOC_MAX_SIZE || below(random, 4) ? 0 : phase->live;
	phase->burst = below(random, 3) ? 0 : draw_near(random, SZ_32M / most);
	phase->drop = pick(random, 0, 0, 50, 90);
	phase->pause_ms = pick(random, 100, 2000, 8000, 15000, 30000);
}

/* A large buffer that is needed now and then, while small objects slowly pile up. */
static void draw_scratch_phase(struct rnd_state *random, struct phase *phase)
{
	*phase = (struct phase){ .most = draw_size(random, 32, SZ_2K) };
	phase->least = max(phase->most >> pick(random, 0, 1, 3), 8U);
	phase->rounds = draw_near(random, 32);
	phase->page_every = pick(random, 0, 8, 32);
	phase->scratch = draw_near(random, pick(random, SZ_256K, SZ_2M, SZ_4M, SZ_4M, SZ_16M));
	phase->keep = draw_near(random, 128);
	phase->pause_ms = pick(random, 8000, 15000, 30000, 45000);
}

/* Three phases in ten give way to one with large objects, which is so for half of the seeds. */
static void draw_large_phases(struct rnd_state *random, struct plan *plan)
{
	unsigned int i, lot;

	for (i = 0; i < MAX_PHASES && plan->phases[i].rounds; i++) {
		lot = below(random, 10);
		if (lot < 2)
			draw_large_phase(random, &plan->phases[i]);
		else if (lot == 2)
			draw_scratch_phase(random, &plan->phases[i]);
	}
}

static void draw_plan(struct rnd_state *random, struct plan *plan)
{
	unsigned int online = num_online_cpus(), phases = 1 + below(random, MAX_PHASES), i;
	struct rnd_state fork;

	*plan = (struct plan){ .cpus = online - below(random, online / 2) };
	plan->roles = below(random, NR_ROLES);
	plan->turn = pick(random, 256, 1024, 4096);
	plan->turn_ms = pick(random, 0, 0, 10, 100);
	plan->shuffled = below(random, 2);
	for (i = 0; i < phases; i++)
		draw_phase(random, &plan->phases[i]);
	/* These draws leave @random alone, so they change no seed in which they replace nothing. */
	fork = *random;
	draw_large_phases(&fork, plan);
}

/* @name is a plan's, or a seed. @random is left ready for the choices of the play. */
int find_plan(const char *name, struct plan *plan, struct rnd_state *random)
{
	unsigned int seed, i;

	if (!kstrtouint(name, 10, &seed)) {
		/* Neighbouring seeds start alike, so each is scrambled. */
		prandom_seed_state(random, hash_64(seed + 1, 32));
		for (i = 0; i < 16; i++)
			prandom_u32_state(random);
		draw_plan(random, plan);
		return 0;
	}
	for (i = 0; i < ARRAY_SIZE(named); i++) {
		if (strcmp(name, named[i].name))
			continue;
		prandom_seed_state(random, 1);
		*plan = named[i].plan;
		plan->cpus = plan->cpus ?: num_online_cpus();
		plan->turn = plan->turn ?: 1024;
		return plan->cpus <= num_online_cpus() ? 0 : -ENODEV;
	}
	return -EINVAL;
}

void print_plan(const struct plan *plan)
{
	static const char * const roles[] = {
		"stay", "wander", "shards", "funnel", "replace", "scatter",
	};
	const struct phase *p;

	pr_info("gok_life: %u CPUs, %s, in turns of %u calls and %u ms%s\n", plan->cpus,
		roles[plan->roles], plan->turn, plan->turn_ms, plan->shuffled ? ", shuffled" : "");
	for (p = plan->phases; p < plan->phases + MAX_PHASES && p->rounds; p++) {
		pr_info("gok_life: %u to %u B, kinds %u%s%s; %u rounds of live %u churn %u resize %u burst %u drop %u%% pause %u ms; 1 in %u survives\n",
			p->least, p->most, p->kinds, p->powers ? ", powers" : "",
			p->cached ? ", cached" : "", p->rounds, p->live, p->churn, p->resizes,
			p->burst, p->drop, p->pause_ms, p->survivors);
		if (p->scratch)
			pr_info("gok_life:   each round uses a buffer of %u B, and keeps %u objects\n",
				p->scratch, p->keep);
		if (p->page_every)
			pr_info("gok_life:   others keep a page for each %u made\n", p->page_every);
	}
}
