// SPDX-License-Identifier: GPL-2.0
/*
 * Visiting every span of a heap that may be in use. There is no list of them:
 * the page allocator says which frames are held, and the arena map what for.
 * A lock is held only to copy one chunk's bitmap.
 *
 * A span may lose frames at any time, so it is visited piece by piece. An object
 * that stays live is then seen exactly once.
 */
#include <linux/sched.h>

#include "span/walk.h"

void gok_walk_start(struct gok_walk *walk, struct gok_pages *pages)
{
	*walk = (struct gok_walk){ .pages = pages,
				   .space = pages->spaces,
				   .next = GOK_CHUNK_FRAMES };
}

void gok_walk_next_space(struct gok_walk *walk)
{
	walk->space = walk->space == walk->pages->last_space ? NULL : walk->space + 1;
	walk->first = 0;
	walk->next = GOK_CHUNK_FRAMES;
}

static void next_chunk(struct gok_walk *walk)
{
	struct gok_space *space = walk->space;
	struct gok_pnode *chunk;
	unsigned long flags;

	flags = gok_lock_to_read(&space->lock);
	chunk = gok_pagealloc_next(&space->pages, 0, walk->next);
	if (chunk) {
		walk->first = chunk->first;
		walk->next = max(walk->next, chunk->first);
		bitmap_copy(walk->held, chunk->held, GOK_CHUNK_FRAMES);
	}
	gok_unlock(&space->lock, flags);
	if (!chunk)
		gok_walk_next_space(walk);
}

/* Move to a held frame, if this is not one. Returns its address, or NULL at the end. */
void *gok_walk_seek(struct gok_walk *walk)
{
	while (walk->space) {
		if (walk->next - walk->first >= GOK_CHUNK_FRAMES)
			next_chunk(walk);
		else if (!test_bit(walk->next - walk->first, walk->held))
			walk->next = walk->first + find_next_bit(walk->held, GOK_CHUNK_FRAMES,
								 walk->next - walk->first);
		else
			return gok_frame_address(walk->next);
	}
	return NULL;
}

/* The first slot that starts at @p or behind it. */
static unsigned int first_slot_from(const struct gok_span *span, const void *p)
{
	size_t offset = p - READ_ONCE(span->base), size = READ_ONCE(span->size) ?: 1;

	return min_t(size_t, DIV_ROUND_UP(offset, size), READ_ONCE(span->nelems));
}

/*
 * The next piece. The caller holds RCU, which keeps the descriptor readable;
 * unless it holds a slot there, the span may be going as it reads.
 */
bool gok_walk_next(struct gok_walk *walk, struct gok_piece *piece)
{
	struct gok_span *span;
	void *start;

	for (; (start = gok_walk_seek(walk)); walk->next++) {
		span = gok_span_of(start);
		if (!span || gok_span_account(span) != walk->pages->account)
			continue;
		piece->span = span;
		piece->run.space = walk->space;
		piece->run.first = walk->next;
		while (gok_span_of(gok_frame_address(++walk->next)) == span)
			;
		piece->run.frames = walk->next - piece->run.first;
		piece->from = first_slot_from(span, start);
		piece->to = first_slot_from(span, gok_frame_address(walk->next));
		return true;
	}
	return false;
}

/* The slots that start in any @frame of any heap, on the same terms. */
bool gok_piece_at(unsigned long frame, struct gok_piece *piece)
{
	struct gok_span *span = gok_span_of(gok_frame_address(frame));

	if (!span)
		return false;
	*piece = (struct gok_piece){
		.span = span,
		.from = first_slot_from(span, gok_frame_address(frame)),
		.to = first_slot_from(span, gok_frame_address(frame + 1)),
	};
	return true;
}

/* The next run of idle frames, those in CPUs' page caches included. Sleeps. */
bool gok_walk_next_idle(struct gok_walk *walk, struct gok_run *run)
{
	void *base;
	bool idle;

	for (run->frames = 0; (base = gok_walk_seek(walk)); walk->next++) {
		idle = gok_arena_peek(base) == gok_idle_entry(walk->pages->account);
		if (run->frames &&
		    (!idle || walk->space != run->space || walk->next != run->first + run->frames))
			break;
		if (idle && !run->frames++) {
			run->space = walk->space;
			run->first = walk->next;
		}
		if (walk->next == walk->first)
			cond_resched();
	}
	return run->frames;
}

/* Call @fn under RCU for each piece. Sleeps in between. */
void gok_visit_pieces(struct gok_pages *pages, gok_piece_fn fn, void *arg)
{
	struct gok_piece piece;
	struct gok_walk walk;
	bool found;

	gok_walk_start(&walk, pages);
	do {
		cond_resched();
		rcu_read_lock();
		found = gok_walk_next(&walk, &piece);
		if (found)
			fn(&piece, arg);
		rcu_read_unlock();
	} while (found);
}
