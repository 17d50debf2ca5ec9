/* SPDX-License-Identifier: GPL-2.0 */
/* A header of the module's own, in a folder that is named as the kernel's is. */
#ifndef OWN_H
#define OWN_H

#include <linux/slab.h>

static inline void *own_header_alloc(void)
{
	return kmalloc(10, GFP_KERNEL);
}

#endif /* OWN_H */
