/* SPDX-License-Identifier: GPL-2.0 */
#ifndef GOK_SITE_H
#define GOK_SITE_H

#include "base/fixalloc.h"

struct module;

#define GOK_SITE_DEPTH		16
#define GOK_SITE_MARKS		24
#define GOK_SITE_HASH_BITS	6
#define GOK_MAX_SITES		2048

/* A call stack that has used a heap. It lasts as long as the heap. */
struct gok_site {
	struct gok_site *next_hashed;
	struct gok_site *older;
	u64 allocs, alloc_bytes, frees, free_bytes;	/* the profiler's samples */
	unsigned long leaks, leak_bytes;		/* while the heap is destroyed */
	char *names;		/* one string a frame, saved as the code was unloaded */
	u8 depth;
	/* How to know the stack again: word mark_at[i] above us is pc[mark_pc[i]]. */
	u8 nr_marks;
	u8 mark_pc[GOK_SITE_MARKS];
	u16 mark_at[GOK_SITE_MARKS];
	unsigned long pc[GOK_SITE_DEPTH];
};

struct gok_sites {
	struct gok_lock lock;
	struct gok_site *newest;	/* a list that is only ever added to */
	struct gok_site *hash[1 << GOK_SITE_HASH_BITS];
	unsigned int count;
	struct gok_site unknown;	/* stands for those that found no room */
	unsigned long samples;		/* live */
	long rounding;			/* bytes, as the live samples estimate it */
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
