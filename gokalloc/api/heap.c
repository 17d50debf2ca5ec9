// SPDX-License-Identifier: GPL-2.0
/* The life of a heap, and the list of them all. */
#include <linux/ctype.h>
#include <linux/module.h>

#include "object/debug.h"
#include "inspect/debugfs.h"
#include "api/heap.h"
#include "api/hotplug.h"
#include "object/inject.h"
#include "api/node.h"
#include "object/profile.h"
#include "pages/range.h"
#include "api/rcu.h"
#include "object/report.h"
#include "reclaim/scavenger.h"

#define MAGAZINE_BYTES	SZ_64K
#define DEPOT_BYTES	SZ_32M
#define POOL_BYTES	SZ_8M

struct gok_heap *gok_default_heap __read_mostly;

static LIST_HEAD(gok_heaps);
static DEFINE_MUTEX(gok_heaps_mutex);

static bool valid_name(const char *name)
{
	size_t i;

	for (i = 0; name && name[i]; i++)
		if (i == GOK_HEAP_NAME_MAX || !isascii(name[i]) ||
		    !(isalnum(name[i]) || (i && strchr("_.-", name[i]))))
			return false;
	return i;
}

static void free_heap(struct gok_heap *heap)
{
	gok_nodes_free(heap);
	gok_fixalloc_destroy(&heap->mapped.nodes);
	gok_sites_destroy(&heap->sites);
	mutex_destroy(&heap->range_mutex);
	free_percpu(heap->cpu);
	kfree(heap->debug);
	kfree(heap);
}

static size_t base_bytes(const struct gok_heap *heap)
{
	return kmalloc_size_roundup(sizeof(*heap)) + gok_nodes_bytes() +
	       num_possible_cpus() * sizeof(struct gok_cpu) +
	       (heap->flags & GOK_HEAP_DEBUG ? kmalloc_size_roundup(sizeof(*heap->debug)) : 0);
}

/* A call that cannot sleep cannot empty the caches, so keep them to a small part of @room. */
static void bound_caches(struct gok_heap *heap, size_t room)
{
	heap->magazine_bytes = min_t(size_t, MAGAZINE_BYTES, room / 64 / num_possible_cpus());
	heap->depot_bytes = min_t(size_t, DEPOT_BYTES, room / 16 / num_online_nodes());
	heap->pool_bytes = min_t(size_t, POOL_BYTES, room / 8 / num_online_nodes());
}

static struct gok_heap *alloc_heap(const char *name, const struct gok_heap_opts *opts)
{
	struct gok_heap *heap = kzalloc(sizeof(*heap), GFP_KERNEL);
	size_t limit = opts->limit ?: SIZE_MAX;

	if (!heap)
		return NULL;
	strscpy(heap->name, name, sizeof(heap->name));
	heap->flags = opts->flags | (gok_debug_wanted(name) ? GOK_HEAP_DEBUG : 0);
	heap->reserve = opts->reserve;
	heap->account.limit = limit;
	bound_caches(heap, min(limit, totalram_pages() * PAGE_SIZE / 2));
	gok_space_init(&heap->mapped, heap, &heap->account, NUMA_NO_NODE);
	mutex_init(&heap->range_mutex);
	INIT_LIST_HEAD(&heap->ranges);
	gok_sites_init(&heap->sites, &heap->account);

	if (!gok_charge_meta(&heap->account, base_bytes(heap), GFP_KERNEL)) {
		pr_warn("heap %s needs %zu bytes when empty, which is over its limit\n", name,
			base_bytes(heap));
		goto fail;
	}
	heap->cpu = alloc_percpu(struct gok_cpu);
	if (!heap->cpu || gok_nodes_create(heap))
		goto fail;
	if (heap->flags & GOK_HEAP_DEBUG) {
		heap->debug = kzalloc(sizeof(*heap->debug), GFP_KERNEL);
		if (!heap->debug)
			goto fail;
		gok_lock_init(&heap->debug->lock);
	}
	gok_cpus_init(heap);
	gok_profile_init(heap);
	gok_inject_set_nth(heap, 0);
	return heap;
fail:
	free_heap(heap);
	return NULL;
}

