/* SPDX-License-Identifier: GPL-2.0 */
#ifndef GOK_DROPIN_H
#define GOK_DROPIN_H

#include "api/alloc.h"

/* A drop-in's request with one of these is the kernel's to serve. */
#define GOK_GFP_KERNELS	(GOK_GFP_REFUSED | __GFP_ACCOUNT)

struct module;

int gok_dropin_coming(struct module *mod);
void gok_dropin_going(struct module *mod);
void gok_dropin_count(unsigned long caller, enum gok_counter counter);
void gok_dropin_forget_caches(struct gok_heap *heap);

#endif /* GOK_DROPIN_H */
