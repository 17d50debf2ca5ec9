/* SPDX-License-Identifier: GPL-2.0 */
#ifndef GOK_SITE_H
#define GOK_SITE_H

#include <linux/rbtree.h>

#include "base/fixalloc.h"

struct module;

#define GOK_SITE_DEPTH		16
#define GOK_SITE_ANCHORS	24
#define GOK_SITE_HASH_BITS	5

/*
 * A call stack that has used a heap. Its memory is a site for as long as the heap lasts, so it
 * is found with no lock. But while nobody has a reference, it may be given to another stack.
 * The lock is for that, and for its links, anchors and names.
 */
struct gok_site {
	struct hlist_node by_caller;
	struct rb_node by_stack;
	struct gok_site *older;
	char *names;		/* one string a frame, saved as the code was unloaded */
	unsigned long epoch;	/* in which it was given to this stack */
	int audited;		/* the audit has reported it */
	bool retired;		/* its code has gone, so no lookup finds it */
	u8 depth;
	/* To know the stack again: for each anchor a, word a / 16 above us is pc[a % 16]. */
	u8 nr_anchors;
	u16 anchors[GOK_SITE_ANCHORS];
	unsigned long pc[GOK_SITE_DEPTH];

	/* Every CPU writes these, so they are kept from the rest. */
	atomic_t refs ____cacheline_aligned_in_smp;	/* -1 while it changes hands */
	atomic64_t allocs, alloc_bytes, frees, free_bytes;	/* sums of the samples' weights */
	unsigned long leaks, leak_bytes;		/* while the heap is destroyed */
};

struct gok_sites {
	struct hlist_head by_caller[1 << GOK_SITE_HASH_BITS];
	struct gok_site *newest;	/* a list that is only ever added to */
	struct gok_site unknown;	/* stands for those that found no room, or made way */
	struct gok_lock lock;
	struct rb_root by_stack;
	struct gok_site *hand;		/* the last that was asked to make way */
	unsigned long epoch;		/* counts the stacks that have been given a site */
	unsigned long promoted_at;	/* jiffies */
	unsigned int rate;		/* of the profiler's samples so far; 1 if they differ */
	struct gok_fixalloc pool;
};

static inline struct gok_site *gok_newest_site(struct gok_sites *sites)
{
	/* Pairs with smp_store_release() in add_site(). */
	return smp_load_acquire(&sites->newest);
}

/* This takes no references. */
#define gok_for_each_site(sites, site) \
	for (site = gok_newest_site(sites); site; site = site->older)

static inline bool gok_site_tryget(struct gok_site *site)
{
	return atomic_inc_unless_negative(&site->refs);
}

static inline void gok_site_put(struct gok_site *site)
{
	/* Pairs with atomic_cmpxchg() in evict_site(). */
	atomic_dec_return_release(&site->refs);
}

void gok_sites_init(struct gok_sites *sites, struct gok_account *account);
void gok_sites_destroy(struct gok_sites *sites);
struct gok_site *gok_site_here(struct gok_sites *sites, unsigned long caller, bool thrifty);
bool gok_site_get_claimed(struct gok_sites *sites, struct gok_site *claimed);
void gok_sites_save_names(struct gok_sites *sites, const struct module *mod, bool init_only);
const char *gok_site_saved_name(const struct gok_site *site, unsigned int frame);
unsigned int gok_unwind(unsigned long *pc, unsigned long caller);

#endif /* GOK_SITE_H */
