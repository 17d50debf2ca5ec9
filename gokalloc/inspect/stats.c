// SPDX-License-Identifier: GPL-2.0
/* Adding up a heap's counters. No lock is taken, so the sums are exact only when it is quiet. */
#include <linux/export.h>

#include "object/debug.h"
#include "api/instance.h"
#include "inspect/stats.h"

/* Counters that are read at different moments can cross. */
static u64 less(u64 a, u64 b)
{
	return max_t(s64, a - b, 0);
}

/* A quarantined slot is free to its user, but the layers below still count it live. */
static u64 quarantined(struct gok_heap *heap, unsigned int class)
{
	return heap->debug ? gok_peek(heap->debug->per_class[class]) : 0;
}

void gok_class_stats(struct gok_heap *heap, unsigned int class, struct gok_class_stats *stats)
{
	int cpu, nid;

	*stats = (struct gok_class_stats){ .frees = quarantined(heap, class) };
	for_each_node(nid) {
		struct gok_central *central = gok_central_peek(heap->nodes[nid], class);

		if (!central)
			continue;
		stats->allocs += gok_peek(central->allocs);
		stats->frees += gok_peek(central->frees);
		stats->spans += gok_peek(central->spans);
		stats->frames += gok_peek(central->frames);
		stats->slots += gok_peek(central->slots);
		stats->free += gok_peek(central->free);
		stats->locks += gok_lock_count(&central->lock);
	}
	if (!stats->locks)
		return;
	for_each_possible_cpu(cpu) {
		struct gok_cache *cache = per_cpu_ptr(&heap->cpu->cache, cpu);

		stats->allocs += gok_peek(cache->bins[class].allocs);
		stats->frees += gok_cache_frees(cache, class);
	}
	stats->live = less(stats->allocs, stats->frees);
	stats->cached = less(stats->slots, stats->free + stats->live);
}

static void add_class(struct gok_heap *heap, unsigned int class, struct gok_census *census)
{
	u64 size = gok_classes[class].size;
	struct gok_class_stats stats;

	gok_class_stats(heap, class, &stats);
	census->tail_bytes += less(stats.frames * PAGE_SIZE, stats.slots * size);
	census->free_slot_bytes += stats.free * size;
	census->cache_bytes += stats.cached * size;
	census->small_allocs += stats.allocs;
	census->central_locks += stats.locks;
	if (class == GOK_TINY_CLASS) {
		census->rounding_bytes +=
			less(stats.live * size, gok_counter(heap, GOK_TINY_BYTES));
		return;
	}
	census->stats.allocs += stats.allocs;
	census->stats.frees += stats.frees;
	census->stats.live_bytes += stats.live * size;
	if (class >= GOK_STACK_CLASS)
		census->stacks += stats.live;
}

static u64 idle_frames(struct gok_heap *heap)
{
	struct gok_space *space;
	u64 frames = 0;
	int cpu;

	gok_for_each_space(heap, space)
		frames += gok_peek(space->pages.free);
	for_each_possible_cpu(cpu)
		frames += hweight_long(READ_ONCE(per_cpu_ptr(heap->cpu, cpu)->pages.window.free));
	return frames;
}

void gok_census(struct gok_heap *heap, struct gok_census *census)
{
	u64 quarantined_large = heap->debug ? gok_peek(heap->debug->large_bytes) : 0;
	u64 redzones = less(gok_counter(heap, GOK_REDZONE_BYTES), 0);
	struct gok_stats *stats = &census->stats;
	unsigned int class;
	int nid;

	*census = (struct gok_census){
		.rounding_bytes = redzones,
		.tail_bytes = less(gok_counter(heap, GOK_LARGE_TAIL_BYTES), 0),
		.cache_bytes = quarantined_large,
		.stacks = less(gok_counter(heap, GOK_OTHER_STACKS), 0),
	};
	for (class = GOK_FIRST_SMALL_CLASS; class < GOK_NR_CLASSES; class++)
		add_class(heap, class, census);
	for_each_node(nid)
		census->cache_bytes += READ_ONCE(heap->nodes[nid]->large.bytes);

	stats->allocs += gok_counter(heap, GOK_LARGE_ALLOCS) + gok_counter(heap, GOK_TINY_ALLOCS);
	stats->frees += gok_counter(heap, GOK_LARGE_FREES) + gok_counter(heap, GOK_TINY_FREES) +
			quarantined(heap, 0) + quarantined(heap, 1);
	stats->failures = gok_counter(heap, GOK_FAILURES);
	stats->bad_frees = gok_counter(heap, GOK_BAD_FREES);
	stats->live_objects = less(stats->allocs, stats->frees);
	stats->live_bytes = less(stats->live_bytes + gok_counter(heap, GOK_LARGE_BYTES) +
				 gok_counter(heap, GOK_TINY_BYTES), quarantined_large + redzones);
	stats->held_bytes = atomic_long_read(&heap->account.held);
	stats->idle_bytes = idle_frames(heap) * PAGE_SIZE;
	stats->metadata_bytes = atomic_long_read(&heap->account.metadata);
	stats->released_bytes = atomic_long_read(&heap->account.released);
}

u64 gok_heap_locks(struct gok_heap *heap)
{
	struct gok_space *space;
	u64 locks = 0;

	gok_for_each_space(heap, space)
		locks += gok_lock_count(&space->lock);
	return locks;
}

/* The shared locks that are neither a central's nor a heap lock. */
u64 gok_other_locks(struct gok_heap *heap)
{
	u64 locks = gok_lock_count(&heap->sites.lock) + gok_lock_count(&heap->sites.pool.lock);
	struct gok_space *space;
	unsigned int pool;
	int nid;

	gok_for_each_space(heap, space)
		locks += gok_lock_count(&space->nodes.lock);
	for_each_node(nid) {
		struct gok_node *node = heap->nodes[nid];

		locks += gok_lock_count(&node->large.lock) +
			 gok_lock_count(&node->central_pool.lock);
		for (pool = 0; pool < GOK_NR_DESC_POOLS; pool++)
			locks += gok_lock_count(&node->descs[pool].lock);
	}
	return locks + (heap->debug ? gok_lock_count(&heap->debug->lock) : 0);
}

void gok_heap_stats(struct gok_heap *heap, struct gok_stats *stats)
{
	struct gok_census census;

	gok_census(gok_heap_or_default(heap), &census);
	*stats = census.stats;
}
EXPORT_SYMBOL_GPL(gok_heap_stats);
