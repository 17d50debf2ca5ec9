/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The dropin tier serves modules that know only kmalloc. The headers in include/dropin
 * turn their calls into those of calls.c and cache.c, which take the kernel's pointers as
 * well as ours. module.c gives each such module a heap. audit.c watches the kernel's own
 * allocator for what crosses between the two, and for what stayed there (stayed.c).
 */
#ifndef GOK_DROPIN_H
#define GOK_DROPIN_H

#include <linux/gokalloc/dropin.h>

#include "api/alloc.h"

/* A drop-in's request with one of these is as a rule the kernel's to serve. */
#define GOK_GFP_KERNELS	(GOK_GFP_REFUSED | __GFP_ACCOUNT)

static __always_inline bool gok_for_kernel(const struct gok_heap *heap, gfp_t gfp)
{
	if (unlikely(heap == GOK_KERNEL_HEAP))
		return true;
	return unlikely(gfp & GOK_GFP_KERNELS) &&
	       ((gfp & GOK_GFP_REFUSED) || !heap || !heap->takes_accounted);
}

/* Drivers name their device's node, which is mostly the one that they run on. */
static __always_inline bool gok_is_anywhere(int node, gfp_t gfp)
{
	return likely(node == NUMA_NO_NODE) || (node == numa_node_id() && !(gfp & __GFP_THISNODE));
}

struct module;

/* module.c */
int gok_dropin_coming(struct module *mod);
void gok_dropin_going(struct module *mod);
void gok_dropin_count(unsigned long caller, enum gok_counter why, const void *p, size_t size);

/* cache.c */
void gok_dropin_forget_caches(struct gok_heap *heap);

/* stayed.c */
void gok_stayed_add(struct gok_account *account, const void *p, size_t size);
void gok_stayed_forget(const void *p);
void gok_stayed_forget_heap(struct gok_account *account);
void gok_stayed_start(void);
void gok_stayed_stop(void);

/* audit.c */
DECLARE_STATIC_KEY_FALSE(gok_audit_key);
const void *gok_audit_free(const void *p);
int gok_audit_init(void);
void gok_audit_exit(void);

static __always_inline bool gok_auditing(void)
{
	return static_branch_unlikely(&gok_audit_key);
}

#endif /* GOK_DROPIN_H */
