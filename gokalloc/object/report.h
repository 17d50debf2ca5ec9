/* SPDX-License-Identifier: GPL-2.0 */
#ifndef GOK_REPORT_H
#define GOK_REPORT_H

#include "object/object.h"

void gok_report_misuse(const char *kind, const char *call, const void *p,
		       const struct gok_object *obj, unsigned long caller);
void gok_report_damage(const char *kind, const void *at, const struct gok_object *obj,
		       unsigned long caller);
size_t gok_report_leaks(struct gok_heap *heap);

#endif /* GOK_REPORT_H */
