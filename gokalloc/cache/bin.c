// SPDX-License-Identifier: GPL-2.0
/*
 * A CPU's bins, when they are empty or full. The caller has closed the gate, or claimed it.
 *
 * A call that cannot sleep cannot count on draining another CPU's bins, or those that it has
 * interrupted. So the bins of all CPUs' ordinary caches may hold only a quarter of a limit, each
 * cache an equal part. But a cached slot of 8 bytes can be all that keeps a page from being freed.
 * So once the heap holds three quarters of its limit, each slot counts as a page more. A cache
 * is loose if its bins, so counted, pass its part. It can have grown so while the heap was emptier,
 * and the worker then drains it (reclaim/limit.c).
 */
#include "base/log.h"
#include "base/sampler.h"
#include "cache/cache.h"

/* A bin starts in an array from kmalloc(), and moves to a long one from a pool. */
#define SHORT_SLOTS	(GOK_SMALL_META / sizeof(struct gok_slot))

static_assert(GOK_MAX_BIN_SLOTS <= U8_MAX);

/* The bytes of one slot in each bin. A nolock cache may have those beyond its share. */
size_t gok_first_slot_bytes(const struct gok_cache *cache)
{
	size_t bytes = 0;
	unsigned int id;

	for_each_set_bit(id, cache->binned, GOK_NR_CLASSES)
		bytes += gok_classes[id].size;
	return bytes;
}

/*
 * One CPU's part of what all the bins may hold under the limit. If they are to be @tight, they
 * must also leave half of it to live objects. Under a small limit, metadata takes most of the rest.
 */
static size_t part_of_limit(const struct gok_caches *caches, bool tight)
{
	unsigned int among = min(num_online_cpus(), gok_max_cpu_caches(caches));
	size_t limit = gok_open_limit(caches->account), all = limit / GOK_BINS_DIV, taken;

	among = max_t(unsigned int, among, atomic_read(&caches->nr_cpu_caches));
	if (tight) {
		taken = atomic_long_read(&caches->account->metadata) + gok_room_for(GOK_MAX_SMALL);
		all = min(all, limit / 2 - min(limit / 2, taken));
	}
	return all / among;
}

/* Whether the bins could keep more pages from being freed than the limit allows them. */
bool gok_cache_is_loose(const struct gok_cache *cache)
{
	return gok_limited(cache->caches->account) && cache->kind == GOK_CPU_CACHE &&
	       READ_ONCE(cache->bin_bytes) + READ_ONCE(cache->bin_slots) * PAGE_SIZE >
	       part_of_limit(cache->caches, true);
}

static unsigned long slots_within(size_t most, size_t used, size_t size)
{
	return used + size > most ? 0 : (most - used) / size;
}

/* How many more slots of @size the bins may have. Under a limit each counts @extra bytes more. */
static unsigned long slots_allowed(const struct gok_cache *cache, size_t size, size_t extra)
{
	struct gok_caches *caches = cache->caches;
	size_t share = min(gok_cache_share(caches) + READ_ONCE(cache->earned),
			   READ_ONCE(caches->budget));
	size_t used = cache->bin_bytes;

	if (unlikely(cache->kind == GOK_NOLOCK_CACHE)) {
		share = min(share, gok_limit(caches->account) / GOK_NOLOCK_DIV);
		return slots_within(share + gok_first_slot_bytes(cache), used, size);
	}
	if (likely(!gok_limited(caches->account)))
		return slots_within(share, used, size);
	return min(slots_within(share, used, size),
		   slots_within(part_of_limit(caches, extra), used + cache->bin_slots * extra,
				size + extra));
}

static unsigned long remote_frees(const struct gok_central *central)
{
	return central->bin.slots + central->capacity - central->bin.ceiling;
}

/* The picture in cache.h. */
static bool is_in_order(const struct gok_central *central)
{
	const struct gok_bin *bin = &central->bin;

	return bin->slots <= bin->floor && bin->floor <= bin->top && bin->top <= bin->ceiling &&
	       bin->ceiling <= bin->slots + central->capacity && !bin->slots == !central->capacity;
}

void gok_bin_array_free(struct gok_account *account, struct gok_slot *array, bool pooled)
{
	if (pooled)
		gok_fixalloc_put(array);
	else
		gok_meta_free(account, array, GOK_SMALL_META);
}

