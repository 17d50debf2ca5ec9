// SPDX-License-Identifier: GPL-2.0
/*
 * Ranges in the vmalloc area, for when frames need not be contiguous and are not
 * cheaply so. The heap's mapped space hands out their addresses. A range can go
 * back only whole, so it serves only an object that nearly fills it.
 *
 * We map pages of our own with vm_map_ram(), where vmalloc() would be simpler.
 * That lets us choose their node and cgroup, and it leaves no vm_struct, without
 * which a vfree() by the kernel can neither unmap the range nor free its frames.
 * It does make the kernel forget the range, which then nobody can unmap.
 */
#include <linux/sched/mm.h>
#include <linux/slab.h>
#include <linux/vmalloc.h>

#include "base/sanitize.h"
#include "pages/buddy.h"
#include "pages/range.h"

/* vm_map_ram() gives a shorter mapping no area of its own. */
#define MIN_MAPPING	(BITS_PER_LONG + 1UL)

struct gok_range {
	struct rb_node node;
	struct list_head link;		/* in freed_ranges, or empty */
	struct list_head pages;		/* by their lru */
	void *mapping;			/* starts with the padding */
	unsigned long frames;		/* whole pages */
};

#define RANGE_COST	(sizeof(struct gok_range) + sizeof(struct vmap_area))

/*
 * Mapped on both sides of every range. So no run of held frames crosses into the next, and the
 * kernel's own pointers to the mapping do not make its first object look reachable.
 */
static struct page *padding;

static unsigned long mapping_pages(const struct gok_range *range)
{
	return max(range->frames / GOK_PAGE_FRAMES + 2, MIN_MAPPING);
}

static void *base_of(const struct gok_range *range)
{
	return range->mapping + PAGE_SIZE;
}

/* Whether an object of @frames at @first would leave at most @spare frames of its range. */
bool gok_range_suits(unsigned long first, unsigned long frames, unsigned long spare)
{
	unsigned long end = gok_page_align(first + frames), most = end + spare;

	if (gok_arena_peek(gok_frame_address(first - 1)))
		return false;
	while (end <= most && gok_arena_peek(gok_frame_address(end)))
		end++;
	return end <= most;
}

static int compare_frame(const void *frame, const struct rb_node *node)
{
	const struct gok_range *range = rb_entry(node, struct gok_range, node);

	if (frame < base_of(range))
		return -1;
	return frame >= base_of(range) + range->frames * GOK_FRAME_SIZE;
}

static bool is_lower(struct rb_node *a, const struct rb_node *b)
{
	return compare_frame(base_of(rb_entry(a, struct gok_range, node)), b) < 0;
}

/* Make @run idle. Its range may then be, so it is listed for gok_range_release_idle(). */
void gok_range_put(struct gok_pages *pages, const struct gok_run *run)
{
	unsigned long flags = gok_lock(&pages->range_lock);
	struct rb_node *node;

	node = rb_find(gok_frame_address(run->first), &pages->ranges, compare_frame);
	gok_space_put(run->space, run->first, run->frames);
	list_move_tail(&rb_entry(node, struct gok_range, node)->link, &pages->freed_ranges);
	gok_unlock(&pages->range_lock, flags);
}

/* Take the least that will do from an idle range that suits it, or from @any. */
bool gok_range_take(struct gok_pages *pages, const struct gok_need *need, bool any,
		    struct gok_run *run)
{
	/* A call that cannot map a range of its own would have to wake kswapd for a block. */
	unsigned long spare = need->flags & GOK_NEED_ANY_RANGE ? need->least - 1 : need->least / 10;

	run->space = gok_mapped_space(pages);
	run->frames = gok_page_align(need->least);
	run->first = gok_space_take(run->space, run->frames, 1);
	if (!run->first)
		return false;
	if (any ? IS_ALIGNED(run->first, need->align) :
		  gok_range_suits(run->first, run->frames, spare) &&
		  page_to_nid(vmalloc_to_page(gok_frame_address(run->first))) == need->nid)
		return true;
	gok_range_put(pages, run);
	return false;
}

/* Returns false if the frames are still mapped, and so must never be given back. */
static bool unmap(struct gok_account *account, struct gok_range *range)
{
	vm_unmap_ram(range->mapping, mapping_pages(range));
	if (vmalloc_to_page(base_of(range)) != list_first_entry(&range->pages, struct page, lru))
		return true;
	pr_err("the kernel's vfree() was given an object of heap %s, whose %lu frames are lost\n",
	       account->name, range->frames);
	get_page(padding);
	return false;
}

static void free_range(struct gok_account *account, struct gok_range *range)
{
	bool lost = range->mapping && !unmap(account, range);
	struct page *page, *next;

	list_for_each_entry_safe(page, next, &range->pages, lru) {
		if (lost)
			gok_page_abandon(page);
		gok_block_free(account, page, 1);
		cond_resched();
	}
	kfree(range);
}

static void release_range(struct gok_pages *pages, struct gok_range *range)
{
	size_t bytes = range->frames * GOK_FRAME_SIZE;

	gok_trace_frames(scavenge, gok_mapped_space(pages), gok_frame_of(base_of(range)),
			 range->frames);
	gok_kasan_open(base_of(range), bytes);
	free_range(pages->account, range);
	gok_release(pages->account, bytes);
	gok_release_meta(pages->account, RANGE_COST);
}

