// SPDX-License-Identifier: GPL-2.0
/*
 * The CPU cache, when it is not a plain hit. No lock may be taken inside its
 * section, so a miss leaves, deals with the central, and enters again, perhaps
 * on another CPU, to load the magazine it got.
 */
#include <linux/smp.h>

#include "instance.h"

#define FIRST_LIMIT	4U

unsigned int gok_magazine_capacity(const struct gok_heap *heap, unsigned int class)
{
	unsigned int size = gok_classes[class].size;
	unsigned int bytes = heap->magazine_bytes;

	/* Go's bound for stacks: 32 KiB for each CPU and order, in two magazines. */
	if (class >= GOK_STACK_CLASS)
		bytes = min_t(unsigned int, bytes, SZ_16K);
	else if (size > SZ_8K)
		bytes *= 2;
	return clamp_t(unsigned int, bytes / size, 1, GOK_MAGAZINE_SLOTS);
}

static unsigned int next_limit(struct gok_heap *heap, unsigned int class, unsigned int limit)
{
	return min(max(2 * limit, FIRST_LIMIT), gok_magazine_capacity(heap, class));
}

/* Load @mag in front of what is loaded. Returns the old spare. */
static struct gok_magazine *load(struct gok_bin *bin, struct gok_magazine *mag)
{
	struct gok_magazine *old = bin->mag, *spare = NULL;

	bin->spare_count = bin->count;
	if (old) {
		old->count = bin->count;
		spare = old->spare;
	}
	mag->spare = old;
	bin->mag = mag;
	bin->count = mag->count;
	return spare;
}

static void load_spare(struct gok_bin *bin)
{
	load(bin, bin->mag->spare);
}

/* Load a magazine from outside. Returns the one that no longer fits, if any. */
static struct gok_magazine *install(struct gok_cache *cache, struct gok_magazine *mag)
{
	struct gok_bin *bin = gok_bin(cache, mag->class);

	if (!bin->mag)
		__set_bit(mag->class, cache->loaded);
	bin->limit = next_limit(cache->node->heap, mag->class, bin->limit);
	return load(bin, mag);
}

static bool refill(struct gok_node *node, unsigned int class, unsigned int want, gfp_t gfp,
		   struct gok_slot *slot)
{
	struct gok_magazine *mag = gok_central_get(node, class, want, gfp, slot);
	struct gok_cache *cache;
	bool loaded;

	if (!mag)
		return slot->ptr;
	*slot = mag->slots[--mag->count];

	cache = gok_cache_enter(&node->heap->cpu->cache);
	loaded = cache && cache->node == node;
	if (loaded) {
		gok_bin(cache, class)->allocs++;
		mag = install(cache, mag);
	}
	if (cache)
		gok_cache_leave(cache);
	if (!loaded)
		gok_central_count(node, class);
	if (mag)
		gok_central_put(node, mag);
	return true;
}

/* Allocate a slot on @node, or locally if that is NULL. Its state is still 0. */
bool gok_cache_alloc(struct gok_heap *heap, struct gok_node *node, unsigned int class, gfp_t gfp,
		     struct gok_slot *slot)
{
	struct gok_cache *cache = gok_cache_enter(&heap->cpu->cache);
	struct gok_bin *bin;
	unsigned int limit;

	if (unlikely(!cache || (node && node != cache->node))) {
		if (cache)
			gok_cache_leave(cache);
		gok_count(heap, GOK_CACHE_MISSES, 1);
		return gok_central_alloc(node ?: gok_local_node(heap), class, gfp, slot);
	}
	bin = gok_bin(cache, class);
	if (!bin->count && bin->spare_count)
		load_spare(bin);
	if (bin->count) {
		*slot = gok_bin_pop(bin);
		gok_cache_leave(cache);
		return true;
	}
	node = cache->node;
	limit = bin->limit;
	gok_cache_leave(cache);

	gok_count(heap, GOK_CACHE_MISSES, 1);
	return refill(node, class, next_limit(heap, class, limit), gfp, slot);
}

/* Free a slot into a new magazine. */
static bool overflow(struct gok_span *span, struct gok_slot slot)
{
	struct gok_node *node = span->node;
	struct gok_magazine *mag = gok_magazine_new(node, span->class);
	struct gok_cache *cache;
	bool loaded;

	if (!mag)
		return false;
	cache = gok_cache_enter(span->caches);
	loaded = cache && cache->node == node;
	if (loaded) {
		mag = install(cache, mag);
		gok_bin_push(gok_bin(cache, span->class), slot);
	}
	if (cache)
		gok_cache_leave(cache);
	if (mag)
		gok_central_put(node, mag);
	return loaded;
}

