// SPDX-License-Identifier: GPL-2.0
/*
 * Growing a node's space by blocks from the buddy allocator, and shrinking it again.
 *
 * Our frames cannot move, so each chunk that has one is a huge page lost to the machine.
 * What we give back from a chunk that we go on using leaves gaps there. If we then grew
 * by larger blocks than those, the kernel would break up new huge pages for them, and
 * each cycle of a load would cost some more. So a space counts the gaps that it makes, by
 * order, and asks for as many small blocks before it asks for a large one. The kernel
 * serves a request from the smallest free block that is unmovable already.
 */
#include <linux/sched.h>

#include "base/sanitize.h"
#include "pages/backing.h"
#include "pages/buddy.h"

/* A reserve comes in blocks that hold any small object. */
#define MIN_RESERVE_ORDER	max(GOK_SLAB_ORDER, GOK_PAGE_ORDER)
#define MAX_BLOCK_ORDER		(KMALLOC_MAX_ORDER + GOK_PAGE_ORDER)

/* What to ask the buddy allocator for, and what to do with it. Orders count frames. */
struct block {
	int nid;
	unsigned int order;
	unsigned long keep;	/* frames, in whole pages; the rest go straight back */
	gfp_t gfp;
	gfp_t meta_gfp;		/* for the charge, and the tree's nodes */
	unsigned long unit;	/* as in struct gok_need */
	struct gok_space *space;	/* or NULL for that of the node it comes from */
};

static void release_run(struct gok_space *space, unsigned long first, unsigned long frames)
{
	long pages = frames / GOK_PAGE_FRAMES;

	gok_trace_frames(scavenge, space, first, frames);
	if (space->nid == GOK_RESERVE_NODE)
		gok_count_unreclaimable(gok_space_node(space, first), -pages);
	gok_kasan_open(gok_frame_address(first), frames * GOK_FRAME_SIZE);
	gok_block_free(space->account, virt_to_page(gok_frame_address(first)), pages);
	gok_release(space->account, frames * GOK_FRAME_SIZE);
}

/* Hold a block, on whichever node it came from, and give the caller @run from it or beside it. */
static bool add_block(struct gok_pages *pages, const struct block *block, struct gok_run *run)
{
	struct gok_account *account = pages->account;
	unsigned long keep = block->keep;
	struct page *page;

	if (!gok_charge(account, keep * GOK_FRAME_SIZE, block->meta_gfp))
		return false;
	page = gok_block_alloc(account, block->nid, block->gfp, block->order - GOK_PAGE_ORDER,
			       keep / GOK_PAGE_FRAMES);
	if (!page)
		goto uncharge;
	run->space = block->space ?: &pages->spaces[page_to_nid(page)];
	run->first = gok_frame_of(page_address(page));
	if (gok_space_adopt(run->space, run->first, keep, block->meta_gfp)) {
		gok_block_free(account, page, keep / GOK_PAGE_FRAMES);
		goto uncharge;
	}
	gok_kasan_close(page_address(page), keep * GOK_FRAME_SIZE);
	gok_count(account, GOK_GROWTHS, 1);
	gok_trace_frames(grow, run->space, run->first, keep);
	run->fresh = !block->unit;
	if (block->unit && keep <= run->frames && !(keep % block->unit))
		run->frames = keep;
	else if (block->unit && keep != run->frames)
		run->first = gok_space_take_some(run->space, &run->frames, block->unit, run->first,
						 keep);
	else if (keep > run->frames)
		gok_space_put(run->space, run->first + run->frames, keep - run->frames);
	return true;
uncharge:
	gok_uncharge(account, keep * GOK_FRAME_SIZE);
	return false;
}

/* A hint. The other lists are for atomic calls, CMA and isolation. */
static bool has_block(const struct zone *zone, unsigned int order)
{
	int type;

	for (; order < ARRAY_SIZE(zone->free_area); order++)
		for (type = 0; type < MIGRATE_PCPTYPES; type++)
			if (!list_empty(&zone->free_area[order].free_list[type]))
				return true;
	return false;
}

/*
 * Whether some zone has a block of @order pages above its low watermark, among those that
 * we may have. A request for it then sets off neither reclaim nor compaction.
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

/*
 * A heap starts with one span, and then grows by a slab or by a 16th. A kernel that zeroes new
 * pages does so within the call, so there a block is no larger than a slab. That is unless such
 * blocks have come from so many chunks that their metadata is the greater cost.
 */
static int step_order(const struct gok_space *space)
{
	unsigned long held = gok_space_held(space);
	bool scattered = gok_space_chunks(space) > held / 128 + 32;

	if (held < 16 << GOK_SLAB_ORDER || (want_init_on_alloc(0) && !scattered))
		return held ? GOK_SLAB_ORDER : 0;
	return min(ilog2(held / 16), GOK_MAX_STEP_ORDER);
}

/* The least block that has so many @frames, so aligned. */
static int least_order(unsigned long frames, unsigned long align)
{
	return order_base_2(gok_page_align(max(frames, align)));
}

/* The least order from @order to @most of which we left a gap. That now counts as filled. */
static int gap_order(struct gok_space *space, int order, int most)
{
	unsigned int gaps;

	for (; order < most; order++) {
		gaps = READ_ONCE(space->gaps[order]);
		if (gaps) {
			WRITE_ONCE(space->gaps[order], gaps - 1);
			break;
		}
	}
	return order;
}

