// SPDX-License-Identifier: GPL-2.0
/*
 * The records of who allocated an object. The profiler's samples get one, as base/sampler.h
 * picks them, and so does every object while its heap is tracked or the audit is on.
 *
 * No lock of the whole heap stands here. A record comes from the CPU's own cache
 * and hangs off its span. A large object is sampled about every other time, so its
 * record lies in its descriptor, which nobody else is using, and takes no lock.
 */
#include <linux/hash.h>
#include <linux/uaccess.h>

#include "diagnose/profile.h"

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

/* The caller holds RCU. */
static struct gok_span_cache *local_span_cache(struct gok_caches *caches)
{
	struct gok_cache *cache = raw_cpu_read(*caches->cpus);

	return cache == &gok_no_cache ? NULL : &cache->span_cache;
}

/* Records outlast the tracking that made them, so a quarter of the room is kept for samples. */
static struct gok_sample *get_record(struct gok_objects *objects, bool sampled, gfp_t gfp)
{
	struct gok_spans *spans = objects->caches.spans;
	int nid = gok_memory_node(numa_node_id());
	struct gok_fixalloc *pool = &spans->pools[nid][GOK_SAMPLE_POOL];
	struct gok_sample *sample;

	if (!sampled && atomic_long_read(&objects->diag.unsampled) * GOK_SAMPLE_BYTES >=
			gok_fixalloc_most_frames(pool) * GOK_FRAME_SIZE / 4 * 3)
		return NULL;
	rcu_read_lock();
	sample = gok_desc_get(spans, local_span_cache(&objects->caches), nid, GOK_SAMPLE_POOL,
			      GOK_GFP_OPTIONAL | (gfp & __GFP_KSWAPD_RECLAIM));
	rcu_read_unlock();
	if (sample && !sampled)
		atomic_long_inc(&objects->diag.unsampled);
	return sample;
}

static void put_record(struct gok_objects *objects, struct gok_sample *sample)
{
	if (!sample->size)
		atomic_long_dec(&objects->diag.unsampled);
	gok_desc_put(objects->caches.spans, local_span_cache(&objects->caches), sample);
}

/* That of hash_32(), by a name that tools/gokalloc_drgn.py finds in the debug information. */
enum { GOK_KEY_FACTOR = GOLDEN_RATIO_32 };

/* No two objects of a span have one key. */
static u32 key_of(const struct gok_span *span, const void *p)
{
	return (u32)(p - span->base) * GOK_KEY_FACTOR;
}

/* The link to the record of @key, or where that would go. The caller holds the owner's lock. */
static struct gok_sample **find_link(struct gok_span *span, u32 key)
{
	struct gok_sample **link = &span->samples, *sample;
	int bit = BITS_PER_TYPE(key);

	while (bit-- && (sample = READ_ONCE(*link)) && READ_ONCE(sample->key) != key)
		link = &sample->child[key >> bit & 1];
	return link;
}

/* Any leaf below a record may take its place. */
static void unlink_sample(struct gok_sample **link)
{
	struct gok_sample *sample = *link, **last = link, *leaf;

	for (leaf = sample; leaf->child[0] || leaf->child[1]; leaf = *last)
		last = &leaf->child[!leaf->child[0]];
	WRITE_ONCE(*last, NULL);
	if (leaf == sample)
		return;
	WRITE_ONCE(leaf->child[0], sample->child[0]);
	WRITE_ONCE(leaf->child[1], sample->child[1]);
	WRITE_ONCE(*link, leaf);
}

static void count_alloc(struct gok_objects *objects, struct gok_sample *sample, size_t asked,
			unsigned int rate)
{
	unsigned int *rates = &objects->diag.sites.rate, seen = READ_ONCE(*rates);
	u64 weight = gok_sample_weight(sample->size, rate);

	if (unlikely(seen != rate && seen != 1) && (cmpxchg(rates, 0, rate) ?: rate) != rate)
		WRITE_ONCE(*rates, 1);
	sample->weight = weight;
	sample->rounding = (sample->size - asked) * weight / GOK_UNIT_WEIGHT;
	gok_count(objects->caches.account, GOK_ROUNDING_BYTES, sample->rounding);
	atomic64_add(weight, &sample->site->allocs);
	atomic64_add(weight * sample->size, &sample->site->alloc_bytes);
}

