// SPDX-License-Identifier: GPL-2.0
/*
 * The size classes that drop-ins use, and the kernel's cache for each. All drop-ins share those
 * caches, which never have a slab of their own. They are made when the first drop-in loads.
 */
#include <linux/skbuff.h>

#include "api/kmem.h"
#include "dropin/dropin.h"
#include "dropin/slub.h"

/* kmalloc() promises only 8, but gives this to whatever is larger, and structures rely on it. */
#define LEAST_ALIGN	16

u8 gok_dropin_class_table[GOK_MAX_DROPIN / 8 + 1] __ro_after_init;

static struct gok_slub slubs[GOK_FINE_CLASS];
/* The classes of which a slab outlives gokalloc, and so must their caches. */
static DECLARE_BITMAP(abandoned, GOK_FINE_CLASS);
static bool ready;
static DEFINE_MUTEX(slubs_mutex);

/*
 * The size of a socket buffer's smallest head, if kmalloc() has no such size. Many kernels take any
 * head of that size to be from the network's own cache, even one that slab_build_skb() was given.
 */
static size_t __init small_head_size(void)
{
	size_t size = 0;
#ifdef CONFIG_NET
	struct sk_buff *skb = alloc_skb(1, GFP_KERNEL | __GFP_NOFAIL);

	size = skb_end_offset(skb) + SKB_DATA_ALIGN(sizeof(struct skb_shared_info));
	consume_skb(skb);
#endif
	return is_power_of_2(size) || size >= GOK_MAX_DROPIN ? 0 : size;
}

void __init gok_dropin_classes_init(void)
{
	size_t barred = small_head_size(), size, rounded, slot;

	for (size = 8; size <= GOK_MAX_DROPIN; size += 8) {
		rounded = size > 8 ? ALIGN(size, LEAST_ALIGN) : size;
		for (;; rounded += LEAST_ALIGN) {
			slot = gok_classes[gok_class_of(rounded)].size;
			if (slot != barred && IS_ALIGNED(slot, gok_natural_align(size)))
				break;
		}
		gok_dropin_class_table[size / 8] = gok_class_of(rounded);
	}
}

/* For a class of a heap that has slabs. NULL if only gokalloc's own calls ask for that class. */
const struct gok_slub *gok_slub_of(const struct gok_class *class)
{
	const void *name = rcu_dereference_raw(class->name);
	const struct gok_slub *slub;

	if (gok_class_is_made(class->id))
		return &container_of(name, struct gok_kmem_cache, name)->slub;
	slub = class->id < GOK_FINE_CLASS ? &slubs[class->id] : NULL;
	return slub && slub->cache ? slub : NULL;
}

/* Each object may be copied to user space, as kmalloc()'s may. */
static const char *make_cache(struct gok_slub *slub, unsigned int size, u32 tag)
{
	struct kmem_cache *cache;
	const char *why;
	char name[32];

	snprintf(name, sizeof(name), "gokalloc-%u-%08x", size, tag);
	cache = kmem_cache_create_usercopy(name, size, 0, GOK_SLUB_FLAGS, 0, size, NULL);
	if (!cache)
		return "there was no memory for a cache";
	why = gok_slub_learn(slub, cache);
	slub->cache = cache;
	return why ?: slub->size != size ? "a cache's objects are further apart than ours" : NULL;
}

static void destroy_caches(void)
{
	unsigned int class;

	for (class = 0; class < GOK_FINE_CLASS; class++) {
		if (!test_bit(class, abandoned))
			kmem_cache_destroy(slubs[class].cache);
		slubs[class].cache = NULL;
	}
	ready = false;
}

/* Returns NULL once drop-ins can have slabs, or else why not. Sleeps. */
const char *gok_dropin_classes_start(void)
{
	/* An earlier load may have left caches, and no two may have one name. */
	u32 tag = jiffies;
	const char *why = NULL;
	unsigned int class, i;

	mutex_lock(&slubs_mutex);
	if (!ready) {
		why = gok_slub_check();
		for (i = 1; !why && i < ARRAY_SIZE(gok_dropin_class_table); i++) {
			class = gok_dropin_class_table[i];
			if (!slubs[class].cache)
				why = make_cache(&slubs[class], gok_classes[class].size, tag);
		}
		if (why)
			destroy_caches();
		ready = !why;
	}
	mutex_unlock(&slubs_mutex);
	return why;
}

static void abandon(const struct gok_piece *piece, void *unused)
{
	if (piece->span->slab && !gok_class_is_made(piece->span->class))
		set_bit(piece->span->class, abandoned);
}

/* A heap is about to go, and leave its slabs behind. Sleeps. */
void gok_dropin_classes_abandon(struct gok_heap *heap)
{
	gok_visit_pieces(&heap->pages, abandon, NULL);
}

void gok_dropin_classes_exit(void)
{
	destroy_caches();
}