/* Gaps merge, and go with their chunks, unseen. So at least keep to what the chunks can have. */
static void count_gaps(struct gok_space *space, unsigned long at, unsigned long frames)
{
	unsigned long room = gok_space_chunks(space) * GOK_CHUNK_FRAMES / 2;
	int order;

	for (; frames; at += BIT(order), frames -= BIT(order)) {
		order = min(__ffs(at | GOK_CHUNK_FRAMES), __fls(frames));
		if (order < GOK_MAX_STEP_ORDER)
			WRITE_ONCE(space->gaps[order],
				   min(READ_ONCE(space->gaps[order]) + 1UL, room >> order));
	}
}

/*
 * Grow by @run->frames or more, or by @need->unit, if the node has them free for the taking.
 * A block that comes out of a movable pageblock raises the zone's watermarks at a stroke, the
 * minimum too. The request must then wake kswapd, or the next call that cannot wait may fail.
 */
bool gok_grow_cheaply(struct gok_pages *pages, int nid, const struct gok_need *need,
		      struct gok_run *run)
{
	unsigned long frames = min(need->unit ?: run->frames, run->frames);
	/* Under a limit, leave room for metadata and for other nodes. */
	unsigned long most = max(frames, gok_room(pages->account) / GOK_FRAME_SIZE / 2);
	struct gok_space *space = &pages->spaces[nid];
	int least = least_order(frames, need->align);
	int exact = need->flags & GOK_NEED_EXACT ? ilog2(run->frames) : INT_MAX;
	int step = min(step_order(space), exact);
	int order = gap_order(space, least, min_t(int, step, ilog2(most)));
	struct block block = {
		.nid = nid,
		.gfp = GOK_GFP_OPTIONAL | __GFP_THISNODE | (need->gfp & __GFP_KSWAPD_RECLAIM),
		.meta_gfp = block.gfp,
		.unit = need->unit ? frames : 0,
	};

	if (least > MAX_BLOCK_ORDER)
		return false;
	for (;; order = max(order - 3, least)) {
		block.order = order;
		block.keep = gok_page_align(min3(BIT(order), most, max(BIT(step), 2 * frames)));
		if (gok_is_plentiful(nid, order - GOK_PAGE_ORDER) && add_block(pages, &block, run))
			return true;
		if (order == least)
			return false;
	}
}

/* Grow by just the pages that @run->frames need, trying as hard as the caller allows. */
bool gok_grow(struct gok_pages *pages, const struct gok_need *need, struct gok_run *run)
{
	struct block block = {
		.nid = need->nid,
		.order = least_order(run->frames, need->align),
		.keep = gok_page_align(run->frames),
		.gfp = gok_frame_gfp(need->gfp),
		.meta_gfp = need->gfp,
	};

	if (block.order > MAX_BLOCK_ORDER)
		return false;
	/*
	 * The kernel warns about __GFP_NOFAIL above order 1, so gok_alloc() loops
	 * instead. Up to the costly order, plain flags have the OOM killer help.
	 */
	if (block.order > GOK_PAGE_ORDER + 1 && (block.gfp & __GFP_NOFAIL)) {
		block.gfp &= ~(__GFP_NOFAIL | __GFP_NORETRY | __GFP_RETRY_MAYFAIL);
		block.gfp |= __GFP_NOWARN | __GFP_HIGH;
		if (block.order > GOK_PAGE_ORDER + PAGE_ALLOC_COSTLY_ORDER)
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
	unsigned long left = gok_page_align(gok_frames_for(bytes)), room;
	int order = MAX_BLOCK_ORDER;
	struct gok_run run = {};

	while (left) {
		room = gok_room(pages->account);
		if (room < GOK_META_SLACK + PAGE_SIZE)
			break;
		room = PFN_DOWN(room - GOK_META_SLACK) * GOK_PAGE_FRAMES;
		block.keep = min3(BIT(order), left, room);
		block.order = order_base_2(block.keep);
		block.gfp = GFP_KERNEL | __GFP_NOWARN |
			    (order == MIN_RESERVE_ORDER ? __GFP_RETRY_MAYFAIL : __GFP_NORETRY);
		if (add_block(pages, &block, &run)) {
			gok_count_unreclaimable(gok_space_node(run.space, run.first),
						block.keep / GOK_PAGE_FRAMES);
			left -= block.keep;
		} else if (order-- == MIN_RESERVE_ORDER) {
			return -ENOMEM;
		}
		cond_resched();
	}
	return 0;
}

/* Give back idle pages until @frames have gone, and return how many did. */
unsigned long gok_release_idle(struct gok_space *space, unsigned long frames, bool may_sleep)
{
	unsigned long done = 0, step = 1;
	struct gok_shed shed;
	unsigned int i;

	for (; step && done < frames && gok_space_releasable(space); done += step) {
		step = gok_space_shed(space, frames - done, &shed);
		for (i = 0; i < shed.nr_runs; i++) {
			release_run(space, shed.first + shed.runs[i].at, shed.runs[i].frames);
			if (!shed.chunk_went)
				count_gaps(space, shed.runs[i].at, shed.runs[i].frames);
		}
		if (may_sleep)
			cond_resched();
	}
	return done;
}

void gok_release_all(struct gok_space *space)
{
	gok_space_clear(space, release_run);
}