/*
 * Record a new object, if that is wanted and there is room. A tiny one has no @state of its
 * own. @usable is 0 unless the sampler has picked it.
 */
void gok_profile_record(struct gok_span *span, u8 *state, const void *p, size_t asked,
			size_t usable, gfp_t gfp, unsigned long caller)
{
	struct gok_objects *objects = gok_span_objects(span);
	struct gok_caches *caches = &objects->caches;
	unsigned int rate = READ_ONCE(gok_profile_rate);
	bool large = gok_class_is_large(span->class);
	struct gok_sample *sample;
	struct gok_cache *owner;
	unsigned long flags;

	usable = rate ? usable : 0;
	if (!usable && !gok_recording(&objects->diag))
		return;
	sample = large ? gok_span_own_sample(span) : get_record(objects, usable, gfp);
	if (!sample)
		return gok_count(caches->account, GOK_DROPPED_RECORDS, 1);
	*sample = (struct gok_sample){
		.site = gok_site_here(&objects->diag.sites, caller, false),
		.key = key_of(span, p),
		.born = gok_tenths(),
		.size = usable,
	};
	if (usable)
		count_alloc(objects, sample, asked, rate);
	if (state)
		WRITE_ONCE(*state, READ_ONCE(*state) | GOK_SAMPLED);
	/* Pairs with the address dependency in gok_profile_find(). */
	smp_wmb();
	if (large) {
		WRITE_ONCE(span->samples, sample);
		return;
	}
	rcu_read_lock();
	owner = gok_lock_owner(span, &flags);
	WRITE_ONCE(*find_link(span, sample->key), sample);
	gok_unlock(&owner->lock, flags);
	rcu_read_unlock();
}

static void count_free(struct gok_account *account, const struct gok_sample *sample)
{
	if (sample->size) {
		gok_count(account, GOK_ROUNDING_BYTES, -(long)sample->rounding);
		atomic64_add(sample->weight, &sample->site->frees);
		atomic64_add((u64)sample->weight * sample->size, &sample->site->free_bytes);
	}
	gok_site_put(sample->site);
}

void __gok_profile_forget(struct gok_span *span, const void *p)
{
	struct gok_sample **link, *sample;
	struct gok_cache *owner;
	unsigned long flags;

	if (gok_class_is_large(span->class)) {
		count_free(gok_span_account(span), span->samples);
		WRITE_ONCE(span->samples, NULL);
		return;
	}
	rcu_read_lock();
	owner = gok_lock_owner(span, &flags);
	link = find_link(span, key_of(span, p));
	sample = *link;
	if (sample)
		unlink_sample(link);
	gok_unlock(&owner->lock, flags);
	if (sample) {
		count_free(gok_span_account(span), sample);
		put_record(gok_span_objects(span), sample);
	}
	rcu_read_unlock();
}

/*
 * Copy a live object's record, if it has one. The audit calls this from within kfree(), and an
 * Oops from anywhere, so it takes no lock and trusts no link. It may stray among freed records,
 * so the caller holds RCU, and does not trust the record's site to be one.
 */
bool gok_profile_find(const struct gok_object *obj, struct gok_sample *copy)
{
	struct gok_sample *sample = READ_ONCE(obj->span->samples);
	u32 key = key_of(obj->span, obj->ptr);
	int bit = BITS_PER_TYPE(key);

	while (sample && !copy_from_kernel_nofault(copy, sample, sizeof(*copy))) {
		if (copy->key == key)
			return true;
		sample = bit-- ? copy->child[key >> bit & 1] : NULL;
	}
	return false;
}

/* Where a live object was allocated, or NULL, on the same terms. */
struct gok_site *gok_profile_site(const struct gok_object *obj)
{
	struct gok_sample record;

	if (obj->span->guarded)
		return gok_span_track(obj->span, obj->index)->allocated;
	return gok_profile_find(obj, &record) ? record.site : NULL;
}
