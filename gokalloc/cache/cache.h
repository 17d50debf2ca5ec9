/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The cache tier keeps free slots close to the CPU that will use them. It is Go's
 * mcache and mcentral.
 *
 * For each class a cache has a bin, which is an array of free slots, and a central, which
 * lists the partly used spans that the cache owns. An allocation pops a slot from the bin,
 * and a free pushes one. A bin that is empty takes a batch from its own central, and one
 * that is full returns a batch to the spans (bin.c, return.c). A slot of another cache's
 * span is a remote free: it goes to the bin's far end, and from there back to its span. So
 * objects that two busy CPUs have mixed come apart as they are replaced, and the two share
 * no cache lines. A span that empties waits as a spare, and so does a large object's (spare.c).
 *
 * Bins and spares start with no capacity. They gain it as they are outrun, and lose what
 * they do not need during a scavenger interval. gok_cache_share() says how much a cache may
 * keep to itself. What it has beyond its needs is a surplus, which another cache steals
 * before the heap grows (steal.c).
 *
 * A cache has two guards. Its lock covers the centrals' spans and the spares, and any CPU
 * may take it. Its gate (gate.h) covers the bins. The cache's own CPU closes that with a
 * decrement, or else goes past the bins to the spans. Reclaim claims it from any CPU
 * (drain.c).
 *
 * Caches and centrals are made on first use, and freed when they are unused (table.c, trim.c).
 * So a pointer to either is good only under RCU, with the gate closed, under the lock, or
 * while the cache is pinned.
 */
#ifndef GOK_CACHE_H
#define GOK_CACHE_H

#include <linux/percpu.h>
#include <linux/preempt.h>

#include "cache/gate.h"
#include "runtime/hooks.h"
#include "span/span.h"

/* The least stack that has a span to itself. */
#define GOK_MIN_LARGE_STACK	(GOK_MIN_STACK << GOK_NR_STACK_ORDERS)

/*
 * An array of free slots, with the remote frees filling it from the other end:
 *
 *	slots        floor        top     ceiling       slots + capacity
 *	|   stale    |   ready    |       | remote frees |
 *
 * All four pointers are NULL while it has no capacity, so the fast paths miss. Ageing raises
 * the floor to the top, and only a miss lowers it, so nobody has needed the slots under it.
 */
struct gok_bin {
	struct gok_slot *top, *floor, *ceiling, *slots;
};

#define GOK_MAX_BIN_SLOTS	(GOK_ARRAY_BYTES / sizeof(struct gok_slot))

/* Partly used spans are listed, and slots are taken from them in this order. */
enum {
	GOK_TIGHT,		/* no frame is unused */
	GOK_SCATTERED,		/* some are, but reclaim found no long run of them */
	GOK_SPARSE,		/* the first of three, by how much is free */
	GOK_NR_BUCKETS = GOK_SPARSE + 3
};

/* Two more lists have a type-safe class's empty spans (typesafe.c). */
#define GOK_EMPTIED	GOK_NR_BUCKETS
#define GOK_COOLING	(GOK_NR_BUCKETS + 1)

/* One class in one cache. */
struct gok_central {
	/* Under the gate. */
	struct gok_bin bin;
	long countdown;			/* pops until one is sampled or guarded */
	u64 counted;			/* pops so far, plus the countdown */
	u64 streak;			/* the count of pops at which a miss repeats the last */
	unsigned int rate;		/* of the profiler at the last countdown */
	unsigned int size;		/* the class's, once the bin has had any capacity */
	bool guard_next;		/* the countdown ends with an object to guard */
	bool pooled;			/* the bin's array is a long one, not from kmalloc() */
	u8 capacity;			/* the bin's, in slots; any CPU may read it */

	/* Under the lock. */
	u8 idle_intervals;		/* in a row, in which most free slots stayed so */
	struct hlist_head partial[GOK_COOLING + 1];
	struct hlist_head spares;
	unsigned int spans, frames;	/* spares left out */
	unsigned long used, free;	/* slots; a cached one counts as used */
	unsigned long low;		/* fewest free slots since the last ageing */
	u64 direct_allocs;		/* those that passed no bin */

	const struct gok_class *class;
	struct gok_central *next_unused;	/* while it waits to be freed */
};

/* Large spans are listed by their order. */
#define GOK_NR_LARGE_LISTS	(ilog2(SZ_4M / GOK_FRAME_SIZE) + 1)
#define GOK_FIRST_LARGE_LIST	GOK_MAX_CLASSES
#define GOK_NR_SPARE_LISTS	(GOK_FIRST_LARGE_LIST + GOK_NR_LARGE_LISTS)