static void release_heap(struct gok_heap *heap)
{
	bool was_mapped = gok_counter(heap, GOK_GROWTHS);

	gok_range_release_all(heap);
	gok_nodes_release_frames(heap);
	/* The lookup of a wild pointer may have found us in the arena map. */
	if (was_mapped)
		synchronize_rcu_expedited();
	free_heap(heap);
}

static struct gok_heap *create(const char *name, const struct gok_heap_opts *opts)
{
	struct gok_heap *heap;

	lockdep_assert_held(&gok_heaps_mutex);
	list_for_each_entry(heap, &gok_heaps, link)
		if (!strcmp(heap->name, name))
			return ERR_PTR(-EEXIST);
	heap = alloc_heap(name, opts);
	if (!heap)
		return ERR_PTR(-ENOMEM);
	if (gok_grow_reserve(gok_local_node(heap), opts->reserve) || gok_scavenger_start(heap)) {
		release_heap(heap);
		return ERR_PTR(-ENOMEM);
	}
	gok_hotplug_add(heap);
	gok_debugfs_add(heap);
	list_add(&heap->link, &gok_heaps);
	return heap;
}

struct gok_heap *gok_heap_create(const char *name, const struct gok_heap_opts *opts)
{
	static const struct gok_heap_opts none;
	struct gok_heap *heap;

	opts = opts ?: &none;
	if (!valid_name(name) || (opts->flags & ~(GOK_HEAP_DEBUG | GOK_HEAP_COLLECTED)) ||
	    (opts->limit && opts->reserve > opts->limit))
		return ERR_PTR(-EINVAL);
	mutex_lock(&gok_heaps_mutex);
	heap = create(name, opts);
	mutex_unlock(&gok_heaps_mutex);
	return heap;
}
EXPORT_SYMBOL_GPL(gok_heap_create);

/* Returns false if @heap is not a heap, or no longer one. */
static bool unlist(struct gok_heap *heap)
{
	struct gok_heap *listed;
	bool found = false;

	mutex_lock(&gok_heaps_mutex);
	list_for_each_entry(listed, &gok_heaps, link)
		found |= listed == heap;
	if (found) {
		/* This waits for readers, and frees the name along with the list. */
		gok_debugfs_remove(heap);
		list_del(&heap->link);
	}
	mutex_unlock(&gok_heaps_mutex);
	return found;
}

size_t gok_heap_destroy(struct gok_heap *heap)
{
	size_t leaked;

	if (IS_ERR_OR_NULL(heap))
		return 0;
	if (!unlist(heap)) {
		struct gok_object none = {};

		gok_report_misuse("not a heap", __func__, heap, &none, _RET_IP_);
		return 0;
	}
	gok_rcu_barrier(heap);
	gok_hotplug_remove(heap);
	gok_scavenger_stop(heap);
	/* The last chance to see a write after free. */
	if (heap->debug)
		gok_debug_trim(heap, true);
	leaked = gok_report_leaks(heap);
	release_heap(heap);
	return leaked;
}
EXPORT_SYMBOL_GPL(gok_heap_destroy);

/* @mod's code, or only its init code, is about to go. */
void gok_heaps_save_names(const struct module *mod, bool init_only)
{
	struct gok_heap *heap;

	mutex_lock(&gok_heaps_mutex);
	list_for_each_entry(heap, &gok_heaps, link)
		gok_sites_save_names(&heap->sites, mod, init_only);
	mutex_unlock(&gok_heaps_mutex);
}

int gok_heaps_init(void)
{
	struct gok_heap *heap = gok_heap_create("default", NULL);

	if (IS_ERR(heap))
		return PTR_ERR(heap);
	gok_default_heap = heap;
	return 0;
}

/* Newest first: any that clients forgot, and last the default heap. */
void gok_heaps_exit(void)
{
	while (!list_empty(&gok_heaps)) {
		struct gok_heap *heap = list_first_entry(&gok_heaps, struct gok_heap, link);

		if (heap != gok_default_heap)
			pr_err("heap %s was never destroyed\n", heap->name);
		gok_heap_destroy(heap);
	}
}
