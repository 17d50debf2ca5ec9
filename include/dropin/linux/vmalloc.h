/* SPDX-License-Identifier: GPL-2.0 */
/* Drop-in mode. A module may give vfree() what its kvmalloc() happened to map. */
#ifndef _GOKALLOC_DROPIN_VMALLOC_H
#define _GOKALLOC_DROPIN_VMALLOC_H

#include_next <linux/vmalloc.h>

#include <linux/gokalloc/dropin.h>

#define vfree		gok_dropin_vfree
#define vfree_atomic(p)	__gok_free_or(vfree_atomic, p)

#endif /* _GOKALLOC_DROPIN_VMALLOC_H */