/* A cache's empty spans. Under its lock. */
struct gok_spares {
	size_t bytes, large_bytes;
	size_t capacity;
	size_t low;			/* fewest bytes since the last ageing */
	size_t overflow;		/* bytes turned away, which a miss may yet prove wanted */
	size_t share;			/* the cache's, as of its last miss */
	unsigned int hand;		/* the list that last gave up a span */
	DECLARE_BITMAP(filled, GOK_NR_SPARE_LISTS);	/* the classes' lists, then these */
	struct hlist_head large[GOK_NR_LARGE_LISTS];
};

/* The batch of gokfree_rcu() calls that a CPU is adding to. It may have been freed. */
struct gok_rcu_cursor {
	struct gok_gp_state state;
	const void **next, **end;
};

enum gok_cache_kind {
	GOK_CPU_CACHE,
	GOK_NOLOCK_CACHE,	/* a CPU's second, which has only bins (nolock/refill.c) */
	GOK_SHARED_CACHE,	/* for another node, or a CPU that has none; it has no bins */
	GOK_GUARD_CACHE,	/* the same, for a node's guarded spans (diagnose/guard.c) */
	GOK_RESERVE_CACHE,	/* owns the reserve's spans (reserve.c) */
};

/* No central has this class, so its bit in the surplus bitmap stands for frames. */
#define GOK_SURPLUS_FRAMES	0

struct gok_cache {
	struct gok_central *centrals[GOK_MAX_CLASSES];	/* or gok_no_central */

	/* Other CPUs read these, so they seldom change. A free on any CPU reads the first. */
	struct gok_cache * __percpu *cpus;
	struct gok_caches *caches;
	struct gok_cache **home;	/* what points here; NULL if it is vacated; the lock */
	enum gok_cache_kind kind;
	unsigned int number;		/* in the heap's table */
	unsigned long used_at;		/* the jiffies of its last slow allocation */
	DECLARE_BITMAP(surplus, GOK_MAX_CLASSES);	/* what may be worth stealing; the lock */

	struct gok_gate gate ____cacheline_aligned_in_smp;
	/* Under the gate. */
	size_t bin_bytes;		/* the capacity of all bins */
	unsigned int bin_slots;		/* the same, in slots */
	unsigned int bin_hand;		/* the bin that was last asked to give some up */
	size_t earned;			/* beyond the share; it fades, and any CPU adds to it */
	DECLARE_BITMAP(binned, GOK_MAX_CLASSES);	/* the classes whose bins have any */
	struct gok_tiny tiny;
	struct gok_rcu_cursor rcu;

	struct gok_lock lock ____cacheline_aligned_in_smp;
	DECLARE_BITMAP(sparse, GOK_MAX_CLASSES);	/* classes that may have unused frames */
	unsigned long frames;		/* those of all the centrals */
	struct gok_spares spares;
	atomic_t pins;			/* raised only under the lock */
	unsigned int victim;		/* the number of the next cache to steal from; no lock */
	bool cooling;			/* cooled is queued (typesafe.c) */
	bool trimming;			/* trimmed is queued (trim.c) */
	bool unlinked;			/* and will free the cache itself */
	struct gok_central *unused;	/* the centrals that it will free */
	struct rcu_head cooled, trimmed;

	struct gok_span_cache span_cache;
};

/* The cache tier's state. */
struct gok_caches {
	/* The homes of the caches. One that has none holds gok_no_cache. */
	struct gok_cache * __percpu *cpus;	/* a CPU's cache, and then its nolock cache */
	struct gok_cache **shared;		/* by node, one for any, then the guard caches */

	struct gok_account *account;
	struct gok_spans *spans;
	struct gok_cache **table;		/* every cache, by its number; under RCU */
	atomic_t table_end;			/* no number has been as high as this */
	atomic_t nr_cpu_caches;			/* vacated ones included */
	struct gok_class *made_classes;		/* from GOK_NR_CLASSES on, once there is one */
	struct gok_reserve *reserve;		/* NULL if there is none */
	size_t budget;				/* the most bytes that one cache may have */
	int loose;				/* gok_cache_is_loose() may be true of some */
	struct llist_head long_spans;		/* freed, but not yet deleted; see large.c */
	atomic_long_t long_span_bytes;
	u64 unmade_allocs;			/* of the made classes that have gone */
	atomic64_t past_allocs[GOK_NR_CLASSES];	/* see gok_past_allocs() */
};

