// SPDX-License-Identifier: GPL-2.0
/* Growing a node's space by blocks from the buddy allocator, and shrinking it again. */
#include <linux/sched.h>

#include "base/sanitize.h"
#include "pages/backing.h"
#include "pages/frame.h"

/* In frames. */
#define MIN_GROWTH	8UL
#define QUICK_GROWTH	64UL
#define MAX_GROWTH	GOK_CHUNK_FRAMES
/* A reserve comes in blocks that hold any small object. */
#define MIN_RESERVE_ORDER	get_order(SZ_32K)

/* What to ask the buddy allocator for, and what to do with it. */
struct block {
	int nid;
	unsigned int order;
	unsigned long keep;	/* frames; the rest go straight back */
	gfp_t gfp;
	gfp_t meta_gfp;		/* for the charge, and the tree's nodes */
	struct gok_space *space;	/* or NULL for that of the node it comes from */
};

static void free_frames(struct page *page, unsigned long frames)
{
	while (frames--)
		gok_frame_free(page++);
}

static void release_run(struct gok_space *space, unsigned long first, unsigned long frames)
{
	gok_trace_frames(scavenge, space, first, frames);
	if (space->nid == GOK_RESERVE_NODE)
		gok_count_unreclaimable(gok_space_node(space, first), -frames);
	gok_kasan_open(gok_frame_address(first), frames * PAGE_SIZE);
	free_frames(virt_to_page(gok_frame_address(first)), frames);
	gok_release(space->account, frames * PAGE_SIZE);
}

/* Hold a block, on whichever node it came from. Its first @run->frames are the caller's. */
static bool add_block(struct gok_pages *pages, const struct block *block, struct gok_run *run)
{
	struct gok_account *account = pages->account;
	unsigned long keep = block->keep;
	struct page *page;

	if (!gok_charge(account, keep * PAGE_SIZE, block->meta_gfp))
		return false;
	page = gok_block_alloc(account, block->nid, block->gfp, block->order, keep);
	if (!page)
		goto uncharge;
	run->space = block->space ?: &pages->spaces[page_to_nid(page)];
	run->first = gok_frame_of(page_address(page));
	if (gok_space_adopt(run->space, run->first, keep, block->meta_gfp)) {
		free_frames(page, keep);
		goto uncharge;
	}
	gok_kasan_close(page_address(page), keep * PAGE_SIZE);
	if (keep > run->frames)
		gok_space_put(run->space, run->first + run->frames, keep - run->frames);
	gok_count(account, GOK_GROWTHS, 1);
	gok_trace_frames(grow, run->space, run->first, keep);
	return true;
uncharge:
	gok_uncharge(account, keep * PAGE_SIZE);
	return false;
}

static bool has_block(const struct zone *zone, unsigned int order)
{
	for (; order < ARRAY_SIZE(zone->free_area); order++)
		if (data_race(zone->free_area[order].nr_free))	/* a hint */
			return true;
	return false;
}

/*
 * A request that may not wake kswapd is served down to the minimum watermark, and
 * kswapd would then start too late. So we make one only if some zone has such a block
 * above its low watermark, among the pages that we may have.
 */
bool gok_is_plentiful(int nid, unsigned int order)
{
	struct zone *zones = NODE_DATA(nid)->node_zones, *zone;
	unsigned long kept;

	for (zone = zones; zone <= zones + ZONE_NORMAL; zone++) {
		/* The kernel too reads these without the lock. */
		kept = data_race(low_wmark_pages(zone) + zone->lowmem_reserve[ZONE_NORMAL] +
				 zone->nr_reserved_highatomic) +
		       zone_page_state(zone, NR_FREE_CMA_PAGES);
		if (zone_page_state(zone, NR_FREE_PAGES) > kept + BIT(order) &&
		    has_block(zone, order))
			return true;
	}
	return false;
}

/* An eighth of a small heap, and a 64th of a large one, in which more would lie idle. */
static unsigned long growth_step(unsigned long held)
{
	return max(clamp(held / 8, MIN_GROWTH, QUICK_GROWTH), min(held / 64, MAX_GROWTH));
}

