// SPDX-License-Identifier: GPL-2.0
/*
 * Filling a CPU's nolock cache. The calls that may take no lock cannot count on its own cache,
 * whose gate is closed for much of the time that it is busy. A nolock cache has only bins. It owns
 * no span, and its slots come from the heap by the way that any object does.
 *
 * A bin's floor stands at half of its capacity. A call that has to go below that asks for more,
 * which as a rule comes before the bin is empty. The bin then gains capacity, as any does that is
 * outrun, and is filled to three quarters. The last is left for frees.
 *
 * Ageing leaves a nolock cache alone, or a caller that comes once a minute would never be served.
 * A call that needs room leaves a slot in each bin, unless nothing else will do. Else one CPU's
 * refill would undo another's. All other reclaim takes it as it does any cache.
 */
#include "base/log.h"
#include "nolock/nolock.h"

/* A nolock cache has a bin for an exact class for each so much of its heap's limit. */
#define LIMIT_A_CLASS	SZ_128K

/* What one CPU's calls have asked of one heap. */
struct gok_refill {
	struct gok_deferred work;
	struct gok_heap *heap;
	DECLARE_BITMAP(classes, GOK_NR_CLASSES);
};

/*
 * The class that this CPU's nolock cache keeps for calls of @class. Each keeps frames of its own,
 * so under a small limit the rest make do with powers of two. This takes no lock.
 */
unsigned int gok_nolock_class(struct gok_caches *caches, unsigned int class)
{
	size_t most = gok_limit(caches->account) / LIMIT_A_CLASS;
	struct gok_cache *cache;
	bool exact;

	preempt_disable();
	cache = raw_cpu_read(*gok_nolock_caches(caches));
	/* If the bitmap is changing, either answer will do. */
	exact = data_race(bitmap_weight(cache->binned, GOK_NR_CLASSES)) < most ||
		cache == &gok_no_cache || READ_ONCE(gok_central(cache, class)->capacity);
	preempt_enable();
	return exact ? class : gok_class_of(roundup_pow_of_two(gok_classes[class].size));
}

/* One bin's refill. */
struct filling {
	struct gok_heap *heap;
	const struct gok_class *class;
	int lacks;	/* slots */
	bool empty;
};

static void raise_floor(struct gok_central *central)
{
	struct gok_bin *bin = &central->bin;

	bin->floor = min(bin->top, bin->slots + DIV_ROUND_UP(central->capacity, 2));
}

static struct gok_cache *enter_or_make(struct gok_caches *caches)
{
	struct gok_cache **home = raw_cpu_ptr(gok_nolock_caches(caches)), *cache = NULL;
	int cpu = raw_smp_processor_id();

	if (READ_ONCE(*home) == &gok_no_cache)
		cache = gok_cache_new(caches, GOK_NOLOCK_CACHE, home, cpu, cpu_to_node(cpu),
				      GOK_GFP_OPTIONAL);
	if (cache)
		gok_cache_unpin(cache);
	return gok_cache_enter(gok_nolock_caches(caches));
}

/* Have a bin with some capacity, and see what it lacks. Returns false if there is none. */
static bool prepare_bin(struct filling *f)
{
	struct gok_caches *caches = &f->heap->objects.caches;
	struct gok_cache *cache = enter_or_make(caches);
	struct gok_central *central;
	struct gok_bin *bin;
	bool ready = false;

	if (!cache)
		return false;
	central = gok_central_get(cache, f->class, GOK_GFP_OPTIONAL);
	if (!central)
		goto leave;
	/* The profiler could not record a sample. */
	central->counted += LONG_MAX - central->countdown;
	central->countdown = LONG_MAX;
	bin = &central->bin;
	while (bin->top != bin->slots && READ_ONCE(*bin->top[-1].state) != GOK_CACHED)
		gok_report_duplicate(caches->account, (--bin->top)->ptr);
	if (bin->top - bin->slots <= DIV_ROUND_UP(central->capacity, 2))
		gok_bin_grow(cache, central);
	raise_floor(central);
	f->empty = bin->top == bin->slots;
	f->lacks = bin->ceiling - bin->top - central->capacity / 4;
	ready = central->capacity;
leave:
	gok_cache_leave(cache);
	return ready;
}

/* Allocate a slot and put it in the bin. That fails too if reclaim has taken the capacity. */
static bool add_slot(struct filling *f, bool is_retry)
{
	struct gok_caches *caches = &f->heap->objects.caches;
	struct gok_central *central;
	struct gok_cache *cache;
	struct gok_slot slot;
	bool added = false;

	if (!gok_alloc_slot(f->heap, f->class, is_retry, &slot))
		return false;
	cache = gok_cache_enter(gok_nolock_caches(caches));
	if (cache) {
		central = gok_central(cache, f->class->id);
		added = central->bin.top != central->bin.ceiling;
		if (added) {
			*central->bin.top++ = slot;
			/* It is counted again as it is popped. */
			central->counted--;
			raise_floor(central);
		}
		gok_cache_leave(cache);
	}
	if (!added)
		gok_slot_free(caches, slot);
	f->lacks -= added;
	return added;
}

