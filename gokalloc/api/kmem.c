// SPDX-License-Identifier: GPL-2.0
/* Object caches. Each is a class of its heap (cache/made.c), so gokfree() needs no more. */
#include <linux/export.h>

#include "api/free.h"
#include "api/kmem.h"

/* A type-safe span can wait for two grace periods, and a slot can be on its way as we drain. */
#define DRAIN_TRIES	4

/* Of all heaps, so that a pointer can be checked before it is followed. */
static LIST_HEAD(kmem_caches);
static DEFINE_MUTEX(kmem_mutex);

struct making {
	struct gok_caches *caches;
	const struct gok_class *wanted, *class;
};

static bool try_make(void *arg)
{
	struct making *m = arg;

	m->class = gok_class_make(m->caches, m->wanted);
	return m->class != ERR_PTR(-ENOMEM);
}

/* A class needs metadata, and what the heap caches may be in the way of that. */
static const struct gok_class *make_class(struct gok_heap *heap, const struct gok_class *wanted)
{
	struct making m = { &heap->objects.caches, wanted };
	struct gok_want want = { GOK_FRAME_SIZE, GFP_KERNEL, .retry = try_make, .arg = &m };

	if (!try_make(&m))
		gok_make_room(&heap->reclaim, &want);
	return m.class;
}

struct gok_kmem_cache *gok_kmem_cache_create(struct gok_heap *heap, const char *name, size_t size,
					     size_t align, unsigned int flags, void (*ctor)(void *))
{
	struct gok_class wanted = { .ctor = ctor };
	struct gok_kmem_cache *cache;
	const struct gok_class *class;
	char *c;

	align = align ?: sizeof(void *);
	if (!name || !*name || (flags & ~GOK_KMEM_TYPESAFE_BY_RCU) || !is_power_of_2(align) ||
	    !size || max(size, align) > KMALLOC_MAX_SIZE)
		return ERR_PTR(-EINVAL);
	cache = kzalloc(sizeof(*cache), GFP_KERNEL);
	if (!cache)
		return ERR_PTR(-ENOMEM);
	/* It is the last column of a table. */
	strscpy(cache->name, name, sizeof(cache->name));
	for (c = cache->name; *c; c++)
		if ((u8)*c <= ' ' || *c == 0x7f)
			*c = '_';
	/* KASAN tracks 8 bytes at a time, and gok_div_magic() cannot divide by 1. */
	wanted.size = max(ALIGN(size, IS_ENABLED(CONFIG_KASAN) ? max(align, 8UL) : align), 2UL);
	wanted.typesafe = !!(flags & GOK_KMEM_TYPESAFE_BY_RCU);
	wanted.align_order = ilog2(gok_frames_for(align));
	RCU_INIT_POINTER(wanted.name, cache->name);

	heap = gok_heap_or_default(heap);
	class = make_class(heap, &wanted);
	if (IS_ERR(class)) {
		kfree(cache);
		return ERR_CAST(class);
	}
	cache->cpus = heap->objects.caches.cpus;
	cache->heap = heap;
	cache->class = class;
	cache->id = class->id;
	cache->size = size;
	mutex_lock(&kmem_mutex);
	list_add(&cache->link, &kmem_caches);
	mutex_unlock(&kmem_mutex);
	return cache;
}
EXPORT_SYMBOL_GPL(gok_kmem_cache_create);

noinline void *gok_kmem_alloc_slow(struct gok_kmem_cache *cache, gfp_t gfp, int nid,
				   unsigned long caller)
{
	struct gok_request req = gok_request(cache->size, gfp, 0, caller);

	req.class = cache->class;
	req.nid = nid;
	return gok_alloc(cache->heap, &req);
}

notrace void *gok_kmem_cache_alloc(struct gok_kmem_cache *cache, gfp_t gfp)
{
	return gok_kmem_alloc(cache, gfp);
}
EXPORT_SYMBOL_GPL(gok_kmem_cache_alloc);

struct sweep {
	const struct gok_kmem_cache *cache;
	bool keep;
	size_t leaked;
};

