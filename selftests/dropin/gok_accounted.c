// SPDX-License-Identifier: GPL-2.0
/* A drop-in that has opted in to moving its __GFP_ACCOUNT calls. */
#include <linux/module.h>
#include <linux/slab.h>

#include "expect.h"

int errors;

static bool moved(void *p)
{
	bool owned = gokalloc_owns(p);

	expect(p);
	kvfree(p);
	return owned;
}

static int __init accounted_init(void)
{
	struct kmem_cache *cache = kmem_cache_create("gok_accounted", 40, 0, SLAB_ACCOUNT, NULL);
	gfp_t gfp = GFP_KERNEL_ACCOUNT;

	OPTIMIZER_HIDE_VAR(gfp);
	expect(moved(kmalloc(10, GFP_KERNEL_ACCOUNT)) && moved(kzalloc(10, gfp)));
	expect(moved(kvmalloc(4000, gfp)) && moved(kstrdup("abc", gfp)));
	expect(moved(krealloc(kmalloc(10, GFP_KERNEL), 1000, gfp)));
	expect(moved(kmem_cache_alloc(cache, GFP_KERNEL)) && moved(kmem_cache_alloc(cache, gfp)));
	expect(!moved(kmalloc(10, gfp | GFP_DMA)) && !moved(GOK_KMALLOC(kmalloc(10, gfp))));
	expect(!moved(kvmalloc(70000, gfp)));
	kmem_cache_destroy(cache);
	return errors ? -EILSEQ : 0;
}
module_init(accounted_init);

static void __exit accounted_exit(void)
{
}
module_exit(accounted_exit);

MODULE_DESCRIPTION("A test of GOKALLOC_DROPIN_ACCOUNTED");
MODULE_LICENSE("GPL");
