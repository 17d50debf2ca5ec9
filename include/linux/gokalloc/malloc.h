/* SPDX-License-Identifier: GPL-2.0 */
/* The kmalloc-like family, which allocates from the heap named "default". */
#ifndef _LINUX_GOKALLOC_MALLOC_H
#define _LINUX_GOKALLOC_MALLOC_H

#include <linux/overflow.h>
#include <linux/slab.h>
#include <linux/types.h>

/**
 * gokalloc() - allocate physically contiguous memory
 * @size: bytes wanted, at most KMALLOC_MAX_SIZE
 * @gfp: as for kmalloc(), but __GFP_DMA and __GFP_DMA32 are refused
 *
 * The object is aligned to ARCH_KMALLOC_MINALIGN, and to the largest power of
 * two that divides @size, up to PAGE_SIZE.
 *
 * Context: Wherever kmalloc() may be called with @gfp.
 * Return: The object, ZERO_SIZE_PTR if @size is 0, or NULL.
 */
void *gokalloc(size_t size, gfp_t gfp) __alloc_size(1);

/**
 * gokzalloc() - gokalloc(), zeroed
 * @size: bytes wanted
 * @gfp: allocation flags
 *
 * Context: Wherever kmalloc() may be called with @gfp.
 * Return: As gokalloc().
 */
static inline __alloc_size(1) void *gokzalloc(size_t size, gfp_t gfp)
{
	return gokalloc(size, gfp | __GFP_ZERO);
}

/**
 * gokalloc_array() - allocate an array
 * @n: number of elements
 * @size: bytes in each
 * @gfp: allocation flags
 *
 * Context: Wherever kmalloc() may be called with @gfp.
 * Return: As gokalloc(); NULL if @n * @size overflows.
 */
static inline __alloc_size(1, 2) void *gokalloc_array(size_t n, size_t size, gfp_t gfp)
{
	size_t bytes;

	if (unlikely(check_mul_overflow(n, size, &bytes)))
		return NULL;
	return gokalloc(bytes, gfp);
}

/**
 * gokcalloc() - gokalloc_array(), zeroed
 * @n: number of elements
 * @size: bytes in each
 * @gfp: allocation flags
 *
 * Context: Wherever kmalloc() may be called with @gfp.
 * Return: As gokalloc_array().
 */
static inline __alloc_size(1, 2) void *gokcalloc(size_t n, size_t size, gfp_t gfp)
{
	return gokalloc_array(n, size, gfp | __GFP_ZERO);
}

/**
 * gokalloc_node() - allocate on a NUMA node
 * @size: bytes wanted
 * @gfp: allocation flags; __GFP_THISNODE forbids every other node
 * @node: the node to prefer, or NUMA_NO_NODE for the local one
 *
 * Context: Wherever kmalloc() may be called with @gfp.
 * Return: As gokalloc().
 */
void *gokalloc_node(size_t size, gfp_t gfp, int node) __alloc_size(1);

/**
 * gokalloc_aligned() - allocate with a given alignment
 * @size: bytes wanted
 * @align: a power of two, at most KMALLOC_MAX_SIZE
 * @gfp: allocation flags
 *
 * Context: Wherever kmalloc() may be called with @gfp.
 * Return: As gokalloc(); NULL for any other @align.
 */
void *gokalloc_aligned(size_t size, size_t align, gfp_t gfp) __alloc_size(1);

/**
 * gokrealloc() - resize an object, in place if possible, within its own heap
 * @p: the object, or NULL to allocate from the default heap
 * @size: its new size; 0 frees it
 * @gfp: allocation flags; __GFP_ZERO works if every call on @p had it
 *
 * Context: Wherever kmalloc() may be called with @gfp.
 * Return: The object, ZERO_SIZE_PTR if @size is 0, or NULL with @p untouched.
 */
void * __must_check gokrealloc(const void *p, size_t size, gfp_t gfp) __realloc_size(2);

/**
 * gokvalloc() - allocate memory that may be only virtually contiguous
 * @size: bytes wanted, at most INT_MAX
 * @gfp: allocation flags
 *
 * Context: Wherever kmalloc() may be called with @gfp. A call that may not
 *          sleep gets memory already held, or contiguous frames.
 * Return: As gokalloc().
 */
void *gokvalloc(size_t size, gfp_t gfp) __alloc_size(1);

/**
 * gokvzalloc() - gokvalloc(), zeroed
 * @size: bytes wanted
 * @gfp: allocation flags
 *
 * Context: As gokvalloc().
 * Return: As gokalloc().
 */
static inline __alloc_size(1) void *gokvzalloc(size_t size, gfp_t gfp)
{
	return gokvalloc(size, gfp | __GFP_ZERO);
}

/**
 * gokvrealloc() - gokrealloc() into memory that may be only virtually contiguous
 * @p: the object, or NULL
 * @size: its new size; 0 frees it
 * @gfp: allocation flags
 *
 * Context: As gokvalloc().
 * Return: As gokrealloc().
 */
void * __must_check gokvrealloc(const void *p, size_t size, gfp_t gfp) __realloc_size(2);

/**
 * gokalloc_tiny() - allocate pointer-free data, packed with its neighbours
 * @size: bytes wanted; from 16 up, this is gokalloc()
 * @gfp: allocation flags
 *
 * The object is aligned to 8, 4 or 2 where that divides @size. It shares a
 * cache line with others, so it is not for DMA.
 *
 * Context: Wherever kmalloc() may be called with @gfp.
 * Return: As gokalloc().
 */
void *gokalloc_tiny(size_t size, gfp_t gfp) __alloc_size(1);

