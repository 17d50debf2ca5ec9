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

struct gok_cgroup_mark {
	struct list_lru lru;
	struct list_head *item;
};

/* Returns NULL if there is no memory. */
struct gok_cgroup_mark *gok_cgroup_mark(struct mem_cgroup *memcg, struct shrinker *shrinker)
{
	struct kmem_cache *cache = kmalloc_caches[KMALLOC_CGROUP][kmalloc_index(16)];
	struct gok_cgroup_mark *mark = kzalloc(sizeof(*mark), GFP_KERNEL);
	struct mem_cgroup *old;

	if (!mark || list_lru_init_memcg(&mark->lru, shrinker)) {
		kfree(mark);
		return NULL;
	}
	/* Only this call readies the list for the cgroup, and kmalloc() has no form of it. */
	old = set_active_memcg(memcg);
	mark->item = kmem_cache_alloc_lru(cache, &mark->lru, GFP_KERNEL_ACCOUNT);
	set_active_memcg(old);
	if (!mark->item) {
		gok_cgroup_unmark(mark);
		return NULL;
	}
	INIT_LIST_HEAD(mark->item);
	list_lru_add_obj(&mark->lru, mark->item);
	return mark;
}

void gok_cgroup_unmark(struct gok_cgroup_mark *mark)
{
	if (!mark)
		return;
	if (mark->item)
		list_lru_del_obj(&mark->lru, mark->item);
	kfree(mark->item);
	list_lru_destroy(&mark->lru);
	kfree(mark);
}
