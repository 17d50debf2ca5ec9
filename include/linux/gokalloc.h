/* SPDX-License-Identifier: GPL-2.0 */
/*
 * gokalloc: the design of Go's allocator, for kernel modules.
 *
 * gokalloc memory is not slab memory. Never let it reach kfree(), and never
 * send it with MSG_SPLICE_PAGES: only a drop-in's sendpage_ok() can tell it from a page.
 */
#ifndef _LINUX_GOKALLOC_H
#define _LINUX_GOKALLOC_H

#include <linux/gokalloc/heap.h>
#include <linux/gokalloc/kmem.h>
#include <linux/gokalloc/malloc.h>
#include <linux/gokalloc/stack.h>
#include <linux/gokalloc/type.h>

#endif /* _LINUX_GOKALLOC_H */
