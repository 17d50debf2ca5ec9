// SPDX-License-Identifier: GPL-2.0
/*
 * The heap profile, in Go's text form. That has one rate for all its samples, by which the
 * reader scales them up. If ours were taken at several, we scale them, and say that the rate is 1.
 */
#include <linux/seq_file.h>

#include "base/sampler.h"
#include "inspect/debugfs.h"

struct count {
	u64 objects, bytes;
};

struct tally {
	struct count live, all;
};

static unsigned int rate_of(const struct gok_site *site)
{
	return (site->depth ? site->rate : READ_ONCE(gok_profile_rate)) ?: 1;
}

/* A sample of s bytes stands for s / (1 - exp(-s / rate)) of them. This is within 2% of that. */
static void scale_up(struct count *count, u64 rate)
{
	u64 size = count->objects ? count->bytes / count->objects : 0;

	if (!size || size >= 4 * rate)
		return;
	count->bytes = count->objects * (rate + size / 2 + size * size / (14 * rate));
	count->objects = DIV_ROUND_CLOSEST_ULL(count->bytes, size);
}

/* The frees are read first, so that they never outnumber the allocations. */
static struct tally tally_site(const struct gok_site *site, unsigned int shown_rate)
{
	u64 frees = atomic64_read_acquire(&site->frees);
	u64 free_bytes = atomic64_read_acquire(&site->free_bytes);
	struct count all = { atomic64_read(&site->allocs), atomic64_read(&site->alloc_bytes) };
	struct tally tally = { { all.objects - frees, all.bytes - free_bytes }, all };

	if (shown_rate == 1) {
		scale_up(&tally.live, rate_of(site));
		scale_up(&tally.all, rate_of(site));
	}
	return tally;
}

static void show_tally(struct seq_file *m, const struct tally *tally)
{
	seq_printf(m, "%llu: %llu [%llu: %llu] @", tally->live.objects, tally->live.bytes,
		   tally->all.objects, tally->all.bytes);
}

static void show_site(struct seq_file *m, const struct gok_site *site, unsigned int shown_rate)
{
	struct tally tally = tally_site(site, shown_rate);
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
	struct tally total = {}, tally;
	struct gok_site *site;
	unsigned int rate = 0;

	for_each_sampled(sites, site)
		rate = !rate || rate == rate_of(site) ? rate_of(site) : 1;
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
	seq_printf(m, " heap/%llu\n", 2ULL * (rate ?: READ_ONCE(gok_profile_rate)));
	for_each_sampled(sites, site)
		if (rate == 1 || rate == rate_of(site))
			show_site(m, site, rate);
}
