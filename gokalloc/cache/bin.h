/* SPDX-License-Identifier: GPL-2.0 */
#ifndef GOK_CACHE_H
#define GOK_CACHE_H

#include <linux/percpu.h>
#include <linux/preempt.h>

#include "cache/depot.h"

/*
 * One CPU's free slots of one class: the loaded magazine's, from floor up to
 * top. All three pointers are NULL while the class is unused, so both fast paths
 * miss. The ceiling rises with each overflow and each trip to the central.
 */
struct gok_bin {
	struct gok_slot *top, *floor, *ceiling;
	u64 allocs;
};

/*
 * The rest of a bin, which a hit does not touch. Spare magazines behind the
 * loaded one keep a load that swings to and fro away from the central. There is
 * room for one at first, and for another whenever one is given up and then missed.
 */
struct gok_bin_back {
	struct llist_head stocked, empty;
	s64 unloaded;		/* slots, less those loaded; frees are derived from it */
	u16 seen;		/* low bits of allocs + frees at the last scavenge */
	u16 spare_slots;
	u8 spares;
	u8 extra_spares;	/* how many more than one there may be */
	bool overflowed;	/* since the last refill */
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
	struct gok_bin_back backs[GOK_NR_CLASSES];
	DECLARE_BITMAP(loaded, GOK_NR_CLASSES);
};

/*
 * Preemption is off and interrupts are on. An interrupt that finds the cache
 * busy goes to the central. One that comes between the test and the store runs
 * to its end before we go on, so neither needs to be atomic.
 */
static __always_inline bool gok_cache_trylock(struct gok_cache *cache)
{
	if (unlikely(cache->busy))
		return false;
	WRITE_ONCE(cache->busy, true);
	barrier();	/* pairs with the one in gok_cache_leave(), in an interrupt */
	return true;
}

/* This CPU's cache, or NULL if we interrupted its user. */
static __always_inline struct gok_cache *gok_cache_enter(struct gok_cache __percpu *caches)
{
	struct gok_cache *cache = get_cpu_ptr(caches);

	if (likely(gok_cache_trylock(cache)))
		return cache;
	preempt_enable();
	return NULL;
}

static __always_inline void gok_cache_leave(struct gok_cache *cache)
{
	barrier();	/* pairs with the one in gok_cache_trylock(), in an interrupt */
	WRITE_ONCE(cache->busy, false);
	preempt_enable();
}

static __always_inline struct gok_bin *gok_bin(struct gok_cache *cache, unsigned long class)
{
	return &gok_at(cache->bins, class);
}

static __always_inline struct gok_slot gok_bin_pop(struct gok_bin *bin)
{
	bin->allocs++;
	return *--bin->top;
}

static __always_inline void gok_bin_push(struct gok_bin *bin, struct gok_slot slot)
{
	*bin->top++ = slot;
}

static inline unsigned int gok_bin_limit(const struct gok_bin *bin)
{
	return bin->ceiling - bin->floor;
}

/* From another CPU, the two pointers may be of different magazines. */
static inline unsigned int gok_bin_count(const struct gok_bin *bin)
{
	return clamp_t(long, gok_peek(bin->top - bin->floor), 0, GOK_MAGAZINE_SLOTS);
}

/* What was taken from a cache, for the caller to return outside the section. */
struct gok_loot {
	struct gok_node *node;
	struct llist_head magazines;
	struct gok_tiny tiny;
};

bool gok_cache_turn_to_pop(struct gok_cache *cache, unsigned int class);
bool gok_cache_turn_to_push(struct gok_cache *cache, unsigned int class);
void gok_cache_load(struct gok_node *node, struct gok_magazine *mag);
bool gok_cache_alloc(struct gok_heap *heap, struct gok_node *node, unsigned int class, gfp_t gfp,
		     struct gok_slot *slot);
bool gok_cache_free(struct gok_span *span, struct gok_slot slot);
void gok_cache_strip(struct gok_cache *cache, const unsigned long *classes, struct gok_loot *loot);
bool gok_cache_evict(struct gok_heap *heap, int cpu, bool all, struct gok_loot *loot);
u64 gok_cache_frees(const struct gok_cache *cache, unsigned int class);
size_t gok_cache_bytes(struct gok_heap *heap, int cpu);

#endif /* GOK_CACHE_H */
