/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Drop-ins are modules that know only kmalloc. Whatever the kernel may do with a kmalloc() pointer
 * must be right on theirs. A request for which we cannot ensure that stays on kmalloc.
 *
 * The headers in include/dropin turn a module's calls into those of calls.c and cache.c, which
 * take the kernel's pointers as well as ours. module.c gives the module a heap, whose spans are
 * slabs (hooks.h). audit.c watches the kernel's own allocator, to count what stayed (stayed.c).
 */
#ifndef GOK_DROPIN_H
#define GOK_DROPIN_H

#include <linux/gokalloc/dropin.h>

#include "api/alloc.h"

/* A drop-in's request with one of these is as a rule the kernel's to serve. */
#define GOK_GFP_KERNELS	(GOK_GFP_REFUSED | __GFP_ACCOUNT)

static __always_inline bool gok_stays_for_flags(const struct gok_heap *heap, gfp_t gfp)
{
	return unlikely(gfp & GOK_GFP_KERNELS) &&
	       ((gfp & GOK_GFP_REFUSED) || !heap->takes_accounted);
}

/* Whether a module's call may be served by its heap, if the size and the flags allow. */
static __always_inline bool gok_has_moved(const struct gok_heap *heap)
{
	return heap != GOK_KERNEL_HEAP && heap->account.slabs;
}

/* Drivers name their device's node, which is mostly the one that they run on. */
static __always_inline bool gok_is_anywhere(int node, gfp_t gfp)
{
	return likely(node == NUMA_NO_NODE) ||
	       (node == numa_node_id() && !(gfp & __GFP_THISNODE) && !gok_has_policy());
}

struct module;

/* module.c */
int gok_dropin_coming(struct module *mod);
void gok_dropin_going(struct module *mod);
void gok_dropin_count(unsigned long caller, enum gok_counter why, const void *p, size_t size);
void gok_dropins_exit(void);

/* classes.c */
void gok_dropin_classes_init(void);
const char *gok_dropin_classes_start(void);
void gok_dropin_classes_abandon(struct gok_heap *heap);
void gok_dropin_classes_exit(void);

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
