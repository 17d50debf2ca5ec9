/* SPDX-License-Identifier: GPL-2.0 */
/* One allocator's calls. Each workload is compiled once for each, so a call is direct. */
#ifndef GOK_CALLS_H
#define GOK_CALLS_H

#include <linux/mempool.h>
#include <linux/vmalloc.h>

#include "bench.h"

/* The oldest release that BASE= may name lacks these. */
void *gokalloc_nolock(size_t size, gfp_t gfp);
void gokfree_nolock(const void *p);
#pragma weak gokalloc_nolock
#pragma weak gokfree_nolock

/* What the allocators that need making are made as. */
struct source {
	struct kmem_cache *cache;
	struct gok_kmem_cache *gok_cache;
	struct gok_heap *heap;
	mempool_t *pool;
};

bool heap_is_all_reserve(void);
int open_source(struct source *source, enum allocator a, size_t size);
void close_source(struct source *source);

static __always_inline void *get(enum allocator a, const struct source *source, size_t size)
{
	struct gok_stack stack;

	switch (a) {
	case GOKALLOC:
	case DEFAULT_HEAP:
		return gokalloc(size, GFP_KERNEL);
	case GOKZALLOC:
		return gokzalloc(size, GFP_KERNEL);
	case GOKVALLOC:
		return gokvalloc(size, GFP_KERNEL);
	case NAMED:
		return gok_heap_alloc(source->heap, size, GFP_KERNEL);
	case NAMED_V:
		return gok_heap_valloc(source->heap, size, GFP_KERNEL);
	case GOK_CACHE:
		return gok_kmem_cache_alloc(source->gok_cache, GFP_KERNEL);
	case TINY:
		return gokalloc_tiny(size, GFP_KERNEL);
	case STACK:
		return gok_stack_alloc(NULL, &stack, size, GFP_KERNEL) ? NULL : stack.lo;
	case KMALLOC:
		return kmalloc(size, GFP_KERNEL);
	case KZALLOC:
		return kzalloc(size, GFP_KERNEL);
	case KMEM_CACHE:
		return kmem_cache_alloc(source->cache, GFP_KERNEL);
	case KVMALLOC:
		return kvmalloc(size, GFP_KERNEL);
	case VMALLOC:
		return vmalloc(size);
	case MEMPOOL:
		return mempool_alloc(source->pool, GFP_KERNEL);
	case GOK_NOLOCK:
		return gokalloc_nolock(size, 0);
#ifdef kmalloc_nolock
	case KMALLOC_NOLOCK:
		return kmalloc_nolock(size, 0, NUMA_NO_NODE);
#endif
	default:
		OPTIMIZER_HIDE_VAR(size);
		return (void *)size;
	}
}

static __always_inline void put(enum allocator a, const struct source *source, void *p)
{
	struct gok_stack stack = { p };

	switch (a) {
	case GOKALLOC ... TINY:
	case DEFAULT_HEAP:
		return gokfree(p);
	case STACK:
		return gok_stack_free(&stack);
	case KMALLOC ... KZALLOC:
		return kfree(p);
	case KMEM_CACHE:
		return p ? kmem_cache_free(source->cache, p) : (void)0;
	case KVMALLOC:
		return kvfree(p);
	case VMALLOC:
		return vfree(p);
	case MEMPOOL:
		return mempool_free(p, source->pool);
	case GOK_NOLOCK:
		return gokfree_nolock(p);
#ifdef kmalloc_nolock
	case KMALLOC_NOLOCK:
		return kfree_nolock(p);
#endif
	default:
		asm volatile("" : : "r"(p) : "memory");
	}
}

/* Wait until each of @threads has called this as often. */
static inline void meet(atomic_t *arrivals, int threads)
{
	int target = roundup(atomic_inc_return(arrivals), threads);

	while (atomic_read_acquire(arrivals) < target)
		cond_resched();
}

static inline int compare_u64(const void *a, const void *b)
{
	return (*(u64 *)a > *(u64 *)b) - (*(u64 *)a < *(u64 *)b);
}

void run_threads(int (*fn)(void *), void *args, size_t stride, unsigned int threads);

#endif /* GOK_CALLS_H */
