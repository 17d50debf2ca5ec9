/* SPDX-License-Identifier: GPL-2.0 */
#ifndef GOK_INJECT_H
#define GOK_INJECT_H

#include <linux/fault-inject.h>
#include <linux/sched.h>

#include "object/object.h"

#ifdef CONFIG_FAULT_INJECTION
extern struct fault_attr gok_fault_attr;

/* Whether the kernel's fault injection has a say in this task's allocations. */
static inline bool gok_fault_armed(void)
{
	return READ_ONCE(gok_fault_attr.probability) || READ_ONCE(current->fail_nth);
}

void gok_inject_init(void);
void gok_inject_exit(void);
#else
static inline bool gok_fault_armed(void) { return false; }
static inline void gok_inject_init(void) { }
static inline void gok_inject_exit(void) { }
#endif

void gok_inject_set_nth(struct gok_objects *objects, unsigned int nth);
bool __gok_inject_failure(struct gok_objects *objects, size_t size);

static inline bool gok_inject_failure(struct gok_objects *objects, size_t size, gfp_t gfp)
{
	return unlikely(atomic_read(&objects->fail_nth) || gok_fault_armed()) &&
	       !(gfp & __GFP_NOFAIL) && __gok_inject_failure(objects, size);
}

#endif /* GOK_INJECT_H */