/* Stand-ins that make every fast path miss. */
extern struct gok_cache gok_no_cache;
extern struct gok_central gok_no_central;

static inline unsigned int gok_table_end(const struct gok_caches *caches)
{
	return atomic_read(&caches->table_end);
}

/* The cache with that number, or NULL. The caller holds RCU. */
static inline struct gok_cache *gok_cache_at(const struct gok_caches *caches, unsigned int number)
{
	/* The address dependency pairs with cmpxchg() in add_to_table(). */
	return READ_ONCE(caches->table[number]);
}

#define gok_for_each_cache_rcu(caches, cache) \
	for (cache = gok_next_cache(caches, 0); cache; \
	     cache = gok_next_cache(caches, cache->number + 1))

static __always_inline struct gok_cache * __percpu *
gok_nolock_caches(const struct gok_caches *caches)
{
	return caches->cpus + 1;
}

static __always_inline struct gok_central *gok_central(const struct gok_cache *cache,
						       unsigned long class)
{
	/* The address dependency pairs with cmpxchg() in new_central(). */
	return READ_ONCE(gok_at(cache->centrals, class));
}

/*
 * This CPU's cache among @cpus, with its gate closed, or NULL. The caller stays on the CPU, and
 * may take spinlocks, on PREEMPT_RT too.
 */
static __always_inline struct gok_cache *gok_cache_enter(struct gok_cache * __percpu *cpus)
{
	struct gok_cache *cache;

	preempt_disable();
	cache = raw_cpu_read(*cpus);
	if (unlikely(!gok_gate_close(&cache->gate))) {
		preempt_enable();
		return NULL;
	}
	if (IS_ENABLED(CONFIG_PREEMPT_RT)) {
		migrate_disable();
		preempt_enable();
	}
	return cache;
}

static __always_inline void gok_cache_leave(struct gok_cache *cache)
{
	gok_gate_open(&cache->gate);
	if (IS_ENABLED(CONFIG_PREEMPT_RT))
		migrate_enable();
	else
		preempt_enable();
}

static __always_inline unsigned long gok_cache_lock(struct gok_cache *cache)
	__acquires(&cache->lock.spin)
{
	unsigned long flags = gok_lock(&cache->lock);

	if (unlikely(raw_cpu_read(*cache->cpus) != cache))
		gok_count(cache->caches->account, GOK_CENTRAL_LOCKS, 1);
	return flags;
}

/* Lock the cache that owns @span, which another may be stealing. The caller holds RCU. */
static __always_inline struct gok_cache *gok_lock_owner(struct gok_span *span, unsigned long *flags)
	__acquires(&span->cache->lock.spin)
{
	struct gok_cache *cache;

	for (;;) {
		cache = READ_ONCE(span->cache);
		*flags = gok_cache_lock(cache);
		if (likely(READ_ONCE(span->cache) == cache))
			return cache;
		gok_unlock(&cache->lock, *flags);
	}
}

/*
 * The bytes that one cache may keep from the others: its part of an eighth of the heap.
 * Its bins have first claim. Spares may pass it, up to the budget, but are then a surplus.
 */
static inline size_t gok_cache_share(const struct gok_caches *caches)
{
	unsigned int among = atomic_read(&caches->nr_cpu_caches) ?: 1;

	return min(GOK_LEAST_SHARE + gok_held(caches->account) / (GOK_SHARE_DIV * among),
		   READ_ONCE(caches->budget));
}

/* Any CPU may do this, with no lock, since an update that is lost does no harm. */
static inline void gok_cache_earn(struct gok_cache *cache, size_t bytes)
{
	WRITE_ONCE(cache->earned, READ_ONCE(cache->earned) + bytes);
}

/* The most CPUs' caches that the limit has room for. Any other CPU uses a shared one. */
static inline unsigned int gok_max_cpu_caches(const struct gok_caches *caches)
{
	size_t fit = gok_limit(caches->account) / GOK_CACHES_DIV / GOK_CACHE_BYTES;

	return min_t(size_t, max_t(size_t, fit, 2), nr_cpu_ids);
}

static inline bool gok_central_has_slots(const struct gok_central *central)
{
	/* A hint, which is checked again under the lock. */
	return data_race(central->free || central->spares.first);
}

static inline u64 gok_bin_pops(const struct gok_central *central)
{
	/* Exact under the gate, and elsewhere a statistic. */
	return data_race(central->counted - central->countdown);
}

/* Whether the next object from a bin is to be guarded instead. */
static __always_inline bool gok_bin_guards_next(const struct gok_central *central)
{
	/* Exact under the gate, and elsewhere a hint. */
	return data_race(unlikely(!central->countdown) && central->guard_next);
}

