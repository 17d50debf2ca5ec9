/* SPDX-License-Identifier: GPL-2.0 */
#ifndef GOK_SLUB_H
#define GOK_SLUB_H

#include <linux/mm.h>

#include "dropin/hooks.h"

/* A cache with this flag is merged with no other, and has no sheaves. */
#define GOK_SLUB_FLAGS	SLAB_NOLEAKTRACE

/* Ends the free list of a slab of ours. SLUB would take NULL to mean that the slab was full. */
#define GOK_SLAB_END	ZERO_SIZE_PTR

static inline void **gok_slab_freelist(struct page *page)
{
	return (void **)&page->private - 1;
}

/* A hint, which is safe to ask of any page. */
static inline bool gok_slab_has_frees(const void *base)
{
	return READ_ONCE(*gok_slab_freelist(virt_to_page(base))) != GOK_SLAB_END;
}

void *gok_slub_alloc(struct kmem_cache *cache);
void gok_slab_mark(const struct gok_slub *slub, void *base, unsigned int objects);
unsigned int gok_slab_take(const struct gok_slub *slub, void *base, size_t extent, void **freed,
			   unsigned int most, void **damaged);

/* probe.c. Each returns NULL, or why this kernel's SLUB will not do. */
extern unsigned int gok_slab_cache_word;
const char *gok_slub_check(void);
const char *gok_slub_learn(struct gok_slub *slub, struct kmem_cache *cache);

#endif /* GOK_SLUB_H */
