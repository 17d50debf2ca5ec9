/* SPDX-License-Identifier: GPL-2.0 */
/*
 * All that the core knows of drop-ins. The kernel must be able to treat their objects as its own,
 * so each span of such a heap is also a slab: one page, or one whole block, that is marked as
 * belonging to a cache of the kernel's (slub.c). What the kernel frees there, we sweep (sweep.c).
 */
#ifndef GOK_DROPIN_HOOKS_H
#define GOK_DROPIN_HOOKS_H

#include <linux/slab.h>

#include "base/quota.h"
#include "span/sizeclass.h"

struct gok_account;
struct gok_objects;
struct gok_span;

/* Above two pages kmalloc() gives plain pages, whose references keep their bytes. */
#define GOK_MAX_DROPIN	(GOK_PAGE_ORDER ? GOK_MAX_SMALL : 2 * PAGE_SIZE)

/* The kernel's cache that a class's slabs belong to. */
struct gok_slub {
	struct kmem_cache *cache;
	unsigned long secret;	/* of its free pointers, if those are hardened */
	unsigned int size;	/* from one object to the next */
	unsigned int offset;	/* of the free pointer in one */
};

/*
 * A heap's part. Any CPU may move the hand, with no lock. At worst a slab is swept twice, or waits
 * for the next round.
 */
struct gok_sweeper {
	atomic_long_t debt;	/* bytes that the hand has yet to pass */
	unsigned long hand;	/* a frame */
	unsigned int space;	/* the number of the hand's */
	bool finding;		/* a sweep has freed something since the last whole one began */
};

/* classes.c */
extern u8 gok_dropin_class_table[GOK_MAX_DROPIN / 8 + 1];
const struct gok_slub *gok_slub_of(const struct gok_class *class);

/* The class for up to GOK_MAX_DROPIN bytes. For 0 it is class 0, which never has a bin. */
static __always_inline unsigned long gok_dropin_class_of(size_t size)
{
	return gok_at(gok_dropin_class_table, (size + 7) / 8);
}

/* slub.c */
void gok_slab_unmark(void *base);

/* sweep.c */
void gok_slab_start(struct gok_span *span, const struct gok_class *class);
bool gok_sweep(struct gok_objects *objects, struct gok_quota *quota);
unsigned int gok_sweep_ration(struct gok_objects *objects, unsigned int want);
void gok_sweep_note(struct gok_objects *objects, size_t bytes);
void __gok_sweep_ahead(struct gok_objects *objects, gfp_t gfp);

/* On each slow path that allocates. In a heap with no slabs, nothing is ever due. */
static inline void gok_sweep_ahead(struct gok_objects *objects, struct gok_sweeper *sweeper,
				   gfp_t gfp)
{
	if (unlikely(atomic_long_read(&sweeper->debt) >= GOK_SWEEP_BATCH))
		__gok_sweep_ahead(objects, gfp);
}

#endif /* GOK_DROPIN_HOOKS_H */