static void set_capacity(struct gok_cache *cache, struct gok_central *central,
			 unsigned long capacity)
{
	long more = capacity - central->capacity;

	WRITE_ONCE(cache->bin_bytes, cache->bin_bytes + more * central->class->size);
	WRITE_ONCE(cache->bin_slots, cache->bin_slots + more);
	WRITE_ONCE(central->capacity, capacity);
	central->size = central->class->size;
	__assign_bit(central->class->id, cache->binned, capacity);
}

/* Raise a bin's capacity, in a longer array if it needs one. */
static bool widen(struct gok_cache *cache, struct gok_central *central, unsigned long capacity)
{
	struct gok_caches *caches = cache->caches;
	struct gok_bin old = central->bin;
	unsigned long count = old.top - old.slots, remote = remote_frees(central);
	bool pooled = central->pooled || capacity > SHORT_SLOTS;
	int nid = READ_ONCE(cache->span_cache.nid);
	struct gok_slot *slots = old.slots;

	if (!slots || pooled != central->pooled) {
		slots = pooled ?
			gok_desc_get(caches->spans, NULL, nid, GOK_ARRAY_POOL, GOK_GFP_OPTIONAL) :
			gok_meta_alloc(caches->account, GOK_SMALL_META, nid, GOK_GFP_OPTIONAL);
		if (!slots)
			return false;
		if (count)
			memcpy(slots, old.slots, count * sizeof(*slots));
	}
	if (remote)
		memmove(slots + capacity - remote, old.ceiling, remote * sizeof(*slots));
	if (slots != old.slots)
		gok_bin_array_free(caches->account, old.slots, central->pooled);
	central->pooled = pooled;
	central->bin = (struct gok_bin){
		slots + count, slots + (old.floor - old.slots), slots + capacity - remote, slots
	};
	set_capacity(cache, central, capacity);
	gok_assert(is_in_order(central));
	if (gok_cache_is_loose(cache))
		WRITE_ONCE(caches->loose, true);
	return true;
}

/*
 * Take out of a bin its remote frees and then its @oldest slots, as many as @drained holds.
 * Its capacity goes with them. If that was all of them, we lower it further to @capacity, and
 * return true.
 */
static bool narrow(struct gok_cache *cache, struct gok_central *central, unsigned long oldest,
		   unsigned long capacity, struct gok_drained *drained)
{
	unsigned long remote = remote_frees(central), left;
	struct gok_bin *bin = &central->bin;
	bool all = remote + oldest <= GOK_DRAIN_SLOTS;

	remote = min_t(unsigned long, remote, GOK_DRAIN_SLOTS);
	oldest = min(oldest, GOK_DRAIN_SLOTS - remote);
	drained->count = remote + oldest;
	memcpy(drained->slots, bin->slots + central->capacity - remote,
	       remote * sizeof(*bin->slots));
	memcpy(drained->slots + remote, bin->slots, oldest * sizeof(*bin->slots));
	left = remote_frees(central) - remote;

	bin->top -= oldest;
	bin->floor -= min_t(unsigned long, oldest, bin->floor - bin->slots);
	if (oldest)
		memmove(bin->slots, bin->slots + oldest,
			(bin->top - bin->slots) * sizeof(*bin->slots));
	if (!all)
		capacity = max(capacity, (unsigned long)central->capacity - drained->count);
	/* Remote frees that are left must stay at the end. */
	if (left)
		capacity = central->capacity - remote;
	set_capacity(cache, central, capacity);
	bin->ceiling = bin->slots + capacity - left;
	if (!capacity) {
		drained->array = bin->slots;
		drained->pooled = central->pooled;
		*bin = (struct gok_bin){};
		central->pooled = false;
		/* No rate is this. So after a drain, each bin follows a new rate of guarding. */
		central->rate = UINT_MAX;
	}
	gok_assert(is_in_order(central));
	return all;
}

/* Take some slots out of a bin, with no lock. Returns whether all have gone that should. */
bool gok_bin_drain(struct gok_cache *cache, struct gok_central *central, enum gok_drain which,
		   struct gok_drained *drained)
{
	struct gok_bin *bin = &central->bin;
	unsigned long count = bin->top - bin->slots, stale = bin->floor - bin->slots;
	bool done;

	gok_assert(READ_ONCE(cache->gate.guard) == GOK_GATE_CLAIMED);
	/*
	 * A bin that is left empty gives up all its capacity, and any other what it did not need.
	 * But a nolock cache's first slot may be in use just now, and needs a place to return to.
	 */
	if (which == GOK_DRAIN_STALE && stale < count)
		done = narrow(cache, central, stale, central->capacity - stale, drained);
	else if (which == GOK_DRAIN_EXCESS && cache->kind == GOK_NOLOCK_CACHE)
		done = narrow(cache, central, count ? count - 1 : 0, 1, drained);
	else
		done = narrow(cache, central, count, 0, drained);
	if (done)
		bin->floor = bin->top;
	return done;
}

