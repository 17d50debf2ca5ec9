/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The cache tier keeps free slots close to the CPU that will use them. It is Go's
 * mcache and mcentral.
 *
 * A CPU gets a cache when it first uses a heap. Requests for another node, and CPUs
 * for which there is no room, use shared caches that belong to no CPU. For each class
 * a cache has a bin, which is an array of free slots, and a central, which lists the
 * partly used spans that the cache owns.
 *
 * An allocation pops a slot from the bin, and a free pushes one. A bin that is empty takes
 * a batch from its own central, and one that is full returns a batch to the spans
 * (return.c). A slot of another cache's span goes to the bin's far end, its outbox, and
 * from there home. So objects that two busy CPUs have mixed come apart as they are
 * replaced, and the two share no cache lines. A span that empties waits as a spare, and so
 * does a large object's (spare.c).
 *
 * A cache owns a span only for as long as it has a use for it. What it has beyond its
 * needs is on offer, and the heap does not grow while an offer stands (surplus.c).
 *
 * Bins and spares start with no room. They gain it as they are outrun, and lose what they
 * do not need during a scavenger interval. gok_cache_share() says how much a cache may
 * keep to itself, and that follows the size of the heap. Only bins that keep missing get more.
 *
 * A cache has two guards. Its lock covers the centrals' spans and the spares, and
 * any CPU may take it. Its gate (gate.h) covers the bins. The cache's
 * own CPU closes that with a plain store, or else goes past the bins to the spans.
 * Reclaim claims it from any CPU (drain.c).
 *
 * A cache that reclaim has emptied is settled, until it is stirred by gaining anything
 * (settle.c). Reclaim visits only the stirred ones, so a call at the limit pays for
 * what has been freed since the last, and for a look at each stock, but not for every CPU.
 *
 * A reserve is a pool beside all this, with a shared cache of its own (reserve.c). A CPU
 * that makes _nolock calls has a second cache for those, its stock (stock.c).
 */
#ifndef GOK_CACHE_H
#define GOK_CACHE_H

#include <linux/percpu.h>
#include <linux/preempt.h>

#include "cache/gate.h"
#include "span/span.h"

/* The least stack that has a span to itself. */
#define GOK_MIN_LARGE_STACK	(GOK_MIN_STACK << GOK_NR_STACK_ORDERS)

/*
 * An array of free slots, with the outbox filling it from the other end:
 *
 *	slots     floor     top     ceiling     slots + the central's room
 *	| ready to be popped |      | the outbox |
 *
 * All four pointers are NULL while it has no room, so the fast paths miss. Ageing raises the
 * floor to the top, and only a miss lowers it, so nobody has needed the slots under the floor.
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
	long countdown;			/* pops until the profiler samples one */
	u64 counted;			/* pops so far, plus the countdown */
	u64 streak;			/* the count of pops at which a miss repeats the last */
	unsigned int rate;		/* of the profiler at the last countdown */
	bool pooled;			/* the bin's array is a long one, not from kmalloc() */
	u8 room;			/* the bin's, in slots; any CPU may read it */

	/* Under the lock. */
	u8 calm;			/* intervals in a row in which most free slots stayed so */
	struct hlist_head partial[GOK_COOLING + 1];
	struct hlist_head spares;
	unsigned int spans, frames;	/* spares left out */
	unsigned long used, free;	/* slots; a cached one counts as used */
	unsigned long low;		/* fewest free slots since the last ageing */
	u64 direct_allocs;		/* those that passed no bin */

	const struct gok_class *class;
	struct gok_cache *next_offer;	/* see surplus.c */
};

/* Large spans are listed by length, in eight steps for each power of two up to a chunk. */
#define GOK_LARGE_STEPS_SHIFT	3
#define GOK_NR_LARGE_LISTS	(((GOK_CHUNK_SHIFT - 2) << GOK_LARGE_STEPS_SHIFT) + 1)
#define GOK_FIRST_LARGE_LIST	(BITS_TO_LONGS(GOK_MAX_CLASSES) * BITS_PER_LONG)
#define GOK_NR_SPARE_LISTS	(GOK_FIRST_LARGE_LIST + GOK_NR_LARGE_LISTS)

/* A cache's empty spans. Under its lock. */
struct gok_spares {
	size_t bytes, large_bytes;
	size_t limit;
	size_t low;			/* fewest bytes since the last ageing */
	size_t overflow;		/* bytes turned away, which a miss may yet prove wanted */
	size_t share;			/* what was the cache's due when it last missed */
	unsigned int hand;		/* the list that last gave up a span */
	DECLARE_BITMAP(filled, GOK_NR_SPARE_LISTS);	/* the classes' lists, then these */
	struct hlist_head large[GOK_NR_LARGE_LISTS];
};

