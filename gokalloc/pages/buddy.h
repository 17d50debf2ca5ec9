/* SPDX-License-Identifier: GPL-2.0 */
#ifndef GOK_BUDDY_H
#define GOK_BUDDY_H

#include <linux/mm.h>

#include "base/account.h"

/* The kernel's frees of objects that start in a page. It lies in the head's page->private. */
struct gok_page_frees {
	u16 seen;	/* by their missing references */
	u16 caught;	/* by the audit, which also notes it in the object's state */
	u16 reported;	/* of those seen and not caught */
};

static inline struct gok_page_frees *gok_page_frees(struct page *page)
{
	return (struct gok_page_frees *)&compound_head(page)->private;
}

/* The audit counts from any context. */
static inline void gok_page_count(u16 *counter, int n)
{
	atomic_t *word = PTR_ALIGN_DOWN((void *)counter, sizeof(*word));

	atomic_add(n << BITS_PER_BYTE * ((void *)counter - (void *)word), word);
}

struct page *gok_buddy_alloc(struct gok_account *account, int nid, gfp_t gfp, unsigned int order,
			     unsigned long keep);
void gok_buddy_free(struct page *page, unsigned long pages);
bool gok_page_may_have_been_ours(struct page *page);
bool gok_page_was_freed(struct page *page);
bool gok_page_is_held(const struct page *page);
void gok_page_restore(struct page *page);

#endif /* GOK_BUDDY_H */