/* Free a slot whose state is 0 already. */
void gok_cache_free(struct gok_span *span, struct gok_slot slot)
{
	struct gok_cache *cache = gok_cache_enter(span->caches);
	struct gok_bin *bin;
	bool fits;

	if (unlikely(!cache))
		goto uncached;
	if (unlikely(cache->node != span->node)) {
		gok_cache_leave(cache);
		gok_count(span->node->heap, GOK_REMOTE_FREES, 1);
		goto uncached;
	}
	bin = gok_bin(cache, span->class);
	if (bin->count >= bin->limit && bin->spare_count < bin->limit && bin->mag->spare)
		load_spare(bin);
	fits = bin->count < bin->limit;
	if (fits)
		gok_bin_push(bin, slot);
	gok_cache_leave(cache);
	if (fits || overflow(span, slot))
		return;
uncached:
	gok_central_free(span, slot);
}

/* Unload @classes. The caller is in the cache's section, or its CPU is offline. */
void gok_cache_strip(struct gok_cache *cache, const unsigned long *classes, struct gok_loot *loot)
{
	unsigned int class;

	loot->node = cache->node;
	for_each_set_bit(class, classes, GOK_NR_CLASSES) {
		struct gok_bin *bin = gok_bin(cache, class);
		struct gok_magazine *mag = bin->mag;

		if (class == GOK_TINY_CLASS)
			swap(loot->tiny, cache->tiny);
		__clear_bit(class, cache->loaded);
		if (!mag)
			continue;
		if (mag->spare)
			__llist_add(&mag->spare->link, &loot->magazines);
		mag->count = bin->count;
		__llist_add(&mag->link, &loot->magazines);
		bin->mag = NULL;
		bin->count = 0;
		bin->spare_count = 0;
		bin->limit = 0;
	}
}

struct eviction {
	struct gok_heap *heap;
	struct gok_loot *loot;
	DECLARE_BITMAP(classes, GOK_NR_CLASSES);
	bool done;
};

/* Moves pointers and takes no lock, so it may run in an IPI even on PREEMPT_RT. */
static void evict_here(void *arg)
{
	struct eviction *eviction = arg;
	struct gok_cache *cache = gok_cache_enter(&eviction->heap->cpu->cache);
	u32 since = 0;

	if (!cache)
		return;
	gok_timing_start(&since);
	gok_cache_strip(cache, eviction->classes, eviction->loot);
	gok_timing_stop(&since);
	gok_cache_leave(cache);
	eviction->done = true;
}

/*
 * Unload @all of @cpu's bins, or those unused since the last call, and return
 * whether any were spared. A CPU with nothing to give is not disturbed. An IPI
 * needs neither memory nor the hotplug lock, so this is safe from reclaim.
 */
bool gok_cache_evict(struct gok_heap *heap, int cpu, bool all, struct gok_loot *loot)
{
	struct gok_cache *cache = per_cpu_ptr(&heap->cpu->cache, cpu);
	struct eviction eviction = { .heap = heap, .loot = loot };
	bool spared = false;
	unsigned int i;

	for (i = 0; i < ARRAY_SIZE(eviction.classes); i++)
		eviction.classes[i] = data_race(cache->loaded[i]);
	for_each_set_bit(i, eviction.classes, GOK_NR_CLASSES) {
		struct gok_bin *bin = gok_bin(cache, i);
		u32 now = data_race(bin->allocs + bin->frees);

		if (all || bin->seen == now)
			continue;
		bin->seen = now;
		__clear_bit(i, eviction.classes);
		spared = true;
	}
	/* The call fails if the CPU has gone, and then hotplug empties its cache. */
	while (!bitmap_empty(eviction.classes, GOK_NR_CLASSES) && !eviction.done &&
	       !smp_call_function_single(cpu, evict_here, &eviction, true))
		cond_resched();
	return spared;
}

/* An estimate, unless the heap is quiet. */
size_t gok_cache_bytes(struct gok_heap *heap, int cpu)
{
	struct gok_cache *cache = per_cpu_ptr(&heap->cpu->cache, cpu);
	unsigned long word;
	unsigned int i, class;
	size_t bytes = 0;

	for (i = 0; i < ARRAY_SIZE(cache->loaded); i++) {
		for (word = data_race(cache->loaded[i]); word; word &= word - 1) {
			class = i * BITS_PER_LONG + __ffs(word);
			bytes += data_race(cache->bins[class].count +
					   cache->bins[class].spare_count) * gok_classes[class].size;
		}
	}
	return bytes;
}
