// SPDX-License-Identifier: GPL-2.0
/* A page allocator with its lock, kept in step with the arena map and /proc/meminfo. */
#include <linux/mm.h>
#include <linux/sched.h>

#include "pages/space.h"

/* /proc/meminfo may be this many frames out until the next reclaim. */
#define REPORT_SLACK	256

static_assert(GOK_ARENA_FRAMES == GOK_CHUNK_FRAMES);

void gok_space_init(struct gok_space *space, struct gok_account *account, int nid)
{
	*space = (struct gok_space){ .account = account, .nid = nid };
	gok_lock_init(&space->lock);
	gok_fixalloc_init(&space->nodes, sizeof(struct gok_pnode), max(nid, NUMA_NO_NODE), account);
}

static void note_change(struct gok_space *space, long slack)
{
	unsigned long idle = gok_space_releasable(space), used = space->pages.held - idle;
	long more_idle = idle - space->shown_idle, more_used = used - space->shown_used;
	int nid = space->nid;

	gok_assert_locked(&space->lock);
	space->low = min(space->low, idle);
	/* A reserve never changes, and is shown as its blocks come and go. */
	if ((abs(more_idle) <= slack && abs(more_used) <= slack) || nid == GOK_RESERVE_NODE)
		return;
	/* A range may lie on several nodes, so all ranges are shown on one that stays. */
	if (nid == GOK_MAPPED_NODE)
		nid = first_online_node;
	space->shown_idle = idle;
	space->shown_used = used;
	mod_node_page_state(NODE_DATA(nid), NR_KERNEL_MISC_RECLAIMABLE, more_idle);
	gok_count_unreclaimable(nid, more_used);
}

void gok_space_report(struct gok_space *space)
{
	unsigned long flags;

	flags = gok_lock_to_read(&space->lock);
	note_change(space, 0);
	gok_unlock(&space->lock, flags);
}

/* How many frames have been releasable all the time since the last call. */
unsigned long gok_space_age(struct gok_space *space)
{
	unsigned long flags, stale;

	flags = gok_lock_to_read(&space->lock);
	stale = space->low;
	space->low = gok_space_releasable(space);
	gok_unlock(&space->lock, flags);
	return stale;
}

/* Hold frames of one chunk. Each chunk in the tree keeps its arena in the map. */
static int add_to_tree(struct gok_space *space, unsigned long first, unsigned long frames,
		       gfp_t gfp)
{
	unsigned int have = 0, need, got;
	bool has_arena = false, added;
	unsigned long flags;
	LLIST_HEAD(spares);

	for (;;) {
		flags = gok_lock(&space->lock);
		need = gok_pagealloc_missing(&space->pages, first);
		added = !need || (need <= have && has_arena);
		if (added) {
			gok_pagealloc_add(&space->pages, first, frames, &spares);
			gok_arena_set(first, frames, gok_idle_entry(space->account));
			note_change(space, REPORT_SLACK);
		}
		gok_unlock(&space->lock, flags);
		if (added)
			break;
		if (have < need) {
			got = gok_fixalloc_get_many(&space->nodes, &spares, need - have, gfp);
			if (!got)
				break;
			have += got;
			continue;
		}
		has_arena = !gok_arena_get(space->account, first, gfp);
		if (!has_arena)
			break;
	}
	if (has_arena && !(added && need))
		gok_arena_put(space->account, first);
	gok_fixalloc_put_many(spares.first);
	return added ? 0 : -ENOMEM;
}

/* Start to hold frames that the kernel gave us. They are in use until put. */
int gok_space_adopt(struct gok_space *space, unsigned long first, unsigned long frames, gfp_t gfp)
{
	unsigned long done, part;

	for (done = 0; done < frames; done += part) {
		part = gok_arena_part(first + done, frames - done);
		if (add_to_tree(space, first + done, part, gfp)) {
			gok_space_disown(space, first, done);
			return -ENOMEM;
		}
	}
	return 0;
}

/* Stop holding frames that the caller has taken. */
void gok_space_disown(struct gok_space *space, unsigned long first, unsigned long frames)
{
	unsigned long part, flags;
	bool chunk_went;

	for (; frames; first += part, frames -= part) {
		LLIST_HEAD(pruned);

		part = gok_arena_part(first, frames);
		flags = gok_lock(&space->lock);
		chunk_went = gok_pagealloc_remove(&space->pages, first, part, &pruned);
		gok_arena_set(first, part, 0);
		gok_unlock(&space->lock, flags);
		gok_fixalloc_put_many(pruned.first);
		if (chunk_went)
			gok_arena_put(space->account, first);
	}
}

/*
 * Disown every frame, in use or not, and pass each run to @release if there is
 * one. Nothing else may use the space.
 */
