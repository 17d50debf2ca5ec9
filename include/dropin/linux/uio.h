/* SPDX-License-Identifier: GPL-2.0 */
/* Drop-in mode. These copy within one folio, and each page of ours is a folio of its own. */
#ifndef _GOKALLOC_DROPIN_UIO_H
#define _GOKALLOC_DROPIN_UIO_H

#include_next <linux/uio.h>

#include <linux/gokalloc/dropin.h>

#define __gok_copy_by_page(copy, first, offset, bytes, iter) ({			\
	size_t __at = (offset), __left = (bytes), __done = 0, __step, __n;		\
	struct iov_iter *__iter = (iter);						\
	__auto_type __first = (first);							\
	struct page *__page = (void *)__first;						\
	bool __split = __at + __left > PAGE_SIZE && gok_dropin_owns_page(__page);	\
											\
	do {										\
		__step = __left;							\
		if (__split) {								\
			__page += __at / PAGE_SIZE;					\
			__at %= PAGE_SIZE;						\
			__step = min_t(size_t, __left, PAGE_SIZE - __at);		\
		}									\
		__n = copy((typeof(__first))__page, __at, __step, __iter);		\
		__at += __n;								\
		__done += __n;								\
		__left -= __n;								\
	} while (__left && __n == __step);						\
	__done;										\
})

#define copy_page_to_iter(...)		__gok_copy_by_page(copy_page_to_iter, __VA_ARGS__)
#define copy_page_from_iter(...)	__gok_copy_by_page(copy_page_from_iter, __VA_ARGS__)
#define copy_folio_to_iter(...)		__gok_copy_by_page(copy_folio_to_iter, __VA_ARGS__)
#define copy_folio_from_iter(...)	__gok_copy_by_page(copy_folio_from_iter, __VA_ARGS__)
#define copy_page_to_iter_nofault(...)	__gok_copy_by_page(copy_page_to_iter_nofault, __VA_ARGS__)
#define copy_page_from_iter_atomic(...) \
	__gok_copy_by_page(copy_page_from_iter_atomic, __VA_ARGS__)
#define copy_folio_from_iter_atomic(...) \
	__gok_copy_by_page(copy_folio_from_iter_atomic, __VA_ARGS__)

#endif /* _GOKALLOC_DROPIN_UIO_H */
