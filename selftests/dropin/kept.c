// SPDX-License-Identifier: GPL-2.0
/* A file that Kbuild keeps on kmalloc. */
#include <linux/slab.h>

#include "kept.h"

void *kept_alloc(void)
{
	return kzalloc(100, GFP_KERNEL);
}

void kept_free(void *p)
{
	kfree(p);
}
