// SPDX-License-Identifier: GPL-2.0
/*
 * Pages between the buddy allocator and us. A block for small spans is split as it arrives,
 * so that any page can return alone, and so that hardened usercopy lets an object cross from
 * one to the next. A whole block is one compound page, as kmalloc() makes it. Either way,
 * each page that the kernel's tracepoints saw us take is one that they see us free.
 *
 * Before Linux 6.15, a kfree() of one of our objects takes its page for a large
 * allocation: it drops a reference, and takes the page off SUnreclaim. So a page
 * carries more references than it can have objects. It then survives such frees,
 * and the references that it lacks say how many there were.
 */
#include "base/sanitize.h"
#include "pages/buddy.h"

#define BIAS		(8 * PAGE_SIZE)
/* In page->private, above the counts of frees. A range's pages are not in the arena map. */
#define SIGNATURE_SHIFT	(BITS_PER_BYTE * sizeof(struct gok_page_frees))
#define SIGNATURE	0x676bUL

static_assert(SIGNATURE_SHIFT + 16 <= BITS_PER_LONG);

/* A bit for each page that we have ever freed. Pages share bits, by their number's low part. */
#define RETURNED_BITS	SZ_32K
static DECLARE_BITMAP(returned, RETURNED_BITS);

bool gok_page_may_have_been_ours(struct page *page)
{
	return test_bit(page_to_pfn(page) % RETURNED_BITS, returned);
}

static void hold_page(struct page *page)
{
	page_ref_add(page, BIAS);
	set_page_private(page, SIGNATURE << SIGNATURE_SHIFT);
	/* SLUB leaves its free pointer here, and a scan for leaks would follow it. */
	page_folio(page)->index = 0;
}

/* SLUB's old free pointers lie in a whole block's tails too. No field of a folio looks like one. */
static void forget_free_pointers(struct page *head, unsigned int order)
{
	unsigned long base = (unsigned long)page_address(head), i;
	struct folio *tail;

	for (i = 1; i < BIT(order); i++) {
		tail = (struct folio *)(head + i);
		if (tail->index - base < PAGE_SIZE << order)
			tail->index = 0;
	}
}

/* The first @keep pages of a new block, or with __GFP_COMP all of it. They are charged. */
struct page *gok_buddy_alloc(struct gok_account *account, int nid, gfp_t gfp, unsigned int order,
			     unsigned long keep)
{
	struct page *page = gok_alloc_pages(account, nid, gfp, order);
	unsigned long i;

	if (!page)
		return NULL;
	if (gfp & __GFP_COMP) {
		hold_page(page);
		forget_free_pointers(page, order);
		return page;
	}
	split_page(page, order);
	for (i = 0; i < BIT(order); i++)
		if (i < keep)
			hold_page(page + i);
		else
			__free_page(page + i);
	return page;
}

/* For any page that the caller keeps from being freed. */
bool gok_page_is_held(const struct page *page)
{
	page = compound_head(page);
	return page_ref_count(page) > BIAS / 2 &&
	       READ_ONCE(page->private) >> SIGNATURE_SHIFT == SIGNATURE;
}

/* Safe on a page that has just left us, of which it is seldom true. */
bool gok_page_was_freed(struct page *page)
{
	return page_ref_count(page) > BIAS / 2 && page_ref_count(page) <= BIAS;
}

/* Undo what the kernel's kfree() has done to a page, and note how often it came. */
void gok_page_restore(struct page *page)
{
	int lost = BIAS + 1 - page_ref_count(page);

	if (likely(lost <= 0))
		return;
	page_ref_add(page, lost);
	gok_count_unreclaimable(page_to_nid(page), (long)lost << compound_order(page));
	gok_page_frees(page)->seen += lost;
}

/*
 * Free so many @pages, or a whole block. A page that someone else refers to stays theirs. So does
 * one that is still a slab, since the kernel may have its objects.
 */
void gok_buddy_free(struct page *page, unsigned long pages)
{
	unsigned long pfn = page_to_pfn(page), end = pfn + pages;
	unsigned int order = compound_order(page);

	for (; pfn < end; pfn++)
		if (!test_bit(pfn % RETURNED_BITS, returned))
			set_bit(pfn % RETURNED_BITS, returned);
	for (; pages; page += BIT(order), pages -= BIT(order)) {
		if (unlikely(folio_test_slab(page_folio(page))))
			continue;
		gok_page_restore(page);
		set_page_private(page, 0);
		page_ref_sub(page, BIAS);
		__free_pages(page, order);
	}
}
