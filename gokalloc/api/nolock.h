/* SPDX-License-Identifier: GPL-2.0 */
#ifndef GOK_NOLOCK_H
#define GOK_NOLOCK_H

#include "api/free.h"
#include "base/errand.h"

/* nolock.c */
void gok_finish_free(const struct gok_errand *errand);

/* orphan.c */
void gok_orphan(const struct gok_object *obj);
void gok_nolock_flush(struct gok_heap *heap);

#endif /* GOK_NOLOCK_H */