/* The block that a CPU is cutting tiny objects from. */
struct gok_tiny {
	void *block;			/* NULL if none */
	atomic_t *word;
	unsigned int room;		/* bytes */
};

/* The batch of gokfree_rcu() calls that a CPU is adding to. It may have been freed. */
struct gok_rcu_cursor {
	struct gok_gp_state state;
	const void **next, **end;
};

struct gok_cache {
	struct gok_central *centrals[GOK_MAX_CLASSES];	/* made on first use, then kept */

	/* Fixed. A free on any CPU reads the first. */
	struct gok_cache * __percpu *cpus;
	struct gok_caches *caches;
	struct gok_cache *next;		/* in the heap's list, which only grows */
	int cpu;			/* -1 in a shared cache */
	unsigned int number;		/* the CPUs' come first, then the shared, then the stocks */
	unsigned long used_at;		/* not fixed: the jiffies of its last slow allocation */

	struct gok_gate gate ____cacheline_aligned_in_smp;
	/* Under the gate. */
	size_t bin_bytes;		/* the room of all bins */
	size_t earned;			/* what they may have beyond the share; it fades */
	DECLARE_BITMAP(binned, GOK_MAX_CLASSES);	/* the classes whose bins have any */
	unsigned int bin_hand;		/* the one that was last asked to give some up */
	struct gok_tiny tiny;
	struct gok_rcu_cursor rcu;

	struct gok_lock lock ____cacheline_aligned_in_smp;
	unsigned long shared_locks;	/* times that any but its own CPU took the lock */
	struct gok_cache *next_offer;	/* of frames; see surplus.c */
	DECLARE_BITMAP(sparse, GOK_MAX_CLASSES);	/* classes that may have some to offer */
	unsigned long frames;		/* those of all the centrals */
	struct gok_spares spares;
	struct hlist_head tailed;	/* live large objects' spans that have frames to spare */
	unsigned long tail_frames;
	bool stirred;			/* no lock; see gok_cache_stir() */
	bool cooling;			/* cooled is queued */
	struct rcu_head cooled;

	struct gok_span_cache span_cache;
};

/* The cache tier's state. */
struct gok_caches {
	struct gok_cache * __percpu *cpus;	/* a cache and a stock; at first gok_no_cache */
	struct gok_account *account;
	struct gok_spans *spans;
	struct gok_cache *all;
	struct gok_cache **shared;		/* by node, one for any node, and the reserve's */
	unsigned long *stirred;			/* a bit for each cache, by its number */
	DECLARE_BITMAP(dry, GOK_MAX_CLASSES);	/* no settled cache has a free slot of these */
	struct gok_class *made_classes;		/* from GOK_NR_CLASSES on, once there is one */
	size_t budget;				/* the most bytes that one cache may have */
	struct gok_lock offer_lock;		/* guards the lists, and their links */
	struct gok_offers **offers;		/* by node, once the heap has some size */
	atomic_t nr_cpu_caches;
	struct gok_reserve *reserve;		/* NULL if there is none */
	int near_limit;				/* so the gates are kept fenced */
};

/* Stand-ins that make every fast path miss. */
extern struct gok_cache gok_no_cache;
extern struct gok_central gok_no_central;

/* The address dependency pairs with cmpxchg() in new_cache(). */
#define gok_for_each_cache(caches, cache) \
	for (cache = READ_ONCE((caches)->all); cache; cache = cache->next)

#define gok_for_each_stirred(caches, cache) \
	for (cache = gok_next_stirred(caches, 0); cache; \
	     cache = gok_next_stirred(caches, cache->number + 1))

static inline unsigned int gok_first_stock(void)
{
	return nr_cpu_ids + nr_node_ids + 2;
}

static inline unsigned int gok_max_caches(void)
{
	return gok_first_stock() + nr_cpu_ids;
}

static inline bool gok_cache_is_stock(const struct gok_cache *cache)
{
	return cache->number >= gok_first_stock();
}

static __always_inline struct gok_cache * __percpu *gok_stocks(const struct gok_caches *caches)
{
	return caches->cpus + 1;
}

/* Where the cache with that number is, or will be. */
static inline struct gok_cache **gok_cache_home(struct gok_caches *caches, unsigned int number)
{
	if (number < nr_cpu_ids)
		return per_cpu_ptr(caches->cpus, number);
	return number < gok_first_stock() ? &caches->shared[number - nr_cpu_ids] :
		per_cpu_ptr(gok_stocks(caches), number - gok_first_stock());
}

