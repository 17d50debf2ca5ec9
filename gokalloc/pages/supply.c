// SPDX-License-Identifier: GPL-2.0
/* Where a span's frames come from: each source in turn, cheapest first. */
#include "pages/backing.h"
#include "pages/block.h"

static bool take_idle(struct gok_space *space, const struct gok_need *need, struct gok_run *run)
{
	unsigned long frames = run->frames;

	run->space = space;
	if (need->unit)
		run->first = gok_space_take_some(space, &frames, min(need->unit, frames), 0, 0);
	else
		run->first = gok_space_take(space, frames, need->align);
	if (run->first)
		run->frames = frames;
	return run->first;
}

/* A call that cannot map a range of its own would have to wake kswapd, so it asks less. */
static bool take_idle_range(struct gok_pages *pages, const struct gok_need *need, bool any,
			    struct gok_run *run)
{
	unsigned long least = gok_page_align(need->least);
	unsigned long most = least + need->least / GOK_RANGE_WASTE_DIV;

	/* A range is listed under the node of its first page, but may have others'. */
	if (!(need->flags & GOK_NEED_MAY_MAP) ||
	    ((need->gfp & __GFP_THISNODE) && nr_online_nodes > 1))
		return false;
	if (need->flags & GOK_NEED_ANY_RANGE)
		most = any ? ULONG_MAX : 2 * least - 1;
	if (!gfpflags_allow_blocking(need->gfp))
		most = min(most, GOK_ATOMIC_SPAN_FRAMES);
	return gok_block_take(gok_mapped_space(pages), any ? NUMA_NO_NODE : need->nid, least, most,
			      run);
}

/* Give back idle memory until @frames have gone or the quota is spent. Returns how many did. */
unsigned long gok_release_idle(struct gok_space *space, unsigned long frames,
			       struct gok_quota *quota)
{
	return (space->whole ? gok_release_blocks : gok_release_frames)(space, frames, quota);
}

/* By how many frames so many @idle ones are too many for a heap that grows. */
static unsigned long excess(const struct gok_pages *pages, unsigned long idle)
{
	unsigned long held = gok_held(pages->account) / GOK_FRAME_SIZE;

	return idle - min(idle, held / GOK_IDLE_DIV + GOK_IDLE_FRAMES);
}

/*
 * The frames by which the heap would hold too much, if it grew by a block while it has so many
 * @idle. How many objects of each order are live goes up and down. To keep only a little idle
 * would trade the same blocks back and forth. So the heap may hold a little more than the most
 * that it has lately had in use.
 */
static unsigned long overshoot(struct gok_pages *pages, const struct gok_need *need,
			       unsigned long idle)
{
	unsigned long held = gok_held(pages->account) / GOK_FRAME_SIZE + need->frames;
	unsigned long in_use = held - min(held, idle + need->spare);
	unsigned long most = max(READ_ONCE(pages->high_water), in_use);

	WRITE_ONCE(pages->high_water, most);
	most += most / GOK_HIGH_WATER_DIV + GOK_IDLE_FRAMES;
	return held - min(held, most);
}

/*
 * Nothing idle would do, so the heap is about to grow. If much is idle, that is left from
 * a load of another shape, and up to twice the need goes back first. So does what a block
 * lacks under the limit. Blocks go before frames, since they cost less to free. Returns whether
 * any frames went.
 */
static bool trade_idle(struct gok_pages *pages, const struct gok_need *need, bool for_block)
{
	struct gok_quota quota = gok_quota(gfpflags_allow_blocking(need->gfp), GOK_TRADE_QUOTA);
	struct gok_space *frames = gok_space(pages, need->nid, false);
	struct gok_space *blocks = gok_space(pages, need->nid, true);
	struct gok_space *ranges = gok_mapped_space(pages);
	unsigned long room = gok_room(pages->account) / GOK_FRAME_SIZE, idle, want;

	if (need->flags & GOK_NEED_RETRY)
		return false;
	idle = gok_space_idle(frames) + gok_space_idle(blocks) + gok_space_idle(ranges);
	want = min(excess(pages, idle), 2 * need->frames);
	if (for_block)
		want = max(min(want, overshoot(pages, need, idle)),
			   need->frames - min(need->frames, room));
	if (!want)
		return false;
	want -= min(want, gok_release_idle(ranges, want, &quota));
	want -= min(want, gok_release_idle(blocks, want, &quota));
	return gok_release_idle(frames, min(want, excess(pages, gok_space_idle(frames))), &quota);
}

