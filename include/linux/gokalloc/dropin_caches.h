/* SPDX-License-Identifier: GPL-2.0 */
/* The part of drop-in mode that GOKALLOC_DROPIN_CACHES turns on; not for direct use. */
#ifndef _LINUX_GOKALLOC_DROPIN_CACHES_H
#define _LINUX_GOKALLOC_DROPIN_CACHES_H

/* The form with a struct kmem_cache_args, which is new in 6.12. */
#ifdef kmem_cache_create
static inline struct kmem_cache *__gok_cache_create_args(struct gok_heap *heap, const char *name,
							 unsigned int size,
							 struct kmem_cache_args *args,
							 slab_flags_t flags)
{
	if (args && (args->usersize || args->use_freeptr_offset))
		return __kmem_cache_create_args(name, size, args, flags);
	return gok_dropin_cache_create(heap, name, size, args ? args->align : 0, flags,
				       args ? args->ctor : NULL);
}
#endif

#undef kmem_cache_create
#define kmem_cache_create(name, ...)							\
	__gok_pick(__VA_ARGS__, gok_dropin_cache_create, __gok_cache_create_args)	\
		(__GOK_HEAP, name, __VA_ARGS__)
#undef KMEM_CACHE
#define KMEM_CACHE(type, flags) \
	kmem_cache_create(#type, sizeof(struct type), __alignof__(struct type), flags, NULL)

static __always_inline void *__gok_cache_alloc(struct gok_heap *heap, struct kmem_cache *cache,
					       gfp_t gfp, int node)
{
	if (__builtin_constant_p(heap == GOK_KERNEL_HEAP) && heap == GOK_KERNEL_HEAP)
		return kmem_cache_alloc_node(cache, gfp, node);
	return gok_dropin_cache_alloc(cache, gfp, node);
}

#undef kmem_cache_alloc_node
#define kmem_cache_alloc_node(cache, gfp, node)	__gok_cache_alloc(__GOK_HEAP, cache, gfp, node)
#undef kmem_cache_alloc
#define kmem_cache_alloc(cache, gfp)	kmem_cache_alloc_node(cache, gfp, NUMA_NO_NODE)
#undef kmem_cache_zalloc
#define kmem_cache_zalloc(cache, gfp)	kmem_cache_alloc(cache, (gfp) | __GFP_ZERO)
#undef kmem_cache_alloc_bulk
#define kmem_cache_alloc_bulk		gok_dropin_cache_alloc_bulk

#define kmem_cache_free			gok_dropin_kmem_cache_free
#define kmem_cache_free_bulk		gok_dropin_kmem_cache_free_bulk
#define kmem_cache_destroy		gok_dropin_kmem_cache_destroy

#endif /* _LINUX_GOKALLOC_DROPIN_CACHES_H */
