// SPDX-License-Identifier: GPL-2.0
/* A CPU's bins, when they are empty or full. The caller has closed the gate. */
#include "base/log.h"
#include "base/sampler.h"
#include "cache/reserve.h"
#include "cache/tiny.h"

#define SHORT_SLOTS	(GOK_SMALL_META / sizeof(struct gok_slot))
#define FIRST_SLOTS	4UL
/* Room for a miss that wanted some. So only a CPU that is busy in this heap earns much. */
#define EARNED_BYTES	32

static_assert(GOK_MAX_BIN_SLOTS <= U8_MAX);

/* These are beyond a stock's share, or one large slot would keep its other bins from growing. */
size_t gok_first_slot_bytes(const struct gok_cache *stock)
{
	size_t bytes = 0;
	unsigned int id;

	for_each_set_bit(id, stock->binned, GOK_NR_CLASSES)
		bytes += gok_classes[id].size;
	return bytes;
}

/* What an interrupt cannot reach, if it comes while the gate is closed, is little of a limit. */
static size_t bins_share(const struct gok_cache *cache)
{
	struct gok_caches *caches = cache->caches;

	return min3(gok_cache_share(caches) + cache->earned, READ_ONCE(caches->budget),
		    gok_limit(caches->account) / 8);
}

static unsigned long outbox_count(const struct gok_central *central)
{
	return central->bin.slots + central->room - central->bin.ceiling;
}

/* Free a bin's array, with any slots in it. */
void gok_bin_close(struct gok_cache *cache, struct gok_central *central)
{
	if (central->pooled)
		gok_fixalloc_put(central->bin.slots);
	else
		gok_meta_free(cache->caches->account, central->bin.slots, GOK_SMALL_META);
	central->bin = (struct gok_bin){};
	central->pooled = false;
}

static void count_room(struct gok_cache *cache, struct gok_central *central, unsigned long room)
{
	WRITE_ONCE(cache->bin_bytes,
		   cache->bin_bytes + (room - central->room) * central->class->size);
	WRITE_ONCE(central->room, room);
	__assign_bit(central->class->id, cache->binned, room);
}

/* Give a bin room for more slots, in a longer array if it needs one. */
static bool widen(struct gok_cache *cache, struct gok_central *central, unsigned long room)
{
	struct gok_bin old = central->bin;
	unsigned long count = old.top - old.slots, outbound = outbox_count(central);
	bool pooled = central->pooled || room > SHORT_SLOTS;
	int nid = READ_ONCE(cache->span_cache.nid);
	struct gok_slot *slots = old.slots;

	if (!slots || pooled != central->pooled) {
		slots = pooled ? gok_desc_get(cache->caches->spans, NULL, nid, GOK_ARRAY_POOL,
					      GOK_GFP_OPTIONAL) :
				 gok_meta_alloc(cache->caches->account, GOK_SMALL_META, nid,
						GOK_GFP_OPTIONAL);
		if (!slots)
			return false;
		if (count)
			memcpy(slots, old.slots, count * sizeof(*slots));
	}
	if (outbound)
		memmove(slots + room - outbound, old.ceiling, outbound * sizeof(*slots));
	if (slots != old.slots) {
		gok_bin_close(cache, central);
		gok_gate_stir(cache);
	}
	central->pooled = pooled;
	central->bin = (struct gok_bin){
		slots + count, slots + (old.floor - old.slots), slots + room - outbound, slots
	};
	count_room(cache, central, room);
	return true;
}

/* Leave a bin room for @limit slots, and return its outbox and its @oldest. */
static void shrink(struct gok_cache *cache, struct gok_central *central, unsigned long limit,
		   unsigned long oldest, bool keep_spans)
{
	unsigned long outbound = outbox_count(central);
	struct gok_bin *bin = &central->bin;

	count_room(cache, central, limit);
	gok_slots_return(cache->caches, bin->ceiling, outbound, keep_spans);
	/* Only a stock can have slots of the reserve. */
	if (unlikely(cache->caches->reserve && gok_cache_is_stock(cache)))
		gok_reserve_return(cache->caches->reserve, bin->slots, oldest);
	else
		gok_slots_return(cache->caches, bin->slots, oldest, keep_spans);
	if (!limit)
		return gok_bin_close(cache, central);
	bin->top -= oldest;
	memmove(bin->slots, bin->slots + oldest, (bin->top - bin->slots) * sizeof(*bin->slots));
	bin->floor -= min_t(unsigned long, oldest, bin->floor - bin->slots);
	bin->ceiling = bin->slots + limit;
}

/* The bins take turns. One that has room for over @fair bytes loses a quarter of it. */
static void ask_for_room(struct gok_cache *cache, size_t fair)
{
	struct gok_central *central;
	unsigned long limit, count;

	if (!cache->bin_bytes)
		return;
	cache->bin_hand = find_next_bit_wrap(cache->binned, GOK_MAX_CLASSES, cache->bin_hand + 1);
	central = gok_central(cache, cache->bin_hand);
	if (central->room < 2 || central->room * central->class->size <= fair)
		return;
	limit = central->room * 3 / 4;
	count = central->bin.top - central->bin.slots;
	shrink(cache, central, limit, count - min(count, limit), true);
}

/* In one bin. The bound for stacks is Go's, and a stock's is low because it never ages. */
static size_t most_bytes(const struct gok_cache *cache, const struct gok_class *class)
{
	if (gok_class_is_stack(class->id))
		return SZ_32K;
	return gok_cache_is_stock(cache) ? SZ_64K : SZ_512K;
}

