// SPDX-License-Identifier: GPL-2.0
/*
 * Visiting every span of a heap that may be in use. There is no list of them:
 * the page allocator says which frames are held, and the arena map what for.
 * A lock is held only to copy one chunk's bitmap.
 */
#include <linux/sched.h>

#include "api/instance.h"
#include "span/walk.h"

void gok_walk_start(struct gok_walk *walk, struct gok_heap *heap)
{
	*walk = (struct gok_walk){
		.heap = heap,
		.space = gok_next_space(heap, NULL),
		.next = GOK_CHUNK_FRAMES,
	};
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
	if (!chunk) {
		walk->space = gok_next_space(walk->heap, space);
		walk->first = 0;
		walk->next = GOK_CHUNK_FRAMES;
	}
}

/* Move to a held frame, if this is not one. Returns its address, or NULL at the end. */
static void *seek(struct gok_walk *walk)
{
	while (walk->space) {
		if (walk->next - walk->first >= GOK_CHUNK_FRAMES)
			next_chunk(walk);
		else if (!test_bit(walk->next - walk->first, walk->held))
			walk->next++;
		else
			return gok_frame_address(walk->next);
	}
	return NULL;
}

/*
 * The next span, or NULL. The caller holds RCU, which keeps the descriptor
 * readable; unless it holds a slot there, the span may be going as it reads.
 */
struct gok_span *gok_walk_next(struct gok_walk *walk)
{
	struct gok_span *span;
	void *base;

	while ((base = seek(walk))) {
		walk->next++;
		span = gok_span_of(base);
		if (span && gok_peek(span->base == base && span->node->heap == walk->heap))
			return span;
	}
	return NULL;
}

/* The next run of idle frames, those in CPUs' windows included. Sleeps. */
bool gok_walk_next_idle(struct gok_walk *walk, struct gok_run *run)
{
	void *base;
	bool idle;

	for (run->frames = 0; (base = seek(walk)); walk->next++) {
		idle = gok_arena_peek(base) == gok_idle_entry(walk->heap);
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

/* Call @fn under RCU for each span. Sleeps in between. */
void gok_visit_spans(struct gok_heap *heap, void (*fn)(struct gok_span *, void *), void *arg)
{
	struct gok_span *span;
	struct gok_walk walk;

	gok_walk_start(&walk, heap);
	do {
		cond_resched();
		rcu_read_lock();
		span = gok_walk_next(&walk);
		if (span)
			fn(span, arg);
		rcu_read_unlock();
	} while (span);
}
