// SPDX-License-Identifier: GPL-2.0
/*
 * Mapping and unmapping a range in the vmalloc area, for an object whose frames need not
 * be contiguous and are not cheaply so. Each object has a mapping of its own.
 *
 * We map pages of our own with vmap(), where vmalloc() would be simpler, because no exported form
 * of that takes both a node and flags. Either way, a guard page follows the mapping.
 *
 * The kernel's vfree() of such an object is a caller's mistake. It frees none of our pages, but it
 * unmaps them, and the addresses may then become anyone's. That range is lost. It stays in its
 * heap, whose object counts as freed by the kernel, and its pages go back as the heap ends.
 */
#include <linux/sched/mm.h>
#include <linux/slab.h>
#include <linux/vmalloc.h>

#include "pages/block.h"
#include "pages/buddy.h"

/* The kernel purges its lazily unmapped areas seldom, so the second try as a rule succeeds. */
#define MAP_TRIES	16

/*
 * Mapped in front of every range, so that the kernel's own pointers to the mapping do
 * not make its object look reachable.
 */
static struct page *padding;

/* Every range, since a lost one cannot be found by its address. */
static LIST_HEAD(ranges);
static struct gok_lock ranges_lock = { .spin = __SPIN_LOCK_UNLOCKED(ranges_lock.spin) };

static unsigned long mapping_pages(const struct gok_block *range)
{
	return range->frames / GOK_PAGE_FRAMES + 1;
}

/* The first page of the range that starts at @base, or NULL if that is lost. */
static struct page *first_page(const void *base)
{
	struct page *page = is_vmalloc_addr(base) ? vmalloc_to_page(base) : NULL;

	return page && pfn_valid(page_to_pfn(page)) && gok_page_is_held(page) ? page : NULL;
}

bool gok_range_is_lost(const void *base)
{
	return !first_page(base);
}

struct gok_block *gok_range_at(unsigned long first)
{
	struct page *page = first_page(gok_frame_address(first));
	struct gok_block *range;
	unsigned long flags;

	if (likely(page))
		return *gok_block_word(page);
	flags = gok_lock(&ranges_lock);
	list_for_each_entry(range, &ranges, ranges)
		if (range->first == first)
			break;
	gok_unlock(&ranges_lock, flags);
	return range;
}

static void put_pages(struct gok_block *range)
{
	struct page *page, *next;

	for (page = range->pages; page; page = next) {
		next = (struct page *)page->lru.next;
		gok_buddy_free(page, 1);
		cond_resched();
	}
}

/* Unmap a range, and free its pages. Sleeps. */
void gok_range_unmap(struct gok_account *account, struct gok_block *range)
{
	void *base = gok_frame_address(range->first);
	unsigned long flags = gok_lock(&ranges_lock);

	list_del(&range->ranges);
	gok_unlock(&ranges_lock, flags);
	if (first_page(base) == range->pages)
		vunmap(base - PAGE_SIZE);
	else
		pr_err("the kernel's vfree() was given an object of heap %s, of %lu frames\n",
		       account->name, range->frames);
	put_pages(range);
}

static bool get_pages(struct gok_account *account, int nid, gfp_t gfp, struct gok_block *range,
		      struct page **array)
{
	/* As vmalloc() does, keep __GFP_NOFAIL from a request of this size; gok_alloc() loops. */
	gfp_t page_gfp = gok_frame_gfp(gfp) & ~__GFP_NOFAIL;
	struct page **link = &range->pages;
	unsigned long i;

	array[0] = padding;
	for (i = 1; i < mapping_pages(range); i++) {
		/* The OOM killer's victim must not use up the emergency reserves on this. */
		if (fatal_signal_pending(current) && !(gfp & __GFP_NOFAIL))
			return false;
		array[i] = gok_buddy_alloc(account, nid, page_gfp, 0, 1);
		if (!array[i])
			return false;
		*link = array[i];
		link = (struct page **)&array[i]->lru.next;
		*link = NULL;
		cond_resched();
	}
	return true;
}

/* Map the pages at addresses that no lost range has. */
static void *map(struct page **array, unsigned long pages)
{
	unsigned long i, tries;
	void *mapping;

	for (tries = 0; tries < MAP_TRIES; tries++) {
		mapping = vmap(array, pages, VM_MAP, PAGE_KERNEL);
		for (i = 1; mapping && i < pages && !gok_arena_peek(mapping + i * PAGE_SIZE);)
			i++;
		if (!mapping || i == pages)
			return mapping;
		vunmap(mapping);
	}
	return NULL;
}

/* Map @range->frames of new pages, and return the first; or NULL. Sleeps. */
struct page *gok_range_map(struct gok_account *account, int nid, gfp_t gfp,
			   struct gok_block *range)
{
	/* The kernel gets page tables with GFP_KERNEL, so only a scope can hold it back. */
	unsigned int scope = current->flags;
	void *mapping = NULL;
	struct page **array;
	unsigned long flags;

	if (range->frames > gok_machine_frames())
		return NULL;
	if (!(gfp & __GFP_IO))
		scope = memalloc_noio_save();
	else if (!(gfp & __GFP_FS))
		scope = memalloc_nofs_save();
	array = kvmalloc_array(mapping_pages(range), sizeof(*array),
			       GFP_KERNEL | (gfp & (__GFP_NOWARN | __GFP_NORETRY)));
	if (array && get_pages(account, nid, gfp, range, array))
		mapping = map(array, mapping_pages(range));
	kvfree(array);
	if (!(gfp & __GFP_IO))
		memalloc_noio_restore(scope);
	else if (!(gfp & __GFP_FS))
		memalloc_nofs_restore(scope);
	if (!mapping) {
		put_pages(range);
		return NULL;
	}
	range->first = gok_frame_of(mapping + PAGE_SIZE);
	flags = gok_lock(&ranges_lock);
	list_add(&range->ranges, &ranges);
	gok_unlock(&ranges_lock, flags);
	return range->pages;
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
