/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The api tier has the exported calls, and puts a heap together from one of each
 * tier's state. malloc.c tells the path of an allocation.
 *
 * Its fast paths (alloc.h, free.h) are inlined into each call. They do only what a
 * hit in this CPU's cache needs, and hand all else to alloc.c and free.c.
 */
#ifndef GOK_INSTANCE_H
#define GOK_INSTANCE_H

#include <linux/gokalloc.h>

#include "inspect/hooks.h"
#include "nolock/hooks.h"

struct gok_heap {
	struct gok_objects objects;	/* with the caches in it */
	struct gok_account account;
	struct gok_reclaim reclaim;
	struct gok_pages pages;
	struct gok_spans spans;
	struct gok_inspector inspector;
	struct gok_refill __percpu *refills;	/* for the _nolock calls */

	bool takes_accounted;		/* a drop-in's calls with __GFP_ACCOUNT */
	struct list_head link;		/* in gok_heaps; once it is closed, its closer's */
};

extern struct gok_heap *gok_default_heap;

static __always_inline struct gok_heap *gok_heap_or_default(struct gok_heap *heap)
{
	return heap ?: gok_default_heap;
}

static __always_inline struct gok_heap *gok_account_heap(struct gok_account *account)
{
	return container_of(account, struct gok_heap, account);
}

static __always_inline struct gok_heap *gok_span_heap(const struct gok_span *span)
{
	return gok_account_heap(gok_span_account(span));
}

/* heap.c */
int gok_heaps_init(void);
void gok_heaps_exit(void);
long gok_heap_close(struct gok_heap *heap, unsigned long caller);
void gok_heap_free(struct gok_heap *heap);
void gok_heaps_save_names(const struct module *mod, bool init_only);

/* kmem.c */
void gok_kmem_caches_forget(struct gok_heap *heap);

#endif /* GOK_INSTANCE_H */