void gok_space_clear(struct gok_space *space,
		     void (*release)(struct gok_space *, unsigned long, unsigned long))
{
	struct gok_pagealloc *pa = &space->pages;
	unsigned long first, frames, bit;
	struct gok_pnode *chunk;

	while ((chunk = gok_pagealloc_next(pa, 0, 0))) {
		bit = find_first_bit(chunk->held, GOK_CHUNK_FRAMES);
		frames = find_next_zero_bit(chunk->held, GOK_CHUNK_FRAMES, bit) - bit;
		first = chunk->first + bit;
		gok_space_disown(space, first, frames);
		if (release)
			release(space, first, frames);
		cond_resched();
	}
	*pa = (struct gok_pagealloc){};
	gok_space_report(space);
}

static unsigned long take(struct gok_space *space, unsigned long frames, unsigned long align)
{
	unsigned long first = gok_pagealloc_find(&space->pages, frames, align);

	if (first)
		gok_pagealloc_mark(&space->pages, first, frames, false);
	return first;
}

unsigned long gok_space_take(struct gok_space *space, unsigned long frames, unsigned long align)
{
	unsigned long first, flags;

	if (gok_space_idle(space) < frames)
		return 0;
	flags = gok_lock(&space->lock);
	first = take(space, frames, align);
	note_change(space, REPORT_SLACK);
	gok_unlock(&space->lock, flags);
	return first;
}

bool gok_space_take_at(struct gok_space *space, unsigned long first, unsigned long frames)
{
	unsigned long flags;
	bool free;

	flags = gok_lock(&space->lock);
	free = gok_pagealloc_is_free(&space->pages, first, frames);
	if (free)
		gok_pagealloc_mark(&space->pages, first, frames, false);
	note_change(space, REPORT_SLACK);
	gok_unlock(&space->lock, flags);
	return free;
}

/* Take a run, and trade @window for the free frames that follow it. */
unsigned long gok_space_take_window(struct gok_space *space, unsigned long frames,
				    struct gok_window *window)
{
	unsigned long first, flags;

	flags = gok_lock(&space->lock);
	if (window->free)
		gok_pagealloc_swap_window(&space->pages, window, false);
	first = take(space, frames, 1);
	if (first) {
		WRITE_ONCE(window->first, round_down(first + frames, BITS_PER_LONG));
		gok_pagealloc_swap_window(&space->pages, window, true);
	}
	note_change(space, REPORT_SLACK);
	gok_unlock(&space->lock, flags);
	return first;
}

void gok_space_put(struct gok_space *space, unsigned long first, unsigned long frames)
{
	unsigned long flags;

	flags = gok_lock(&space->lock);
	gok_pagealloc_mark(&space->pages, first, frames, true);
	note_change(space, REPORT_SLACK);
	gok_unlock(&space->lock, flags);
}

void gok_space_put_window(struct gok_space *space, struct gok_window *window)
{
	unsigned long flags;

	flags = gok_lock(&space->lock);
	gok_pagealloc_swap_window(&space->pages, window, false);
	note_change(space, REPORT_SLACK);
	gok_unlock(&space->lock, flags);
}

/* The highest free run below bit @end, at most @most long. Returns its length. */
static unsigned long highest_run(const struct gok_pnode *chunk, bool whole_chunks,
				 unsigned long end, unsigned long most, unsigned long *bit)
{
	DECLARE_BITMAP(others, GOK_CHUNK_FRAMES);
	unsigned long gap;

	if (whole_chunks && !bitmap_equal(chunk->free, chunk->held, GOK_CHUNK_FRAMES))
		return 0;

	*bit = find_last_bit(chunk->free, end);
	if (*bit == end)
		return 0;
	end = *bit + 1;
	bitmap_complement(others, chunk->free, GOK_CHUNK_FRAMES);
	gap = find_last_bit(others, end);
	*bit = end - min(most, gap == end ? end : end - gap - 1);
	return end - *bit;
}

/*
 * Look at one chunk below frame *@cursor, and take a run of at most *@frames
 * idle frames from it. *@cursor moves down to the run, and *@frames
 * becomes its length, which may be 0. Returns false when no chunk is left.
 */
bool gok_space_take_highest(struct gok_space *space, bool whole_chunks,
			    unsigned long *cursor, unsigned long *frames)
{
	unsigned long flags, bit = 0;
	struct gok_pnode *chunk;

	flags = gok_lock(&space->lock);
	chunk = gok_pagealloc_prev_chunk(&space->pages, *cursor);
	if (chunk) {
		*frames = highest_run(chunk, whole_chunks,
				      min(*cursor - chunk->first, GOK_CHUNK_FRAMES), *frames, &bit);
		*cursor = chunk->first + (*frames ? bit : 0);
		gok_pagealloc_mark(&space->pages, *cursor, *frames, false);
		note_change(space, REPORT_SLACK);
	}
	gok_unlock(&space->lock, flags);
	return chunk;
}