/* Give back what a bin has lost. Returns what that cost, for a quota. */
long gok_drained_return(struct gok_caches *caches, struct gok_drained *drained, bool keep_spans)
{
	unsigned int emptied = gok_slots_return(caches, drained->slots, drained->count, keep_spans);

	if (drained->array)
		gok_bin_array_free(caches->account, drained->array, drained->pooled);
	return (drained->count + 2) * GOK_COST_SLOT + emptied * GOK_COST_SPAN;
}

/*
 * The bins take turns. One whose capacity is over @fair bytes, with @extra for each slot,
 * loses a quarter of it.
 */
static noinline void take_from_another(struct gok_cache *cache, size_t fair, size_t extra)
{
	unsigned long capacity, count;
	struct gok_drained drained;
	struct gok_central *central;

	if (!cache->bin_bytes)
		return;
	cache->bin_hand = find_next_bit_wrap(cache->binned, GOK_MAX_CLASSES, cache->bin_hand + 1);
	central = gok_central(cache, cache->bin_hand);
	if (central->capacity < 2 || central->capacity * (central->class->size + extra) <= fair)
		return;
	capacity = central->capacity * 3 / 4;
	count = central->bin.top - central->bin.slots;
	drained.array = NULL;
	narrow(cache, central, count - min(count, capacity), capacity, &drained);
	gok_drained_return(cache->caches, &drained, true);
}

static size_t most_bytes_in_bin(const struct gok_cache *cache, const struct gok_class *class)
{
	if (gok_class_is_stack(class->id))
		return GOK_STACK_BIN_BYTES;
	return cache->kind == GOK_NOLOCK_CACHE ? GOK_NOLOCK_BIN_BYTES : GOK_BIN_MAX_BYTES;
}

/*
 * A bin has been outrun, so double its capacity. Once the cache has its share, capacity comes
 * from bins that have much more, or is earned by missing often. Returns whether it gained any.
 */
bool gok_bin_grow(struct gok_cache *cache, struct gok_central *central)
{
	unsigned long capacity = central->capacity, more, allowed;
	size_t size = central->class->size, most, extra;
	bool nolock = cache->kind == GOK_NOLOCK_CACHE;

	if (likely(capacity == GOK_MAX_BIN_SLOTS))
		return false;
	most = most_bytes_in_bin(cache, central->class);
	if ((capacity + 1) * size > most)
		return false;
	extra = !nolock && gok_is_nearly_full(cache->caches->account) ? PAGE_SIZE : 0;
	allowed = slots_allowed(cache, size, extra);
	if (!allowed) {
		size_t before = cache->bin_bytes;

		gok_cache_earn(cache, GOK_BIN_EARNED_BYTES);
		take_from_another(cache, (capacity + 1) * (size + extra) * 3 / 2, extra);
		allowed = cache->bin_bytes < before ? slots_allowed(cache, size, extra) : 0;
		/* An ordinary call can go past a bin with no capacity, but a _nolock one cannot. */
		if (!allowed)
			return nolock && !capacity && widen(cache, central, 1);
	}
	more = capacity ?: clamp(GOK_BIN_FIRST_BYTES / size, 1UL, GOK_BIN_FIRST_SLOTS);
	more = min3(more, allowed, min(GOK_MAX_BIN_SLOTS, most / size) - capacity);
	return widen(cache, central, capacity + more);
}

/*
 * How many slots a miss should move. Half of the bin leaves it furthest from the
 * next miss, unless the traffic since the last has all been one way.
 */
static unsigned long batch_size(const struct gok_central *central)
{
	unsigned long capacity = central->capacity;

	return gok_bin_pops(central) == central->streak ? capacity : DIV_ROUND_UP(capacity, 2);
}

void gok_bin_draw_countdown(struct gok_cache *cache, struct gok_central *central)
{
	struct gok_account *account = cache->caches->account;
	long to_sample = LONG_MAX, to_guard = LONG_MAX;
	u64 pops = gok_bin_pops(central);

	/* Objects that share a slot are sampled one by one, and the slot not at all. */
	if (!central->class->packed) {
		to_sample = gok_sample_interval(account) / central->class->size;
		if (cache->kind == GOK_CPU_CACHE)
			to_guard = gok_guard_interval(account);
	}
	central->rate = READ_ONCE(gok_profile_rate);
	central->guard_next = to_guard < to_sample;
	central->countdown = min(to_sample, to_guard);
	central->counted = pops + central->countdown;
}

