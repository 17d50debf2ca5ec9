// SPDX-License-Identifier: GPL-2.0
/* A CPU's bins and outbox, when they are empty or full. The caller has closed the gate. */
#include "base/log.h"
#include "base/sampler.h"
#include "cache/tiny.h"

#define SHORT_SLOTS	(GOK_SHORT_ARRAY_BYTES / sizeof(struct gok_slot))
#define LONG_SLOTS	(GOK_LONG_ARRAY_BYTES / sizeof(struct gok_slot))
#define FIRST_SLOTS	4UL
#define BIN_BYTES	SZ_512K

static unsigned long bin_limit(const struct gok_bin *bin)
{
	return bin->ceiling - bin->slots;
}

/* What an interrupt cannot reach, if it comes while the gate is closed, is little of a limit. */
static size_t bins_share(const struct gok_caches *caches)
{
	return min(gok_cache_share(caches), gok_limit(caches->account) / 8);
}

/* The most bytes that one bin, or the outbox, may hold. */
static size_t most_bytes(const struct gok_caches *caches)
{
	return min_t(size_t, BIN_BYTES, bins_share(caches) / 4);
}

/* Give a bin room for @limit slots, in a longer array if it needs one. */
static bool set_limit(struct gok_cache *cache, struct gok_bin *bin, unsigned long limit)
{
	enum gok_pool pool = limit > SHORT_SLOTS ? GOK_LONG_ARRAY_POOL : GOK_SHORT_ARRAY_POOL;
	struct gok_slot *slots = bin->slots;

	if (!slots || limit * sizeof(*slots) > gok_fixalloc_page(slots)->pool->size) {
		slots = gok_desc_get(cache->caches->spans, NULL, READ_ONCE(cache->span_cache.nid),
				     pool, GOK_GFP_OPTIONAL);
		if (!slots)
			return false;
		if (bin->slots) {
			memcpy(slots, bin->slots, (bin->top - bin->slots) * sizeof(*slots));
			gok_fixalloc_put(bin->slots);
		}
		gok_gate_stir(cache);
	}
	bin->top = slots + (bin->top - bin->slots);
	bin->floor = slots + (bin->floor - bin->slots);
	bin->ceiling = slots + limit;
	bin->slots = slots;
	return true;
}

static void close_bin(struct gok_bin *bin)
{
	gok_fixalloc_put(bin->slots);
	*bin = (struct gok_bin){};
}

/* Double a bin's room, as far as the budget allows. Returns whether it gained any. */
static bool grow(struct gok_cache *cache, struct gok_central *central)
{
	unsigned long limit = bin_limit(&central->bin), more;
	size_t size = central->class->size, share, most;

	if (likely(limit == LONG_SLOTS || (limit + 1) * size > BIN_BYTES))
		return false;
	share = bins_share(cache->caches);
	/* Go's bound for stacks: 32 KiB for each CPU and order. */
	most = min(most_bytes(cache->caches),
		   gok_class_is_stack(central->class->id) ? (size_t)SZ_32K : SIZE_MAX);
	/* Under a limit, the first few classes must leave some room for the others. */
	most = min(most, max(gok_limit(cache->caches->account) / 128, 2 * size));
	most = min(most - min(most, limit * size), share - min(share, cache->bin_bytes));
	more = min3(limit ?: FIRST_SLOTS, LONG_SLOTS - limit, most / size);
	if (!more || !set_limit(cache, &central->bin, limit + more))
		return false;
	WRITE_ONCE(cache->bin_bytes, cache->bin_bytes + more * size);
	return true;
}

/*
 * How many slots a miss should move. Half of the bin leaves it furthest from the
 * next miss, unless the traffic since the last has all been one way.
 */
