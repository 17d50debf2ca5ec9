/* SPDX-License-Identifier: GPL-2.0 */
#ifndef GOK_AUDIT_H
#define GOK_AUDIT_H

#include "api/instance.h"

DECLARE_STATIC_KEY_FALSE(gok_audit_key);

static __always_inline bool gok_auditing(void)
{
	return static_branch_unlikely(&gok_audit_key);
}

/* Red zones, mark bits and the audit's records need a slot for each object. */
static inline bool gok_packs_tiny(const struct gok_heap *heap)
{
	return !(heap->account.flags & (GOK_HEAP_DEBUG | GOK_HEAP_COLLECTED)) && !gok_auditing();
}

int gok_audit_init(void);
void gok_audit_exit(void);

#endif /* GOK_AUDIT_H */
