/* SPDX-License-Identifier: GPL-2.0 */
#ifndef GOK_KMEM_H
#define GOK_KMEM_H

#include "api/alloc.h"

struct gok_kmem_cache {
	struct gok_cache * __percpu *cpus;
	struct gok_heap *heap;
	const struct gok_class *class;
	unsigned long id;		/* the class's */
	size_t size;			/* as asked for */
	struct gok_slub slub;		/* in a heap that has slabs */
	struct list_head link;		/* under the mutex in kmem.c */
	bool destroyed;			/* likewise; it stays listed while its class has spans */
	struct rcu_head rcu;
	char name[GOK_HEAP_NAME_MAX + 1];
};

void *gok_kmem_alloc_slow(struct gok_kmem_cache *cache, gfp_t gfp, int nid, unsigned long caller);
size_t gok_kmem_destroy(struct gok_kmem_cache *cache, bool keep, unsigned long caller);

static __always_inline void *gok_kmem_alloc(struct gok_kmem_cache *cache, gfp_t gfp)
{
	size_t usable;
	void *p;

	gok_might_alloc(gfp);
	if (gok_is_bare(cache->heap, 1, gfp, 0)) {
		if (gok_pop(cache->cpus, cache->id, GOK_LIVE, &p, &usable))
			return gok_hand_over(p, cache->size, usable, gfp, false);
	} else if (gok_is_plain(cache->heap, 1, gfp, 0) &&
		   gok_pop(cache->cpus, cache->id, GOK_LIVE, &p, &usable)) {
		return gok_hand_over(p, cache->size, usable, gfp,
				     gok_class_wants_zero(cache->class, gfp));
	}
	return gok_kmem_alloc_slow(cache, gfp, NUMA_NO_NODE, _RET_IP_);
}

#endif /* GOK_KMEM_H */