static void sweep_leak(struct gok_object *obj, void *arg)
{
	struct sweep *sweep = arg;
	bool taken;

	if (obj->span->class != sweep->cache->id)
		return;
	/* gok_kfree_took() may be asked only once of an object, so a kept one waits for that. */
	taken = sweep->keep ? obj->state & GOK_DISOWNED : gok_kfree_took(obj);
	if (!taken && !sweep->leaked++) {
		pr_err("cache %s of heap %s still has objects\n", sweep->cache->name,
		       obj->account->name);
		gok_print_history(gok_span_objects(obj->span), "the first was allocated",
				  gok_profile_site(obj));
	}
	if (sweep->keep)
		return;
	WRITE_ONCE(obj->span->state[obj->index], GOK_CACHED);
	gok_free_object(obj, GOK_CALL_FREE, _RET_IP_);
}

static unsigned long count_spans(struct gok_caches *caches, unsigned int class)
{
	struct gok_central *central;
	unsigned long spans = 0;
	struct gok_cache *cache;

	rcu_read_lock();
	gok_for_each_cache_rcu(caches, cache) {
		central = gok_central(cache, class);
		spans += READ_ONCE(central->spans) + !hlist_empty(&central->spares);
	}
	rcu_read_unlock();
	return spans;
}

/* Returns false if some spans stay, as one does that has lost a slot to misuse. */
static bool delete_spans(struct gok_heap *heap, unsigned int class)
{
	unsigned long left, before = ULONG_MAX;
	int tries = 0;

	while ((left = count_spans(&heap->objects.caches, class))) {
		if (left >= before && ++tries == DRAIN_TRIES)
			return false;
		before = left;
		gok_empty_caches(&heap->reclaim);
		gok_free_rcu_flush(heap);
	}
	return true;
}

/* Returns false if @cache is not a cache, or no longer one. */
static bool mark_destroyed(struct gok_kmem_cache *cache)
{
	struct gok_kmem_cache *listed;
	bool found = false;

	mutex_lock(&kmem_mutex);
	list_for_each_entry(listed, &kmem_caches, link)
		found |= listed == cache && !listed->destroyed;
	if (found)
		cache->destroyed = true;
	mutex_unlock(&kmem_mutex);
	return found;
}

/*
 * Objects that are still live are logged, and then freed unless we are to @keep them. Kept ones
 * hold the class until the heap ends. Nothing allocates from it, so its constructor never runs.
 */
size_t gok_kmem_destroy(struct gok_kmem_cache *cache, bool keep, unsigned long caller)
{
	struct sweep sweep = { cache, keep };
	struct gok_heap *heap;

	if (IS_ERR_OR_NULL(cache))
		return 0;
	if (!mark_destroyed(cache)) {
		gok_refuse("not a cache", "gok_kmem_cache_destroy", cache, &(struct gok_object){},
			   caller);
		return 0;
	}
	heap = cache->heap;
	gok_free_rcu_flush(heap);
	gok_empty_caches(&heap->reclaim);
	if (gok_class_live(&heap->objects, cache->id)) {
		gok_kernel_kfree_rcu_barrier();
		gok_empty_caches(&heap->reclaim);
		gok_kfree_scan(&heap->objects);
		gok_visit_objects(&heap->objects, sweep_leak, &sweep);
	}
	if (sweep.leaked)
		pr_err("cache %s leaked %zu objects, which are %s\n", cache->name, sweep.leaked,
		       keep ? "left alone" : "now freed");
	if (!delete_spans(heap, cache->id))
		return sweep.leaked;

	gok_class_unmake(&heap->objects.caches, cache->class);
	gok_reclaim_note(&heap->reclaim);
	mutex_lock(&kmem_mutex);
	list_del(&cache->link);
	mutex_unlock(&kmem_mutex);
	kfree_rcu(cache, rcu);
	return sweep.leaked;
}

size_t gok_kmem_cache_destroy(struct gok_kmem_cache *cache)
{
	return gok_kmem_destroy(cache, false, _RET_IP_);
}
EXPORT_SYMBOL_GPL(gok_kmem_cache_destroy);

/* The heap has gone, and with it the objects of the caches that were left. */
void gok_kmem_caches_forget(struct gok_heap *heap)
{
	struct gok_kmem_cache *cache, *next;

	mutex_lock(&kmem_mutex);
	list_for_each_entry_safe(cache, next, &kmem_caches, link) {
		if (cache->heap != heap)
			continue;
		if (!cache->destroyed)
			pr_err("cache %s of heap %s was never destroyed\n", cache->name,
			       heap->account.name);
		list_del(&cache->link);
		kfree(cache);
	}
	mutex_unlock(&kmem_mutex);
}
