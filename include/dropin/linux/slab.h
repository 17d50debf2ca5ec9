/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Drop-in mode. This stands in front of the kernel's <linux/slab.h>, so it is
 * read just when that would be, after the module's own pr_fmt and the like.
 * The typed forms, kmalloc_obj() and its kin, expand to the macros below.
 */
#ifndef _GOKALLOC_DROPIN_SLAB_H
#define _GOKALLOC_DROPIN_SLAB_H

#include_next <linux/slab.h>

/* Whatever declares a name that we take over must be read first. */
#include <linux/rcupdate.h>
#include <linux/string.h>
#include <linux/moduleparam.h>

#include <linux/gokalloc/dropin.h>
#include <linux/gokalloc/malloc.h>

#ifdef GOKALLOC_DROPIN_ACCOUNTED
#define __GOK_OPS		gok_dropin_accounted_ops
#define __GOK_GFP_KERNELS	__GFP_DMA
#else
#define __GOK_OPS		gok_dropin_ops
#define __GOK_GFP_KERNELS	(__GFP_DMA | __GFP_ACCOUNT)
#endif

/* One for the whole module. gokalloc finds it by a parameter that sysfs never shows. */
extern struct gok_heap *__gok_heap;
struct gok_heap *__gok_heap __weak;
__module_param_call("", gokalloc_limit, &__GOK_OPS, &__gok_heap, 0, -1, 0);

#ifdef GOKALLOC_KEEP_KMALLOC
enum { __gok_keep = 1 };
#else
enum { __gok_keep = 0 };
#endif

/* Keep the allocations in @call on kmalloc. */
#define GOK_KMALLOC(call)	({ enum { __gok_keep = 1 }; (call); })

/* The author has dealt with the build's warning about @function. It may stand in any scope. */
#define GOK_SETTLED(function)	asm(".set __gok_settled_" #function ", 1")

/* What an inline function of the kernel's allocates, the kernel may well free. */
#define __GOK_HEAP	(__gok_keep || __gok_in_kernel_header() ? GOK_KERNEL_HEAP : __gok_heap)

/* A request that is known to be the kernel's goes there inline, as it did before. */
static __always_inline __alloc_size(2) void *__gok_kmalloc(struct gok_heap *heap, size_t size,
							   gfp_t gfp, int node)
{
	bool kept = heap == GOK_KERNEL_HEAP, flagged = gfp & __GOK_GFP_KERNELS;

	if ((__builtin_constant_p(kept) && kept) || (__builtin_constant_p(flagged) && flagged))
		return node == NUMA_NO_NODE ? kmalloc(size, gfp) : kmalloc_node(size, gfp, node);
	return gok_dropin_kmalloc(heap, size, gfp, node);
}

/* An array whose size overflows reaches neither allocator, since the kernel's would warn. */
static __always_inline __alloc_size(2, 3) void *__gok_array(struct gok_heap *heap, size_t n,
							    size_t size, gfp_t gfp, int node,
							    bool may_map)
{
	if (unlikely(check_mul_overflow(n, size, &size)))
		return NULL;
	return may_map ? gok_dropin_kvmalloc(heap, size, gfp, node) :
			 __gok_kmalloc(heap, size, gfp, node);
}

static __always_inline __realloc_size(3, 4) __must_check
void *__gok_resize_array(struct gok_heap *heap, const void *p, size_t n, size_t size, gfp_t gfp)
{
	if (unlikely(check_mul_overflow(n, size, &size)))
		return NULL;
	return gok_dropin_resize(heap, p, size, gfp);
}

#undef kmalloc_node
#define kmalloc_node(size, gfp, node)	__gok_kmalloc(__GOK_HEAP, size, gfp, node)
#undef kmalloc
#define kmalloc(size, gfp)		kmalloc_node(size, gfp, NUMA_NO_NODE)
#undef kzalloc_node
#define kzalloc_node(size, gfp, node)	kmalloc_node(size, (gfp) | __GFP_ZERO, node)
#undef kzalloc
#define kzalloc(size, gfp)		kmalloc(size, (gfp) | __GFP_ZERO)
#undef kmalloc_array_node
#define kmalloc_array_node(n, size, gfp, node)	__gok_array(__GOK_HEAP, n, size, gfp, node, false)
#undef kmalloc_array
#define kmalloc_array(n, size, gfp)	kmalloc_array_node(n, size, gfp, NUMA_NO_NODE)
#undef kcalloc_node
#define kcalloc_node(n, size, gfp, node) \
	kmalloc_array_node(n, size, (gfp) | __GFP_ZERO, node)
#undef kcalloc
#define kcalloc(n, size, gfp)		kcalloc_node(n, size, gfp, NUMA_NO_NODE)

#undef kvmalloc_node
#define kvmalloc_node(size, gfp, node)	gok_dropin_kvmalloc(__GOK_HEAP, size, gfp, node)
#undef kvmalloc
#define kvmalloc(size, gfp)		kvmalloc_node(size, gfp, NUMA_NO_NODE)
#undef kvzalloc_node
#define kvzalloc_node(size, gfp, node)	kvmalloc_node(size, (gfp) | __GFP_ZERO, node)
#undef kvzalloc
#define kvzalloc(size, gfp)		kvmalloc(size, (gfp) | __GFP_ZERO)
#undef kvmalloc_array
#define kvmalloc_array(n, size, gfp)	__gok_array(__GOK_HEAP, n, size, gfp, NUMA_NO_NODE, true)
#undef kvcalloc_node
#define kvcalloc_node(n, size, gfp, node) \
	__gok_array(__GOK_HEAP, n, size, (gfp) | __GFP_ZERO, node, true)
