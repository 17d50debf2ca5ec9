// SPDX-License-Identifier: GPL-2.0
/*
 * Checking what slub.c assumes of SLUB, on the running kernel.
 *
 * First we only read: a cache's structure, and a real slab as an object is freed to it. That is
 * done once. Then, for each cache, we mark a page of our own and have the kernel free to that,
 * which also shows where the cache keeps its free pointers and how it hides them.
 */
#include <linux/moduleparam.h>
#include <linux/swab.h>

#include "dropin/slub.h"

#define DEBUG_FLAGS	(SLAB_CONSISTENCY_CHECKS | SLAB_RED_ZONE | SLAB_POISON | \
			 SLAB_STORE_USER | SLAB_TRACE)
#define PROBE_SIZE	64
#define NO_MEMORY	"there was no memory to check SLUB with"

/* The word of struct page that has a slab's cache. It moved in Linux 6.2. */
unsigned int gok_slab_cache_word __read_mostly;

static unsigned int fail_slab_check;
module_param(fail_slab_check, uint, 0644);
MODULE_PARM_DESC(fail_slab_check, "For tests: fail this check of SLUB, 1 to 9, so that drop-ins stay on kmalloc");

static bool fails(unsigned int number, bool holds)
{
	return !holds || number == READ_ONCE(fail_slab_check);
}

/* These stand together in struct kmem_cache, after a pointer or a few. */
struct cache_fields {
	slab_flags_t flags;
	unsigned long min_partial;
	unsigned int size, object_size;
};

/*
 * Find the distance between a cache's objects. A cache that is being debugged may have the usual
 * one, but it keeps every slab on a list. Only its flags tell, without a free that would warn.
 */
static const char *read_cache(struct kmem_cache *cache, unsigned int *size)
{
	const struct cache_fields *fields = NULL, *at;
	unsigned int word;

	for (word = 0; word < 8 && !fields; word++) {
		at = (void *)((unsigned long *)cache + word);
		if (at->object_size == kmem_cache_size(cache) && at->size >= at->object_size &&
		    (at->flags & GOK_SLUB_FLAGS))
			fields = at;
	}
	if (fails(2, fields))
		return "struct kmem_cache has changed";
	if (fails(3, !(fields->flags & DEBUG_FLAGS)))
		return "slab_debug is on";
	*size = fields->size;
	return NULL;
}

/* The caller gives up @p, which is the only object that has been taken from @cache. */
static const char *check_real_slab(struct kmem_cache *cache, void *p)
{
	struct page *page = virt_to_head_page(p);
	void **words = (void **)page;
	u32 before, after;

	/* A CPU may have the slab, and would keep a freed object on a list of its own. */
	kmem_cache_shrink(cache);
	before = READ_ONCE(page->private);
	kmem_cache_free(cache, p);
	after = READ_ONCE(page->private);
	if (fails(4, folio_test_slab(page_folio(page)) && (words[1] == cache || words[3] == cache)))
		return "a slab does not point to its cache";
	if (fails(5, before == (page_size(page) / PROBE_SIZE << 16 | 1)))
		return "a slab counts its objects in another way";
	if (fails(6, READ_ONCE(*gok_slab_freelist(page)) == p && after == before - 1))
		return "a free does not go straight to its slab";
	gok_slab_cache_word = words[1] == cache ? 1 : 3;
	return NULL;
}

/* Nothing may be marked before this has passed. Sleeps. */
const char *gok_slub_check(void)
{
	bool usual = IS_ENABLED(CONFIG_SLUB) && !IS_ENABLED(CONFIG_SLUB_TINY);
	struct kmem_cache *cache;
	unsigned int size;
	const char *why;
	void *p;

	/* KASAN keeps a freed object from its slab, and says more of it than we could. */
	if (fails(1, usual && !IS_ENABLED(CONFIG_KASAN)))
		return "this kernel has KASAN, or lacks the usual SLUB";
	cache = kmem_cache_create("gokalloc-probe", PROBE_SIZE, 0, GOK_SLUB_FLAGS, NULL);
	if (!cache)
		return NO_MEMORY;
	why = read_cache(cache, &size);
	if (!why) {
		p = gok_slub_alloc(cache);
		why = p ? check_real_slab(cache, p) : NO_MEMORY;
	}
	kmem_cache_destroy(cache);
	return why;
}

/* Free a zeroed @object to an empty list, and see which word the kernel writes. */
static bool find_free_pointer(struct gok_slub *slub, unsigned long *object)
{
	unsigned long *at = object, *end = (void *)object + slub->size;

	OPTIMIZER_HIDE_VAR(object);
	kmem_cache_free(slub->cache, object);
	while (at < end && !READ_ONCE(*at))
		at++;
	if (at == end)
		return false;
	slub->offset = (void *)at - (void *)object;
	slub->secret = *at ^ (unsigned long)GOK_SLAB_END ^ swab((unsigned long)at);
	return true;
}

/* Two objects, if they fit, so that one link is read by the rule that the other gave. */
static const char *try_slab(struct gok_slub *slub, void *base, size_t bytes)
{
	unsigned int want = bytes >= 2 * slub->size ? 2 : 1, got;
	void *last = base + (want - 1) * slub->size, *freed[3], *damaged;
	bool sized, found;
	size_t size;

	gok_slab_mark(slub, base, bytes / slub->size);
	size = ksize(last);
	sized = size >= kmem_cache_size(slub->cache) && size <= slub->size;
	found = find_free_pointer(slub, base);
	if (last != base)
		kfree(last);
	got = gok_slab_take(slub, base, bytes, freed, ARRAY_SIZE(freed), &damaged);
	/* Otherwise the kernel may still have an object of the page, which must stay as it is. */
	if (got == want) {
		gok_slab_unmark(base);
		free_pages((unsigned long)base, get_order(bytes));
	}
	if (fails(7, sized))
		return "ksize() misjudges a slab of ours";
	if (fails(8, found))
		return "a freed object has no free pointer";
	if (fails(9, got == want && freed[0] == last && !damaged))
		return "a freed object does not come back";
	return NULL;
}

/* @cache has GOK_SLUB_FLAGS. This allocates nothing from it, and so runs no constructor. */
const char *gok_slub_learn(struct gok_slub *slub, struct kmem_cache *cache)
{
	const char *why = read_cache(cache, &slub->size);
	unsigned int order;
	struct page *page;

	if (why)
		return why;
	slub->cache = cache;
	order = get_order(slub->size);
	page = alloc_pages(GFP_KERNEL | __GFP_ZERO | __GFP_COMP | __GFP_NOWARN, order);
	return page ? try_slab(slub, page_address(page), PAGE_SIZE << order) : NO_MEMORY;
}
