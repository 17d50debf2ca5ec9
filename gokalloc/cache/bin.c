// SPDX-License-Identifier: GPL-2.0
/*
 * The CPU cache, when it is not a plain hit. No lock may be taken inside its
 * section, so a miss leaves, deals with the central, and enters again, perhaps
 * on another CPU, to load the magazine it got.
 */
#include <linux/smp.h>

#include "api/instance.h"

#define FIRST_LIMIT	4U
#define MAX_SPARES	8

/* The most bytes in one magazine. A whole bin holds at most twice that. */
static unsigned int magazine_bound(const struct gok_heap *heap, unsigned int class)
{
	/* Go's bound for stacks: 32 KiB for each CPU and order. */
	if (class >= GOK_STACK_CLASS)
		return min_t(unsigned int, heap->magazine_bytes, SZ_16K);
	return gok_classes[class].size > SZ_8K ? 2 * heap->magazine_bytes : heap->magazine_bytes;
}

static unsigned int capacity(const struct gok_heap *heap, unsigned int class)
{
	return clamp_t(unsigned int, magazine_bound(heap, class) / gok_classes[class].size, 1,
		       GOK_MAGAZINE_SLOTS);
}

static bool may_have_spares(const struct gok_heap *heap, unsigned int class, unsigned int n)
{
	size_t each = sizeof(struct gok_magazine) + GOK_MAGAZINE_SLOTS * gok_classes[class].size;

	return n <= MAX_SPARES && (n + 1) * each <= 2 * magazine_bound(heap, class);
}

static unsigned int next_limit(struct gok_heap *heap, unsigned int class, unsigned int limit)
{
	return min(max(2 * limit, FIRST_LIMIT), capacity(heap, class));
}

static struct gok_magazine *loaded_magazine(struct gok_bin *bin)
{
	struct gok_magazine *mag;

	if (!bin->floor)
		return NULL;
	mag = container_of(bin->floor, struct gok_magazine, slots[0]);
	mag->count = bin->top - bin->floor;
	return mag;
}

static struct gok_magazine *take_spare(struct gok_bin_back *back, struct llist_head *list)
{
	struct gok_magazine *mag = gok_llist_pop(list);

	if (mag) {
		back->spare_slots -= mag->count;
		back->spares--;
	}
	return mag;
}

/* Load @mag, and make what was loaded a spare. */
static void load(struct gok_bin *bin, struct gok_bin_back *back, struct gok_magazine *mag,
		 unsigned int limit)
{
	struct gok_magazine *old = loaded_magazine(bin);

	if (old) {
		__llist_add(&old->link, old->count ? &back->stocked : &back->empty);
		back->spare_slots += old->count;
		back->spares++;
	}
	bin->floor = mag->slots;
	bin->top = mag->slots + mag->count;
	bin->ceiling = mag->slots + limit;
}

/* Load a magazine from outside. Returns one that no longer fits, if any. */
static struct gok_magazine *install(struct gok_cache *cache, struct gok_magazine *mag)
{
	unsigned int class = mag->class;
	struct gok_bin_back *back = &cache->backs[class];
	struct gok_bin *bin = gok_bin(cache, class);
	struct gok_heap *heap = cache->node->heap;
	struct gok_magazine *out = NULL;

	if (!bin->floor)
		__set_bit(class, cache->loaded);
	if (mag->count && back->overflowed) {
		back->extra_spares += may_have_spares(heap, class, back->extra_spares + 2);
		back->overflowed = false;
	}
	if (back->spares > back->extra_spares) {
		out = take_spare(back, &back->empty) ?: take_spare(back, &back->stocked);
		back->unloaded += out->count;
		back->overflowed = out->count;
	}
	back->unloaded -= mag->count;
	load(bin, back, mag, next_limit(heap, class, gok_bin_limit(bin)));
	return out;
}

/* Turn to a spare magazine, if the bin is empty. Returns whether it now has slots. */
bool gok_cache_turn_to_pop(struct gok_cache *cache, unsigned int class)
{
	struct gok_bin_back *back = &cache->backs[class];
	struct gok_bin *bin = gok_bin(cache, class);

	if (bin->top == bin->floor && back->stocked.first)
		load(bin, back, take_spare(back, &back->stocked), gok_bin_limit(bin));
	return bin->top != bin->floor;
}

/* Turn to a spare magazine, if the bin is full. Returns whether it now has room. */
bool gok_cache_turn_to_push(struct gok_cache *cache, unsigned int class)
{
	struct gok_bin_back *back = &cache->backs[class];
	struct gok_bin *bin = gok_bin(cache, class);

	if (bin->top >= bin->ceiling && back->empty.first)
		load(bin, back, take_spare(back, &back->empty),
		     next_limit(cache->node->heap, class, gok_bin_limit(bin)));
	return bin->top < bin->ceiling;
}