#undef kvcalloc
#define kvcalloc(n, size, gfp)		kvcalloc_node(n, size, gfp, NUMA_NO_NODE)

#undef krealloc_node_align
#define krealloc_node_align(p, size, align, gfp, node) \
	gok_dropin_krealloc(__GOK_HEAP, p, size, align, gfp, node)
#undef krealloc
#define krealloc(p, size, gfp)		gok_dropin_resize(__GOK_HEAP, p, size, gfp)
#undef krealloc_array
#define krealloc_array(p, n, size, gfp)	__gok_resize_array(__GOK_HEAP, p, n, size, gfp)

#undef kvrealloc_node_align
#define kvrealloc_node_align(p, size, align, gfp, node) \
	gok_dropin_kvrealloc(__GOK_HEAP, p, 0, size, align, gfp, node)
#define __gok_kvrealloc(p, size, gfp)	kvrealloc_node_align(p, size, 0, gfp, NUMA_NO_NODE)
#define __gok_kvrealloc_old(p, old, size, gfp) \
	gok_dropin_kvrealloc(__GOK_HEAP, p, old, size, 0, gfp, NUMA_NO_NODE)
#undef kvrealloc
#define kvrealloc(...)	__gok_pick(__VA_ARGS__, __gok_kvrealloc_old, __gok_kvrealloc)(__VA_ARGS__)

static __always_inline void *__gok_memdup(struct gok_heap *heap, const void *src, size_t size,
					  gfp_t gfp, bool may_map)
{
	void *p = may_map ? gok_dropin_kvmalloc(heap, size, gfp, NUMA_NO_NODE) :
			    gok_dropin_kmalloc(heap, size, gfp, NUMA_NO_NODE);

	if (p)
		__builtin_memcpy(p, src, size);
	return p;
}

static __always_inline void *__gok_memdup_array(struct gok_heap *heap, const void *src, size_t n,
						size_t size, gfp_t gfp)
{
	if (unlikely(check_mul_overflow(n, size, &size)))
		return NULL;
	return __gok_memdup(heap, src, size, gfp, false);
}

#undef kmemdup
#define kmemdup(src, size, gfp)		__gok_memdup(__GOK_HEAP, src, size, gfp, false)
#undef kmemdup_array
#define kmemdup_array(src, n, size, gfp)	__gok_memdup_array(__GOK_HEAP, src, n, size, gfp)
#undef kvmemdup
#define kvmemdup(src, size, gfp)	__gok_memdup(__GOK_HEAP, src, size, gfp, true)
#undef kmemdup_nul
#define kmemdup_nul(s, length, gfp)	gok_dropin_kstrdup(__GOK_HEAP, s, length, false, gfp)
#undef kstrndup
#define kstrndup(s, most, gfp)		gok_dropin_kstrdup(__GOK_HEAP, s, most, true, gfp)
#undef kstrdup
#define kstrdup(s, gfp)			kstrndup(s, INT_MAX, gfp)

/* Not function-like, so that these work as callbacks too. */
#define kfree			gok_dropin_kfree
#define kvfree			gok_dropin_kvfree
#define kfree_const		gok_dropin_kfree_const
#define kfree_link		gok_dropin_kfree_link
#define kfree_sensitive		gok_dropin_kfree_sensitive
#define kvfree_sensitive	gok_dropin_kvfree_sensitive
#define ksize			gok_dropin_ksize
#define kvfree_atomic(p)	__gok_free_or(kvfree_atomic, p)
#define kfree_nolock(p)		({							\
	const void *__gok_p = (p);							\
											\
	gokalloc_owns(__gok_p) ? gokfree_nolock(__gok_p) : kfree_nolock(__gok_p);	\
})
#define kfree_bulk(...)		gok_dropin_kmem_cache_free_bulk(NULL, __VA_ARGS__)

/* The kernel would charge the whole frame, which other objects share. */
#define kmem_cache_charge(p, gfp) ({					\
	void *__gok_p = (p);						\
									\
	gokalloc_owns(__gok_p) || kmem_cache_charge(__gok_p, gfp);	\
})

/* __free(kfree) pastes these names together. */
#define __GOK_CLEANUP(name)					\
static inline void __gok_cleanup_##name(void *variable)		\
{								\
	void *p = *(void **)variable;				\
								\
	if (!IS_ERR_OR_NULL(p))					\
		name(p);					\
}

__GOK_CLEANUP(kfree)
__GOK_CLEANUP(kvfree)
__GOK_CLEANUP(kfree_sensitive)
#define __free_kvfree_atomic	__gok_cleanup_kvfree
#define __free_kfree		__gok_cleanup_kfree
#define __free_kvfree		__gok_cleanup_kvfree
#define __free_kfree_sensitive	__gok_cleanup_kfree_sensitive

#ifdef GOKALLOC_DROPIN_CACHES
#include <linux/gokalloc/dropin_caches.h>
#endif

#endif /* _GOKALLOC_DROPIN_SLAB_H */
