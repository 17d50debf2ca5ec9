/* SPDX-License-Identifier: GPL-2.0 */
#ifndef GOK_SITE_H
#define GOK_SITE_H

#include "base/fixalloc.h"

struct module;

#define GOK_SITE_DEPTH		16
#define GOK_SITE_MARKS		24
#define GOK_SITE_HASH_BITS	6

/*
 * A call stack that has used a heap. It lasts as long as the heap, so it is found
 * with no lock. The lock is for adding one, and for changing its marks or names.
 */
struct gok_site {
	struct gok_site *next_hashed;
	struct gok_site *older;
	char *names;		/* one string a frame, saved as the code was unloaded */
	u8 depth;
	/* How to know the stack again: for each mark, word mark / 16 above us is pc[mark % 16]. */
	u8 nr_marks;
	u16 marks[GOK_SITE_MARKS];
	int audited;		/* the audit has reported it */
	unsigned long pc[GOK_SITE_DEPTH];

	unsigned long leaks, leak_bytes;	/* while the heap is destroyed */
	/* The profiler's samples. Every CPU writes these, so they are kept from the rest. */
	atomic64_t allocs ____cacheline_aligned_in_smp;
	atomic64_t alloc_bytes, frees, free_bytes;
};

struct gok_sites {
	struct gok_site *hash[1 << GOK_SITE_HASH_BITS];
	struct gok_site *newest;	/* a list that is only ever added to */
	struct gok_site unknown;	/* stands for those that found no room */
	struct gok_lock lock;
	struct gok_fixalloc pool;
};

static inline struct gok_site *gok_newest_site(struct gok_sites *sites)
{
	/* Pairs with smp_store_release() in add_site(). */
	return smp_load_acquire(&sites->newest);
}

#define gok_for_each_site(sites, site) \
	for (site = gok_newest_site(sites); site; site = site->older)

void gok_sites_init(struct gok_sites *sites, struct gok_account *account);
void gok_sites_destroy(struct gok_sites *sites);
struct gok_site *gok_site_here(struct gok_sites *sites, unsigned long caller);
void gok_sites_save_names(struct gok_sites *sites, const struct module *mod, bool init_only);
const char *gok_site_saved_name(const struct gok_site *site, unsigned int frame);
unsigned int gok_unwind(unsigned long *pc, unsigned long caller);

#endif /* GOK_SITE_H */
