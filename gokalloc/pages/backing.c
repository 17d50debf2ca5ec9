// SPDX-License-Identifier: GPL-2.0
/*
 * Growing a space of single frames by split blocks, and shrinking it again.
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
struct step {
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
	gok_buddy_free(virt_to_page(gok_frame_address(first)), pages);
	gok_release(space->account, frames * GOK_FRAME_SIZE);
}

/* Hold a block, on whichever node it came from, and give the caller @run from it or beside it. */
static bool take_step(struct gok_pages *pages, const struct step *step, struct gok_run *run)
{
	struct gok_account *account = pages->account;
	unsigned long keep = step->keep;
	struct page *page;

	if (!gok_charge(account, keep * GOK_FRAME_SIZE, step->meta_gfp))
		return false;
	page = gok_buddy_alloc(account, step->nid, step->gfp, step->order - GOK_PAGE_ORDER,
			       keep / GOK_PAGE_FRAMES);
	if (!page)
		goto uncharge;
	run->space = step->space ?: gok_space(pages, page_to_nid(page), false);
	run->first = gok_frame_of(page_address(page));
	if (gok_space_adopt(run->space, run->first, keep, step->meta_gfp)) {
		gok_buddy_free(page, keep / GOK_PAGE_FRAMES);
		goto uncharge;
	}
	gok_kasan_close(page_address(page), keep * GOK_FRAME_SIZE);
	gok_count(account, GOK_GROWTHS, 1);
	gok_trace_frames(grow, run->space, run->first, keep);
	run->fresh = !step->unit;
	if (step->unit && keep <= run->frames && !(keep % step->unit))
		run->frames = keep;
	else if (step->unit && keep != run->frames)
		run->first = gok_space_take_some(run->space, &run->frames, step->unit, run->first,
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
	bool scattered = gok_space_chunks(space) >
			 held / GOK_SCATTERED_FRAMES + GOK_SCATTERED_CHUNKS;

	if (held < GOK_GROWTH_DIV << GOK_SLAB_ORDER || (want_init_on_alloc(0) && !scattered))
		return held ? GOK_SLAB_ORDER : 0;
	return min(ilog2(held / GOK_GROWTH_DIV), GOK_MAX_STEP_ORDER);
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
	unsigned long most = gok_space_chunks(space) * GOK_CHUNK_FRAMES / 2;
	int order;

	for (; frames; at += BIT(order), frames -= BIT(order)) {
		order = min(__ffs(at | GOK_CHUNK_FRAMES), __fls(frames));
		if (order < GOK_MAX_STEP_ORDER)
			WRITE_ONCE(space->gaps[order],
				   min(READ_ONCE(space->gaps[order]) + 1UL, most >> order));
	}
}

/*
 * The flags that ask a plentiful node for a block. One that comes out of a movable pageblock
 * raises the zone's watermarks at a stroke, the minimum too. The request must then wake
 * kswapd, or the next call that cannot wait may fail.
 */
gfp_t gok_cheap_gfp(gfp_t gfp)
{
	return GOK_GFP_OPTIONAL | __GFP_THISNODE | (gfp & __GFP_KSWAPD_RECLAIM);
}

/* Grow by @run->frames or more, or by @need->unit, if the node has them free for the taking. */
bool gok_grow_cheaply(struct gok_pages *pages, int nid, const struct gok_need *need,
		      struct gok_run *run)
{
	unsigned long frames = min(need->unit ?: run->frames, run->frames);
	/* Under a limit, leave room for metadata and for other nodes. */
	unsigned long most = max(frames, gok_room(pages->account) / GOK_FRAME_SIZE / 2);
	struct gok_space *space = gok_space(pages, nid, false);
	int least = least_order(frames, need->align);
	int exact = need->flags & GOK_NEED_EXACT ? ilog2(run->frames) : INT_MAX;
	int usual = min(step_order(space), exact);
	int order = gap_order(space, least, min_t(int, usual, ilog2(most)));
	struct step step = {
		.nid = nid,
		.gfp = gok_cheap_gfp(need->gfp),
		.meta_gfp = gok_cheap_gfp(need->gfp),
		.unit = need->unit ? frames : 0,
	};

	if (least > MAX_BLOCK_ORDER)
		return false;
	for (;; order = max(order - 3, least)) {
		step.order = order;
		step.keep = gok_page_align(min3(BIT(order), most, max(BIT(usual), 2 * frames)));
		if (gok_is_plentiful(nid, order - GOK_PAGE_ORDER) && take_step(pages, &step, run))
			return true;
		if (order == least)
			return false;
	}
}

/* The flags that try as hard for a block of @order frames as the caller allows. */
gfp_t gok_order_gfp(gfp_t gfp, unsigned int order)
{
	gfp = gok_frame_gfp(gfp);
	if (order <= GOK_PAGE_ORDER + 1 || !(gfp & __GFP_NOFAIL))
		return gfp;
	/*
	 * The kernel warns about __GFP_NOFAIL above order 1, so gok_alloc() loops
	 * instead. Up to the costly order, plain flags have the OOM killer help.
	 */
	gfp &= ~(__GFP_NOFAIL | __GFP_NORETRY | __GFP_RETRY_MAYFAIL);
	if (order > GOK_PAGE_ORDER + PAGE_ALLOC_COSTLY_ORDER)
		gfp |= __GFP_RETRY_MAYFAIL;
	return gfp | __GFP_NOWARN | __GFP_HIGH;
}

/* Grow by just the pages that @run->frames need, trying as hard as the caller allows. */
bool gok_grow(struct gok_pages *pages, const struct gok_need *need, struct gok_run *run)
{
	unsigned int order = least_order(run->frames, need->align);
	struct step step = {
		.nid = gok_need_node(need),
		.order = order,
		.keep = gok_page_align(run->frames),
		.gfp = gok_order_gfp(need->gfp, order),
		.meta_gfp = need->gfp,
	};

	return order <= MAX_BLOCK_ORDER && take_step(pages, &step, run);
}

/* A reserve that is close to the limit stops short, to leave room for metadata. */
int gok_grow_reserve(struct gok_pages *pages, size_t bytes)
{
	struct step step = {
		.nid = gok_memory_node(numa_node_id()),
		.meta_gfp = GFP_KERNEL,
		.space = gok_space(pages, GOK_RESERVE_NODE, false),
	};
	unsigned long left = gok_page_align(gok_frames_for(bytes)), room;
	int order = MAX_BLOCK_ORDER;
	struct gok_run run = {};

	while (left) {
		room = gok_room(pages->account);
		if (room < GOK_META_SLACK + PAGE_SIZE)
			break;
		room = PFN_DOWN(room - GOK_META_SLACK) * GOK_PAGE_FRAMES;
		step.keep = min3(BIT(order), left, room);
		step.order = order_base_2(step.keep);
		step.gfp = GFP_KERNEL | __GFP_NOWARN |
			    (order == MIN_RESERVE_ORDER ? __GFP_RETRY_MAYFAIL : __GFP_NORETRY);
		if (take_step(pages, &step, &run)) {
			gok_count_unreclaimable(gok_space_node(run.space, run.first),
						step.keep / GOK_PAGE_FRAMES);
			left -= step.keep;
		} else if (order-- == MIN_RESERVE_ORDER) {
			return -ENOMEM;
		}
		cond_resched();
	}
	return 0;
}

/*
 * Give back idle pages until @frames have gone, and return how many did. Those in hand are
 * neither idle nor room under the limit, so few are in hand at once.
 */
unsigned long gok_release_frames(struct gok_space *space, unsigned long frames,
				 struct gok_quota *quota)
{
	unsigned long in_hand = gok_open_limit(space->account) / GOK_HEADROOM_DIV / GOK_FRAME_SIZE;
	unsigned long done = 0, part = 1, affordable;
	struct gok_dropped dropped;
	unsigned int i;

	while (part && done < frames && quota->left > 0 && gok_space_releasable(space)) {
		affordable = quota->left / GOK_COST_PAGE * GOK_PAGE_FRAMES;
		part = gok_space_drop(space, min3(frames - done, affordable + 1, in_hand + 1),
				      &dropped);
		for (i = 0; i < dropped.nr_runs; i++) {
			release_run(space, dropped.first + dropped.runs[i].at,
				    dropped.runs[i].frames);
			if (!dropped.chunk_went)
				count_gaps(space, dropped.runs[i].at, dropped.runs[i].frames);
		}
		done += part;
		/* A run costs about a page more, and a chunk as much as a span. */
		gok_spend(quota, (part / GOK_PAGE_FRAMES + dropped.nr_runs) * GOK_COST_PAGE +
				 GOK_COST_SPAN);
	}
	/* The gaps have gone with their chunks. To fill them would only scatter the next frames. */
	for (i = 0; done && i < GOK_MAX_STEP_ORDER && !gok_space_chunks(space); i++)
		WRITE_ONCE(space->gaps[i], 0);
	return done;
}

void gok_release_all_frames(struct gok_space *space)
{
	gok_space_clear(space, release_run);
}
