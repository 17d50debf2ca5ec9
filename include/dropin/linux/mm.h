/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Drop-in mode. The folio of one of our objects may end before the object does, and no macro
 * can mend what the module then does with it. So these leave a mark for check-imports.sh.
 */
#ifndef _GOKALLOC_DROPIN_MM_H
#define _GOKALLOC_DROPIN_MM_H

#include_next <linux/mm.h>

#include <linux/gokalloc/dropin.h>

#define __gok_one_folio(call, p) ({				\
	if (!__gok_in_kernel_header())				\
		asm(".set __gok_one_folio_" #call ", 1");	\
	call(p);						\
})

#define virt_to_folio(p)	__gok_one_folio(virt_to_folio, p)
#define virt_to_head_page(p)	__gok_one_folio(virt_to_head_page, p)

#endif /* _GOKALLOC_DROPIN_MM_H */
