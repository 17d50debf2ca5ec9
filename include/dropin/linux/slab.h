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

/* A source may define this along with GOK_KMALLOC(), unless we have defined that. */
#define GOK_SETTLED(function)

#define __gok_heap_unless(keep)	((keep) ? GOK_KERNEL_HEAP : __gok_heap)
#define __GOK_HEAP		__gok_heap_unless(__gok_keep)

/* A request that is known to be the kernel's goes there inline, as it did before. */
static __always_inline __alloc_size(2) void *__gok_kmalloc(bool keep, size_t size, gfp_t gfp,
							   int node)
{
	bool stays = (gfp & __GOK_GFP_KERNELS) || size > KMALLOC_MAX_CACHE_SIZE;

	if (keep || (__builtin_constant_p(stays) && stays))
		return node == NUMA_NO_NODE ? kmalloc(size, gfp) : kmalloc_node(size, gfp, node);
	if (__builtin_constant_p(node) && node == NUMA_NO_NODE)
		return gok_dropin_alloc(size, gfp, __gok_heap);
	return gok_dropin_alloc_node(size, gfp, __gok_heap, node);
}

/* An array whose size overflows reaches neither allocator, since the kernel's would warn. */
static __always_inline __alloc_size(2, 3) void *__gok_array(bool keep, size_t n, size_t size,
							    gfp_t gfp, int node, bool may_map)
{
	if (unlikely(check_mul_overflow(n, size, &size)))
		return NULL;
	return may_map ? gok_dropin_kvmalloc(__gok_heap_unless(keep), size, gfp, node) :
			 __gok_kmalloc(keep, size, gfp, node);
}

static __always_inline __realloc_size(3, 4) __must_check
void *__gok_resize_array(struct gok_heap *heap, const void *p, size_t n, size_t size, gfp_t gfp)
{
	if (unlikely(check_mul_overflow(n, size, &size)))
		return NULL;
	return gok_dropin_resize(heap, p, size, gfp);
}

#undef kmalloc_node
#define kmalloc_node(size, gfp, node)	__gok_kmalloc(__gok_keep, size, gfp, node)
#undef kmalloc
#define kmalloc(size, gfp)		kmalloc_node(size, gfp, NUMA_NO_NODE)
#undef kzalloc_node
#define kzalloc_node(size, gfp, node)	kmalloc_node(size, (gfp) | __GFP_ZERO, node)
#undef kzalloc
#define kzalloc(size, gfp)		kmalloc(size, (gfp) | __GFP_ZERO)
#undef kmalloc_array_node
#define kmalloc_array_node(n, size, gfp, node)	__gok_array(__gok_keep, n, size, gfp, node, false)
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
#define kvmalloc_array(n, size, gfp)	__gok_array(__gok_keep, n, size, gfp, NUMA_NO_NODE, true)
#undef kvcalloc_node
#define kvcalloc_node(n, size, gfp, node) \
	__gok_array(__gok_keep, n, size, (gfp) | __GFP_ZERO, node, true)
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

static __always_inline void *__gok_memdup(bool keep, const void *src, size_t size, gfp_t gfp,
					  bool may_map)
{
	void *p = may_map ? gok_dropin_kvmalloc(__gok_heap_unless(keep), size, gfp, NUMA_NO_NODE) :
			    __gok_kmalloc(keep, size, gfp, NUMA_NO_NODE);

	if (p)
		__builtin_memcpy(p, src, size);
	return p;
}

static __always_inline void *__gok_memdup_array(bool keep, const void *src, size_t n, size_t size,
						gfp_t gfp)
{
	if (unlikely(check_mul_overflow(n, size, &size)))
		return NULL;
	return __gok_memdup(keep, src, size, gfp, false);
}

/* FORTIFY_SOURCE has its say on a read past the end of @src in the kernel's own. */
static __always_inline void *__gok_kmemdup(bool keep, const void *src, size_t size, gfp_t gfp)
{
#ifdef __struct_size
	if (IS_ENABLED(CONFIG_FORTIFY_SOURCE) && unlikely(__struct_size(src) < size)) {
		/* Or it would take our test for proof that the read happens, and fail the build. */
		if (!__builtin_constant_p(size))
			OPTIMIZER_HIDE_VAR(size);
		return kmemdup(src, size, gfp);
	}
#endif
	return __gok_memdup(keep, src, size, gfp, false);
}

#undef kmemdup
#define kmemdup(src, size, gfp)		__gok_kmemdup(__gok_keep, src, size, gfp)
#undef kmemdup_array
#define kmemdup_array(src, n, size, gfp)	__gok_memdup_array(__gok_keep, src, n, size, gfp)
#undef kvmemdup
#define kvmemdup(src, size, gfp)	__gok_memdup(__gok_keep, src, size, gfp, true)
#undef kmemdup_nul
#define kmemdup_nul(s, length, gfp)	gok_dropin_kstrdup(__GOK_HEAP, s, length, false, gfp)
#undef kstrndup
#define kstrndup(s, most, gfp)		gok_dropin_kstrdup(__GOK_HEAP, s, most, true, gfp)
#undef kstrdup
#define kstrdup(s, gfp)			kstrndup(s, INT_MAX, gfp)

/*
 * The kernel's own are right on our objects too, but slower, and check less. These are not
 * function-like, so that they work as callbacks.
 */
#define kfree			gok_dropin_kfree
#define kvfree			gok_dropin_kvfree
#define kfree_const		gok_dropin_kfree_const
#define kfree_link		gok_dropin_kfree_link
#define kfree_sensitive		gok_dropin_kfree_sensitive
#define kvfree_sensitive	gok_dropin_kvfree_sensitive
#define ksize			gok_dropin_ksize
#define kfree_bulk(...)		gok_dropin_kmem_cache_free_bulk(NULL, __VA_ARGS__)

/* The kernel would hang its records of charges on a slab of ours, and we could not free them. */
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
#define __free_kfree		__gok_cleanup_kfree
#define __free_kvfree		__gok_cleanup_kvfree
#define __free_kfree_sensitive	__gok_cleanup_kfree_sensitive

#ifdef GOKALLOC_DROPIN_CACHES
#include <linux/gokalloc/dropin_caches.h>
#endif

#endif /* _GOKALLOC_DROPIN_SLAB_H */
