/* SPDX-License-Identifier: GPL-2.0 */
/*
 * What the macros of drop-in mode call; not for direct use. Each takes the
 * kernel's pointers as well as ours. A heap of GOK_KERNEL_HEAP means kmalloc.
 */
#ifndef _LINUX_GOKALLOC_DROPIN_H
#define _LINUX_GOKALLOC_DROPIN_H

#include <linux/types.h>

struct gok_heap;
struct kmem_cache;
struct page;

#define GOK_KERNEL_HEAP	((struct gok_heap *)1)

/*
 * A parameter with these ops marks a module, and sets its limit; its arg is where the heap
 * goes. With the second, the heap takes the calls that have __GFP_ACCOUNT too.
 */
extern const struct kernel_param_ops gok_dropin_ops, gok_dropin_accounted_ops;

/* gokalloc.mk names the module's folder, and says if the compiler runs there. */
#ifndef GOKALLOC_HOME
#define GOKALLOC_HOME	"?"
#endif
#define __gok_in_home()								\
	((!__builtin_strncmp(__FILE__, GOKALLOC_HOME, sizeof(GOKALLOC_HOME) - 1) ||	\
	  (__is_defined(GOKALLOC_AT_HOME) && __FILE__[0] != '/')) &&			\
	 !__builtin_strstr(__FILE__, ".gokalloc/"))
#define __gok_in_kernel_header() \
	(__INCLUDE_LEVEL__ && __builtin_strstr(__FILE__, "include/") && !__gok_in_home())

void *gok_dropin_kmalloc(struct gok_heap *heap, size_t size, gfp_t gfp, int node) __alloc_size(2);
void *gok_dropin_kvmalloc(struct gok_heap *heap, size_t size, gfp_t gfp, int node) __alloc_size(2);
void * __must_check gok_dropin_krealloc(struct gok_heap *heap, const void *p, size_t size,
					size_t align, gfp_t gfp, int node) __realloc_size(3);
void * __must_check gok_dropin_resize(struct gok_heap *heap, const void *p, size_t size,
				      gfp_t gfp) __realloc_size(3);
void * __must_check gok_dropin_kvrealloc(struct gok_heap *heap, const void *p, size_t old_size,
					 size_t size, size_t align, gfp_t gfp,
					 int node) __realloc_size(4);
char *gok_dropin_kstrdup(struct gok_heap *heap, const char *s, size_t length, bool stop_at_nul,
			 gfp_t gfp) __malloc;
size_t gok_dropin_ksize(const void *p);
bool gok_dropin_owns_page(const struct page *page);

void gok_dropin_kfree(const void *p);
void gok_dropin_kvfree(const void *p);
void gok_dropin_kfree_const(const void *p);
void gok_dropin_kfree_link(void *p);
void gok_dropin_kfree_sensitive(const void *p);
void gok_dropin_kvfree_sensitive(const void *p, size_t size);
void gok_dropin_vfree(const void *p);

/*
 * These return false if @p is not ours, and so is for the kernel's own call. The second is
 * for kfree_rcu_nolock(): it frees after a grace period, and keeps the name that modules link to.
 */
bool gok_dropin_kfree_rcu(const void *p, size_t head_offset, size_t head_size);
bool gok_dropin_kfree_nolock(const void *p, size_t head_offset);
bool gok_dropin_free_if_ours(const void *p);

/* For a free that some kernels lack, and that gokalloc therefore cannot call. */
#define __gok_free_or(call, p) ({					\
	const void *__gok_p = (p);					\
									\
	gok_dropin_free_if_ours(__gok_p) ? (void)0 : call(__gok_p);	\
})

struct kmem_cache *gok_dropin_cache_create(struct gok_heap *heap, const char *name,
					   unsigned int size, unsigned int align,
					   slab_flags_t flags, void (*ctor)(void *));
void gok_dropin_kmem_cache_destroy(struct kmem_cache *cache);
void *gok_dropin_cache_alloc(struct kmem_cache *cache, gfp_t gfp, int node) __malloc;
int gok_dropin_cache_alloc_bulk(struct kmem_cache *cache, gfp_t gfp, size_t n, void **p);
void gok_dropin_kmem_cache_free(struct kmem_cache *cache, void *p);
void gok_dropin_kmem_cache_free_bulk(struct kmem_cache *cache, size_t n, void **p);
void *gok_dropin_mempool_alloc_slab(gfp_t gfp, void *cache);
void gok_dropin_mempool_free_slab(void *p, void *cache);

#endif /* _LINUX_GOKALLOC_DROPIN_H */