static void return_remote_frees(struct gok_cache *cache, struct gok_central *central)
{
	struct gok_bin *bin = &central->bin;

	bin->ceiling += gok_slots_return_some(cache->caches, bin->ceiling, remote_frees(central));
}

/* Make the remote frees ready for use, up to the first that has to go back to its span. */
static void take_back(struct gok_cache *cache, struct gok_central *central)
{
	struct gok_bin *bin = &central->bin;
	struct gok_slot *end = bin->slots + central->capacity;

	rcu_read_lock();
	while (bin->ceiling < end && gok_slot_may_stay(cache, bin->ceiling))
		*bin->top++ = *bin->ceiling++;
	rcu_read_unlock();
}

/* Put a slot above the floor, if there is none. Returns whether there is one now. */
bool gok_bin_refill(struct gok_cache *cache, struct gok_central *central)
{
	struct gok_bin *bin = &central->bin;
	unsigned int n;

	if (unlikely(central == &gok_no_central))
		return false;
	if (!time_is_after_eq_jiffies(cache->used_at))
		WRITE_ONCE(cache->used_at, jiffies);
	if (unlikely(central->rate != READ_ONCE(gok_profile_rate)))
		gok_bin_draw_countdown(cache, central);
	if (bin->top != bin->floor)
		return true;
	if (bin->floor != bin->slots) {
		bin->floor -= DIV_ROUND_UP(bin->floor - bin->slots, GOK_BIN_FLOOR_DIV);
		return true;
	}
	if (gok_central_has_slots(central) || remote_frees(central))
		gok_bin_grow(cache, central);
	if (2 * remote_frees(central) >= central->capacity && bin->slots) {
		take_back(cache, central);
		if (bin->top != bin->floor)
			return true;
		return_remote_frees(cache, central);
	}
	n = min_t(unsigned long, batch_size(central), bin->ceiling - bin->top);
	n = n ? gok_central_take(cache, central, bin->slots, n, false) : 0;
	bin->top += n;
	central->streak = gok_bin_pops(central) + n;
	gok_count(cache->caches->account, GOK_CACHE_MISSES, !!n);
	return n;
}

/* Pop a slot, whatever the countdown says, and say whether it is to be *@sample'd. */
bool gok_bin_alloc(struct gok_cache *cache, struct gok_central *central, struct gok_slot *slot,
		   bool *sample)
{
	for (;;) {
		if (!gok_bin_refill(cache, central))
			return false;
		*slot = *--central->bin.top;
		if (likely(READ_ONCE(*slot->state) == GOK_CACHED))
			break;
		gok_report_duplicate(cache->caches->account, slot->ptr);
	}
	*sample = --central->countdown < 0 && !central->guard_next;
	if (central->countdown < 0)
		gok_bin_draw_countdown(cache, central);
	return true;
}

/* Returns whether the bin now has room for a slot. */
static bool make_room(struct gok_cache *cache, struct gok_central *central)
{
	struct gok_bin *bin = &central->bin;
	struct gok_slot *first;
	unsigned long n;

	if (bin->top != bin->ceiling || gok_bin_grow(cache, central))
		return true;
	if (!bin->slots)
		return false;
	if (4 * remote_frees(central) >= central->capacity) {
		return_remote_frees(cache, central);
		return true;
	}
	n = min_t(unsigned long, batch_size(central), bin->top - bin->slots);
	first = bin->top - n;
	bin->top -= gok_slots_return_some(cache->caches, first, n);
	if (bin->top != first)
		memmove(first, first + n - (bin->top - first), (bin->top - first) * sizeof(*first));
	bin->floor = min(bin->floor, first);
	central->streak = gok_bin_pops(central);
	return true;
}

/* Cache a slot whose state is GOK_CACHED. Returns false if there is no room to be had. */
bool gok_bin_free(struct gok_cache *cache, struct gok_span *span, struct gok_slot slot)
{
	const struct gok_class *class = gok_class(cache->caches, span->class);
	struct gok_central *central = gok_central_get(cache, class, GOK_GFP_OPTIONAL);

	if (!central || !make_room(cache, central))
		return false;
	*(READ_ONCE(span->cache) == cache ? central->bin.top++ : --central->bin.ceiling) = slot;
	return true;
}
