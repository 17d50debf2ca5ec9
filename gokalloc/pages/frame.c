// SPDX-License-Identifier: GPL-2.0
/*
 * A frame between the buddy allocator and us. Blocks are split as they arrive,
 * so any frame can return alone and none is part of a compound page.
 *
 * Up to Linux 6.12, a kfree() of one of our objects takes its frame for a large
 * allocation: it drops a reference, and takes a page off SUnreclaim. So a frame
 * carries more references than it can have objects. It then survives such frees,
 * and the references that it lacks say how many there were.
 */
#include "base/sanitize.h"
#include "pages/frame.h"

#define BIAS	(8 * PAGE_SIZE)

static_assert(sizeof(struct gok_frame_frees) <= sizeof_field(struct page, private));

/* The first @keep frames of a new block. The caller has charged them. */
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
		set_page_private(page + i, 0);
	}
	for (; i < BIT(order); i++)
		__free_page(page + i);
	return page;
}

/* Safe on a frame that has just left us, of which it is seldom true. */
bool gok_frame_was_freed(struct page *page)
{
	return page_ref_count(page) > BIAS / 2 && page_ref_count(page) <= BIAS;
}

/* Undo what the kernel's kfree() has done to a frame, and note how often it came. */
void gok_frame_restore(struct page *page)
{
	int lost = BIAS + 1 - page_ref_count(page);

	if (likely(lost <= 0))
		return;
	page_ref_add(page, lost);
	gok_count_unreclaimable(page_to_nid(page), lost);
	gok_frame_frees(page)->seen += lost;
}

/* gok_frame_free() is to leave this frame allocated for good, and safe to kfree(). */
void gok_frame_abandon(struct page *page)
{
	if (page_ref_count(page) < 2 * BIAS)
		page_ref_add(page, BIAS);
}

void gok_frame_free(struct page *page)
{
	gok_frame_restore(page);
	set_page_private(page, 0);
	page_ref_sub(page, BIAS);
	__free_page(page);
}
