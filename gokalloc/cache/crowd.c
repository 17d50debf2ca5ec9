// SPDX-License-Identifier: GPL-2.0
/*
 * CPUs share spans, which keeps a small heap small. But a span's state bytes
 * share cache lines, so two CPUs that each reuse a few of its slots slow each
 * other down, for as long as they do. Where that is seen, one takes a new span.
 */
#include "cache/crowd.h"
#include "api/instance.h"

/* A larger object costs more to use than a cache miss does. */
#define MAX_SIZE	SZ_2K
#define RECENT		(HZ / 50)
/* A class with this many spans' worth of holes for each CPU gets no more. */
#define MAX_HOLES	4

/* Whether another CPU was just seen in the span of @bin's next slot. If not, we are. */
static bool crowded(struct gok_bin *bin)
{
	struct gok_span *span = gok_span_of(bin->top[-1].ptr);
	u32 last = READ_ONCE(span->sighting), now = gok_sighting(smp_processor_id());

	if (last && lower_16_bits(last) != lower_16_bits(now) &&
	    (u16)(upper_16_bits(now) - upper_16_bits(last)) <= RECENT)
		return true;
	WRITE_ONCE(span->sighting, now);
	return false;
}

static bool has_few_holes(struct gok_node *node, unsigned int class)
{
	return gok_peek(gok_central_peek(node, class)->free) <=
	       MAX_HOLES * num_online_cpus() * gok_slots_in(class, gok_classes[class].frames);
}

/* Called as the profiler's countdown ends, so seldom, and mostly for a busy class. */
void gok_leave_crowd(struct gok_heap *heap, unsigned int class)
{
	struct gok_magazine *mag;
	struct gok_cache *cache;
	struct gok_node *node;
	struct gok_bin *bin;
	unsigned int want;

	if (gok_classes[class].size > MAX_SIZE)
		return;
	cache = gok_cache_enter(&heap->cpu->cache);
	if (!cache)
		return;
	bin = gok_bin(cache, class);
	want = bin->top != bin->floor && crowded(bin) ? gok_bin_limit(bin) : 0;
	node = cache->node;
	gok_cache_leave(cache);

	mag = want && has_few_holes(node, class) ? gok_magazine_new(node, class) : NULL;
	if (!mag)
		return;
	mag->count = gok_central_grow(&node, class, GOK_GFP_SPARE | __GFP_THISNODE, mag->slots,
				      want);
	gok_cache_load(node, mag);
}