/* Take the first range off the list, and return it if all its frames could be taken too. */
static struct gok_range *take_freed(struct gok_pages *pages)
{
	unsigned long flags = gok_lock(&pages->range_lock);
	struct gok_range *range;

	range = list_first_entry_or_null(&pages->freed_ranges, struct gok_range, link);
	if (range) {
		list_del_init(&range->link);
		if (gok_space_take_at(gok_mapped_space(pages), gok_frame_of(base_of(range)),
				      range->frames))
			rb_erase(&range->node, &pages->ranges);
		else
			range = NULL;
	}
	gok_unlock(&pages->range_lock, flags);
	return range;
}

/* Unmap idle ranges until @frames have gone, and return how many did. Sleeps. */
unsigned long gok_range_release_idle(struct gok_pages *pages, unsigned long frames)
{
	struct gok_range *range;
	unsigned long done = 0;

	for (; done < frames && !list_empty(&pages->freed_ranges); cond_resched()) {
		range = take_freed(pages);
		if (!range)
			continue;
		gok_space_disown(gok_mapped_space(pages), gok_frame_of(base_of(range)),
				 range->frames);
		done += range->frames;
		release_range(pages, range);
	}
	return done;
}

void gok_range_release_all(struct gok_pages *pages)
{
	struct gok_range *range, *next;

	gok_space_clear(gok_mapped_space(pages), NULL);
	rbtree_postorder_for_each_entry_safe(range, next, &pages->ranges, node)
		release_range(pages, range);
}

static bool get_pages(struct gok_account *account, const struct gok_need *need,
		      struct gok_range *range, struct page **array)
{
	/* As vmalloc() does, keep __GFP_NOFAIL from a request of this size; gok_alloc() loops. */
	gfp_t gfp = gok_frame_gfp(need->gfp) & ~__GFP_NOFAIL;
	unsigned long i;

	array[0] = padding;
	for (i = 1; i <= range->frames / GOK_PAGE_FRAMES; i++) {
		/* The OOM killer's victim must not use up the emergency reserves on this. */
		if (fatal_signal_pending(current) && !(need->gfp & __GFP_NOFAIL))
			return false;
		array[i] = gok_block_alloc(account, need->nid, gfp, 0, 1);
		if (!array[i])
			return false;
		list_add_tail(&array[i]->lru, &range->pages);
		cond_resched();
	}
	for (; i < mapping_pages(range); i++)
		array[i] = padding;
	return true;
}

static void map_range(struct gok_account *account, const struct gok_need *need,
		      struct gok_range *range)
{
	/* The kernel gets page tables with GFP_KERNEL, so only a scope can hold it back. */
	unsigned int scope = current->flags;
	struct page **array;

	if (!(need->gfp & __GFP_IO))
		scope = memalloc_noio_save();
	else if (!(need->gfp & __GFP_FS))
		scope = memalloc_nofs_save();
	array = kvmalloc_array(mapping_pages(range), sizeof(*array),
			       GFP_KERNEL | (need->gfp & (__GFP_NOWARN | __GFP_NORETRY)));
	if (array && get_pages(account, need, range, array))
		range->mapping = vm_map_ram(array, mapping_pages(range), need->nid);
	kvfree(array);
	if (!(need->gfp & __GFP_IO))
		memalloc_noio_restore(scope);
	else if (!(need->gfp & __GFP_FS))
		memalloc_nofs_restore(scope);
}

/* Map a new range of @run->frames or up to a page more, all the caller's. Sleeps. */
bool gok_range_grow(struct gok_pages *pages, const struct gok_need *need, struct gok_run *run)
{
	struct gok_account *account = pages->account;
	size_t bytes = PAGE_ALIGN(run->frames * GOK_FRAME_SIZE);
	struct gok_range *range;
	unsigned long flags;

	run->frames = bytes / GOK_FRAME_SIZE;
	if (run->frames > gok_machine_frames())
		return false;
	/* No idle range suited. An object that keeps growing must not leave a trail of them. */
	gok_range_release_idle(pages, run->frames);

	if (!gok_charge(account, bytes, need->gfp))
		return false;
	if (!gok_charge_meta(account, RANGE_COST, need->gfp))
		goto uncharge;
	range = kzalloc(sizeof(*range), gok_meta_gfp(need->gfp));
	if (!range)
		goto uncharge_meta;
	INIT_LIST_HEAD(&range->link);
	INIT_LIST_HEAD(&range->pages);
	range->frames = run->frames;
	map_range(account, need, range);
	run->space = gok_mapped_space(pages);
	run->first = gok_frame_of(base_of(range));
	if (!range->mapping || gok_space_adopt(run->space, run->first, run->frames, need->gfp))
		goto free;

	gok_kasan_close(base_of(range), bytes);
	flags = gok_lock(&pages->range_lock);
	rb_add(&range->node, &pages->ranges, is_lower);
	gok_unlock(&pages->range_lock, flags);
	run->fresh = true;
	gok_count(account, GOK_GROWTHS, 1);
	gok_trace_frames(grow, run->space, run->first, run->frames);
	return true;

free:
	free_range(account, range);
uncharge_meta:
	gok_uncharge_meta(account, RANGE_COST);
uncharge:
	gok_uncharge(account, bytes);
	return false;
}

int gok_ranges_init(void)
{
	padding = alloc_page(GFP_KERNEL | __GFP_ZERO);
	return padding ? 0 : -ENOMEM;
}

void gok_ranges_exit(void)
{
	__free_page(padding);
}
