// SPDX-License-Identifier: GPL-2.0
/*
 * Making a span look like one of SLUB's slabs, and taking back what SLUB frees there.
 *
 * All that the kernel can do with a kmalloc() pointer starts from the struct page: is this a slab,
 * and of which cache? So we set the page's type, and point it at a real cache whose objects are
 * as far apart as our slots. ksize(), krealloc(), kfree_sensitive(), hardened usercopy,
 * sendpage_ok() and mem_dump_obj() are then right, whoever calls them.
 *
 * SLUB's free pushes the object on the slab's free list. It does more only if the slab was full
 * or has become empty, and then it would put the slab on a list of its own. Ours never look so:
 *
 *	freelist	ends in GOK_SLAB_END, where a full slab's is NULL
 *	inuse		starts at 65,535, and is set back whenever we take from the list
 *
 * So SLUB never allocates from a slab of ours, or knows that it exists.
 *
 * These words are private to SLUB. probe.c checks all that we assume of them.
 */
#include <linux/mm.h>
#include <linux/bit_spinlock.h>
#include <linux/kfence.h>
#include <linux/swab.h>

#include "dropin/slub.h"

static void **cache_word(struct page *page)
{
	return (void **)page + gok_slab_cache_word;
}

/* The low half of page->private: 16 bits of objects in use, and 15 of all objects. */
static u16 *counters(struct page *page)
{
	return (u16 *)&page->private;
}

/* @base is the start of a page or a compound block, which has no live object yet. */
void gok_slab_mark(const struct gok_slub *slub, void *base, unsigned int objects)
{
	struct page *page = virt_to_page(base);

	*cache_word(page) = slub->cache;
	WRITE_ONCE(*gok_slab_freelist(page), GOK_SLAB_END);
	counters(page)[0] = U16_MAX;
	counters(page)[1] = objects;
	/* mem_dump_obj() may be given any address, and follows the cache once it sees the type. */
	smp_wmb();
	__folio_set_slab((struct folio *)page);
}

void gok_slab_unmark(void *base)
{
	struct page *page = virt_to_page(base);

	__folio_clear_slab((struct folio *)page);
	*cache_word(page) = NULL;
	WRITE_ONCE(*gok_slab_freelist(page), NULL);
	counters(page)[0] = 0;
	counters(page)[1] = 0;
}

/* An object that lies in a real slab of @cache, as one of KFENCE's does not; or NULL. Sleeps. */
void *gok_slub_alloc(struct kmem_cache *cache)
{
	void *p;

	while (is_kfence_address(p = kmem_cache_alloc(cache, GFP_KERNEL)))
		kmem_cache_free(cache, p);
	return p;
}

static void *next_free(const struct gok_slub *slub, void *object)
{
	unsigned long *at = object + slub->offset, next = READ_ONCE(*at);

	if (IS_ENABLED(CONFIG_SLAB_FREELIST_HARDENED))
		next ^= slub->secret ^ swab((unsigned long)at);
	return (void *)next;
}

/*
 * Take up to @most of the objects that the kernel has freed in the first @extent bytes of a slab,
 * and return how many. The links lie in freed memory, so none is followed unchecked. If one is
 * bad, the rest of the list is lost, and *@damaged is where that link lies.
 *
 * SLUB pushes with a double-word cmpxchg, or else under the page's lock bit, so we use both. The
 * lock also waits out a free that is still touching the page, and keeps other takers away.
 */
unsigned int gok_slab_take(const struct gok_slub *slub, void *base, size_t extent, void **freed,
			   unsigned int most, void **damaged)
{
	struct page *page = virt_to_page(base);
	unsigned long *lock = (unsigned long *)&page->flags, flags;
	void **list = gok_slab_freelist(page), *head, *rest;
	unsigned int n;

	local_irq_save(flags);
	bit_spin_lock(PG_locked, lock);
	do {
		*damaged = NULL;
		head = READ_ONCE(*list);
		for (n = 0, rest = head; n < most && rest != GOK_SLAB_END; n++) {
			if ((size_t)(rest - base) >= extent || (u32)(rest - base) % slub->size) {
				*damaged = n ? freed[n - 1] + slub->offset : base;
				rest = GOK_SLAB_END;
				break;
			}
			freed[n] = rest;
			rest = next_free(slub, rest);
		}
	} while (cmpxchg(list, head, rest) != head);
	WRITE_ONCE(counters(page)[0], U16_MAX);
	bit_spin_unlock(PG_locked, lock);
	local_irq_restore(flags);

	/* A link would tell the object's next user the cache's secret. */
	for (most = 0; most < n; most++)
		*(void **)(freed[most] + slub->offset) = NULL;
	return n;
}
