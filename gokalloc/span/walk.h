/* SPDX-License-Identifier: GPL-2.0 */
#ifndef GOK_WALK_H
#define GOK_WALK_H

#include "span/span.h"

/* A place in a walk over a heap's frames, space by space in address order. */
struct gok_walk {
	struct gok_heap *heap;
	struct gok_space *space;	/* NULL at the end */
	unsigned long first;		/* frame of the chunk that held describes */
	unsigned long next;		/* frame */
	unsigned long held[GOK_CHUNK_WORDS];
};

void gok_walk_start(struct gok_walk *walk, struct gok_heap *heap);
struct gok_span *gok_walk_next(struct gok_walk *walk);
bool gok_walk_next_idle(struct gok_walk *walk, struct gok_run *run);
void gok_visit_spans(struct gok_heap *heap, void (*fn)(struct gok_span *, void *), void *arg);

#endif /* GOK_WALK_H */
