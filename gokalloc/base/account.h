/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The base tier has what all the others use: locks, counters, metadata pools,
 * and the account that every byte of a heap is charged to.
 *
 * Bytes are charged before the kernel is asked for them, so a heap never holds
 * more than its limit, even for a moment. They are uncharged only as the kernel
 * gets them back. The account has no lock.
 */
#ifndef GOK_ACCOUNT_H
#define GOK_ACCOUNT_H

#include <linux/atomic.h>
#include <linux/gfp.h>
#include <linux/gokalloc/heap.h>
#include <linux/jiffies.h>
#include <linux/percpu.h>

#include "base/frame.h"
#include "base/grace.h"
#include "base/lock.h"

struct gok_objects;

/* For memory we can do without: no reclaim, no kswapd, no emergency reserves. */
#define GOK_GFP_OPTIONAL	(__GFP_NOWARN | __GFP_NORETRY | __GFP_NOMEMALLOC)

/* Room under a limit for the metadata that one allocation can need. */
#define GOK_META_SLACK		(8 * GOK_FRAME_SIZE)

/*
 * Metadata up to this size comes from kmalloc(), so that a small heap needs no frame for each
 * kind. Larger items would each make SLUB start a slab of many pages on every CPU.
 */
#define GOK_SMALL_META		192

/* What a heap holds is noted this often, for a minute. */
#define GOK_TICK		(10UL * HZ)
#define GOK_NR_TICKS		7

/* What the bins do not count. A gauge goes down as well as up. */
enum gok_counter {
	GOK_LARGE_ALLOCS,
	GOK_LARGE_FREES,
	GOK_LARGE_BYTES,	/* gauge */
	GOK_LARGE_TAIL_BYTES,	/* gauge: the rest of their spans */
	GOK_LARGE_POOL_HITS,
	GOK_OTHER_STACKS,	/* gauge: those outside the stack classes */
	GOK_TINY_ALLOCS,
	GOK_TINY_FREES,
	GOK_TINY_BYTES,		/* gauge */
	GOK_REDZONE_BYTES,	/* gauge */
	GOK_ROUNDING_BYTES,	/* gauge: as the live samples estimate it */
	GOK_CACHE_MISSES,
	GOK_PAGECACHE_HITS,
	GOK_PAGECACHE_MISSES,
	GOK_REMOTE_FREES,
	GOK_CENTRAL_LOCKS,	/* times that a CPU took the lock of a cache not its own */
	GOK_NR_CPU_COUNTERS,

	/* These are too rare to need a copy on each CPU. */
	GOK_FAILURES = GOK_NR_CPU_COUNTERS,
	GOK_BAD_FREES,
	GOK_KERNEL_FREES,
	GOK_CORRUPTIONS,
	GOK_GROWTHS,
	GOK_SCAVENGER_RUNS,
	GOK_SCAVENGER_BYTES,
	GOK_SHRINKER_BYTES,
	GOK_COLLECTIONS,
	GOK_COLLECTED,
	GOK_STOLEN_SPANS,
	GOK_DROPPED_RECORDS,
	GOK_GUARDED_ALLOCS,
	GOK_GUARDED_FRAMES,	/* gauge: in guarded spans */
	GOK_KERNEL_REFUSALS,	/* of requests for memory */
	/* A drop-in's calls that the kernel served, by the reason. */
	GOK_STAYED_FLAGS,
	GOK_STAYED_KEPT,
	GOK_STAYED_CACHE,
	GOK_STAYED_SIZE,
	GOK_STAYED_BYTES,	/* gauge: the live objects of those calls */
	GOK_NR_COUNTERS
};

/* Every possible CPU has this, whether it uses the heap or not. */
struct gok_account_cpu {
	unsigned long counters[GOK_NR_CPU_COUNTERS];
	long until_sample;	/* bytes; see sampler.h */
	long until_guard;	/* objects; likewise */
	u64 random;
};

struct gok_account {
	struct gok_account_cpu __percpu *cpu;
	size_t limit;			/* SIZE_MAX if there is none; read by gok_limit() */
	size_t reserve;
	struct gok_objects *objects;	/* the way from a span to the tiers above it */
	unsigned int flags;		/* GOK_HEAP_* */
	unsigned int guard_rate;	/* one new object in so many is guarded; 0 for none */
	bool slabs;			/* its spans are slabs too; see dropin/hooks.h */
	struct mem_cgroup *memcg;	/* NULL unless the heap is charged to one */
	char name[GOK_HEAP_NAME_MAX + 1];

	atomic_long_t held ____cacheline_aligned_in_smp;
	atomic_long_t metadata;		/* part of held */
	atomic_long_t released;
	atomic_long_t peak;		/* of held, up to the last release */
	unsigned long tick;		/* the last that has been noted: jiffies / GOK_TICK */
	size_t held_at[GOK_NR_TICKS];	/* by tick, as a ring */
	atomic_long_t counters[GOK_NR_COUNTERS - GOK_NR_CPU_COUNTERS];
	struct list_head unused_arenas;	/* see pages/arena.c */
	struct gok_grace grace;		/* RCU callbacks */
	struct gok_grace deferred;	/* frees in flight: deferred ones, and drains of bins */
};

/* Whether every new object is to be guarded. */
static inline bool gok_guards_all(const struct gok_account *account)
{
	return READ_ONCE(account->guard_rate) == 1;
}

