/* SPDX-License-Identifier: GPL-2.0 */
#ifndef GOK_FRAMES_H
#define GOK_FRAMES_H

#include "pages/backing.h"

/* What a new span asks for. */
struct gok_need {
	unsigned long frames;
	unsigned long least;	/* what will do if that many are not cheaply had */
	unsigned long align;	/* in frames */
	gfp_t gfp;
	bool may_map;		/* a vmalloc range will do */
};

bool gok_frames_get(struct gok_node *node, const struct gok_need *need, struct gok_run *run);

#endif /* GOK_FRAMES_H */
