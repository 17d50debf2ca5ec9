// SPDX-License-Identifier: GPL-2.0
/* The life of a heap, and the list of them all. */
#include <linux/ctype.h>
#include <linux/module.h>

#include "api/free.h"

#define KNOWN_FLAGS	(GOK_HEAP_DEBUG | GOK_HEAP_COLLECTED | GOK_HEAP_ACCOUNT)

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

/* Each tier's end copes with a start that failed, or never came. */
static void free_heap(struct gok_heap *heap)
{
	gok_pages_release_all(&heap->pages);
	/* The lookup of a wild pointer may have found us in the arena map. */
	if (gok_counter(&heap->account, GOK_GROWTHS) || !list_empty(&heap->account.unused_arenas))
		synchronize_rcu_expedited();
	gok_kmem_caches_forget(heap);
	gok_nolock_destroy(heap);
	gok_objects_destroy(&heap->objects);
	gok_spans_destroy(&heap->spans);
	gok_pages_destroy(&heap->pages);
	gok_account_destroy(&heap->account);
	kfree(heap);
}

static struct gok_heap *create(const char *name, struct gok_heap_opts opts)
{
	struct gok_heap *heap;
	int err;

	lockdep_assert_held(&gok_heaps_mutex);
	list_for_each_entry(heap, &gok_heaps, link)
		if (!strcmp(heap->account.name, name))
			return ERR_PTR(-EEXIST);
	heap = kzalloc(sizeof(*heap), GFP_KERNEL);
	if (!heap)
		return ERR_PTR(-ENOMEM);
	if (gok_debug_wanted(name))
		opts.flags |= GOK_HEAP_DEBUG;

	err = gok_account_init(&heap->account, name, &opts);
	if (!err &&
	    !gok_charge_meta(&heap->account, kmalloc_size_roundup(sizeof(*heap)), GFP_KERNEL))
		err = -ENOMEM;
	err = err ?: gok_pages_init(&heap->pages, &heap->account) ?:
	      gok_spans_init(&heap->spans, &heap->pages) ?:
	      gok_objects_init(&heap->objects, &heap->spans) ?:
	      gok_nolock_init(heap) ?:
	      gok_reclaim_start(&heap->reclaim, &heap->objects);
	if (err) {
		if (gok_room(&heap->account) < GOK_META_SLACK)
			pr_warn("heap %s needs more when empty than its limit of %zu bytes\n", name,
				opts.limit);
		free_heap(heap);
		return ERR_PTR(err);
	}
	if (opts.reserve ? !gok_space_held(gok_space(&heap->pages, GOK_RESERVE_NODE, false)) :
			   gok_room(&heap->account) < PAGE_SIZE)
		pr_warn("heap %s has no room for a %spage of %lu KiB under its limit\n", name,
			opts.reserve ? "reserved " : "", PAGE_SIZE / SZ_1K);
	heap->inspector = (struct gok_inspector){ &heap->objects, &heap->reclaim };
	gok_debugfs_add(&heap->inspector);
	list_add(&heap->link, &gok_heaps);
	return heap;
}

struct gok_heap *gok_heap_create(const char *name, const struct gok_heap_opts *opts)
{
	static const struct gok_heap_opts none;
	struct gok_heap *heap;

	opts = opts ?: &none;
	if (!valid_name(name) || (opts->flags & ~KNOWN_FLAGS) ||
	    (opts->limit && opts->reserve > opts->limit))
		return ERR_PTR(-EINVAL);
	mutex_lock(&gok_heaps_mutex);
	heap = create(name, *opts);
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
		gok_debugfs_remove(&heap->inspector);
		list_del(&heap->link);
	}
	mutex_unlock(&gok_heaps_mutex);
	return found;
}

/*
 * Take a heap out of sight, and report what is still live there. Returns how many objects that
 * is, or -ENOENT if this was no heap. Sleeps.
 */
long gok_heap_close(struct gok_heap *heap, unsigned long caller)
{
	struct gok_quota quota = gok_quota(true, 0);
	struct gok_stats stats;

	if (!unlist(heap)) {
		gok_refuse("not a heap", "gok_heap_destroy", heap, &(struct gok_object){}, caller);
		return -ENOENT;
	}
	gok_nolock_stop(heap);
	gok_free_rcu_flush(heap);
	/* What is live may be waiting in the kernel's own kfree_rcu(). */
	gok_heap_stats(heap, &stats);
	if (stats.live_objects && !(heap->account.flags & GOK_HEAP_COLLECTED))
		gok_kernel_kfree_rcu_barrier();
	gok_sweep(&heap->objects, &quota);
	/* The last chance to see a write after free. */
	if (gok_quarantine(&heap->objects.diag))
		gok_quarantine_drain(&heap->objects, false, &quota);
	return gok_report_leaks(&heap->objects);
}

/* Free a heap that is closed, and all that is in it but for its slabs. Sleeps. */
void gok_heap_free(struct gok_heap *heap)
{
	gok_reclaim_stop(&heap->reclaim);
	free_heap(heap);
}

size_t gok_heap_destroy(struct gok_heap *heap)
{
	long leaked = IS_ERR_OR_NULL(heap) ? -ENOENT : gok_heap_close(heap, _RET_IP_);

	if (leaked < 0)
		return 0;
	gok_heap_free(heap);
	return leaked;
}
EXPORT_SYMBOL_GPL(gok_heap_destroy);

size_t gok_heap_shrink(struct gok_heap *heap)
{
	might_sleep();
	heap = gok_heap_or_default(heap);
	gok_nolock_flush(heap);
	return gok_shrink(&heap->reclaim);
}
EXPORT_SYMBOL_GPL(gok_heap_shrink);

int gok_heap_set_limit(struct gok_heap *heap, size_t limit)
{
	might_sleep();
	return gok_set_limit(&gok_heap_or_default(heap)->reclaim, limit);
}
EXPORT_SYMBOL_GPL(gok_heap_set_limit);

void gok_heap_stats(struct gok_heap *heap, struct gok_stats *stats)
{
	gok_stats_read(&gok_heap_or_default(heap)->objects, stats);
}
EXPORT_SYMBOL_GPL(gok_heap_stats);

/* @mod's code, or only its init code, is about to go. */
void gok_heaps_save_names(const struct module *mod, bool init_only)
{
	struct gok_heap *heap;

	mutex_lock(&gok_heaps_mutex);
	list_for_each_entry(heap, &gok_heaps, link)
		gok_sites_save_names(&heap->objects.diag.sites, mod, init_only);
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
			pr_err("heap %s was never destroyed\n", heap->account.name);
		gok_heap_destroy(heap);
	}
}
