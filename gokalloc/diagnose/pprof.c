// SPDX-License-Identifier: GPL-2.0
/*
 * The heap profile, in Go's text form. That has counts of samples and one rate, and its reader
 * scales each stack up by the mean size of its samples. That would be far out for a stack with
 * samples of many sizes. So a site adds up the weight of each, and we give the counts that
 * scale up to those sums. For a stack of one size they are the true ones.
 *
 * If the samples were taken at several rates, we give the sums, and say that the rate is 1.
 */
#include <linux/math64.h>
#include <linux/seq_file.h>

#include "diagnose/profile.h"
#include "inspect/debugfs.h"

struct count {
	u64 objects, bytes;
};

struct tally {
	struct count live, all;
};

static struct count scale_down(u64 weight, u64 weighted_bytes, unsigned int rate)
{
	u64 objects;

	/* Counters that are read at different moments can cross. */
	if ((s64)weight <= 0 || weighted_bytes < weight)
		return (struct count){};
	objects = DIV64_U64_ROUND_CLOSEST(weight, gok_sample_weight(weighted_bytes / weight, rate));
	return (struct count){ objects, mul_u64_u64_div_u64(weighted_bytes, objects, weight) };
}

/* The frees are read first, so that they never outnumber the allocations. */
static struct tally tally_site(const struct gok_site *site, unsigned int rate)
{
	u64 frees = atomic64_read_acquire(&site->frees);
	u64 free_bytes = atomic64_read_acquire(&site->free_bytes);
	u64 allocs = atomic64_read(&site->allocs), bytes = atomic64_read(&site->alloc_bytes);

	return (struct tally){
		scale_down(allocs - frees, bytes - min(bytes, free_bytes), rate),
		scale_down(allocs, bytes, rate)
	};
}

static void show_tally(struct seq_file *m, const struct tally *tally)
{
	seq_printf(m, "%llu: %llu [%llu: %llu] @", tally->live.objects, tally->live.bytes,
		   tally->all.objects, tally->all.bytes);
}

static void show_site(struct seq_file *m, const struct gok_site *site, unsigned int rate)
{
	struct tally tally = tally_site(site, rate);
	unsigned int i;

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

/* The next site that has had samples, with a reference. It drops the one to @last. */
static struct gok_site *next_sampled(struct gok_sites *sites, struct gok_site *last)
{
	struct gok_site *site = last ? last->older : gok_newest_site(sites);

	if (last)
		gok_site_put(last);
	cond_resched();
	while (site && !(atomic64_read(&site->allocs) && gok_site_tryget(site)))
		site = site->older;
	return site;
}

#define for_each_sampled(sites, site) \
	for (site = next_sampled(sites, NULL); site; site = next_sampled(sites, site))

void gok_profile_show(struct seq_file *m, struct gok_sites *sites)
{
	unsigned int rate = READ_ONCE(sites->rate) ?: READ_ONCE(gok_profile_rate);
	struct tally total = {}, tally;
	struct gok_site *site;

	for_each_sampled(sites, site) {
		tally = tally_site(site, rate);
		total.live.objects += tally.live.objects;
		total.live.bytes += tally.live.bytes;
		total.all.objects += tally.all.objects;
		total.all.bytes += tally.all.bytes;
	}
	seq_puts(m, "heap profile: ");
	show_tally(m, &total);
	/* The form has twice the rate here. */
	seq_printf(m, " heap/%llu\n", 2ULL * rate);
	for_each_sampled(sites, site)
		show_site(m, site, rate);
}