/* Take @run->frames from a node, as a @whole block or not, if that costs nobody any reclaim. */
static bool take_from_node(struct gok_pages *pages, int nid, const struct gok_need *need,
			   bool whole, struct gok_run *run)
{
	struct gok_space *space = gok_space(pages, nid, whole);

	if (!whole)
		return take_idle(space, need, run) || gok_grow_cheaply(pages, nid, need, run);
	return gok_block_take(space, NUMA_NO_NODE, run->frames, run->frames, run) ||
	       (gok_is_plentiful(nid, __fls(run->frames) - GOK_PAGE_ORDER) &&
		gok_block_grow(pages, nid, gok_cheap_gfp(need->gfp), false, run));
}

/* The same from the other nodes, in the order that the kernel would try them. */
static bool spill(struct gok_pages *pages, const struct gok_need *need, bool whole,
		  struct gok_run *run)
{
	int tried = need->nid, nid;
	struct zoneref *z;

	if (nr_online_nodes == 1 || (need->gfp & __GFP_THISNODE))
		return false;
	gok_for_each_fallback(z, need->nid) {
		nid = zonelist_node_idx(z);
		if (nid != tried && (!(need->flags & GOK_NEED_POLICY) || gok_policy_allows(nid)) &&
		    take_from_node(pages, nid, need, whole, run))
			return true;
		tried = nid;
	}
	return false;
}

/*
 * A call that cannot reclaim depends on kswapd's head start. kmalloc() wakes it as soon as
 * a whole slab is not to be had, while single frames still are. We would use those up in
 * silence, so at that same point we ask for such a block, only for the wake-up.
 */
static void wake_kswapd_early(const struct gok_need *need)
{
	const unsigned int order = get_order(GOK_FRAME_SIZE << GOK_SLAB_ORDER);
	gfp_t gfp = need->gfp & (__GFP_RECLAIM | __GFP_THISNODE);
	struct page *page;
	struct zoneref *z;

	if ((gfp & __GFP_RECLAIM) != __GFP_KSWAPD_RECLAIM)
		return;
	gok_for_each_fallback(z, need->nid)
		if ((zonelist_node_idx(z) == need->nid || !(gfp & __GFP_THISNODE)) &&
		    gok_is_plentiful(zonelist_node_idx(z), order))
			return;
	page = alloc_pages_node(need->nid, gfp | GOK_GFP_OPTIONAL, order);
	if (page)
		__free_pages(page, order);
}

static bool may_map_now(const struct gok_need *need)
{
	return (need->flags & GOK_NEED_MAY_MAP) && gfpflags_allow_blocking(need->gfp);
}

/* Frames for a span of small objects, or for a large one that gets no whole block. */
static bool get_frames(struct gok_pages *pages, struct gok_need *need, struct gok_run *run)
{
	run->frames = need->frames;
	if (take_idle(gok_space(pages, need->nid, false), need, run) ||
	    take_idle_range(pages, need, false, run))
		return true;
	if (need->flags & GOK_NEED_IDLE)
		return false;
	if (trade_idle(pages, need, false))
		need->flags |= GOK_NEED_EXACT;
	wake_kswapd_early(need);

	/* A range is exact too, and breaks up no block. */
	if (!may_map_now(need) || need->least <= BIT(GOK_SLAB_ORDER)) {
		/* A short run on the wanted node is better than a long one elsewhere. */
		if (take_from_node(pages, need->nid, need, false, run))
			return true;
		run->frames = need->least;
		if ((need->least < need->frames &&
		     take_from_node(pages, need->nid, need, false, run)) ||
		    spill(pages, need, false, run))
			return true;
	}
	/* Only the least that will do is asked for with the caller's flags. */
	run->frames = need->least;
	if (may_map_now(need))
		return gok_block_grow(pages, gok_need_node(need), need->gfp, true, run);
	return gok_grow(pages, need, run);
}

/*
 * A whole block of @length frames. If the heap has many idle frames, those serve instead:
 * they are split already, and trading them for a block would cost far more.
 */
static bool get_block(struct gok_pages *pages, struct gok_need *need, unsigned long length,
		      struct gok_run *run)
{
	struct gok_space *frames = gok_space(pages, need->nid, false);

	if (gok_block_take(gok_space(pages, need->nid, true), NUMA_NO_NODE, length, length, run))
		return true;
	run->frames = need->frames;
	if ((excess(pages, gok_space_idle(frames)) && take_idle(frames, need, run)) ||
	    take_idle_range(pages, need, false, run))
		return true;
	if (need->flags & GOK_NEED_IDLE)
		return false;
	trade_idle(pages, need, true);

	run->frames = length;
	if (take_from_node(pages, need->nid, need, true, run) || spill(pages, need, true, run))
		return true;
	/* Blocks are scarce, so any idle frames will do, and then a range. */
	run->frames = need->least;
	if (take_idle(frames, need, run))
		return true;
	/* If only the limit is in the way, reclaim costs less than a mapping. */
	if (gok_room(pages->account) < length * GOK_FRAME_SIZE && !(need->gfp & __GFP_NOFAIL))
		return false;
	run->frames = may_map_now(need) ? need->least : length;
	return gok_block_grow(pages, gok_need_node(need), need->gfp, may_map_now(need), run);
}