/* With the remote frees. */
static inline unsigned long gok_bin_count(const struct gok_central *central)
{
	/* From another CPU, the two pointers may be of different arrays. */
	long count = data_race(central->capacity - (central->bin.ceiling - central->bin.top));

	return clamp_t(long, count, 0, GOK_MAX_BIN_SLOTS);
}

/* The classes below this may be passed to gok_class(). */
static inline unsigned int gok_nr_classes(const struct gok_caches *caches)
{
	/* Pairs with smp_store_release() in free_class(). */
	return smp_load_acquire(&caches->made_classes) ? GOK_MAX_CLASSES : GOK_NR_CLASSES;
}

static inline const struct gok_class *gok_class(const struct gok_caches *caches, unsigned int id)
{
	return id < GOK_NR_CLASSES ? gok_classes + id : &caches->made_classes[id - GOK_NR_CLASSES];
}

/* What must be added to the counts of a class's centrals, since some have been freed. */
static inline atomic64_t *gok_past_allocs(struct gok_caches *caches, unsigned int id)
{
	return id < GOK_NR_CLASSES ? &caches->past_allocs[id] :
				     &caches->made_classes[id - GOK_NR_CLASSES].past_allocs;
}

/* A cache that no CPU has would only strand frames in a page cache. */
static inline struct gok_span_cache *gok_span_cache(struct gok_cache *cache)
{
	return READ_ONCE(cache->gate.cpu) < 0 ? NULL : &cache->span_cache;
}

static inline void gok_cache_unpin(struct gok_cache *cache)
{
	/* Pairs with atomic_dec_and_test() in gok_cache_trim(). */
	atomic_dec_return_release(&cache->pins);
}

/* Say that the cache has a surplus of @class, or of GOK_SURPLUS_FRAMES. It needs the lock. */
static __always_inline void gok_note_surplus(struct gok_cache *cache, unsigned int class)
{
	if (!test_bit(class, cache->surplus))
		set_bit(class, cache->surplus);
}

/* table.c. A function that returns a cache has pinned it, but for gok_next_cache(). */
void gok_no_cache_init(void);
int gok_caches_init(struct gok_caches *caches, struct gok_spans *spans);
void gok_caches_set_budget(struct gok_caches *caches);
void gok_caches_destroy(struct gok_caches *caches);
struct gok_cache *gok_next_cache(const struct gok_caches *caches, unsigned int number);
bool gok_cache_pin(struct gok_cache *cache);
struct gok_cache *gok_cache_pin_at(struct gok_cache **home);
struct gok_cache *gok_cache_new(struct gok_caches *caches, enum gok_cache_kind kind,
				struct gok_cache **home, int cpu, int nid, gfp_t gfp);
void gok_cache_free_metadata(struct gok_cache *cache);
bool gok_cpu_cache_make(struct gok_caches *caches, gfp_t gfp);
struct gok_cache *gok_shared_cache(struct gok_caches *caches, int nid, gfp_t gfp);
struct gok_cache *gok_guard_cache(struct gok_caches *caches, int nid, gfp_t gfp);
struct gok_cache *gok_local_cache(struct gok_caches *caches, gfp_t gfp);
struct gok_central *gok_central_get(struct gok_cache *cache, const struct gok_class *class,
				    gfp_t gfp);

/* cache.c */
bool gok_cache_picks_guard(struct gok_caches *caches, const struct gok_class *class);
bool gok_cache_alloc_cached(struct gok_caches *caches, const struct gok_class *class,
			    struct gok_slot *slot, bool *sample);
bool gok_cache_alloc(struct gok_caches *caches, const struct gok_class *class,
		     struct gok_need *need, struct gok_slot *slot, bool *sample);
void gok_cache_free(struct gok_caches *caches, struct gok_span *span, struct gok_slot slot);

/* Which of a cache's slots go back to their spans. */
enum gok_drain {
	GOK_DRAIN_STALE,	/* those under the floors, and the remote frees */
	GOK_DRAIN_EXCESS,	/* all, but for one in each bin of a nolock cache */
	GOK_DRAIN_ALL,
};

/* What has been taken out of a bin, to be returned once the gate is no longer claimed. */
struct gok_drained {
	unsigned int count;
	bool pooled;			/* as in struct gok_central */
	struct gok_slot *array;		/* the bin's own, if it has no capacity left */
	struct gok_slot slots[GOK_DRAIN_SLOTS];
};