/*
 * A bin has been outrun, so double its room. Once the cache has its share, room comes from
 * bins that have much more, or is earned by missing often. Returns whether this one gained any.
 */
bool gok_bin_grow(struct gok_cache *cache, struct gok_central *central)
{
	unsigned long limit = central->room, more;
	size_t size = central->class->size, share, most;

	if (likely(limit == GOK_MAX_BIN_SLOTS))
		return false;
	most = most_bytes(cache, central->class);
	if ((limit + 1) * size > most)
		return false;
	share = bins_share(cache);
	if (unlikely(gok_cache_is_stock(cache)))
		share += gok_first_slot_bytes(cache);
	if (cache->bin_bytes + size > share) {
		cache->earned += EARNED_BYTES;
		ask_for_room(cache, (limit + 1) * size * 3 / 2);
		/* An ordinary call can go past a bin that has no room, but a stock's cannot. */
		if (cache->bin_bytes + size > share)
			return !limit && gok_cache_is_stock(cache) && widen(cache, central, 1);
	}
	more = limit ?: clamp(SZ_16K / size, 1UL, FIRST_SLOTS);
	more = min3(more, GOK_MAX_BIN_SLOTS - limit,
		    min(most - limit * size, share - cache->bin_bytes) / size);
	return widen(cache, central, limit + more);
}

/*
 * How many slots a miss should move. Half of the bin leaves it furthest from the
 * next miss, unless the traffic since the last has all been one way.
 */
static unsigned long batch_size(const struct gok_central *central)
{
	unsigned long limit = central->room;

	return gok_bin_pops(central) == central->streak ? limit : DIV_ROUND_UP(limit, 2);
}

static void draw_countdown(struct gok_cache *cache, struct gok_central *central)
{
	u64 pops = gok_bin_pops(central);
	long countdown = LONG_MAX;

	/* Tiny objects are counted off one by one, and their blocks not at all. */
	if (central->class->id != GOK_TINY_CLASS)
		countdown = gok_sample_interval(cache->caches->account) / central->class->size;
	central->rate = READ_ONCE(gok_profile_rate);
	central->countdown = countdown;
	central->counted = pops + countdown;
}

static void send_home(struct gok_cache *cache, struct gok_central *central)
{
	struct gok_bin *bin = &central->bin;

	bin->ceiling += gok_slots_return_some(cache->caches, bin->ceiling, outbox_count(central));
}

/* Make ready the outbox's slots, up to the first that has to go home. */
static void take_back(struct gok_cache *cache, struct gok_central *central)
{
	struct gok_bin *bin = &central->bin;
	struct gok_slot *end = bin->slots + central->room;

	rcu_read_lock();
	while (bin->ceiling < end && gok_slot_may_stay(cache, bin->ceiling))
		*bin->top++ = *bin->ceiling++;
	rcu_read_unlock();
}

/* Put a slot above the floor, if there is none. Returns whether there is one now. */
bool gok_bin_restock(struct gok_cache *cache, struct gok_central *central)
{
	struct gok_bin *bin = &central->bin;
	unsigned int n;

	if (unlikely(central == &gok_no_central))
		return false;
	if (!time_is_after_eq_jiffies(cache->used_at))
		WRITE_ONCE(cache->used_at, jiffies);
	if (unlikely(central->rate != READ_ONCE(gok_profile_rate)))
		draw_countdown(cache, central);
	if (bin->top != bin->floor)
		return true;
	if (bin->floor != bin->slots) {
		bin->floor -= DIV_ROUND_UP(bin->floor - bin->slots, 16);
		return true;
	}
	if (gok_central_has_slots(central) || outbox_count(central))
		gok_bin_grow(cache, central);
	if (2 * outbox_count(central) >= central->room && bin->slots) {
		take_back(cache, central);
		if (bin->top != bin->floor)
			return true;
		send_home(cache, central);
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
		if (!gok_bin_restock(cache, central))
			return false;
		*slot = *--central->bin.top;
		if (likely(READ_ONCE(*slot->state) == GOK_CACHED))
			break;
		gok_report_duplicate(cache->caches->account, slot->ptr);
	}
	*sample = --central->countdown < 0;
	if (*sample)
		draw_countdown(cache, central);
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
	if (4 * outbox_count(central) >= central->room) {
		send_home(cache, central);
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

static void drain_bin(struct gok_cache *cache, struct gok_central *central, enum gok_drain which)
{
	struct gok_bin *bin = &central->bin;
	unsigned long count = bin->top - bin->slots;
	unsigned long stale = bin->floor - bin->slots;

	/*
	 * A bin that is left empty gives up its room, and any other what it did not need.
	 * But a stock's first slot may be in use just now, and needs a place to come back to.
	 */
	if (which == GOK_DRAIN_STALE && stale < count)
		shrink(cache, central, central->room - stale, stale, false);
	else if (which == GOK_DRAIN_SPARE && gok_cache_is_stock(cache))
		shrink(cache, central, 1, count ? count - 1 : 0, false);
	else
		shrink(cache, central, 0, count, false);
	bin->floor = bin->top;
}

/* Return cached slots to their spans. Returns whether any are left. */
bool gok_bins_drain(struct gok_cache *cache, enum gok_drain which)
{
	unsigned int class;

	gok_tiny_close(cache);
	cache->earned = which == GOK_DRAIN_STALE ? min(cache->earned / 2, cache->bin_bytes) : 0;
	for_each_set_bit(class, cache->binned, GOK_MAX_CLASSES)
		drain_bin(cache, gok_central(cache, class), which);
	return cache->bin_bytes;
}
