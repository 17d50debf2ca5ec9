/* SPDX-License-Identifier: GPL-2.0 */
#ifndef GOK_REPORT_H
#define GOK_REPORT_H

#include "object/object.h"

/*
 * All of a slab's slot is the kernel's to give, as when its krealloc() grows an object in place,
 * and it does not tell us. So damage behind a mere sample there neither counts nor panics.
 */
static inline bool gok_is_doubtful(const struct gok_object *obj, const void *damage)
{
	return obj->span->slab && damage >= obj->ptr + obj->size && !gok_guards_all(obj->account);
}

void gok_print_site(const struct gok_site *site);
void gok_print_place(const struct gok_object *obj);
void gok_print_life(const struct gok_object *obj);
void gok_print_stack(unsigned long caller);
void gok_report_damage(const char *kind, const void *at, const struct gok_object *obj);

/* kfree.c */
void gok_kfree_print_remedy(void);

#endif /* GOK_REPORT_H */
