/* SPDX-License-Identifier: GPL-2.0 */
#ifndef GOK_WALK_H
#define GOK_WALK_H

#include "span/span.h"

/* A place in a walk over a heap's frames, space by space in address order. */
struct gok_walk {
	struct gok_pages *pages;
	struct gok_space *space;	/* NULL at the end */
	unsigned long first;		/* frame of the chunk that held describes */
	unsigned long next;		/* frame */
	unsigned long held[GOK_CHUNK_WORDS];
};

/* Frames of one span with no hole between them, and the slots that start there. */
struct gok_piece {
	struct gok_span *span;
	struct gok_run run;
	unsigned int from, to;
};

typedef void (*gok_piece_fn)(const struct gok_piece *piece, void *arg);

void gok_walk_start(struct gok_walk *walk, struct gok_pages *pages);
void gok_walk_next_space(struct gok_walk *walk);
void *gok_walk_seek(struct gok_walk *walk);
bool gok_walk_next(struct gok_walk *walk, struct gok_piece *piece);
bool gok_piece_at(unsigned long frame, struct gok_piece *piece);
bool gok_walk_next_idle(struct gok_walk *walk, struct gok_run *run);
void gok_visit_pieces(struct gok_pages *pages, gok_piece_fn fn, void *arg);

#endif /* GOK_WALK_H */
