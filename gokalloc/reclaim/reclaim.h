/* SPDX-License-Identifier: GPL-2.0 */
#ifndef GOK_TRIM_H
#define GOK_TRIM_H

#include "api/instance.h"

void gok_trim_offline_cpu(struct gok_heap *heap, int cpu);
bool gok_trim_caches(struct gok_heap *heap, bool all);
bool gok_trim_metadata(struct gok_heap *heap, bool all);
void gok_trim_for_room(struct gok_heap *heap, size_t bytes, gfp_t gfp);
size_t gok_trim_everything(struct gok_heap *heap);

#endif /* GOK_TRIM_H */
