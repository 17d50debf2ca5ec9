// SPDX-License-Identifier: GPL-2.0
/*
 * vmalloc ranges, for when frames need not be contiguous and are not cheaply
 * so. A heap's mapped space hands out their addresses. Guard pages keep a run
 * from crossing between ranges, and a range goes back only whole.
 */
#include <linux/vmalloc.h>

#include "pages/range.h"
#include "base/sanitize.h"
#include "base/trace.h"

struct gok_range {
	struct list_head link;
	void *base;
	unsigned long frames;
};

/* vmalloc keeps a pointer to each page, and a vm_struct and vmap_area. */
static size_t overhead(unsigned long frames)
{
	return sizeof(struct gok_range) + 2 * sizeof(struct vm_struct) + frames * sizeof(void *);
}

static void release_ranges(struct gok_heap *heap, struct list_head *ranges)
{
	struct gok_range *range, *next;

	list_for_each_entry_safe(range, next, ranges, link) {
		gok_trace_frames(scavenge, &heap->mapped, gok_frame_of(range->base), range->frames);
		gok_kasan_open(range->base, range->frames * PAGE_SIZE);
		vfree(range->base);
		gok_release(&heap->account, range->frames * PAGE_SIZE);
		gok_release_meta(&heap->account, overhead(range->frames));
		kfree(range);
	}
}

/* Unmap idle ranges until @frames have gone, and return how many did. Sleeps. */
unsigned long gok_range_release_idle(struct gok_heap *heap, unsigned long frames)
{
	struct gok_range *range, *next;
	unsigned long done = 0;
	LIST_HEAD(idle);

	mutex_lock(&heap->range_mutex);
	list_for_each_entry_safe(range, next, &heap->ranges, link) {
		if (done >= frames || !gok_space_releasable(&heap->mapped))
			break;
		if (gok_space_take_at(&heap->mapped, gok_frame_of(range->base), range->frames)) {
			gok_space_disown(&heap->mapped, gok_frame_of(range->base), range->frames);
			list_move(&range->link, &idle);
			done += range->frames;
		}
		cond_resched();
	}
	mutex_unlock(&heap->range_mutex);
	release_ranges(heap, &idle);
	return done;
}

void gok_range_release_all(struct gok_heap *heap)
{
	gok_space_clear(&heap->mapped, NULL);
	release_ranges(heap, &heap->ranges);
}

/* Map a new range of @run->frames, all of them the caller's. Sleeps. */
bool gok_range_grow(struct gok_heap *heap, gfp_t gfp, struct gok_run *run)
{
	unsigned long idle = gok_space_releasable(&heap->mapped);
	size_t bytes = run->frames * PAGE_SIZE;
	struct gok_range *range;

	/* An object that keeps outgrowing its range must not leave a trail of them. */
	if (idle > run->frames)
		gok_range_release_idle(heap, idle - run->frames);

	if (!gok_charge(&heap->account, bytes, gfp))
		return false;
	if (!gok_charge_meta(&heap->account, overhead(run->frames), gfp))
		goto uncharge;
	range = kmalloc(sizeof(*range), gok_meta_gfp(gfp));
	if (!range)
		goto uncharge_meta;
	range->frames = run->frames;
	range->base = __vmalloc(bytes, gok_vmalloc_gfp(gfp));
	if (!range->base)
		goto free;
	run->space = &heap->mapped;
	run->first = gok_frame_of(range->base);
	if (gok_space_adopt(run->space, run->first, run->frames, false, gfp))
		goto unmap;

	gok_kasan_close(range->base, bytes);
	mutex_lock(&heap->range_mutex);
	list_add_tail(&range->link, &heap->ranges);
	mutex_unlock(&heap->range_mutex);
	gok_count(heap, GOK_GROWTHS, 1);
	gok_trace_frames(grow, run->space, run->first, run->frames);
	return true;

unmap:
	vfree(range->base);
free:
	kfree(range);
uncharge_meta:
	gok_uncharge_meta(&heap->account, overhead(run->frames));
uncharge:
	gok_uncharge(&heap->account, bytes);
	return false;
}
