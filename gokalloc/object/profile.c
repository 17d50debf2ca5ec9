// SPDX-License-Identifier: GPL-2.0
/*
 * The heap profiler's records. base/sampler.h says which objects get one.
 *
 * No lock of the whole heap stands here. A record comes from the CPU's own cache
 * and hangs off its span. A large object is sampled about every other time, so its
 * record lies in its descriptor, which nobody else is using, and takes no lock.
 */
#include <linux/seq_file.h>

#include "object/profile.h"

static_assert(sizeof(struct gok_sample) <= GOK_SAMPLE_BYTES);

DEFINE_STATIC_KEY_FALSE(gok_record_all_key);

/* Calls must alternate. Sleeps. */
void gok_record_all(bool on)
{
	if (on) {
		static_branch_inc(&gok_alloc_hooked);
		static_branch_enable(&gok_record_all_key);
	} else {
		static_branch_disable(&gok_record_all_key);
		static_branch_dec(&gok_alloc_hooked);
	}
}

static struct gok_span_cache *local_span_cache(struct gok_caches *caches)
{
	struct gok_cache *cache = raw_cpu_read(*caches->cpus);

	if (cache == &gok_no_cache)
		return NULL;
	gok_cache_stir(cache);
	return &cache->span_cache;
}

/*
 * Record a new object, if there is room. A tiny one has no @state of its own. If
 * @usable is 0 the record names the caller for the audit, and counts in no profile.
 */
void gok_profile_sample(struct gok_span *span, u8 *state, const void *p, size_t asked,
			size_t usable, unsigned long caller)
{
	struct gok_objects *objects = gok_span_objects(span);
	struct gok_caches *caches = &objects->caches;
	unsigned int rate = READ_ONCE(gok_profile_rate);
	bool large = gok_class_is_large(span->class);
	struct gok_sample *sample;
	struct gok_cache *owner;
	unsigned long flags;

	if (usable && !rate)
		return;
	sample = large ? gok_span_own_sample(span) :
			 gok_desc_get(caches->spans, local_span_cache(caches),
				      gok_memory_node(numa_node_id()), GOK_SAMPLE_POOL,
				      GOK_GFP_OPTIONAL);
	if (!sample)
		return;
	*sample = (struct gok_sample){
		.site = gok_site_here(&objects->sites, caller),
		.ptr = p,
		.size = usable,
	};
	if (usable) {
		/* One object in about rate / usable + 1/2 is sampled. */
		sample->rounding =
			(usable - asked) * max_t(size_t, rate + usable / 2, usable) / usable;
		gok_count(caches->account, GOK_ROUNDING_BYTES, sample->rounding);
		atomic64_inc(&sample->site->allocs);
		atomic64_add(usable, &sample->site->alloc_bytes);
	}
	if (state)
		WRITE_ONCE(*state, READ_ONCE(*state) | GOK_SAMPLED);
	if (large) {
		WRITE_ONCE(span->samples, sample);
		return;
	}
	owner = gok_lock_owner(span, &flags);
	WRITE_ONCE(sample->next, span->samples);
	WRITE_ONCE(span->samples, sample);
	gok_unlock(&owner->lock, flags);
}

static void count_free(struct gok_account *account, const struct gok_sample *sample)
{
	if (!sample->size)
		return;
	gok_count(account, GOK_ROUNDING_BYTES, -(long)sample->rounding);
	atomic64_inc(&sample->site->frees);
	atomic64_add(sample->size, &sample->site->free_bytes);
}

void __gok_profile_forget(struct gok_span *span, const void *p)
{
	struct gok_sample **link = &span->samples, *sample;
	struct gok_cache *owner;
	unsigned long flags;

	if (gok_class_is_large(span->class)) {
		count_free(gok_span_account(span), span->samples);
		WRITE_ONCE(span->samples, NULL);
		return;
	}
	owner = gok_lock_owner(span, &flags);
	while (*link && (*link)->ptr != p)
		link = &(*link)->next;
	sample = *link;
	if (sample)
		WRITE_ONCE(*link, sample->next);
	gok_unlock(&owner->lock, flags);
	if (!sample)
		return;
	count_free(owner->caches->account, sample);
	gok_desc_put(owner->caches->spans, local_span_cache(owner->caches), sample);
}

/*
 * Where a live object was allocated, or NULL if that was not recorded. This takes no
 * lock, so it may stray among freed records, which RCU keeps readable. The caller
 * must find the result among the heap's sites before it trusts it.
 */
struct gok_site *gok_profile_site(const struct gok_object *obj)
{
	struct gok_sample *sample = READ_ONCE(obj->span->samples);
	unsigned int steps;

	if (obj->account->flags & GOK_HEAP_DEBUG)
		return gok_span_track(obj->span, obj->index)->allocated;
	if (!(obj->state & GOK_SAMPLED))
		return NULL;
	for (steps = 0; sample && steps < obj->span->nelems; steps++) {
		if (READ_ONCE(sample->ptr) == obj->ptr)
			return READ_ONCE(sample->site);
		sample = READ_ONCE(sample->next);
	}
	return NULL;
}

struct tally {
	u64 live, live_bytes, allocs, alloc_bytes;
};

/* The frees are read first, so that they never outnumber the allocations. */
static void tally_site(const struct gok_site *site, struct tally *tally)
{
	u64 frees = atomic64_read_acquire(&site->frees);
	u64 free_bytes = atomic64_read_acquire(&site->free_bytes);
	u64 allocs = atomic64_read(&site->allocs), alloc_bytes = atomic64_read(&site->alloc_bytes);

	tally->live += allocs - frees;
	tally->live_bytes += alloc_bytes - free_bytes;
	tally->allocs += allocs;
	tally->alloc_bytes += alloc_bytes;
}

static void show_tally(struct seq_file *m, const struct tally *tally)
{
	seq_printf(m, "%llu: %llu [%llu: %llu] @", tally->live, tally->live_bytes, tally->allocs,
		   tally->alloc_bytes);
}

static void show_site(struct seq_file *m, const struct gok_site *site)
{
	struct tally tally = {};
	unsigned int i;

	tally_site(site, &tally);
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
void gok_profile_show(struct seq_file *m, struct gok_sites *sites)
{
	struct tally total = {};
	struct gok_site *site;

	gok_for_each_site(sites, site)
		tally_site(site, &total);
	seq_puts(m, "heap profile: ");
	show_tally(m, &total);
	seq_printf(m, " heap/%llu\n", 2ULL * READ_ONCE(gok_profile_rate));
	gok_for_each_site(sites, site) {
		show_site(m, site);
		cond_resched();
	}
}
