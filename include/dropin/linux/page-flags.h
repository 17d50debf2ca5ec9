/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Drop-in mode. Code that asks for slab memory wants to know if a reference to the page will
 * keep its bytes. For our pages it will not. The kernel's inline functions that come later,
 * such as sendpage_ok(), get the same answer.
 */
#ifndef _GOKALLOC_DROPIN_PAGE_FLAGS_H
#define _GOKALLOC_DROPIN_PAGE_FLAGS_H

#include_next <linux/page-flags.h>

#include <linux/gokalloc/dropin.h>

static inline bool __gok_page_is_slab(const struct page *page)
{
	return PageSlab((struct page *)page) || gok_dropin_owns_page(page);
}

static inline bool __gok_folio_is_slab(const struct folio *folio)
{
	return folio_test_slab((struct folio *)folio) || gok_dropin_owns_page(&folio->page);
}

#define PageSlab(page)		__gok_page_is_slab(page)
#define folio_test_slab(folio)	__gok_folio_is_slab(folio)

#endif /* _GOKALLOC_DROPIN_PAGE_FLAGS_H */