static unsigned long batch_size(const struct gok_central *central)
{
	unsigned long limit = bin_limit(&central->bin);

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

/* Put a slot above the floor, if there is none. Returns whether there is one now. */
bool gok_bin_restock(struct gok_cache *cache, struct gok_central *central)
{
	struct gok_bin *bin = &central->bin;
	unsigned int n;

	if (unlikely(central == &gok_no_central))
		return false;
	if (unlikely(central->rate != READ_ONCE(gok_profile_rate)))
		draw_countdown(cache, central);
	if (bin->top != bin->floor)
		return true;
	if (bin->floor != bin->slots) {
		bin->floor -= DIV_ROUND_UP(bin->floor - bin->slots, 16);
		return true;
	}
	if (!gok_central_has_slots(central))
		return false;
	if (!grow(cache, central) && !bin->slots)
		return false;
	n = gok_central_take(cache, central, bin->slots, batch_size(central), false);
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
bool gok_bin_make_room(struct gok_cache *cache, struct gok_central *central)
{
	struct gok_bin *bin = &central->bin;
	unsigned long n;

	if (bin->top != bin->ceiling || grow(cache, central))
		return true;
	if (!bin->slots)
		return false;
	n = batch_size(central);
	bin->top -= n;
	bin->floor = min(bin->floor, bin->top);
	central->streak = gok_bin_pops(central);
	gok_slots_return(cache->caches, bin->top, n, GOK_CACHED, true);
	return true;
}

static void flush_outbox(struct gok_cache *cache, bool keep_spans)
{
	struct gok_bin *outbox = &cache->outbox;

	gok_slots_return(cache->caches, outbox->slots, outbox->top - outbox->slots, GOK_OUTBOUND,
			 keep_spans);
	outbox->top = outbox->slots;
	cache->outbox_room = most_bytes(cache->caches);
	memset(cache->outbound, 0, sizeof(cache->outbound));
}

static bool free_to_outbox(struct gok_cache *cache, struct gok_span *span, struct gok_slot slot)
{
	struct gok_bin *outbox = &cache->outbox;

	if (!outbox->slots && !set_limit(cache, outbox, LONG_SLOTS))
		return false;
	if (outbox->top == outbox->ceiling || cache->outbox_room < span->size)
		flush_outbox(cache, true);
	if (cache->outbox_room < span->size)
		return false;
	cache->outbox_room -= span->size;
	cache->outbound[span->class]++;
	WRITE_ONCE(*slot.state, GOK_OUTBOUND);
	*outbox->top++ = slot;
	return true;
}

/* Cache a slot whose state is GOK_CACHED. Returns false if there is no room to be had. */
bool gok_bin_free(struct gok_cache *cache, struct gok_span *span, struct gok_slot slot)
{
	struct gok_central *central = gok_central(cache, span->class);

	/* An interrupt may have made the central since we looked, and stolen the span for it. */
	if (READ_ONCE(span->cache) != cache || central == &gok_no_central)
		return free_to_outbox(cache, span, slot);
	if (!gok_bin_make_room(cache, central))
		return false;
	*central->bin.top++ = slot;
	return true;
}

static void drain_bin(struct gok_cache *cache, struct gok_central *central, bool stale_only)
{
	struct gok_bin *bin = &central->bin;
	unsigned long limit = bin_limit(bin), count = bin->top - bin->slots;
	unsigned long stale = stale_only ? bin->floor - bin->slots : count, kept = count - stale;
	/* A bin that is left empty gives up its room, and any other what it did not need. */
	unsigned long lost = kept ? stale : limit;

	gok_slots_return(cache->caches, bin->slots, stale, GOK_CACHED, false);
	WRITE_ONCE(cache->bin_bytes, cache->bin_bytes - lost * central->class->size);
	if (!kept)
		return close_bin(bin);
	memmove(bin->slots, bin->slots + stale, kept * sizeof(*bin->slots));
	bin->top = bin->slots + kept;
	bin->floor = bin->top;
	bin->ceiling -= lost;
}

/* Return all cached slots to their spans, or the stale ones. Returns whether any are left. */
bool gok_bins_drain(struct gok_cache *cache, bool stale_only)
{
	struct gok_central *central;
	unsigned int class;

	gok_tiny_close(cache);
	if (cache->outbox.slots) {
		flush_outbox(cache, false);
		close_bin(&cache->outbox);
	}
	for (class = 0; class < GOK_MAX_CLASSES && cache->bin_bytes; class++) {
		central = gok_central(cache, class);
		if (central->bin.slots)
			drain_bin(cache, central, stale_only);
	}
	return cache->bin_bytes;
}