/* Whether every span of the heap is a guarded one. */
static inline bool gok_is_debug(const struct gok_account *account)
{
	return account->flags & GOK_HEAP_DEBUG;
}

/* Whether the heap has work that waits for a grace period, or a free that is put off. */
static inline bool gok_has_pending_work(const struct gok_account *account)
{
	return gok_grace_pending(&account->grace) || gok_grace_pending(&account->deferred);
}

static __always_inline void gok_count(struct gok_account *account, enum gok_counter counter, long n)
{
	if (counter < GOK_NR_CPU_COUNTERS)
		this_cpu_add(account->cpu->counters[counter], n);
	else
		atomic_long_add(n, &account->counters[counter - GOK_NR_CPU_COUNTERS]);
}

int gok_account_init(struct gok_account *account, const char *name,
		     const struct gok_heap_opts *opts);
void gok_account_destroy(struct gok_account *account);
unsigned long gok_counter(const struct gok_account *account, enum gok_counter counter);
size_t gok_peak(const struct gok_account *account);
size_t gok_held_a_minute_ago(struct gok_account *account);
void gok_release(struct gok_account *account, size_t bytes);
void __gok_checkpoint(struct gok_account *account);

struct page *gok_alloc_pages(struct gok_account *account, int nid, gfp_t gfp, unsigned int order);
void gok_count_unreclaimable(int nid, long pages);
void *gok_meta_frame(struct gok_account *account, int nid, gfp_t gfp);
void *__gok_meta_frame(struct mem_cgroup *memcg, int nid, gfp_t gfp);
void gok_meta_frame_free(void *frame);
void *gok_meta_alloc(struct gok_account *account, size_t size, int nid, gfp_t gfp);
void gok_meta_free(struct gok_account *account, const void *p, size_t size);

static inline void *gok_meta_zalloc(struct gok_account *account, size_t size)
{
	return gok_meta_alloc(account, size, NUMA_NO_NODE, GFP_KERNEL | __GFP_ZERO);
}

/* The caller's say in how hard to try, without its say in what the frames are. */
static inline gfp_t gok_frame_gfp(gfp_t gfp)
{
	if (!gfpflags_allow_blocking(gfp))
		gfp &= ~__GFP_NOFAIL;
	return gfp & ~(GFP_ZONEMASK | __GFP_ZERO | __GFP_COMP | __GFP_ACCOUNT | __GFP_RECLAIMABLE);
}

static inline gfp_t gok_meta_gfp(gfp_t gfp)
{
	return gok_frame_gfp(gfp) & ~__GFP_THISNODE;
}

/* It may change at any time. A charge that passed the old one stands. */
static inline size_t gok_limit(const struct gok_account *account)
{
	return READ_ONCE(account->limit);
}

static inline bool gok_limited(const struct gok_account *account)
{
	return gok_limit(account) != SIZE_MAX;
}

/* The part of the limit that is not the reserve's. */
static inline size_t gok_open_limit(const struct gok_account *account)
{
	return gok_limit(account) - account->reserve;
}

static inline size_t gok_held(const struct gok_account *account)
{
	return atomic_long_read(&account->held);
}

/* The bytes that the limit has left. */
static inline size_t gok_room(const struct gok_account *account)
{
	size_t limit = gok_limit(account);

	return limit - min(gok_held(account), limit);
}

/* The room that an object of @size may need: its pages, their arenas, and other metadata. */
static inline size_t gok_room_for(size_t size)
{
	return PAGE_ALIGN(size + size / 128) + GOK_META_SLACK;
}

static inline bool gok_is_nearly_full(const struct gok_account *account)
{
	return gok_limited(account) &&
	       gok_room(account) < gok_open_limit(account) / GOK_NEARLY_FULL_DIV;
}

/* This comes before each change to what is held, so a quiet heap needs no timer. */
static inline void gok_checkpoint(struct gok_account *account)
{
	if (unlikely(jiffies - READ_ONCE(account->tick) * GOK_TICK >= GOK_TICK))
		__gok_checkpoint(account);
}

static inline bool gok_charge(struct gok_account *account, size_t bytes, gfp_t gfp)
{
	long held = atomic_long_read(&account->held);

	gok_checkpoint(account);
	do {
		if (held + bytes > gok_limit(account) && !(gfp & __GFP_NOFAIL))
			return false;
	} while (!atomic_long_try_cmpxchg(&account->held, &held, held + bytes));
	return true;
}

/* Undo a charge that the kernel then refused to meet. */
static inline void gok_uncharge(struct gok_account *account, size_t bytes)
{
	atomic_long_sub(bytes, &account->held);
}

static inline bool gok_charge_meta(struct gok_account *account, size_t bytes, gfp_t gfp)
{
	if (!gok_charge(account, bytes, gfp))
		return false;
	atomic_long_add(bytes, &account->metadata);
	return true;
}

static inline void gok_uncharge_meta(struct gok_account *account, size_t bytes)
{
	atomic_long_sub(bytes, &account->metadata);
	gok_uncharge(account, bytes);
}

static inline void gok_release_meta(struct gok_account *account, size_t bytes)
{
	atomic_long_sub(bytes, &account->metadata);
	gok_release(account, bytes);
}

#endif /* GOK_ACCOUNT_H */
