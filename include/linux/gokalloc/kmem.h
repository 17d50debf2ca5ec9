/* SPDX-License-Identifier: GPL-2.0 */
/* Object caches: kmem_cache, inside a heap and its limit. */
#ifndef _LINUX_GOKALLOC_KMEM_H
#define _LINUX_GOKALLOC_KMEM_H

#include <linux/bits.h>
#include <linux/gfp.h>
#include <linux/types.h>

struct gok_heap;
struct gok_kmem_cache;

/* A freed object stays one of its cache's for a grace period, though it may be reused. */
#define GOK_KMEM_TYPESAFE_BY_RCU	BIT(0)

/**
 * gok_kmem_cache_create() - make a cache for objects of one size
 * @heap: the heap, or NULL for the default one
 * @name: for debugfs and reports; the first 63 characters are copied
 * @size: bytes in an object, at most KMALLOC_MAX_SIZE
 * @align: a power of two, or 0 for a word; a slot is @size rounded up to this
 * @flags: GOK_KMEM_TYPESAFE_BY_RCU, or 0
 * @ctor: runs once for each slot, as its frames join the cache; may be NULL
 *
 * A freed object keeps its bytes until its frames leave the cache. @ctor runs in
 * the context of an allocation, so it must not sleep.
 *
 * Context: Process context. Sleeps.
 * Return: The cache, or an ERR_PTR: -EINVAL, -ENOMEM, or -ENOSPC if the heap has
 *         115 caches already.
 */
struct gok_kmem_cache *gok_kmem_cache_create(struct gok_heap *heap, const char *name, size_t size,
					     size_t align, unsigned int flags,
					     void (*ctor)(void *));

/**
 * gok_kmem_cache_alloc() - allocate an object, which gokfree() and its kin free
 * @cache: the cache
 * @gfp: allocation flags; __GFP_ZERO is ignored if the cache has a constructor
 *
 * Context: Wherever kmem_cache_alloc() may be called with @gfp.
 * Return: The object, or NULL.
 */
void *gok_kmem_cache_alloc(struct gok_kmem_cache *cache, gfp_t gfp);

/**
 * gok_kmem_cache_destroy() - end a cache, and log and free what it leaked
 * @cache: the cache; NULL and an ERR_PTR are ignored
 *
 * Waits for the heap's gokfree_rcu() calls. Call it before the heap is destroyed.
 *
 * Context: Process context. Sleeps. Nothing else may be using the cache.
 * Return: How many objects were still live.
 */
size_t gok_kmem_cache_destroy(struct gok_kmem_cache *cache);

#endif /* _LINUX_GOKALLOC_KMEM_H */
