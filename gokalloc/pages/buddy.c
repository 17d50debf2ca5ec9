// SPDX-License-Identifier: GPL-2.0
/*
 * A page between the buddy allocator and us. Blocks are split as they arrive,
 * so any page can return alone and none is part of a compound page. Neighbours
 * that return together are joined again, since the kernel frees a block in about
 * the time of a page.
 *
 * Before Linux 6.15, a kfree() of one of our objects takes its page for a large
 * allocation: it drops a reference, and takes a page off SUnreclaim. So a page
 * carries more references than it can have objects. It then survives such frees,
 * and the references that it lacks say how many there were.
 */
#include "base/sanitize.h"
#include "pages/buddy.h"
#include "pages/summary.h"

#define BIAS	(8 * PAGE_SIZE)
/* In page->private, above the counts of frees. A range's pages are not in the arena map. */
#define MARK_SHIFT	(BITS_PER_BYTE * sizeof(struct gok_page_frees))
#define MARK		0x676bUL

static_assert(MARK_SHIFT + 16 <= BITS_PER_LONG);

/* These keep a record for each page of a split block, which only its own free undoes. */
static bool is_recorded(const struct gok_account *account)
{
	return account->memcg || IS_ENABLED(CONFIG_PAGE_OWNER) ||
	       IS_ENABLED(CONFIG_MEM_ALLOC_PROFILING);
}

/*
 * Undo split_page() for the largest block that starts at @head and lies within @pages,
 * and return its order. It ends before any page that has other than our @refs.
 */
static unsigned int join(struct page *head, unsigned long pages, int refs)
{
	unsigned long pfn = page_to_pfn(head) | GOK_CHUNK_FRAMES / GOK_PAGE_FRAMES;
	unsigned long most = BIT(min(__ffs(pfn), __fls(pages)));
	struct page *page;
	unsigned int order;

	for (page = head + 1; page < head + most; page++) {
		if (page_zone_id(page) != page_zone_id(head) || PageHWPoison(page) ||
		    !page_ref_freeze(page, refs))
			break;
		set_page_private(page, 0);
	}
	order = PageHWPoison(head) ? 0 : __fls(page - head);
	while (--page >= head + BIT(order))
		page_ref_unfreeze(page, refs);
	return order;
}

/* Free pages that carry @bias. A page that someone else refers to stays theirs. */
static void free_blocks(const struct gok_account *account, struct page *page, unsigned long pages,
			int bias)
{
	unsigned int order;

	for (; pages; page += BIT(order), pages -= BIT(order)) {
		order = pages == 1 || is_recorded(account) ? 0 : join(page, pages, bias + 1);
		if (bias) {
			gok_page_restore(page);
			set_page_private(page, 0);
			page_ref_sub(page, bias);
		}
		__free_pages(page, order);
	}
}

/* The first @keep pages of a new block. The caller has charged them. */
struct page *gok_block_alloc(struct gok_account *account, int nid, gfp_t gfp, unsigned int order,
			     unsigned long keep)
{
	struct page *page = gok_alloc_pages(account, nid, gfp, order);
	unsigned long i;

	if (!page)
		return NULL;
	split_page(page, order);
	for (i = 0; i < keep; i++) {
		page_ref_add(page + i, BIAS);
		set_page_private(page + i, MARK << MARK_SHIFT);
		/* SLUB leaves its free pointer here, and a scan for leaks would follow it. */
		page_folio(page + i)->index = 0;
	}
	free_blocks(account, page + keep, BIT(order) - keep, 0);
	return page;
}

/* For any page that the caller keeps from being freed. */
bool gok_page_is_held(const struct page *page)
{
	return page_ref_count(page) > BIAS / 2 && READ_ONCE(page->private) >> MARK_SHIFT == MARK;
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
	gok_count_unreclaimable(page_to_nid(page), lost);
	gok_page_frees(page)->seen += lost;
}

/* gok_block_free() is to leave this page allocated for good, and safe to kfree(). */
void gok_page_abandon(struct page *page)
{
	if (page_ref_count(page) < 2 * BIAS)
		page_ref_add(page, BIAS);
}

void gok_block_free(const struct gok_account *account, struct page *page, unsigned long pages)
{
	free_blocks(account, page, pages, BIAS);
}