/**
 * gokstrdup() - copy a string into a tiny object
 * @s: the string, or NULL
 * @gfp: allocation flags
 *
 * Context: Wherever kmalloc() may be called with @gfp.
 * Return: The copy; NULL on failure, or if @s is NULL.
 */
char *gokstrdup(const char *s, gfp_t gfp) __malloc;

/**
 * gokmemdup() - copy memory into a new object
 * @src: what to copy
 * @size: how many bytes
 * @gfp: allocation flags
 *
 * Context: Wherever kmalloc() may be called with @gfp.
 * Return: As gokalloc().
 */
void *gokmemdup(const void *src, size_t size, gfp_t gfp) __realloc_size(2);

/**
 * gokalloc_bulk() - allocate several objects of one size, or none
 * @size: bytes in each
 * @gfp: allocation flags
 * @n: how many
 * @p: where to store them
 *
 * Context: Wherever kmalloc() may be called with @gfp.
 * Return: Whether all @n were allocated.
 */
bool __must_check gokalloc_bulk(size_t size, gfp_t gfp, size_t n, void **p);

/**
 * gokfree_bulk() - gokfree() several objects, of any sizes and heaps
 * @n: how many
 * @p: the objects
 *
 * Context: Wherever kfree() may be called. Never sleeps.
 */
void gokfree_bulk(size_t n, void **p);

/**
 * gokfree() - free an object of any heap
 * @p: the object, NULL or ZERO_SIZE_PTR
 *
 * Anything else is refused, logged and counted in bad_frees.
 *
 * Context: Wherever kfree() may be called. Never sleeps.
 */
void gokfree(const void *p);

/**
 * gokfree_sensitive() - zero an object and free it
 * @p: as for gokfree()
 *
 * Context: Wherever kfree() may be called. Never sleeps.
 */
void gokfree_sensitive(const void *p);

/**
 * gokalloc_nolock() - allocate without taking a lock
 * @size: bytes wanted, at most 32 KiB
 * @gfp: 0, __GFP_ZERO or __GFP_NOWARN; any other flag is refused
 *
 * The object comes from a cache that this CPU keeps of each size that it has
 * been asked for. With interrupts off, the first call for a size may find none,
 * and so may a burst that is longer than any before. The object is aligned as
 * gokalloc()'s, but goksize() may be that of a larger class.
 *
 * Context: Any: an NMI, under any lock, or a probe on gokalloc's own code.
 * Return: As gokalloc().
 */
void *gokalloc_nolock(size_t size, gfp_t gfp) __alloc_size(1);

/**
 * gokfree_nolock() - gokfree() without taking a lock
 * @p: as for gokfree(), however it was allocated
 *
 * The free may be left to a worker, and the report of a bad pointer until interrupts are on.
 *
 * Context: Any.
 */
void gokfree_nolock(const void *p);

void __gokfree_rcu(const void *p, size_t head_offset);

/**
 * gokfree_rcu() - free an object after an RCU grace period
 * @ptr: as for gokfree()
 * @member: the name of the struct rcu_head in it
 *
 * Context: Wherever kfree_rcu() may be called. Never sleeps.
 */
#define gokfree_rcu(ptr, member) do {						\
	typeof(ptr) __gok_p = (ptr);						\
										\
	BUILD_BUG_ON(!__same_type(__gok_p->member, struct rcu_head));		\
	__gokfree_rcu(__gok_p, offsetof(typeof(*__gok_p), member));		\
} while (0)

#ifdef DEFINE_FREE
DEFINE_FREE(gokfree, void *, gokfree(IS_ERR(_T) ? NULL : _T))
#endif

/**
 * goksize() - the usable size of an object
 * @p: as for gokfree()
 *
 * FORTIFY_SOURCE knows only the size that was asked for. To use the rest, ask
 * for gokalloc_size_roundup() bytes, or pass through gokrealloc(). A guarded
 * object has only the size that was asked for, as one of KFENCE's has.
 *
 * Context: Any but NMI. Never sleeps.
 * Return: The size; 0 for NULL, ZERO_SIZE_PTR and a refused pointer.
 */
size_t goksize(const void *p);

/**
 * gokalloc_size_roundup() - the most that gokalloc() gives at the same cost
 * @size: bytes wanted
 *
 * Context: Any.
 * Return: The class size, whole frames above 32 KiB, or @size if it is too big.
 */
size_t gokalloc_size_roundup(size_t size);

/**
 * gokalloc_owns() - whether an address lies in frames that a heap holds
 * @p: any value at all
 *
 * Context: Any.
 * Return: True for live objects and for free space alike.
 */
bool gokalloc_owns(const void *p);

/**
 * gok_dump_obj() - log what an address points into, as mem_dump_obj() does
 * @p: any value at all
 *
 * Logs the heap, the object's size, the offset, whether the object is live, and
 * the call stacks of its allocation and free where those are known.
 *
 * Context: Any. Takes no lock.
 * Return: False, with nothing logged, if no heap holds that address.
 */
bool gok_dump_obj(const void *p);

/**
 * gok_not_leak() - tell the scan for leaks that an object is in use
 * @p: a live object; NULL and ZERO_SIZE_PTR are ignored
 *
 * As with kmemleak_not_leak(), a scan never reports the object, and still
 * follows the pointers in it. That lasts until it is freed, or moved by a realloc.
 * A scan takes a block of tiny objects as one, so all of such a block is excused.
 *
 * Context: Wherever gokfree() may be called.
 */
void gok_not_leak(const void *p);

#endif /* _LINUX_GOKALLOC_MALLOC_H */
