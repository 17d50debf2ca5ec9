// SPDX-License-Identifier: GPL-2.0
/*
 * A CPU's stock is a second cache, for the calls that may take no lock. They cannot count on its
 * own cache, whose gate is closed for much of the time that it is busy. A stock has only bins.
 * It owns no span, and its slots come from the heap by the way that any object does.
 *
 * A bin's floor stands at half of its room. A call that has to dip below that asks for more,
 * which as a rule comes before the bin is empty. The bin then gains room, as any does that is
 * outrun, and is filled to three quarters. The last is left for frees.
 *
 * Ageing leaves a stock alone, or a caller that comes once a minute would never be served.
 * A call that needs room leaves a slot in each bin, unless nothing else will do. Else one CPU's
 * refill would undo another's. All other reclaim takes it as it does any cache.
 */
#include "base/log.h"
#include "cache/stock.h"

/* A stock has a bin for an exact class for each so much of its heap's limit. */
#define LIMIT_A_CLASS	SZ_128K

/*
 * The class that this CPU's stock keeps for calls of @class. Each keeps frames of its own, so
 * under a small limit the rest make do with powers of two. This takes no lock.
 */
unsigned int gok_stock_class(struct gok_caches *caches, unsigned int class)
{
	struct gok_cache *stock = raw_cpu_read(*gok_stocks(caches));
	size_t most = gok_limit(caches->account) / LIMIT_A_CLASS;

	if (stock == &gok_no_cache || READ_ONCE(gok_central(stock, class)->room))
		return class;
	/* Either answer will do. */
	if (data_race(bitmap_weight(stock->binned, GOK_NR_CLASSES)) < most)
		return class;
	return gok_class_of(roundup_pow_of_two(gok_classes[class].size));
}

/* Lower a bin's floor by a slot, if a pop needs that. This takes no lock. */
void gok_stock_dip(struct gok_caches *caches, unsigned int class)
{
	struct gok_cache *stock;
	struct gok_bin *bin;

	preempt_disable();
	stock = raw_cpu_read(*gok_stocks(caches));
	if (gok_cache_close(caches, stock)) {
		bin = &gok_central(stock, class)->bin;
		if (bin->top == bin->floor && bin->floor != bin->slots)
			bin->floor--;
		gok_gate_open(&stock->gate);
	}
	preempt_enable();
}

static void raise_floor(struct gok_central *central)
{
	struct gok_bin *bin = &central->bin;

	bin->floor = min(bin->top, bin->slots + DIV_ROUND_UP(central->room, 2));
}

/*
 * Have a bin for @class in this CPU's stock. Returns how many slots it lacks, or -ENOMEM,
 * and says whether it is *@empty.
 */
int gok_stock_prepare(struct gok_caches *caches, const struct gok_class *class, bool *empty)
{
	int cpu = raw_smp_processor_id(), lacks = -ENOMEM;
	struct gok_central *central;
	struct gok_cache *stock;
	struct gok_bin *bin;

	if (raw_cpu_read(*gok_stocks(caches)) == &gok_no_cache &&
	    !gok_cache_new(caches, gok_first_stock() + cpu, cpu_to_node(cpu), GOK_GFP_OPTIONAL))
		return -ENOMEM;
	stock = __gok_cache_enter(caches, gok_stocks(caches));
	if (!stock)
		return 0;
	central = gok_central_get(stock, class, GOK_GFP_OPTIONAL);
	if (!central)
		goto leave;
	/* The profiler could not record a sample. */
	central->counted += LONG_MAX - central->countdown;
	central->countdown = LONG_MAX;
	bin = &central->bin;
	while (bin->top != bin->slots && READ_ONCE(*bin->top[-1].state) != GOK_CACHED)
		gok_report_duplicate(caches->account, (--bin->top)->ptr);
	gok_bin_grow(stock, central);
	raise_floor(central);
	*empty = bin->top == bin->slots;
	if (central->room)
		lacks = max_t(int, bin->ceiling - bin->top - central->room / 4, 0);
leave:
	gok_cache_leave(stock);
	return lacks;
}

/* Add a slot that has just been allocated. Returns false if reclaim has taken the room. */
bool gok_stock_add(struct gok_caches *caches, unsigned int class, struct gok_slot slot)
{
	struct gok_cache *stock = __gok_cache_enter(caches, gok_stocks(caches));
	struct gok_central *central;
	bool room;

	if (!stock)
		return false;
	central = gok_central(stock, class);
	room = central->bin.top != central->bin.ceiling;
	if (room) {
		*central->bin.top++ = slot;
		/* It is counted again as it is popped. */
		central->counted--;
		raise_floor(central);
	}
	gok_cache_leave(stock);
	return room;
}
