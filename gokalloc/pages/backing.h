/* SPDX-License-Identifier: GPL-2.0 */
#ifndef GOK_BACKING_H
#define GOK_BACKING_H

#include <linux/slab.h>

#include "pages/pages.h"

bool gok_is_plentiful(int nid, unsigned int order);
gfp_t gok_cheap_gfp(gfp_t gfp);
gfp_t gok_order_gfp(gfp_t gfp, unsigned int order);
bool gok_grow_cheaply(struct gok_pages *pages, int nid, const struct gok_need *need,
		      struct gok_run *run);
bool gok_grow(struct gok_pages *pages, const struct gok_need *need, struct gok_run *run);
int gok_grow_reserve(struct gok_pages *pages, size_t bytes);
unsigned long gok_release_frames(struct gok_space *space, unsigned long frames,
				 struct gok_quota *quota);
void gok_release_all_frames(struct gok_space *space);

#endif /* GOK_BACKING_H */
