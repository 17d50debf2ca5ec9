// SPDX-License-Identifier: GPL-2.0
/* An empty drop-in. The first that is loaded makes the kernel caches that all of them share. */
#include <linux/module.h>
#include <linux/slab.h>

MODULE_DESCRIPTION("The first drop-in of a comparison");
MODULE_LICENSE("GPL");
