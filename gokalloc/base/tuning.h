/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The core's tuning constants. None of them decides whether a result is right. Each has
 * its reason, and in brackets the benchmark or test to run when it is changed: a section
 * of "make bench" with a row or plan, or a stage of "make test".
 */
#ifndef GOK_TUNING_H
#define GOK_TUNING_H

#include <linux/jiffies.h>
#include <linux/sizes.h>

/* Bins. */

/* A new bin has this many slots, or as many as fit in so many bytes. [life: wander] */
#define GOK_BIN_FIRST_SLOTS	4UL
#define GOK_BIN_FIRST_BYTES	SZ_16K
/* A full bin of the largest class absorbs a burst of 16 objects. [real: mid] */
#define GOK_BIN_MAX_BYTES	SZ_512K
/* Go's bound for a bin of stacks. [speed: stack-16K] */
#define GOK_STACK_BIN_BYTES	SZ_32K
/* A bin for the _nolock calls never ages, so it stays small. [nolock: batch-6000] */
#define GOK_NOLOCK_BIN_BYTES	SZ_64K
/* Each miss at the share raises that by so much, so only a busy CPU earns. [speed: mid] */
#define GOK_BIN_EARNED_BYTES	32
/* A cache that takes its own spans apart to make others earns this part. [speed: mid-first] */
#define GOK_SHED_EARNED_DIV	4
/* But no more than this part of what is live in its spans. [speed: mid-first] */
#define GOK_SWING_DIV		3
/* A miss lowers an aged bin's floor by this part of what lies below it. [life: wander] */
#define GOK_BIN_FLOOR_DIV	16
/* A CPU that has not refilled a bin for this long is at rest. [life: replace; real: pipe] */
#define GOK_REST_JIFFIES	(HZ / 200 + 1)

/* What one cache may hold. */

/* Its share is this, plus its part of an eighth of the heap. [life: wander; speed: batch] */
#define GOK_LEAST_SHARE		SZ_256K
#define GOK_SHARE_DIV		8
/* Its budget is its part of an eighth of the machine, up to this. [speed: batch-4000x20000] */
#define GOK_BUDGET_DIV		8
#define GOK_MAX_BUDGET		SZ_32M
/* A miss earns spares so many times its length, if they were turned away. [speed: large] */
#define GOK_SPARE_GAIN		4
/* Free slots beyond this part of the used, and these bytes, are a surplus. [scale: churn] */
#define GOK_SURPLUS_DIV		32
#define GOK_SURPLUS_BYTES	SZ_8K
/* A cache that still has spans frees its unused centrals once they are so many. [model] */
#define GOK_UNUSED_CENTRALS	8

/* Spans. */

/* A long span has at most this part of its central's frames, and so many slots. [tails] */
#define GOK_SPAN_GROWTH_DIV	8
#define GOK_LONG_SPAN_SLOTS	256
/* A run of unused frames is long if it would hold so many slots. [life: rare-bursts] */
#define GOK_LONG_RUN_SLOTS	12
/* A class's span wastes at most this part of itself, and a short one this. [life: cache-1416] */
#define GOK_SPAN_WASTE_DIV	64
#define GOK_SHORT_WASTE_DIV	32
/* A CPU gets descriptors from their pool this many at a time. [scale: large] */
#define GOK_DESC_BATCH		8
/* Go's longest run from a page cache, which has at most this part of its space. [scale: mid] */
#define GOK_PAGE_CACHE_RUN	16
#define GOK_PAGE_CACHE_DIV	64

/* Drop-ins. [dropin] */

/* A slab is longer until it has so many slots, and wastes at most this part of itself. */
#define GOK_SLAB_SLOTS		8
#define GOK_SLAB_WASTE_DIV	32
/* So many bytes are swept for each that is allocated, once this many are due. [selftests: slabs] */
#define GOK_SWEEP_PACE		4
#define GOK_SWEEP_BATCH		SZ_256K
/* A refill's most while the sweep is behind: well under what GOK_SWEEP_QUOTA frees one by one. */
#define GOK_SWEEP_RATION	8U
/* A call that may sleep then spends up to so many of those quotas. */
#define GOK_SWEEP_QUOTAS	256

/* Guarding a sample of the objects. [selftests: guard] */

/* One new object in so many is guarded, unless a parameter says otherwise. */
#define GOK_GUARD_RATE		8192
/* Poison costs by the byte, so an object is picked less often for each so many that it has. */
#define GOK_GUARD_PICK_BYTES	SZ_2K
/* Their spans may have so many bytes, and this many times their share of the heap by number. */
#define GOK_GUARD_BYTES		SZ_32K
#define GOK_GUARD_SHARE		32
/* Their metadata is about so much more. Of that, their stacks may grow to so many frames. */
#define GOK_GUARD_META_BYTES	SZ_32K
#define GOK_GUARD_SITE_FRAMES	2

/* Growing and shrinking. */

/* A heap grows by this part of itself, in blocks of up to this order. [life: grow] */
#define GOK_GROWTH_DIV		16
#define GOK_MAX_STEP_ORDER	6
/* Its frames are scattered if it has a chunk for every so many, and these more. [life: grow] */
#define GOK_SCATTERED_FRAMES	128
#define GOK_SCATTERED_CHUNKS	32
/* While it grows it keeps this part of itself idle, and so many frames. [life: phases] */
#define GOK_IDLE_DIV		16
#define GOK_IDLE_FRAMES		32
/* With idle blocks it may pass the most that it has had in use by this part. [life: buffers] */
#define GOK_HIGH_WATER_DIV	16
/* An idle range serves an object that leaves at most this part unused. [flat: ranges] */
#define GOK_RANGE_WASTE_DIV	10
/* Idle frames go back after so many intervals in which no load wanted them. [life: bursts] */
#define GOK_IDLE_INTERVALS	6
/* /proc/meminfo may be so many frames out, which saves most updates. [speed: batch] */
#define GOK_MEMINFO_FRAMES	256