void __gok_cache_stir(struct gok_cache *cache);

/*
 * The cache has gained something, or is about to. The caller has taken the lock that
 * guards it, so either it sees that gok_cache_settle() has begun, or that sees the gain.
 */
static __always_inline void gok_cache_stir(struct gok_cache *cache)
{
	if (unlikely(!data_race(cache->stirred)))	/* it is only compared */
		__gok_cache_stir(cache);
}

/* The same, for a caller that has closed the gate. */
static inline void gok_gate_stir(struct gok_cache *cache)
{
	/* Or else gok_cache_settle() sees the gate closed; pairs with smp_store_mb() there. */
	smp_mb();
	gok_cache_stir(cache);
}

static __always_inline struct gok_central *gok_central(const struct gok_cache *cache,
						       unsigned long class)
{
	/* The address dependency pairs with cmpxchg() in new_central(). */
	return READ_ONCE(cache->centrals[class]);
}

/* Close the gate of one of this CPU's caches, if it can be. Preemption is off. */
static __always_inline bool gok_cache_close(struct gok_caches *caches, struct gok_cache *cache)
{
	while (unlikely(!gok_gate_try_close(&cache->gate))) {
		if (READ_ONCE(cache->gate.guard) != GOK_GATE_LAPSED)
			return false;
		gok_gate_resume(&cache->gate, READ_ONCE(caches->near_limit));
	}
	return true;
}

/*
 * This CPU's cache among @cpus, with its gate closed, or NULL. The caller stays on the CPU, and
 * may take spinlocks, on PREEMPT_RT too.
 */
static __always_inline struct gok_cache *__gok_cache_enter(struct gok_caches *caches,
							   struct gok_cache * __percpu *cpus)
{
	struct gok_cache *cache;

	preempt_disable();
	cache = raw_cpu_read(*cpus);
	if (unlikely(!gok_cache_close(caches, cache))) {
		preempt_enable();
		return NULL;
	}
	if (IS_ENABLED(CONFIG_PREEMPT_RT)) {
		migrate_disable();
		preempt_enable();
	}
	return cache;
}

static __always_inline struct gok_cache *gok_cache_enter(struct gok_caches *caches)
{
	return __gok_cache_enter(caches, caches->cpus);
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

	gok_cache_stir(cache);
	if (unlikely(raw_cpu_read(*cache->cpus) != cache))
		WRITE_ONCE(cache->shared_locks, cache->shared_locks + 1);
	return flags;
}

/* Lock the cache that owns @span, which another may be adopting. */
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

/* What any cache may keep, however small its heap. */
#define GOK_LEAST_SHARE		SZ_256K

/*
 * The bytes that one cache may keep from the others: its part of an eighth of the heap.
 * Its bins have first claim. Spares may pass it, up to the budget, but are then on offer.
 */
