// SPDX-License-Identifier: GPL-2.0
/*
 * The sampling heap profiler. Each CPU counts allocated bytes down from an
 * exponentially distributed interval, so every byte is as likely to be sampled
 * as any other, whatever the pattern of sizes.
 */
#include <linux/moduleparam.h>
#include <linux/seq_file.h>

#include "object/object.h"
#include "object/profile.h"

/* Enough for 32 GiB live at the default rate, in 2 MiB. */
#define MAX_SAMPLES	65536
/* While the profiler is off, a CPU looks at the rate again after this many bytes. */
#define OFF_INTERVAL	SZ_1M

static unsigned int profile_rate = SZ_512K;
module_param(profile_rate, uint, 0644);
MODULE_PARM_DESC(profile_rate, "Mean bytes allocated per profile sample; 0 is off (default 524288)");

/* -ln(U) * rate, for a uniform U, in fixed point with 16 fraction bits. */
static long next_interval(struct rnd_state *random, unsigned int rate)
{
	u64 u = prandom_u32_state(random) | 1;
	unsigned int exponent = __fls(u);
	u64 f = (u << 16 >> exponent) - BIT(16);
	/* log2(1 + f) is f + 0.3466 f (1 - f), to within 0.008. */
	u64 log2_u = (exponent << 16) + f + (f * (BIT(16) - f) * 22715 >> 32);
	u64 ln2 = 45426;

	if (!rate)
		return OFF_INTERVAL;
	return (((32 << 16) - min_t(u64, log2_u, 32 << 16)) * ln2 >> 16) * rate >> 16;
}

void gok_profile_init(struct gok_heap *heap)
{
	int cpu;

	for_each_possible_cpu(cpu) {
		struct gok_cpu *c = per_cpu_ptr(heap->cpu, cpu);

		prandom_seed_state(&c->random, get_random_u64());
		c->cache.until_sample = next_interval(&c->random, READ_ONCE(profile_rate));
	}
}

/* An interrupt may cut in and do the same, which costs only randomness. */
static void restart(struct gok_heap *heap, unsigned int rate)
{
	struct gok_cpu *c = get_cpu_ptr(heap->cpu);

	WRITE_ONCE(c->cache.until_sample, next_interval(&c->random, rate));
	put_cpu_ptr(heap->cpu);
}

/* Record a new object. Without room for the record, it goes unsampled. */
void gok_profile_sample(struct gok_heap *heap, const void *p, size_t asked, size_t usable,
			unsigned long caller)
{
	unsigned int rate = READ_ONCE(profile_rate);
	struct gok_sites *sites = &heap->sites;
	struct gok_sample *sample;
	struct gok_object obj;
	unsigned long flags;

	restart(heap, rate);
	if (!rate || gok_peek(sites->samples) >= MAX_SAMPLES)
		return;
	sample = gok_desc_get(gok_local_node(heap), GOK_SAMPLE_POOL, GOK_GFP_SPARE);
	if (!sample)
		return;
	sample->site = gok_site_here(sites, caller);
	sample->ptr = p;
	sample->size = usable;
	/* One object in about rate / usable + 1/2 is sampled. */
	sample->rounding = (usable - asked) * max_t(size_t, rate + usable / 2, usable) / usable;

	rcu_read_lock_sched();
	gok_object_at(p, &obj);
	rcu_read_unlock_sched();
	/* A tiny block's state is shared, and sends every free the slow way as it is. */
	if (!(obj.state & GOK_TINY))
		WRITE_ONCE(obj.span->state[obj.index], obj.state | GOK_SAMPLED);

	flags = gok_lock(&sites->lock);
	sample->next = obj.span->samples;
	WRITE_ONCE(obj.span->samples, sample);
	sample->site->allocs++;
	sample->site->alloc_bytes += usable;
	sites->samples++;
	sites->rounding += sample->rounding;
	gok_unlock(&sites->lock, flags);
}

void __gok_profile_forget(struct gok_span *span, const void *p)
{
	struct gok_sites *sites = &span->node->heap->sites;
	struct gok_sample **link = &span->samples, *sample;
	unsigned long flags;

	flags = gok_lock(&sites->lock);
	while (*link && (*link)->ptr != p)
		link = &(*link)->next;
	sample = *link;
	if (sample) {
		WRITE_ONCE(*link, sample->next);
		sample->site->frees++;
		sample->site->free_bytes += sample->size;
		sites->samples--;
		sites->rounding -= sample->rounding;
	}
	gok_unlock(&sites->lock, flags);
	if (sample)
		gok_desc_put(span->node->heap, sample);
}

struct tally {
	u64 live, live_bytes, allocs, alloc_bytes;
};

static void tally_site(struct gok_sites *sites, const struct gok_site *site, struct tally *tally)
{
	unsigned long flags;

	flags = gok_lock_to_read(&sites->lock);
	tally->live += site->allocs - site->frees;
	tally->live_bytes += site->alloc_bytes - site->free_bytes;
	tally->allocs += site->allocs;
	tally->alloc_bytes += site->alloc_bytes;
	gok_unlock(&sites->lock, flags);
}

static void show_tally(struct seq_file *m, const struct tally *tally)
{
	seq_printf(m, "%llu: %llu [%llu: %llu] @", tally->live, tally->live_bytes, tally->allocs,
		   tally->alloc_bytes);
}

static void show_site(struct seq_file *m, struct gok_sites *sites, const struct gok_site *site)
{
	struct tally tally = {};
	unsigned int i;

	tally_site(sites, site, &tally);
	if (!tally.allocs)
		return;
	show_tally(m, &tally);
	for (i = 0; i < site->depth; i++)
		seq_printf(m, " %#lx", site->pc[i]);
	seq_puts(m, site->depth ? "\n" : " 0x0\n#\t0x0\t(unrecorded)\n");
	for (i = 0; i < site->depth; i++) {
		const char *name = gok_site_saved_name(site, i);

		if (name)
			seq_printf(m, "#\t%#lx\t%s\n", site->pc[i], name);
		else
			seq_printf(m, "#\t%#lx\t%pB\n", site->pc[i], (void *)site->pc[i]);
	}
	seq_putc(m, '\n');
}

/* Go's text form: counts are of samples, and the header has twice the rate. */
void gok_profile_show(struct seq_file *m, struct gok_heap *heap)
{
	struct tally total = {};
	struct gok_site *site;

	gok_for_each_site(&heap->sites, site)
		tally_site(&heap->sites, site, &total);
	seq_puts(m, "heap profile: ");
	show_tally(m, &total);
	seq_printf(m, " heap/%llu\n", 2ULL * READ_ONCE(profile_rate));
	gok_for_each_site(&heap->sites, site) {
		show_site(m, &heap->sites, site);
		cond_resched();
	}
}
