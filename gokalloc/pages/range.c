// SPDX-License-Identifier: GPL-2.0
/*
 * Mapping and unmapping a range in the vmalloc area, for an object whose frames need not
 * be contiguous and are not cheaply so. Each object has a mapping of its own.
 *
 * We map pages of our own with vm_map_ram(), where vmalloc() would be simpler. No exported
 * form of that takes both a node and flags. And ours leaves no vm_struct, without which
 * a vfree() by the kernel can neither unmap the range nor free its frames. It does make
 * the kernel forget the range, which then nobody can unmap.
 */
#include <linux/sched/mm.h>
#include <linux/slab.h>
#include <linux/vmalloc.h>

#include "pages/block.h"
#include "pages/buddy.h"

/* vm_map_ram() gives a shorter mapping no area of its own. */
#define MIN_MAPPING	(BITS_PER_LONG + 1UL)

/*
 * Mapped on both sides of every range, so that the kernel's own pointers to the mapping do
 * not make its object look reachable.
 */
static struct page *padding;

static unsigned long mapping_pages(const struct gok_block *range)
{
	return max(range->frames / GOK_PAGE_FRAMES + 2, MIN_MAPPING);
}

/* Pages that are @lost are still mapped, and so must never be given back. */
static void put_pages(struct gok_block *range, bool lost)
{
	struct page *page, *next;

	list_for_each_entry_safe(page, next, &range->pages, lru) {
		if (lost)
			gok_page_abandon(page);
		gok_buddy_free(page, 1);
		cond_resched();
	}
}

/* Unmap a range, and free its pages. Sleeps. */
void gok_range_unmap(struct gok_account *account, struct gok_block *range)
{
	void *base = gok_frame_address(range->first);
	bool lost;

	vm_unmap_ram(base - PAGE_SIZE, mapping_pages(range));
	lost = vmalloc_to_page(base) == list_first_entry(&range->pages, struct page, lru);
	if (lost) {
		pr_err("the kernel's vfree() was given an object of heap %s, whose %lu frames are lost\n",
		       account->name, range->frames);
		get_page(padding);
	}
	put_pages(range, lost);
}

static bool get_pages(struct gok_account *account, int nid, gfp_t gfp, struct gok_block *range,
		      struct page **array)
{
	/* As vmalloc() does, keep __GFP_NOFAIL from a request of this size; gok_alloc() loops. */
	gfp_t page_gfp = gok_frame_gfp(gfp) & ~__GFP_NOFAIL;
	unsigned long i;

	array[0] = padding;
	for (i = 1; i <= range->frames / GOK_PAGE_FRAMES; i++) {
		/* The OOM killer's victim must not use up the emergency reserves on this. */
		if (fatal_signal_pending(current) && !(gfp & __GFP_NOFAIL))
			return false;
		array[i] = gok_buddy_alloc(account, nid, page_gfp, 0, 1);
		if (!array[i])
			return false;
		list_add_tail(&array[i]->lru, &range->pages);
		cond_resched();
	}
	for (; i < mapping_pages(range); i++)
		array[i] = padding;
	return true;
}

/* Map @range->frames of new pages, and return the first; or NULL. Sleeps. */
struct page *gok_range_map(struct gok_account *account, int nid, gfp_t gfp,
			   struct gok_block *range)
{
	/* The kernel gets page tables with GFP_KERNEL, so only a scope can hold it back. */
	unsigned int scope = current->flags;
	void *mapping = NULL;
	struct page **array;

	if (range->frames > gok_machine_frames())
		return NULL;
	if (!(gfp & __GFP_IO))
		scope = memalloc_noio_save();
	else if (!(gfp & __GFP_FS))
		scope = memalloc_nofs_save();
	array = kvmalloc_array(mapping_pages(range), sizeof(*array),
			       GFP_KERNEL | (gfp & (__GFP_NOWARN | __GFP_NORETRY)));
	if (array && get_pages(account, nid, gfp, range, array))
		mapping = vm_map_ram(array, mapping_pages(range), nid);
	kvfree(array);
	if (!(gfp & __GFP_IO))
		memalloc_noio_restore(scope);
	else if (!(gfp & __GFP_FS))
		memalloc_nofs_restore(scope);
	if (!mapping) {
		put_pages(range, false);
		return NULL;
	}
	range->first = gok_frame_of(mapping + PAGE_SIZE);
	return list_first_entry(&range->pages, struct page, lru);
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