/* Have this CPU use @mag's slots next, if there are any and it is on their @node. */
void gok_cache_load(struct gok_node *node, struct gok_magazine *mag)
{
	struct gok_cache *cache = gok_cache_enter(&node->heap->cpu->cache);

	if (cache) {
		if (cache->node == node && mag->count)
			mag = install(cache, mag);
		gok_cache_leave(cache);
	}
	if (mag)
		gok_depot_put(node, mag);
}

static bool refill(struct gok_node *node, unsigned int class, unsigned int want, gfp_t gfp,
		   struct gok_slot *slot)
{
	struct gok_magazine *mag = gok_depot_get(node, class, want, gfp, slot);
	struct gok_cache *cache;
	bool loaded;

	if (!mag)
		return slot->ptr;
	*slot = mag->slots[--mag->count];

	cache = gok_cache_enter(&node->heap->cpu->cache);
	loaded = cache && cache->node == node;
	if (loaded) {
		gok_bin(cache, class)->allocs++;
		cache->backs[class].unloaded--;
		mag = install(cache, mag);
	}
	if (cache)
		gok_cache_leave(cache);
	if (!loaded)
		gok_central_count(node, class);
	if (mag)
		gok_depot_put(node, mag);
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
		return gok_depot_alloc(node ?: gok_local_node(heap), class, gfp, slot);
	}
	bin = gok_bin(cache, class);
	if (gok_cache_turn_to_pop(cache, class)) {
		*slot = gok_bin_pop(bin);
		gok_cache_leave(cache);
		return true;
	}
	node = cache->node;
	limit = gok_bin_limit(bin);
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
		gok_depot_put(node, mag);
	return loaded;
}

/* Free a slot whose state is 0 already. Returns whether the bin had room for it. */
bool gok_cache_free(struct gok_span *span, struct gok_slot slot)
{
	struct gok_cache *cache = gok_cache_enter(span->caches);
	bool fits;

	if (unlikely(!cache))
		goto uncached;
	if (unlikely(cache->node != span->node)) {
		gok_cache_leave(cache);
		gok_count(span->node->heap, GOK_REMOTE_FREES, 1);
		goto uncached;
	}
	fits = gok_cache_turn_to_push(cache, span->class);
	if (fits)
		gok_bin_push(gok_bin(cache, span->class), slot);
	gok_cache_leave(cache);
	if (fits || overflow(span, slot))
		return fits;
uncached:
	gok_central_free(span, slot);
	return false;
}

/* Unload @classes. The caller is in the cache's section, or its CPU is offline. */
void gok_cache_strip(struct gok_cache *cache, const unsigned long *classes, struct gok_loot *loot)
{
	unsigned int class;

	loot->node = cache->node;
	for_each_set_bit(class, classes, GOK_NR_CLASSES) {
		struct gok_bin_back *back = &cache->backs[class];
		struct gok_bin *bin = gok_bin(cache, class);
		struct gok_magazine *mag = loaded_magazine(bin);
		s64 unloaded;

		if (class == GOK_TINY_CLASS)
			swap(loot->tiny, cache->tiny);
		__clear_bit(class, cache->loaded);
		for (unloaded = back->unloaded; mag;
		     mag = gok_llist_pop(&back->stocked) ?: gok_llist_pop(&back->empty)) {
			unloaded += mag->count;
			__llist_add(&mag->link, &loot->magazines);
		}
		*back = (struct gok_bin_back){ .unloaded = unloaded };
		*bin = (struct gok_bin){ .allocs = bin->allocs };
	}
}

static unsigned int cached_slots(const struct gok_cache *cache, unsigned int class)
{
	return gok_bin_count(&cache->bins[class]) + gok_peek(cache->backs[class].spare_slots);
}

/* Each slot that entered the bin was freed or loaded, and is allocated, unloaded or there. */
u64 gok_cache_frees(const struct gok_cache *cache, unsigned int class)
{
	return gok_peek(cache->bins[class].allocs + cache->backs[class].unloaded) +
	       cached_slots(cache, class);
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
		eviction.classes[i] = gok_peek(cache->loaded[i]);
	for_each_set_bit(i, eviction.classes, GOK_NR_CLASSES) {
		u16 now = gok_peek(cache->bins[i].allocs) + gok_cache_frees(cache, i);

		if (all || READ_ONCE(cache->backs[i].seen) == now)
			continue;
		WRITE_ONCE(cache->backs[i].seen, now);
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
		for (word = gok_peek(cache->loaded[i]); word; word &= word - 1) {
			class = i * BITS_PER_LONG + __ffs(word);
			bytes += cached_slots(cache, class) * gok_classes[class].size;
		}
	}
	return bytes;
}
