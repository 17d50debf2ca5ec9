/* SPDX-License-Identifier: GPL-2.0 */
#ifndef GOK_REPORT_H
#define GOK_REPORT_H

#include "object/object.h"

void gok_print_site(const struct gok_site *site);
bool gok_print_history(struct gok_objects *objects, const char *what, struct gok_site *claimed);
void gok_print_place(const struct gok_object *obj);
void gok_print_stack(unsigned long caller);
void gok_report_misuse(struct gok_account *blamed, const char *kind, const char *call,
		       const void *p, const struct gok_object *obj, unsigned long caller);
void gok_report_damage(const char *kind, const void *at, const struct gok_object *obj,
		       unsigned long caller);

/* kfree.c */
void gok_kfree_print_remedy(void);
void gok_kfree_scan(struct gok_objects *objects);
bool gok_kfree_took(const struct gok_object *obj);

/* leak.c */
size_t gok_report_leaks(struct gok_objects *objects, bool outlive);

#endif /* GOK_REPORT_H */
