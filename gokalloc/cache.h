/* SPDX-License-Identifier: GPL-2.0 */
#ifndef GOK_CACHE_H
#define GOK_CACHE_H

#include <linux/percpu.h>
#include <linux/preempt.h>

#include "central.h"

/*
 * One CPU's free slots of one class: a loaded magazine, and a spare behind it
 * so that a load that hovers at a boundary does not go to the central each time.
 */
struct gok_bin {
	struct gok_magazine *mag;	/* NULL, with a limit of 0, while unused */
	u8 count;			/* in mag */
	u8 limit;			/* of count; doubles with each trip to the central */
	u8 spare_count;
	u32 seen;			/* allocs + frees at the last scavenge */
	u64 allocs, frees;
};

/* The block that a CPU is cutting tiny objects from. */
struct gok_tiny {
	struct gok_span *span;		/* NULL if none */
	u16 index;
	u8 used;			/* bytes */
};

/* Only its own CPU touches this, between gok_cache_enter() and gok_cache_leave(). */
struct gok_cache {
	bool busy;
	struct gok_node *node;		/* every cached slot is from here */
	long until_sample;		/* bytes; the profiler's */
	struct gok_tiny tiny;
	struct gok_bin bins[GOK_NR_CLASSES] __aligned(sizeof(struct gok_bin));
	DECLARE_BITMAP(loaded, GOK_NR_CLASSES);
};

/*
 * Preemption is off and interrupts are on. An interrupt that finds the cache
 * busy gets NULL, and goes to the central. One that comes between the test and
 * the store runs to its end before we go on, so neither needs to be atomic.
 */
static __always_inline struct gok_cache *__gok_cache_enter(struct gok_cache __percpu *caches)
{
	struct gok_cache *cache = this_cpu_ptr(caches);

	if (unlikely(cache->busy))
		return NULL;
	WRITE_ONCE(cache->busy, true);
	barrier();	/* pairs with the one in gok_cache_leave(), in an interrupt */
	return cache;
}

static __always_inline struct gok_cache *gok_cache_enter(struct gok_cache __percpu *caches)
{
	struct gok_cache *cache;

	preempt_disable();
	cache = __gok_cache_enter(caches);
	if (unlikely(!cache))
		preempt_enable();
	return cache;
}

static __always_inline void gok_cache_leave(struct gok_cache *cache)
{
	barrier();	/* pairs with the one in __gok_cache_enter(), in an interrupt */
	WRITE_ONCE(cache->busy, false);
	preempt_enable();
}

/* A bare pointer sum, since UBSAN would check every index on the fast path. */
static __always_inline struct gok_bin *gok_bin(struct gok_cache *cache, unsigned long class)
{
	return &cache->bins[0] + class;
}

static __always_inline struct gok_slot *gok_bin_top(struct gok_bin *bin, unsigned long count)
{
	return &bin->mag->slots[0] + count;
}

static __always_inline struct gok_slot gok_bin_pop(struct gok_bin *bin)
{
	bin->allocs++;
	return *gok_bin_top(bin, --bin->count);
}

static __always_inline void gok_bin_push(struct gok_bin *bin, struct gok_slot slot)
{
	*gok_bin_top(bin, bin->count++) = slot;
	bin->frees++;
}

/* What was taken from a cache, for the caller to return outside the section. */
struct gok_loot {
	struct gok_node *node;
	struct llist_head magazines;
	struct gok_tiny tiny;
};

unsigned int gok_magazine_capacity(const struct gok_heap *heap, unsigned int class);
bool gok_cache_alloc(struct gok_heap *heap, struct gok_node *node, unsigned int class, gfp_t gfp,
		     struct gok_slot *slot);
void gok_cache_free(struct gok_span *span, struct gok_slot slot);
void gok_cache_strip(struct gok_cache *cache, const unsigned long *classes, struct gok_loot *loot);
bool gok_cache_evict(struct gok_heap *heap, int cpu, bool all, struct gok_loot *loot);
size_t gok_cache_bytes(struct gok_heap *heap, int cpu);

#endif /* GOK_CACHE_H */
