/* SPDX-License-Identifier: GPL-2.0 */
#ifndef GOK_RANGE_H
#define GOK_RANGE_H

#include "pages/pages.h"

int gok_ranges_init(void);
void gok_ranges_exit(void);
bool gok_range_suits(unsigned long first, unsigned long frames, unsigned long spare);
bool gok_range_take(struct gok_pages *pages, const struct gok_need *need, bool any,
		    struct gok_run *run);
void gok_range_put(struct gok_pages *pages, const struct gok_run *run);
bool gok_range_grow(struct gok_pages *pages, const struct gok_need *need, struct gok_run *run);
unsigned long gok_range_release_idle(struct gok_pages *pages, unsigned long frames);
void gok_range_release_all(struct gok_pages *pages);

#endif /* GOK_RANGE_H */