/* Grow by @run->frames or more, if the node has them free for the taking. */
bool gok_grow_cheaply(struct gok_pages *pages, int nid, unsigned long align, struct gok_run *run)
{
	/* Under a limit, leave room for metadata and for other nodes. */
	unsigned long most = max(run->frames, gok_room(pages->account) / PAGE_SIZE / 2);
	unsigned long step = growth_step(gok_space_held(&pages->spaces[nid]));
	int least = order_base_2(max(run->frames, align));
	int order = max_t(int, least, ilog2(min(step, most)));
	struct block block = {
		.nid = nid,
		.gfp = GOK_GFP_OPTIONAL | __GFP_THISNODE,
		.meta_gfp = block.gfp,
	};

	if (least > KMALLOC_MAX_ORDER)
		return false;
	for (;; order = max(order - 3, least)) {
		block.order = order;
		block.keep = min3(BIT(order), most, max(step, 2 * run->frames));
		if (gok_is_plentiful(nid, order) && add_block(pages, &block, run))
			return true;
		if (order == least)
			return false;
	}
}

/* Grow by just @run->frames, trying as hard as the caller allows. */
bool gok_grow(struct gok_pages *pages, const struct gok_need *need, struct gok_run *run)
{
	struct block block = {
		.nid = need->nid,
		.order = order_base_2(max(run->frames, need->align)),
		.keep = run->frames,
		.gfp = gok_frame_gfp(need->gfp),
		.meta_gfp = need->gfp,
	};

	if (block.order > KMALLOC_MAX_ORDER)
		return false;
	/*
	 * The kernel warns about __GFP_NOFAIL above order 1, so gok_alloc() loops
	 * instead. Up to the costly order, plain flags have the OOM killer help.
	 */
	if (block.order > 1 && (block.gfp & __GFP_NOFAIL)) {
		block.gfp &= ~(__GFP_NOFAIL | __GFP_NORETRY | __GFP_RETRY_MAYFAIL);
		block.gfp |= __GFP_NOWARN | __GFP_HIGH;
		if (block.order > PAGE_ALLOC_COSTLY_ORDER)
			block.gfp |= __GFP_RETRY_MAYFAIL;
	}
	return add_block(pages, &block, run);
}

/* A reserve that is close to the limit stops short, to leave room for metadata. */
int gok_grow_reserve(struct gok_pages *pages, size_t bytes)
{
	struct block block = {
		.nid = gok_memory_node(numa_node_id()),
		.meta_gfp = GFP_KERNEL,
		.space = gok_space(pages, GOK_RESERVE_NODE),
	};
	unsigned long left = PFN_UP(bytes), room;
	int order = KMALLOC_MAX_ORDER;
	struct gok_run run = {};

	while (left) {
		room = gok_room(pages->account);
		if (room < GOK_META_SLACK + PAGE_SIZE)
			break;
		block.keep = min3(BIT(order), left, (room - GOK_META_SLACK) / PAGE_SIZE);
		block.order = order_base_2(block.keep);
		block.gfp = GFP_KERNEL | __GFP_NOWARN |
			    (order == MIN_RESERVE_ORDER ? __GFP_RETRY_MAYFAIL : __GFP_NORETRY);
		if (add_block(pages, &block, &run)) {
			gok_count_unreclaimable(gok_space_node(run.space, run.first), block.keep);
			left -= block.keep;
		} else if (order-- == MIN_RESERVE_ORDER) {
			return -ENOMEM;
		}
		cond_resched();
	}
	return 0;
}

static unsigned long release_pass(struct gok_space *space, unsigned long want, bool whole_chunks,
				  bool may_sleep)
{
	unsigned long cursor = ULONG_MAX, done = 0, frames;

	while (done < want && gok_space_releasable(space)) {
		frames = want - done;
		if (!gok_space_take_highest(space, whole_chunks, &cursor, &frames))
			break;
		if (frames) {
			gok_space_disown(space, cursor, frames);
			release_run(space, cursor, frames);
			done += frames;
		}
		if (may_sleep)
			cond_resched();
	}
	return done;
}

/*
 * Give back up to @frames idle frames, and return how many went. Whole chunks go
 * first, since their metadata goes with them, and then the highest frames.
 */
unsigned long gok_release_idle(struct gok_space *space, unsigned long frames, bool may_sleep)
{
	unsigned long done = release_pass(space, frames, true, may_sleep);

	return done + release_pass(space, frames - done, false, may_sleep);
}

void gok_release_all(struct gok_space *space)
{
	gok_space_clear(space, release_run);
}
