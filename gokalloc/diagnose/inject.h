/* SPDX-License-Identifier: GPL-2.0 */
#ifndef GOK_INJECT_H
#define GOK_INJECT_H

#include "object/object.h"

#ifdef CONFIG_FAULT_INJECTION
void gok_inject_init(void);
void gok_inject_exit(void);
#else
static inline void gok_inject_init(void) { }
static inline void gok_inject_exit(void) { }
#endif

void gok_inject_set_nth(struct gok_objects *objects, unsigned int nth);

#endif /* GOK_INJECT_H */
