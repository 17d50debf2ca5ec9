// SPDX-License-Identifier: GPL-2.0
/* Where a span's frames come from: each source in turn, cheapest first. */
#include "pages/backing.h"
#include "pages/range.h"

/* Frames that may lie idle in a heap that grows, beside a 16th of it. */
#define IDLE_SLACK	32

/* The zones that kmalloc_node() would try, in its order. */
#define for_each_fallback(z, nid)						\
	for (z = NODE_DATA(nid)->node_zonelists[ZONELIST_FALLBACK]._zonerefs;	\
	     READ_ONCE(z->zone); z++)

/*
 * The nearest node with kernel memory. For @lasting metadata, that must be memory
 * that was there at boot, so that a hot-added node can go offline again.
 */
int gok_nearest_node(int nid, bool lasting)
{
	struct zoneref *z;

	if (!node_online(nid))
		nid = first_online_node;
	for_each_fallback(z, nid)
		if (zonelist_zone_idx(z) <= ZONE_NORMAL && (!lasting || gok_boot_pages(z->zone)))
			return zonelist_node_idx(z);
	return first_node(node_states[N_NORMAL_MEMORY]);
}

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

/* The idle frames of @space that are too many for a heap that grows. */
static unsigned long excess(const struct gok_space *space)
{
	unsigned long slack = gok_held(space->account) / GOK_FRAME_SIZE / 16 + IDLE_SLACK;

	return max(gok_space_idle(space), slack) - slack;
}

/*
 * No idle frames would do, so the heap is about to grow. If it has many, they are left
 * from a load of another shape, and as many as it needs go back first. Returns
 * whether any of its node's did.
 */
static bool trade_idle(struct gok_pages *pages, const struct gok_need *need)
{
	struct gok_space *space = &pages->spaces[need->nid];
	unsigned long frames = min(excess(space), 2 * need->frames);
	bool may_sleep = gfpflags_allow_blocking(need->gfp);

	if (frames)
		return gok_release_idle(space, frames, may_sleep);
	if (may_sleep && excess(gok_mapped_space(pages)))
		gok_range_release_idle(pages, need->frames);
	return false;
}

/* Go from node to node as the kernel would, taking what costs nobody any reclaim. */
static bool take_cheaply(struct gok_pages *pages, const struct gok_need *need, bool spill,
			 struct gok_run *run)
{
	int tried = NUMA_NO_NODE, nid;
	struct zoneref *z;

	for_each_fallback(z, need->nid) {
		nid = zonelist_node_idx(z);
		if (nid == tried || (nid != need->nid && !spill))
			continue;
		tried = nid;
		if (take_idle(&pages->spaces[nid], need, run) ||
		    gok_grow_cheaply(pages, nid, need, run))
			return true;
	}
	return false;
}

/* A short run on the wanted node is better than a long one elsewhere. */
static bool take_any_length(struct gok_pages *pages, const struct gok_need *need, bool spill,
			    struct gok_run *run)
{
	run->frames = need->frames;
	if (take_cheaply(pages, need, spill, run))
		return true;
	run->frames = need->least;
	return need->least < need->frames && take_cheaply(pages, need, spill, run);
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
	for_each_fallback(z, need->nid)
		if ((zonelist_node_idx(z) == need->nid || !(gfp & __GFP_THISNODE)) &&
		    gok_is_plentiful(zonelist_node_idx(z), order))
			return;
	page = alloc_pages_node(need->nid, gfp | GOK_GFP_OPTIONAL, order);
	if (page)
		__free_pages(page, order);
}

bool gok_frames_get(struct gok_pages *pages, struct gok_need *need, struct gok_run *run)
{
	bool may_spill = nr_online_nodes > 1 && !(need->gfp & __GFP_THISNODE);
	struct gok_space *space = &pages->spaces[need->nid];
	bool may_map = need->flags & GOK_NEED_MAY_MAP;

	run->frames = need->frames;
	if (take_idle(space, need, run))
		return true;
	if (may_map && gok_range_take(pages, need, false, run))
		return true;
	if (need->flags & GOK_NEED_IDLE)
		return false;
	/* Frames that would do for a large object are not traded for the hope of a tail. */
	run->frames = need->least;
	if (!need->unit && need->least < need->frames && excess(space) &&
	    take_idle(space, need, run))
		return true;
	if (trade_idle(pages, need))
		need->flags |= GOK_NEED_EXACT;
	wake_kswapd_early(need);
	if (take_any_length(pages, need, false, run) ||
	    (may_spill && take_any_length(pages, need, true, run)))
		return true;

	/* Only the least that will do is asked for with the caller's flags. */
	if (may_map && gfpflags_allow_blocking(need->gfp))
		return gok_range_grow(pages, need, run);
	return gok_grow(pages, need, run) ||
	       ((need->flags & GOK_NEED_ANY_RANGE) && gok_range_take(pages, need, true, run));
}

void gok_frames_put(struct gok_pages *pages, const struct gok_run *run)
{
	if (run->space->nid == GOK_MAPPED_NODE)
		gok_range_put(pages, run);
	else
		gok_space_put(run->space, run->first, run->frames);
}

static size_t nr_spaces(const struct gok_account *account)
{
	return nr_node_ids + 1 + !!account->reserve;
}

int gok_pages_init(struct gok_pages *pages, struct gok_account *account)
{
	int nid = account->reserve ? GOK_RESERVE_NODE : GOK_MAPPED_NODE;

	pages->account = account;
	gok_lock_init(&pages->range_lock);
	INIT_LIST_HEAD(&pages->freed_ranges);
	pages->spaces = gok_meta_zalloc(account, nr_spaces(account) * sizeof(*pages->spaces));
	if (!pages->spaces)
		return -ENOMEM;
	pages->last_space = pages->spaces + nr_spaces(account) - 1;
	for (; nid < (int)nr_node_ids; nid++)
		gok_space_init(gok_space(pages, nid), account, nid);
	return 0;
}

/* Give back every frame, in use or not. Nothing else may be using the heap. */
void gok_pages_release_all(struct gok_pages *pages)
{
	struct gok_space *space;

	if (!pages->spaces)
		return;
	gok_range_release_all(pages);
	gok_for_each_space(pages, space)
		gok_release_all(space);
}

void gok_pages_destroy(struct gok_pages *pages)
{
	if (!pages->spaces)
		return;
	gok_arenas_trim(pages->account, true);
	gok_meta_free(pages->account, pages->spaces,
		      nr_spaces(pages->account) * sizeof(*pages->spaces));
}
