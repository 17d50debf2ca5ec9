/* SPDX-License-Identifier: GPL-2.0 */
/* What a heap is made of: one of each layer, per CPU, per node or for all. */
#ifndef GOK_INSTANCE_H
#define GOK_INSTANCE_H

#include <linux/gokalloc.h>
#include <linux/mutex.h>
#include <linux/percpu.h>
#include <linux/prandom.h>
#include <linux/workqueue.h>

#include "cache/bin.h"
#include "cache/spare.h"
#include "pages/pagecache.h"
#include "object/site.h"
#include "pages/space.h"

/* What the bins do not count. A gauge goes down as well as up. */
enum gok_counter {
	GOK_FAILURES,
	GOK_BAD_FREES,
	GOK_CORRUPTIONS,
	GOK_LARGE_ALLOCS,
	GOK_LARGE_FREES,
	GOK_LARGE_BYTES,	/* gauge */
	GOK_LARGE_TAIL_BYTES,	/* gauge */
	GOK_LARGE_POOL_HITS,
	GOK_OTHER_STACKS,	/* gauge: those outside the stack classes */
	GOK_TINY_ALLOCS,
	GOK_TINY_FREES,
	GOK_TINY_BYTES,		/* gauge */
	GOK_REDZONE_BYTES,	/* gauge */
	GOK_CACHE_MISSES,
	GOK_DEPOT_HITS,
	GOK_DEPOT_MISSES,
	GOK_PAGECACHE_HITS,
	GOK_PAGECACHE_MISSES,
	GOK_REMOTE_FREES,
	GOK_GROWTHS,
	GOK_SCAVENGER_RUNS,
	GOK_SCAVENGER_BYTES,
	GOK_SHRINKER_BYTES,
	GOK_COLLECTIONS,
	GOK_COLLECTED,
	GOK_NR_COUNTERS
};

struct gok_cpu {
	struct gok_cache cache;
	struct gok_pagecache pages;
	struct rnd_state random;	/* for the profiler */
	unsigned long counters[GOK_NR_COUNTERS];
};

struct gok_node {
	struct gok_heap *heap;
	struct gok_central *centrals[GOK_NR_CLASSES];	/* made on first use, then kept */
	struct gok_node *spill;		/* where our last span came from, if elsewhere */

	struct gok_space space ____cacheline_aligned_in_smp;
	struct gok_fixalloc descs[GOK_NR_DESC_POOLS];
	struct gok_fixalloc central_pool;
	struct gok_large_pool large;
	atomic_long_t depot_bytes ____cacheline_aligned_in_smp;
	unsigned int shedding;		/* the class whose depot last gave way to a new span */
};

struct gok_heap {
	/* Fixed at creation, but for fast_max. */
	struct gok_cpu __percpu *cpu;
	size_t fast_max;		/* GOK_MAX_SMALL, or 0 to close the fast path */
	size_t magazine_bytes;		/* most that one magazine holds */
	size_t depot_bytes;		/* most that one node's depots hold */
	size_t pool_bytes;		/* most that one node's large pool holds */
	size_t reserve;
	unsigned int flags;
	struct gok_debug *debug;
	struct gok_node **nodes;	/* one for each possible node */
	char name[GOK_HEAP_NAME_MAX + 1];

	struct gok_account account ____cacheline_aligned_in_smp;

	struct gok_space mapped;
	struct mutex range_mutex;	/* guards ranges */
	struct list_head ranges;

	struct gok_sites sites;
	atomic_t fail_nth;		/* allocations until an injected failure */
	bool collecting;
	bool used_rcu;			/* gokfree_rcu() callbacks may be pending */

	struct delayed_work scavenger;
	struct work_struct unmapper;
	struct shrinker *shrinker;
	struct notifier_block oom;
	struct hlist_node cpuhp;
	struct dentry *debugfs;
	struct list_head link;		/* in gok_heaps */
};

extern struct gok_heap *gok_default_heap;

static __always_inline struct gok_heap *gok_heap_or_default(struct gok_heap *heap)
{
	return heap ?: gok_default_heap;
}

#define gok_count(heap, counter, n)	this_cpu_add((heap)->cpu->counters[counter], n)

static inline unsigned long gok_counter(struct gok_heap *heap, enum gok_counter counter)
{
	unsigned long sum = 0;
	int cpu;

	for_each_possible_cpu(cpu)
		sum += gok_peek(per_cpu_ptr(heap->cpu, cpu)->counters[counter]);
	return sum;
}

static inline struct gok_node *gok_local_node(struct gok_heap *heap)
{
	return raw_cpu_read(heap->cpu->cache.node);
}

/* Step through a heap's spaces: those of its nodes, and last the mapped one. */
static inline struct gok_space *gok_next_space(struct gok_heap *heap, struct gok_space *space)
{
	unsigned int nid;

	if (space == &heap->mapped)
		return NULL;
	nid = space ? next_node(space->nid, node_possible_map) : first_node(node_possible_map);
	return nid < nr_node_ids ? &heap->nodes[nid]->space : &heap->mapped;
}

#define gok_for_each_space(heap, space) \
	for (space = gok_next_space(heap, NULL); space; space = gok_next_space(heap, space))

#endif /* GOK_INSTANCE_H */
