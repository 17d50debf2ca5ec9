// SPDX-License-Identifier: GPL-2.0
/* Where a span's frames come from: each source in turn, cheapest first. */
#include "pages/supply.h"
#include "api/instance.h"
#include "pages/range.h"

static bool from_space(struct gok_space *space, unsigned long align, struct gok_run *run)
{
	run->space = space;
	run->first = gok_space_take(space, run->frames, align);
	return run->first;
}

static bool from_node(struct gok_node *node, unsigned long align, struct gok_run *run)
{
	if (align > 1)
		return from_space(&node->space, align, run);
	run->space = &node->space;
	run->first = gok_pagecache_take(node, run->frames);
	return run->first;
}

static bool from_any_node(struct gok_node *node, const struct gok_need *need, struct gok_run *run)
{
	int nid;

	gok_pagecache_return_windows(node->heap);
	if (from_space(&node->space, need->align, run))
		return true;
	if (need->gfp & __GFP_THISNODE)
		return false;
	for_each_node(nid)
		if (from_space(&node->heap->nodes[nid]->space, need->align, run))
			return true;
	return false;
}

bool gok_frames_get(struct gok_node *node, const struct gok_need *need, struct gok_run *run)
{
	struct gok_heap *heap = node->heap;

	run->frames = need->frames;
	if (from_node(node, need->align, run))
		return true;
	if (need->may_map && from_space(&heap->mapped, need->align, run))
		return true;
	if (gok_grow_cheaply(node, need->align, run))
		return true;

	run->frames = need->least;
	if (need->least < need->frames &&
	    (from_node(node, need->align, run) || gok_grow_cheaply(node, need->align, run)))
		return true;
	if (from_any_node(node, need, run))
		return true;

	if (need->may_map && gfpflags_allow_blocking(need->gfp))
		return gok_range_grow(heap, need->gfp, run);
	return gok_grow(node, need->align, need->gfp, run);
}
