// SPDX-License-Identifier: GPL-2.0
/* Where a span's frames come from: each source in turn, cheapest first. */
#include "pages/backing.h"
#include "pages/range.h"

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
	run->space = space;
	run->first = gok_space_take(space, run->frames, need->align);
	return run->first;
}

/* Take idle frames of the wanted node, or of any if the caller did not name one. */
static bool take_held(struct gok_pages *pages, const struct gok_need *need, struct gok_run *run)
{
	int nid;

	if (take_idle(&pages->spaces[need->nid], need, run))
		return true;
	if (!(need->flags & GOK_NEED_NODE))
		for_each_node(nid)
			if (take_idle(&pages->spaces[nid], need, run))
				return true;
	return false;
}

/* Go from node to node as the kernel would, taking what costs nobody any reclaim. */
static bool take_cheaply(struct gok_pages *pages, const struct gok_need *need, bool spill,
			 struct gok_run *run)
{
	int tried = NUMA_NO_NODE, nid;
	struct zoneref *z;

	if (need->flags & GOK_NEED_HELD)
		return spill && take_held(pages, need, run);
	for_each_fallback(z, need->nid) {
		nid = zonelist_node_idx(z);
		if (nid == tried || (nid != need->nid && !spill))
			continue;
		tried = nid;
		if (take_idle(&pages->spaces[nid], need, run) ||
		    gok_grow_cheaply(pages, nid, need->align, run))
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

bool gok_frames_get(struct gok_pages *pages, const struct gok_need *need, struct gok_run *run)
{
	bool may_map = need->flags & GOK_NEED_MAY_MAP, held = need->flags & GOK_NEED_HELD;
	bool may_spill = nr_online_nodes > 1 && !(need->gfp & __GFP_THISNODE);

	run->frames = need->frames;
	if (take_idle(&pages->spaces[need->nid], need, run))
		return true;
	if (may_map && gok_range_take(pages, need, false, run))
		return true;
	if (take_any_length(pages, need, held, run) ||
	    (may_spill && !held && take_any_length(pages, need, true, run)))
		return true;
	if (held)
		return false;

	/* Only the least that will do is asked for with the caller's flags. */
	if (may_map && gfpflags_allow_blocking(need->gfp))
		return gok_range_grow(pages, need, run);
	return gok_grow(pages, need, run) ||
	       ((need->flags & GOK_NEED_ANY_RANGE) && gok_range_take(pages, need, true, run));
}

static size_t spaces_bytes(void)
{
	return (nr_node_ids + 1) * sizeof(struct gok_space);
}

int gok_pages_init(struct gok_pages *pages, struct gok_account *account)
{
	int nid;

	pages->account = account;
	mutex_init(&pages->range_mutex);
	INIT_LIST_HEAD(&pages->ranges);
	pages->spaces = gok_meta_zalloc(account, spaces_bytes());
	if (!pages->spaces)
		return -ENOMEM;
	for (nid = 0; nid < nr_node_ids; nid++)
		gok_space_init(&pages->spaces[nid], account, nid);
	gok_space_init(gok_mapped_space(pages), account, NUMA_NO_NODE);
	return 0;
}

/* Give back every frame, in use or not. Nothing else may be using the heap. */
void gok_pages_release_all(struct gok_pages *pages)
{
	int nid;

	if (!pages->spaces)
		return;
	gok_range_release_all(pages);
	for_each_node(nid)
		gok_release_all(&pages->spaces[nid]);
}

void gok_pages_destroy(struct gok_pages *pages)
{
	struct gok_space *space;

	if (!pages->spaces)
		return;
	gok_for_each_space(pages, space)
		gok_fixalloc_destroy(&space->nodes);
	gok_meta_free(pages->account, pages->spaces, spaces_bytes());
}
