/* SPDX-License-Identifier: GPL-2.0 */
/* Named heaps. Wherever a heap is an argument, NULL means the default heap. */
#ifndef _LINUX_GOKALLOC_HEAP_H
#define _LINUX_GOKALLOC_HEAP_H

#include <linux/bits.h>
#include <linux/gfp.h>
#include <linux/types.h>

struct gok_heap;

enum {
	GOK_HEAP_DEBUG		= BIT(0),	/* red zones, poison, call stacks */
	GOK_HEAP_COLLECTED	= BIT(1),	/* gok_heap_collect() is allowed */
	GOK_HEAP_ACCOUNT	= BIT(2),	/* charged to the creator's memory cgroup */
};

#define GOK_HEAP_NAME_MAX	63

/**
 * struct gok_heap_opts - how to make a heap
 * @limit: most bytes held, metadata included; 0 for no limit
 * @reserve: bytes taken at creation, in large blocks, and always kept
 * @flags: GOK_HEAP_DEBUG, GOK_HEAP_COLLECTED, GOK_HEAP_ACCOUNT
 */
struct gok_heap_opts {
	size_t limit;
	size_t reserve;
	unsigned int flags;
};

/**
 * struct gok_stats - what a heap has done and holds; exact when it is quiet
 * @allocs: objects and stacks allocated
 * @frees: objects and stacks freed
 * @failures: allocations that failed
 * @bad_frees: pointers that were refused
 * @live_objects: @allocs less @frees
 * @live_bytes: their usable sizes, added up
 * @held_bytes: all taken from the kernel, metadata included
 * @idle_bytes: held frames that are in no span
 * @metadata_bytes: the heap's own structures
 * @released_bytes: given back so far
 */
struct gok_stats {
	u64 allocs, frees, failures, bad_frees;
	u64 live_objects;
	u64 live_bytes;
	u64 held_bytes;
	u64 idle_bytes;
	u64 metadata_bytes;
	u64 released_bytes;
};

/**
 * gok_heap_create() - make a heap
 * @name: 1 to 63 of ``A-Za-z0-9_.-``, starting with a letter or digit; copied
 * @opts: its limit, reserve and flags; NULL for none
 *
 * Context: Process context. Sleeps, and allocates with GFP_KERNEL.
 * Return: The heap, or an ERR_PTR: -EEXIST, -ENOMEM, or -EINVAL for a bad name,
 *         unknown flags or a reserve above the limit.
 */
struct gok_heap *gok_heap_create(const char *name, const struct gok_heap_opts *opts);

/**
 * gok_heap_destroy() - give back all of a heap, and log what it leaked
 * @heap: the heap; NULL and an ERR_PTR are ignored
 *
 * Waits for the heap's gokfree_rcu() calls. A collected heap logs no leaks.
 *
 * Context: Process context. Sleeps. Nothing else may be using the heap.
 * Return: How many objects were still live.
 */
size_t gok_heap_destroy(struct gok_heap *heap);

/**
 * gok_heap_alloc() - gokalloc() from a heap
 * @heap: the heap
 * @size: bytes wanted
 * @gfp: allocation flags; only __GFP_NOFAIL passes the heap's limit
 *
 * Context: Wherever kmalloc() may be called with @gfp.
 * Return: As gokalloc().
 */
void *gok_heap_alloc(struct gok_heap *heap, size_t size, gfp_t gfp) __alloc_size(2);

/**
 * gok_heap_zalloc() - gok_heap_alloc(), zeroed
 * @heap: the heap
 * @size: bytes wanted
 * @gfp: allocation flags
 *
 * Context: Wherever kmalloc() may be called with @gfp.
 * Return: As gokalloc().
 */
static inline __alloc_size(2) void *gok_heap_zalloc(struct gok_heap *heap, size_t size, gfp_t gfp)
{
	return gok_heap_alloc(heap, size, gfp | __GFP_ZERO);
}

/**
 * gok_heap_valloc() - gokvalloc() from a heap
 * @heap: the heap
 * @size: bytes wanted
 * @gfp: allocation flags
 *
 * Context: As gokvalloc().
 * Return: As gokalloc().
 */
void *gok_heap_valloc(struct gok_heap *heap, size_t size, gfp_t gfp) __alloc_size(2);

/**
 * gok_heap_alloc_tiny() - gokalloc_tiny() from a heap
 * @heap: the heap
 * @size: bytes wanted
 * @gfp: allocation flags
 *
 * Context: Wherever kmalloc() may be called with @gfp.
 * Return: As gokalloc().
 */
void *gok_heap_alloc_tiny(struct gok_heap *heap, size_t size, gfp_t gfp) __alloc_size(2);

/**
 * gok_heap_alloc_nolock() - gokalloc_nolock() from a heap
 * @heap: the heap
 * @size: bytes wanted
 * @gfp: 0, __GFP_ZERO or __GFP_NOWARN
 *
 * Context: Any.
 * Return: As gokalloc().
 */
void *gok_heap_alloc_nolock(struct gok_heap *heap, size_t size, gfp_t gfp) __alloc_size(2);

/**
 * gok_heap_set_limit() - change the most that a heap may hold
 * @heap: the heap
 * @limit: bytes, metadata included; 0 for no limit
 *
 * A limit below what is live is accepted. The heap then gives back what it can,
 * and does not grow until it is under the limit.
 *
 * Context: Process context. May sleep.
 * Return: 0, or -EINVAL for a limit below the heap's reserve.
 */
int gok_heap_set_limit(struct gok_heap *heap, size_t limit);

/**
 * gok_heap_shrink() - empty every CPU's caches and give back all that can go
 * @heap: the heap
 *
 * Context: Process context. Sleeps.
 * Return: The bytes given back.
 */
size_t gok_heap_shrink(struct gok_heap *heap);

/**
 * gok_heap_stats() - read a heap's counters
 * @heap: the heap
 * @stats: filled in
 *
 * Context: Any. Takes no lock; its cost grows with the number of CPUs.
 */
void gok_heap_stats(struct gok_heap *heap, struct gok_stats *stats);

#endif /* _LINUX_GOKALLOC_HEAP_H */
