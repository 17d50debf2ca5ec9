/* SPDX-License-Identifier: GPL-2.0 */
/* Drop-in mode. A mempool over one of the module's own caches uses that cache's twin. */
#ifndef _GOKALLOC_DROPIN_MEMPOOL_H
#define _GOKALLOC_DROPIN_MEMPOOL_H

#include <linux/gokalloc/dropin.h>

/*
 * Before the kernel's header, so that its inline functions use these too. KASAN
 * knows how to poison a pool's elements only by the kernel's own two.
 */
#if defined(GOKALLOC_DROPIN_CACHES) && !defined(CONFIG_KASAN)
#define mempool_alloc_slab	gok_dropin_mempool_alloc_slab
#define mempool_free_slab	gok_dropin_mempool_free_slab
#endif

#include_next <linux/mempool.h>

#endif /* _GOKALLOC_DROPIN_MEMPOOL_H */
