// SPDX-License-Identifier: GPL-2.0
/*
 * Frames from the buddy allocator, and back to it. Blocks are split as they
 * arrive, so any frame can return alone and none is part of a compound page.
 */
#include <linux/sched.h>

#include "pages/backing.h"
#include "base/sanitize.h"
#include "base/trace.h"

/* In frames. */
#define MIN_GROWTH	8UL
#define QUICK_GROWTH	64UL
#define MAX_GROWTH	GOK_CHUNK_FRAMES
/* A reserve comes in blocks that hold any small object. */
#define MIN_RESERVE_ORDER	get_order(GOK_MAX_SMALL)

static void free_frames(struct page *page, unsigned long frames)
{
	while (frames--)
		__free_page(page++);
}

static void release_run(struct gok_space *space, unsigned long first, unsigned long frames)
{
	gok_trace_frames(scavenge, space, first, frames);
	gok_kasan_open(gok_frame_address(first), frames * PAGE_SIZE);
	free_frames(virt_to_page(gok_frame_address(first)), frames);
	gok_release(space->account, frames * PAGE_SIZE);
}

/*
 * Get a block of @order with @block_gfp and hold its first @keep frames, on
 * whichever node it came from. The first @run->frames are the caller's.
 */
static bool add_block(struct gok_node *node, unsigned int order, unsigned long keep, bool pin,
		      gfp_t block_gfp, gfp_t gfp, struct gok_run *run)
{
	struct gok_heap *heap = node->heap;
	struct page *page;

	if (!gok_charge(&heap->account, keep * PAGE_SIZE, gfp))
		return false;
	page = alloc_pages_node(node->space.nid, block_gfp, order);
	if (!page)
		goto uncharge;
	split_page(page, order);
	free_frames(page + keep, BIT(order) - keep);

	run->space = &heap->nodes[page_to_nid(page)]->space;
	run->first = gok_frame_of(page_address(page));
	if (gok_space_adopt(run->space, run->first, keep, pin, gfp)) {
		free_frames(page, keep);
		goto uncharge;
	}
	gok_kasan_close(page_address(page), keep * PAGE_SIZE);
	if (keep > run->frames)
		gok_space_put(run->space, run->first + run->frames, keep - run->frames);
	gok_count(heap, GOK_GROWTHS, 1);
	gok_trace_frames(grow, run->space, run->first, keep);
	return true;
uncharge:
	gok_uncharge(&heap->account, keep * PAGE_SIZE);
	return false;
}

/* An eighth of a small heap, and a 64th of a large one, in which more would lie idle. */
static unsigned long growth_step(unsigned long held)
{
	return max(clamp(held / 8, MIN_GROWTH, QUICK_GROWTH), min(held / 64, MAX_GROWTH));
}

/* Grow by @run->frames or more, if the node has them free for the taking. */
bool gok_grow_cheaply(struct gok_node *node, unsigned long align, struct gok_run *run)
{
	/* Under a limit, leave room for metadata and for other nodes. */
	unsigned long most = max(run->frames, gok_room(&node->heap->account) / PAGE_SIZE / 2);
	unsigned long step = growth_step(gok_peek(node->space.pages.held));
	int least = order_base_2(max(run->frames, align));
	int order = max_t(int, least, ilog2(min(step, most)));

	if (least > KMALLOC_MAX_ORDER)
		return false;
	for (;; order = max(order - 3, least)) {
		unsigned long keep = min3(BIT(order), most, max(step, 2 * run->frames));

		if (add_block(node, order, keep, false, GOK_GFP_SPARE | __GFP_THISNODE,
			      GOK_GFP_SPARE, run))
			return true;
		if (order == least)
			return false;
	}
}

/* Grow by just @run->frames, trying as hard as the caller allows. */
bool gok_grow(struct gok_node *node, unsigned long align, gfp_t gfp, struct gok_run *run)
{
	int order = order_base_2(max(run->frames, align));
	gfp_t block_gfp = gok_frame_gfp(gfp);

	if (order > KMALLOC_MAX_ORDER)
		return false;
	/* The kernel warns about __GFP_NOFAIL above order 1, so gok_alloc() loops. */
	if (order > 1 && (block_gfp & __GFP_NOFAIL))
		block_gfp = (block_gfp & ~__GFP_NOFAIL) | __GFP_RETRY_MAYFAIL | __GFP_NOWARN;
	return add_block(node, order, run->frames, false, block_gfp, gfp, run);
}

/* A reserve that is close to the limit stops short, to leave room for metadata. */
int gok_grow_reserve(struct gok_node *node, size_t bytes)
{
	unsigned long left = PFN_UP(bytes), room, keep;
	int order = KMALLOC_MAX_ORDER;
	struct gok_run run = {};

	if (bytes / PAGE_SIZE >= totalram_pages())
		return -ENOMEM;
	while (left) {
		gfp_t effort = order == MIN_RESERVE_ORDER ? __GFP_RETRY_MAYFAIL : __GFP_NORETRY;

		room = gok_room(&node->heap->account);
		if (room < GOK_META_SLACK + PAGE_SIZE)
			break;
		keep = min3(BIT(order), left, (room - GOK_META_SLACK) / PAGE_SIZE);
		if (add_block(node, order_base_2(keep), keep, true,
			      GFP_KERNEL | __GFP_NOWARN | effort, GFP_KERNEL, &run))
			left -= keep;
		else if (order-- == MIN_RESERVE_ORDER)
			return -ENOMEM;
		cond_resched();
	}
	gok_space_report(&node->space);
	return 0;
}

static unsigned long release_pass(struct gok_space *space, unsigned long want,
				  enum gok_victims victims, gfp_t gfp)
{
	unsigned long cursor = ULONG_MAX, done = 0, frames;

	while (done < want) {
		if (victims != GOK_EVEN_RESERVE && !gok_space_releasable(space))
			break;
		frames = want - done;
		if (!gok_space_take_highest(space, victims, &cursor, &frames))
			break;
		if (frames) {
			gok_space_disown(space, cursor, frames);
			release_run(space, cursor, frames);
			done += frames;
		}
		if (gfpflags_allow_blocking(gfp))
			cond_resched();
	}
	return done;
}

/* Give back up to @frames idle frames, highest first. Returns how many went. */
unsigned long gok_release_idle(struct gok_space *space, unsigned long frames,
			       enum gok_victims victims, gfp_t gfp)
{
	enum gok_victims pass;
	unsigned long done = 0;

	for (pass = GOK_WHOLE_CHUNKS; pass <= victims; pass++)
		done += release_pass(space, frames - done, pass, gfp);
	gok_space_report(space);
	return done;
}

void gok_release_all(struct gok_space *space)
{
	gok_space_clear(space, release_run);
}
