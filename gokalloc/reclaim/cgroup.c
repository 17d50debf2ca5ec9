// SPDX-License-Identifier: GPL-2.0
/*
 * A cgroup's reclaim calls only the shrinkers that it knows to have something of its
 * own. A module can tell it so in one way: by putting an object that is charged to the
 * cgroup on the shrinker's list_lru. So a charged heap keeps one such object listed.
 * If the cgroup is removed, the kernel passes it on to the parent, with the charge.
 */
#include <linux/memcontrol.h>
#include <linux/sched/mm.h>

#include "base/compat.h"
#include "reclaim/cgroup.h"

struct gok_cgroup_lru {
	struct list_lru lru;
	struct list_head *item;
};

/* Returns NULL if there is no memory. */
struct gok_cgroup_lru *gok_cgroup_list(struct mem_cgroup *memcg, struct shrinker *shrinker)
{
	struct kmem_cache *cache = kmalloc_caches[KMALLOC_CGROUP][kmalloc_index(16)];
	struct gok_cgroup_lru *entry = kzalloc(sizeof(*entry), GFP_KERNEL);
	struct mem_cgroup *old;

	if (!entry || list_lru_init_memcg(&entry->lru, shrinker)) {
		kfree(entry);
		return NULL;
	}
	/* Only this call readies the list for the cgroup, and kmalloc() has no form of it. */
	old = set_active_memcg(memcg);
	entry->item = kmem_cache_alloc_lru(cache, &entry->lru, GFP_KERNEL_ACCOUNT);
	set_active_memcg(old);
	if (!entry->item) {
		gok_cgroup_unlist(entry);
		return NULL;
	}
	INIT_LIST_HEAD(entry->item);
	list_lru_add_obj(&entry->lru, entry->item);
	return entry;
}

void gok_cgroup_unlist(struct gok_cgroup_lru *entry)
{
	if (!entry)
		return;
	if (entry->item)
		list_lru_del_obj(&entry->lru, entry->item);
	kfree(entry->item);
	list_lru_destroy(&entry->lru);
	kfree(entry);
}
