/* SPDX-License-Identifier: GPL-2.0 */
#ifndef GOK_BACKING_H
#define GOK_BACKING_H

#include <linux/slab.h>

#include "pages/space.h"

struct gok_node;

/* Room under a limit for the metadata that one allocation can need. */
#define GOK_META_SLACK		(8 * PAGE_SIZE)

/* Frames in a row, taken from a space. */
struct gok_run {
	struct gok_space *space;
	unsigned long first;
	unsigned long frames;
};

bool gok_grow_cheaply(struct gok_node *node, unsigned long align, struct gok_run *run);
bool gok_grow(struct gok_node *node, unsigned long align, gfp_t gfp, struct gok_run *run);
int gok_grow_reserve(struct gok_node *node, size_t bytes);
unsigned long gok_release_idle(struct gok_space *space, unsigned long frames,
			       enum gok_victims victims, gfp_t gfp);
void gok_release_all(struct gok_space *space);

#endif /* GOK_BACKING_H */