/* As SLUB does, ask cheaply for the usual length, and with the caller's flags for the least. */
static bool get_slab(struct gok_pages *pages, struct gok_need *need, struct gok_run *run)
{
	if (need->frames > GOK_PAGE_FRAMES) {
		if (gok_block_take(gok_space(pages, need->nid, true), NUMA_NO_NODE, need->frames,
				   BIT(GOK_SLAB_ORDER), run))
			return true;
		if (need->flags & GOK_NEED_IDLE)
			return false;
		trade_idle(pages, need, true);
		run->frames = need->frames;
		if (take_from_node(pages, need->nid, need, true, run))
			return true;
	}
	need->frames = need->least;
	need->align = need->least;
	if (need->least == GOK_PAGE_FRAMES)
		return get_frames(pages, need, run);
	run->frames = need->least;
	return take_from_node(pages, need->nid, need, true, run) || spill(pages, need, true, run) ||
	       gok_block_grow(pages, gok_need_node(need), need->gfp, false, run);
}

/*
 * Whether a block of @length frames is to be asked for. If reclaim could make no room for one,
 * an object takes only its own frames. But freeing the rest of a long block page by page is too
 * much for a call that cannot sleep.
 */
static bool wants_block(struct gok_pages *pages, const struct gok_need *need, unsigned long length)
{
	size_t room = gok_room(pages->account);
	unsigned long unused = need->spare;
	struct gok_space *space;

	if (!length)
		return false;
	if (!gok_limited(pages->account) || length == need->least ||
	    (!gfpflags_allow_blocking(need->gfp) && length > GOK_SPLIT_FRAMES))
		return true;
	gok_for_each_space(pages, space)
		unused += gok_space_releasable(space);
	return room + unused * GOK_FRAME_SIZE >= gok_room_for(length * GOK_FRAME_SIZE);
}

/* A run of at least @need->least frames, which may be a block or range that is longer. */
bool gok_frames_get(struct gok_pages *pages, struct gok_need *need, struct gok_run *run)
{
	unsigned long length = gok_block_frames(need->least, need->align);
	bool done;

	if (need->flags & GOK_NEED_SLAB)
		return get_slab(pages, need, run);
	if (wants_block(pages, need, length)) {
		done = get_block(pages, need, length, run);
	} else {
		if (length)
			need->frames = need->least;
		done = get_frames(pages, need, run);
	}
	return done || ((need->flags & GOK_NEED_ANY_RANGE) && !(need->flags & GOK_NEED_IDLE) &&
			take_idle_range(pages, need, true, run));
}

/* Those in spans, or in a CPU's page cache. */
unsigned long gok_frames_in_use(struct gok_pages *pages)
{
	struct gok_space *space;
	unsigned long frames = 0;

	gok_for_each_space(pages, space)
		frames += gok_space_held(space) - gok_space_idle(space);
	return frames;
}

void gok_frames_put(const struct gok_run *run)
{
	if (run->space->whole)
		gok_block_put(run);
	else
		gok_space_put(run->space, run->first, run->frames);
}

static size_t nr_spaces(const struct gok_account *account)
{
	return 2 * nr_node_ids + 1 + !!account->reserve;
}

int gok_pages_init(struct gok_pages *pages, struct gok_account *account)
{
	int nid;

	pages->account = account;
	pages->spaces = gok_meta_zalloc(account, nr_spaces(account) * sizeof(*pages->spaces));
	if (!pages->spaces)
		return -ENOMEM;
	pages->last_space = pages->spaces + nr_spaces(account) - 1;
	for (nid = 0; nid < nr_node_ids; nid++) {
		gok_space_init(gok_space(pages, nid, false), account, nid, false);
		gok_space_init(gok_space(pages, nid, true), account, nid, true);
	}
	gok_space_init(gok_mapped_space(pages), account, GOK_MAPPED_NODE, true);
	if (account->reserve)
		gok_space_init(pages->last_space, account, GOK_RESERVE_NODE, false);
	return 0;
}

/* Give back every frame, in use or not. Nothing else may be using the heap. */
void gok_pages_release_all(struct gok_pages *pages)
{
	struct gok_space *space;

	if (!pages->spaces)
		return;
	gok_for_each_space(pages, space)
		(space->whole ? gok_release_all_blocks : gok_release_all_frames)(space);
}

void gok_pages_destroy(struct gok_pages *pages)
{
	struct gok_quota quota = gok_quota(true, 0);

	if (!pages->spaces)
		return;
	gok_arenas_trim(pages->account, true, &quota);
	gok_meta_free(pages->account, pages->spaces,
		      nr_spaces(pages->account) * sizeof(*pages->spaces));
}
