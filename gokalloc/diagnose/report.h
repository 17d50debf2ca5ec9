/* SPDX-License-Identifier: GPL-2.0 */
#ifndef GOK_REPORT_H
#define GOK_REPORT_H

#include "object/object.h"

void gok_print_site(const struct gok_site *site);
void gok_print_place(const struct gok_object *obj);
void gok_print_life(const struct gok_object *obj);
void gok_print_stack(unsigned long caller);
void gok_report_damage(const char *kind, const void *at, const struct gok_object *obj,
		       unsigned long caller);

/* kfree.c */
void gok_kfree_print_remedy(void);

#endif /* GOK_REPORT_H */
