/* SPDX-License-Identifier: GPL-2.0 */
#ifndef GOK_RANGE_H
#define GOK_RANGE_H

#include "pages/backing.h"

bool gok_range_grow(struct gok_heap *heap, gfp_t gfp, struct gok_run *run);
unsigned long gok_range_release_idle(struct gok_heap *heap, unsigned long frames);
void gok_range_release_all(struct gok_heap *heap);

#endif /* GOK_RANGE_H */