static inline size_t gok_cache_share(const struct gok_caches *caches)
{
	unsigned int among = atomic_read(&caches->nr_cpu_caches) ?: 1;

	return min(GOK_LEAST_SHARE + gok_held(caches->account) / (8 * among),
		   READ_ONCE(caches->budget));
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

/* With the outbox. */
static inline unsigned long gok_bin_count(const struct gok_central *central)
{
	/* From another CPU, the two pointers may be of different arrays. */
	long count = data_race(central->room - (central->bin.ceiling - central->bin.top));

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
	return id < GOK_NR_CLASSES ? &gok_classes[id] : &caches->made_classes[id - GOK_NR_CLASSES];
}

static inline struct gok_span_cache *gok_span_cache(struct gok_cache *cache)
{
	return cache->cpu < 0 ? NULL : &cache->span_cache;
}

/* cache.c */
int gok_caches_init(struct gok_caches *caches, struct gok_spans *spans);
void gok_caches_set_budget(struct gok_caches *caches);
void gok_caches_destroy(struct gok_caches *caches);
struct gok_cache *gok_cache_create(struct gok_caches *caches, gfp_t gfp);
struct gok_cache *gok_cache_new(struct gok_caches *caches, unsigned int number, int nid, gfp_t gfp);
struct gok_central *gok_central_get(struct gok_cache *cache, const struct gok_class *class,
				    gfp_t gfp);
bool gok_cache_alloc_cached(struct gok_caches *caches, const struct gok_class *class,
			    struct gok_slot *slot, bool *sample);
bool gok_cache_alloc(struct gok_caches *caches, const struct gok_class *class,
		     struct gok_need *need, struct gok_slot *slot, bool *sample);
void gok_cache_free(struct gok_span *span, struct gok_slot slot);
void gok_slot_free(struct gok_span *span, struct gok_slot slot);

/* This CPU's cache, with its gate as it is. Failing that, a shared one, or NULL. */
static inline struct gok_cache *gok_local_cache(struct gok_caches *caches, gfp_t gfp)
{
	struct gok_cache *cache = raw_cpu_read(*caches->cpus);

	return likely(cache != &gok_no_cache) ? cache : gok_cache_create(caches, gfp);
}

/* Which of a cache's slots go back to their spans. */
enum gok_drain {
	GOK_DRAIN_STALE,
	GOK_DRAIN_SPARE,	/* all but one in each bin of a stock */
	GOK_DRAIN_ALL,
};

/* bin.c */
size_t gok_first_slot_bytes(const struct gok_cache *stock);
bool gok_bin_grow(struct gok_cache *cache, struct gok_central *central);
bool gok_bin_restock(struct gok_cache *cache, struct gok_central *central);
bool gok_bin_alloc(struct gok_cache *cache, struct gok_central *central, struct gok_slot *slot,
		   bool *sample);
bool gok_bin_free(struct gok_cache *cache, struct gok_span *span, struct gok_slot slot);
bool gok_bins_drain(struct gok_cache *cache, enum gok_drain which);
void gok_bin_close(struct gok_cache *cache, struct gok_central *central);

/* settle.c */
struct gok_cache *gok_next_stirred(struct gok_caches *caches, unsigned int number);
void gok_cache_settle(struct gok_cache *cache, bool (*empty)(struct gok_cache *cache, void *arg),
		      void *arg);

/* drain.c */
bool gok_cache_is_ageless(const struct gok_cache *cache);
bool gok_cache_may_have_slots(const struct gok_cache *cache);
void gok_gates_review(struct gok_caches *caches);
bool gok_drain(struct gok_cache *cache, enum gok_drain which, struct gok_patience *patience);
bool gok_drain_all(struct gok_caches *caches, enum gok_drain which, struct gok_patience *patience);

/* central.c */
unsigned int gok_central_take(struct gok_cache *cache, struct gok_central *central,
			      struct gok_slot *slots, unsigned int want, bool direct);
void gok_central_add(struct gok_span *span, struct gok_slot *slot);
bool gok_central_grow(struct gok_cache *cache, struct gok_central *central, struct gok_need *need,
		      struct gok_slot *slot);
bool gok_central_trim(struct gok_cache *cache, struct gok_central *central, bool stale_only,
		      bool patient);
bool gok_central_age(struct gok_cache *cache, struct gok_central *central);

/* return.c */
void gok_slots_return(struct gok_caches *caches, struct gok_slot *slots, unsigned int n,
		      bool keep_spans);
unsigned int gok_slots_return_some(struct gok_caches *caches, struct gok_slot *slots,
				   unsigned int n);
bool gok_slot_may_stay(struct gok_cache *cache, const struct gok_slot *slot);

/* surplus.c */
void gok_offer_frames(struct gok_cache *cache);
void gok_offer_spans(struct gok_cache *cache, struct gok_central *central);
bool gok_adopt_spans(struct gok_cache *cache, struct gok_central *central, int nid);
struct gok_span *gok_cache_new_span(struct gok_cache *cache, const struct gok_class *class,
				    const struct gok_need *need);
void gok_offers_destroy(struct gok_caches *caches);

/* typesafe.c */
void gok_typesafe_emptied(struct gok_cache *cache);

/* made.c */
const struct gok_class *gok_class_make(struct gok_caches *caches, const struct gok_class *wanted);
void gok_class_unmake(struct gok_caches *caches, const struct gok_class *class);
u64 gok_class_allocs(struct gok_caches *caches, unsigned int class);

/* spare.c */
struct gok_span *gok_spare_get(struct gok_cache *cache, unsigned int class);
struct gok_span *gok_spare_get_large(struct gok_cache *cache, const struct gok_need *need);
unsigned long gok_spare_length(const struct gok_cache *cache, unsigned long frames);
unsigned long gok_spares_shed(struct gok_cache *cache, unsigned long frames);
void gok_spare_missed(struct gok_cache *cache, unsigned long frames);
void gok_spare_put(struct gok_cache *cache, struct gok_span *span, struct hlist_head *dead);
void gok_spans_delete(struct gok_cache *cache, struct hlist_head *dead);
bool gok_spares_trim(struct gok_cache *cache, bool stale_only);

#endif /* GOK_CACHE_H */
