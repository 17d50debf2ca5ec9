/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The dropin tier serves modules that know only kmalloc. The headers in include/dropin
 * turn their calls into those of calls.c and cache.c, which take the kernel's pointers as
 * well as ours. module.c gives each such module a heap. audit.c watches the kernel's own
 * allocator for what crosses between the two.
 */
#ifndef GOK_DROPIN_H
#define GOK_DROPIN_H

#include "api/alloc.h"

/* A drop-in's request with one of these is the kernel's to serve. */
#define GOK_GFP_KERNELS	(GOK_GFP_REFUSED | __GFP_ACCOUNT)

struct module;

/* module.c */
int gok_dropin_coming(struct module *mod);
void gok_dropin_going(struct module *mod);
void gok_dropin_count(unsigned long caller, enum gok_counter counter);

/* cache.c */
void gok_dropin_forget_caches(struct gok_heap *heap);

/* audit.c */
DECLARE_STATIC_KEY_FALSE(gok_audit_key);
int gok_audit_init(void);
void gok_audit_exit(void);

static __always_inline bool gok_auditing(void)
{
	return static_branch_unlikely(&gok_audit_key);
}

#endif /* GOK_DROPIN_H */
