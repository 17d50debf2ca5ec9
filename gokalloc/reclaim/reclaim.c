// SPDX-License-Identifier: GPL-2.0
/*
 * Taking back what the layers cache, from the top down so that each feeds the
 * next. A trim takes @all, or only what has lain unused since the last trim,
 * and returns whether it spared anything. None of it allocates.
 */
#include <linux/export.h>

#include "object/debug.h"
#include "pages/range.h"
#include "cache/tiny.h"
#include "reclaim/reclaim.h"

static void return_loot(struct gok_loot *loot)
{
	struct gok_magazine *mag;

	gok_tiny_close(loot->tiny, false);
	while ((mag = gok_llist_pop(&loot->magazines))) {
		gok_magazine_flush(loot->node, mag);
		cond_resched();
	}
}

void gok_trim_offline_cpu(struct gok_heap *heap, int cpu)
{
	struct gok_cpu *c = per_cpu_ptr(heap->cpu, cpu);
	struct gok_loot loot = {};

	gok_cache_strip(&c->cache, c->cache.loaded, &loot);
	return_loot(&loot);
	gok_pagecache_trim(&c->pages, true);
}

/* Sleeps. */
bool gok_trim_caches(struct gok_heap *heap, bool all)
{
	bool spared = heap->debug && gok_debug_trim(heap, all);
	unsigned int class;
	int cpu, nid;

	for_each_online_cpu(cpu) {
		struct gok_loot loot = {};

		spared |= gok_cache_evict(heap, cpu, all, &loot);
		return_loot(&loot);
	}
	for_each_node(nid) {
		struct gok_node *node = heap->nodes[nid];

		for (class = GOK_FIRST_SMALL_CLASS; class < GOK_NR_CLASSES; class++)
			spared |= gok_depot_trim(node, class, all);
		spared |= gok_large_pool_trim(&node->large, all);
		/* The node may have memory of its own again. */
		WRITE_ONCE(node->spill, NULL);
	}
	for_each_possible_cpu(cpu)
		spared |= gok_pagecache_trim(per_cpu_ptr(&heap->cpu->pages, cpu), all);
	return spared;
}

/* Sleeps. */
bool gok_trim_metadata(struct gok_heap *heap, bool all)
{
	struct gok_space *space;
	bool spared = false;
	unsigned int pool;
	int nid;

	gok_for_each_space(heap, space)
		spared |= gok_fixalloc_trim(&space->nodes, all);
	for_each_node(nid)
		for (pool = 0; pool < GOK_NR_DESC_POOLS; pool++)
			spared |= gok_fixalloc_trim(&heap->nodes[nid]->descs[pool], all);
	return spared;
}

static unsigned long frames_short(struct gok_heap *heap, size_t bytes)
{
	size_t held = atomic_long_read(&heap->account.held);

	return PFN_UP(max(held + bytes, heap->account.limit) - heap->account.limit);
}

/* Give back idle frames that do not fit a request, so that @bytes of new ones may come. */
void gok_trim_for_room(struct gok_heap *heap, size_t bytes, gfp_t gfp)
{
	int nid;

	gok_pagecache_return_windows(heap);
	if (gfpflags_allow_blocking(gfp))
		gok_range_release_idle(heap, frames_short(heap, bytes));
	for_each_node(nid)
		gok_release_idle(&heap->nodes[nid]->space, frames_short(heap, bytes), GOK_ANY_IDLE,
				 gfp);
	/* A reserve is of no use if there is no room to describe its spans. */
	for_each_node(nid)
		if (gok_peek(heap->nodes[nid]->space.pages.free_pinned))
			gok_release_idle(&heap->nodes[nid]->space,
					 frames_short(heap, GOK_META_SLACK), GOK_EVEN_RESERVE, gfp);
}

/* Returns the bytes given back. Sleeps. */
size_t gok_trim_everything(struct gok_heap *heap)
{
	long before = atomic_long_read(&heap->account.released);
	int nid;

	gok_trim_caches(heap, true);
	gok_range_release_idle(heap, ULONG_MAX);
	for_each_node(nid)
		gok_release_idle(&heap->nodes[nid]->space, ULONG_MAX, GOK_ANY_IDLE, GFP_KERNEL);
	gok_trim_metadata(heap, true);
	return atomic_long_read(&heap->account.released) - before;
}

size_t gok_heap_shrink(struct gok_heap *heap)
{
	size_t released;
	long metadata;

	might_sleep();
	heap = gok_heap_or_default(heap);
	metadata = atomic_long_read(&heap->account.metadata);
	released = gok_trim_everything(heap);
	/* Metadata goes back through RCU; have it there when we return. */
	if (atomic_long_read(&heap->account.metadata) < metadata)
		rcu_barrier();
	return released;
}
EXPORT_SYMBOL_GPL(gok_heap_shrink);