/* Parts of a limit. reclaim/reclaim.h has what they add up to. [model; real: limit-*] */

/* A heap with less room is nearly full. That leaves time to fence its loose caches. */
#define GOK_NEARLY_FULL_DIV	4
/* All the bins together. */
#define GOK_BINS_DIV		4
/* The metadata of CPUs' caches, at about so much for each. */
#define GOK_CACHES_DIV		8
#define GOK_CACHE_BYTES		SZ_16K
/* What the worker keeps free, and the most that any reclaim has in hand at once. */
#define GOK_HEADROOM_DIV	16
/* The bins of one CPU's _nolock calls. */
#define GOK_NOLOCK_DIV		8
/* The pages that the quarantine keeps in use, or all those of a guarded sample. */
#define GOK_QUARANTINE_DIV	16
/* A pool of metadata that the heap can do without. */
#define GOK_OPTIONAL_POOL_DIV	64

/* Waiting. [selftests: limits] */

/* A call at the limit reclaims this often while others take what it frees. */
#define GOK_LIMIT_PASSES	16
/* All its waits come out of this, or with __GFP_NORETRY out of the second. */
#define GOK_LIMIT_TIMEOUT	HZ
#define GOK_NORETRY_TIMEOUT	(HZ / 5)
/* How long background work waits for a busy CPU, and how long an unclaimed fence lasts. */
#define GOK_SHORT_TIMEOUT	(HZ / 10)
/* A claim spins so often before it sleeps, which lets a running CPU take an interrupt. */
#define GOK_GATE_SPINS		2000
/* One that cannot sleep spins so often, and only for the interrupt. [bounds] */
#define GOK_FENCE_SPINS		200
/* A CPU leaves deferred work alone for so long once a quota is spent. [selftests: nolock] */
#define GOK_DEFER_PAUSE_NS	NSEC_PER_MSEC
/* And for longer after so many rounds, since a slow probe may use up the start of the pause. */
#define GOK_DEFER_LONG_PAUSE_NS	(4 * NSEC_PER_MSEC)
#define GOK_DEFER_ROUNDS	32

/*
 * Bounds on one call, which keep it to about 100,000 instructions. [bounds; tails]
 *
 * First the quotas, in instructions: for reclaim by a call that cannot sleep, for trading
 * idle memory as it grows the heap, for sweeping, and for one round of deferred work.
 */
#define GOK_RECLAIM_QUOTA	44000
#define GOK_TRADE_QUOTA		16000
#define GOK_SWEEP_QUOTA		24000
#define GOK_DEFER_QUOTA		30000
/* No promise covers a large object, and each attempt at one costs far more. */
#define GOK_LARGE_RECLAIM_QUOTA	12000
/* Reclaim asks whether it has enough after each so much of its quota. */
#define GOK_RECLAIM_SLICE	4000
/* Then what each piece of work takes from a quota: its instructions, rounded up. */
#define GOK_COST_LOOK		60	/* at a cache that has nothing */
#define GOK_COST_SLOT		200	/* moving one */
#define GOK_COST_SWEPT		50	/* taking an object from the kernel's free list */
#define GOK_COST_GUARDED	12000	/* the same if it is guarded, which unwinds the stack */
#define GOK_COST_STATE		2	/* or entry of the arena map, to read or write it */
#define GOK_COST_SPAN		1000	/* deleting or trimming one */
#define GOK_COST_PAGE		400	/* freeing one alone */
#define GOK_COST_BLOCK		3000	/* freeing one, and then for each of its pages: */
#define GOK_COST_BLOCK_PAGE	30
#define GOK_COST_INTERRUPT	1500	/* sending one, and spinning for it */
#define GOK_COST_ATTEMPT	2500	/* to allocate, that fails */
#define GOK_COST_GROWTH		6000	/* an allocation that makes a span */
/* Last the loops that have no quota. A refill visits so many spans, or states. */
#define GOK_FILL_SPANS		24
#define GOK_FILL_STATES		4096
/* A flush empties so many spans, or states, and each evicts so many spares. */
#define GOK_FLUSH_SPANS		6
#define GOK_FLUSH_STATES	2048
#define GOK_EVICT_SPANS		4
/* A bin is drained so many slots at a time. */
#define GOK_DRAIN_SLOTS		16
/* A thief looks at so many caches, locks so many in vain, and takes so many spans. */
#define GOK_STEAL_LOOKS		24
#define GOK_STEAL_TRIES		4
#define GOK_STEAL_SPANS		8
/* A search looks at so many idle blocks of a list, or places for an aligned run. */
#define GOK_BLOCK_LOOKS		8
#define GOK_ALIGNED_LOOKS	512
/* Only a caller that may sleep splits a longer block, releases one, or deletes a longer span. */
#define GOK_SPLIT_FRAMES	64
#define GOK_ATOMIC_BLOCK_FRAMES	2048UL
#define GOK_ATOMIC_SPAN_FRAMES	16384UL

#endif /* GOK_TUNING_H */
