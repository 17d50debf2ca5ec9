// SPDX-License-Identifier: GPL-2.0
/* The kernel's own calls, from under the macros of drop-in mode. */
#include "cases.h"

#undef kfree
#undef kvfree
#undef kfree_sensitive
#undef kmem_cache_free
#undef kmem_cache_free_bulk
#undef krealloc
#undef ksize

#ifdef alloc_hooks
#define krealloc	krealloc_noprof
#endif

void kernel_kfree(const void *p)
{
	kfree(p);
}

void kernel_kvfree(const void *p)
{
	kvfree(p);
}

void kernel_kfree_sensitive(const void *p)
{
	kfree_sensitive(p);
}

void kernel_kfree_rcu(void *p, size_t head_offset)
{
	struct {
		struct rcu_head first, second;
	} *object = p;

	if (head_offset)
		kvfree_rcu_arg_2(object, second);
	else
		kvfree_rcu_arg_2(object, first);
}

void kernel_cache_free(struct kmem_cache *cache, void *p)
{
	kmem_cache_free(cache, p);
}

void kernel_free_bulk(struct kmem_cache *cache, size_t n, void **p)
{
	kmem_cache_free_bulk(cache, n, p);
}

void *kernel_krealloc(const void *p, size_t size, gfp_t gfp)
{
	return krealloc(p, size, gfp);
}

size_t kernel_ksize(const void *p)
{
	return ksize(p);
}