static bool has_first_slot(struct filling *f, bool is_retry)
{
	return prepare_bin(f) && (!f->empty || add_slot(f, is_retry));
}

static bool retry_first_slot(void *filling)
{
	return has_first_slot(filling, true);
}

/* A slot that needed a new span costs far more than one from a bin. */
static long cost_since(struct gok_account *account, unsigned long *misses)
{
	unsigned long before = *misses;

	*misses = raw_cpu_read(account->cpu->counters[GOK_CACHE_MISSES]);
	return *misses == before ? 2 * GOK_COST_SLOT : GOK_COST_GROWTH;
}

/* Returns false if the quota ran out, so that there is more to do. */
static bool fill_bin(struct gok_heap *heap, unsigned int class, struct gok_quota *quota)
{
	unsigned long misses = raw_cpu_read(heap->account.cpu->counters[GOK_CACHE_MISSES]);
	struct filling f = { heap, &gok_classes[class] };
	struct gok_want want = { f.class->size, GFP_NOWAIT, retry_first_slot, &f };
	bool fresh_quota = quota->left > GOK_DEFER_QUOTA - GOK_COST_ATTEMPT;

	/* Reclaim takes from the nolock caches too, so it is worth that only for a first slot. */
	if (!has_first_slot(&f, false)) {
		/* It has a quota of its own, so it is all that this round does. */
		if (fresh_quota)
			gok_make_room(&heap->reclaim, &want);
		quota->left = 0;
		return fresh_quota;
	}
	gok_spend(quota, GOK_COST_SPAN);
	while (gok_spend(quota, cost_since(&heap->account, &misses)))
		if (f.lacks <= 0 || !add_slot(&f, false))
			return true;
	return f.lacks <= 0;
}

static void refill(struct gok_deferred *deferred, struct gok_quota *quota)
{
	struct gok_refill *r = container_of(deferred, struct gok_refill, work);
	struct gok_nolock_work work;
	unsigned int class;

	/* No other CPU can fill the cache of one that has gone offline. */
	if (r != raw_cpu_ptr(r->heap->refills))
		return;
	gok_nolock_work_begin(&work);
	for_each_set_bit(class, r->classes, GOK_NR_CLASSES) {
		if (quota->left <= 0)
			break;
		clear_bit(class, r->classes);
		if (!fill_bin(r->heap, class, quota))
			set_bit(class, r->classes);
	}
	gok_reclaim_note(&r->heap->reclaim);
	if (quota->left <= 0 && !bitmap_empty(r->classes, GOK_NR_CLASSES))
		gok_defer(&r->work);
	gok_nolock_work_end(&work);
}

/* Have this CPU's bin for @class refilled: now if the caller's context allows, or else soon. */
void gok_nolock_ask(struct gok_heap *heap, unsigned int class)
{
	struct gok_quota quota = gok_quota(false, GOK_DEFER_QUOTA);
	bool now = gok_nolock_may_run_now();
	struct gok_refill *r = get_cpu_ptr(heap->refills);
	struct gok_nolock_work work;

	if (now) {
		gok_nolock_work_begin(&work);
		now = fill_bin(heap, class, &quota);
		gok_reclaim_note(&heap->reclaim);
		gok_nolock_work_end(&work);
	}
	if (!now) {
		set_bit(class, r->classes);
		gok_defer(&r->work);
	}
	put_cpu_ptr(heap->refills);
}

/* Wait for the refills that have been asked for, and if the heap has no users, for @all. */
void gok_nolock_sync_refills(struct gok_heap *heap, bool all)
{
	int cpu;

	for_each_possible_cpu(cpu)
		while (!gok_deferred_sync(&per_cpu_ptr(heap->refills, cpu)->work) && all)
			;
}

int gok_nolock_init(struct gok_heap *heap)
{
	int cpu;

	if (!gok_charge_meta(&heap->account, num_possible_cpus() * sizeof(*heap->refills),
			     GFP_KERNEL))
		return -ENOMEM;
	heap->refills = alloc_percpu(struct gok_refill);
	if (!heap->refills)
		return -ENOMEM;
	for_each_possible_cpu(cpu) {
		per_cpu_ptr(heap->refills, cpu)->work.run = refill;
		per_cpu_ptr(heap->refills, cpu)->heap = heap;
	}
	return 0;
}

/* The heap has no users left. */
void gok_nolock_stop(struct gok_heap *heap)
{
	gok_nolock_sync_refills(heap, true);
}

void gok_nolock_destroy(struct gok_heap *heap)
{
	free_percpu(heap->refills);
}