/* bin.c */
size_t gok_first_slot_bytes(const struct gok_cache *cache);
bool gok_cache_is_loose(const struct gok_cache *cache);
bool gok_bin_grow(struct gok_cache *cache, struct gok_central *central);
void gok_bin_draw_countdown(struct gok_cache *cache, struct gok_central *central);
bool gok_bin_refill(struct gok_cache *cache, struct gok_central *central);
bool gok_bin_alloc(struct gok_cache *cache, struct gok_central *central, struct gok_slot *slot,
		   bool *sample);
bool gok_bin_free(struct gok_cache *cache, struct gok_span *span, struct gok_slot slot);
bool gok_bin_drain(struct gok_cache *cache, struct gok_central *central, enum gok_drain which,
		   struct gok_drained *drained);
long gok_drained_return(struct gok_caches *caches, struct gok_drained *drained, bool keep_spans);
void gok_bin_array_free(struct gok_account *account, struct gok_slot *array, bool pooled);

/* drain.c */
bool gok_cache_is_ageless(const struct gok_cache *cache);
bool gok_cache_wants_drain(const struct gok_cache *cache, enum gok_drain which);
void gok_drain(struct gok_cache *cache, enum gok_drain which, struct gok_quota *quota,
	       long *timeout);
bool gok_drain_cpu(struct gok_caches *caches, int cpu, long timeout);
void gok_fence_loose(struct gok_caches *caches);
void gok_drain_loose(struct gok_caches *caches);

/* trim.c */
bool gok_cache_wants_trim(const struct gok_cache *cache);
void gok_cache_trim(struct gok_cache *cache, long *timeout);

/* central.c */
unsigned int gok_central_take(struct gok_cache *cache, struct gok_central *central,
			      struct gok_slot *slots, unsigned int want, bool direct);
void gok_central_add(struct gok_span *span, struct gok_slot *slot);
bool gok_central_grow(struct gok_cache *cache, struct gok_central *central, struct gok_need *need,
		      struct gok_slot *slot);
bool gok_sparse_trim_one(struct gok_cache *cache);
bool gok_sparse_trim(struct gok_cache *cache, bool stale_only, struct gok_quota *quota);

/* return.c */
unsigned int gok_slots_return(struct gok_caches *caches, struct gok_slot *slots, unsigned int n,
			      bool keep_spans);
unsigned int gok_slots_return_some(struct gok_caches *caches, struct gok_slot *slots,
				   unsigned int n);
bool gok_slot_may_stay(struct gok_cache *cache, const struct gok_slot *slot);

/* Free a small slot whose state is GOK_CACHED, past the bins. */
static inline void gok_slot_free(struct gok_caches *caches, struct gok_slot slot)
{
	gok_slots_return(caches, &slot, 1, true);
}

/* steal.c */
void gok_note_free_slots(struct gok_cache *cache, struct gok_central *central);
unsigned long gok_spare_frames(struct gok_caches *caches);
bool gok_steal_spans(struct gok_cache *cache, struct gok_central *central, int nid);
struct gok_span *gok_cache_new_span(struct gok_cache *cache, const struct gok_class *class,
				    const struct gok_need *need);

/* typesafe.c */
void gok_typesafe_emptied(struct gok_cache *cache);

/* made.c */
const struct gok_class *gok_class_make(struct gok_caches *caches, const struct gok_class *wanted);
void gok_class_unmake(struct gok_caches *caches, const struct gok_class *class);
u64 gok_class_allocs(struct gok_caches *caches, unsigned int class);

/* spare.c */
struct gok_span *gok_spare_get(struct gok_cache *cache, unsigned int class);
struct gok_span *gok_spare_get_large(struct gok_cache *cache, const struct gok_need *need);
bool gok_spares_have_surplus(const struct gok_cache *cache);
unsigned long gok_spares_shed(struct gok_cache *cache, unsigned long frames,
			      struct gok_quota *quota);
void gok_spare_missed(struct gok_cache *cache, unsigned long frames);
void gok_spare_put(struct gok_cache *cache, struct gok_span *span, struct hlist_head *dead);
void gok_spans_delete(struct gok_spans *spans, struct gok_span_cache *sc, struct hlist_head *dead);
bool gok_spares_trim(struct gok_cache *cache, size_t most, bool stale_only,
		     struct gok_quota *quota);

/* Put an empty span that no list has on @dead. Its owner may be freed before it is. */
static inline void gok_span_disown(struct gok_span *span, struct hlist_head *dead)
{
	WRITE_ONCE(span->cache, &gok_no_cache);
	hlist_add_head(&span->link, dead);
}

#endif /* GOK_CACHE_H */
