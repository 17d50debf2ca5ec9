// SPDX-License-Identifier: GPL-2.0
/* Making caches and centrals, and choosing the one that serves a call. */
#include "base/sampler.h"
#include "cache/reserve.h"

/* About what a CPU's cache and centrals come to. They may take an eighth of a limit. */
#define CACHE_COST		SZ_16K

static_assert(sizeof(struct gok_cache) <= GOK_FRAME_SIZE);
static_assert(sizeof(struct gok_central) <= GOK_SMALL_META);

struct gok_cache gok_no_cache = { .gate.busy = true };
struct gok_central gok_no_central __read_mostly;

/* Make the cache with that number, unless another gets there first. */
struct gok_cache *gok_cache_new(struct gok_caches *caches, unsigned int number, int nid, gfp_t gfp)
{
	struct gok_cache *cache = gok_meta_frame(caches->account, gok_nearest_node(nid, true), gfp);
	bool stock = number >= gok_first_stock();
	int cpu = stock ? number - gok_first_stock() : number < nr_cpu_ids ? number : -1;
	struct gok_cache **home = gok_cache_home(caches, number);
	struct gok_cache *first, *none = cpu < 0 ? NULL : &gok_no_cache;
	unsigned int class;

	if (!cache)
		return NULL;
	memset(cache, 0, sizeof(*cache));
	cache->cpus = caches->cpus;
	cache->caches = caches;
	cache->cpu = cpu;
	cache->number = number;
	cache->used_at = jiffies;
	/* The gate stays claimed until the cache is where reclaim will find it. */
	gok_gate_init(&cache->gate, cpu);
	for (class = 0; class < GOK_MAX_CLASSES; class++)
		cache->centrals[class] = &gok_no_central;
	gok_lock_init(&cache->lock);
	gok_span_cache_init(&cache->span_cache, gok_memory_node(nid));

	/* Both are fully ordered, and pair with their readers' address dependencies. */
	if (cmpxchg(home, none, cache) != none) {
		gok_meta_frame_free(cache);
		gok_uncharge_meta(caches->account, GOK_FRAME_SIZE);
		return READ_ONCE(*home);
	}
	do {
		first = READ_ONCE(caches->all);
		WRITE_ONCE(cache->next, first);
	} while (cmpxchg(&caches->all, first, cache) != first);
	if (cpu >= 0) {
		atomic_add(!stock, &caches->nr_cpu_caches);
		gok_gate_release(&cache->gate);
	}
	return cache;
}

/* The shared cache for @nid, or for any node if that is NUMA_NO_NODE. */
static struct gok_cache *shared_cache(struct gok_caches *caches, int nid, gfp_t gfp)
{
	unsigned int i = nid == NUMA_NO_NODE ? nr_node_ids : nid;

	return READ_ONCE(caches->shared[i]) ?:
	       gok_cache_new(caches, nr_cpu_ids + i, i == nid ? nid : numa_node_id(), gfp);
}

/* The slow part of gok_local_cache(). */
struct gok_cache *gok_cache_create(struct gok_caches *caches, gfp_t gfp)
{
	int cpu = raw_smp_processor_id();
	struct gok_cache *cache = NULL;

	if (atomic_read(&caches->nr_cpu_caches) <= gok_limit(caches->account) / 8 / CACHE_COST)
		cache = gok_cache_new(caches, cpu, cpu_to_node(cpu), gfp);
	return cache ?: shared_cache(caches, NUMA_NO_NODE, gfp);
}

static noinline struct gok_central *new_central(struct gok_cache *cache,
						const struct gok_class *class, gfp_t gfp)
{
	struct gok_account *account = cache->caches->account;
	/* A central lasts as long as its heap. */
	int nid = gok_nearest_node(READ_ONCE(cache->span_cache.nid), true);
	struct gok_central *central = gok_meta_alloc(account, sizeof(*central), nid, gfp);

	if (!central)
		return NULL;
	/* No rate is this, so the first pop draws a countdown. */
	*central = (struct gok_central){ .class = class, .rate = UINT_MAX };
	/* Fully ordered; pairs with gok_central(). */
	if (cmpxchg(&cache->centrals[class->id], &gok_no_central, central) != &gok_no_central)
		gok_meta_free(account, central, sizeof(*central));
	return gok_central(cache, class->id);
}

struct gok_central *gok_central_get(struct gok_cache *cache, const struct gok_class *class,
				    gfp_t gfp)
{
	struct gok_central *central = gok_central(cache, class->id);

	return likely(central != &gok_no_central) ? central : new_central(cache, class, gfp);
}

/* The first of gok_cache_alloc()'s attempts, which makes no span and so cannot sleep. */
bool gok_cache_alloc_cached(struct gok_caches *caches, const struct gok_class *class,
			    struct gok_slot *slot, bool *sample)
{
	struct gok_cache *cache = gok_cache_enter(caches);
	bool done;

	if (!cache)
		return false;
	done = gok_bin_alloc(cache, gok_central(cache, class->id), slot, sample);
	gok_cache_leave(cache);
	return done;
}

static bool alloc_from_spans(struct gok_cache *cache, const struct gok_class *class,
			     struct gok_need *need, struct gok_slot *slot)
{
	struct gok_central *central = cache ? gok_central_get(cache, class, need->gfp) : NULL;

	if (!central)
		return false;
	if (gok_central_take(cache, central, slot, 1, true))
		return true;
	if (gok_adopt_spans(cache, central, need->nid) &&
	    gok_central_take(cache, central, slot, 1, true))
		return true;
	return gok_central_grow(cache, central, need, slot);
}

/* A node's shared cache has spans of that node alone, so that it can serve __GFP_THISNODE. */
static bool alloc_on_node(struct gok_caches *caches, const struct gok_class *class,
			  struct gok_need need, struct gok_slot *slot)
{
	struct gok_cache *cache = shared_cache(caches, need.nid, need.gfp);

	if (!(need.gfp & __GFP_THISNODE))
		need.gfp = (need.gfp & ~(__GFP_DIRECT_RECLAIM | __GFP_NOFAIL)) | __GFP_THISNODE |
			   __GFP_NOWARN;
	return alloc_from_spans(cache, class, &need, slot);
}

static bool take_slot(struct gok_cache *cache, unsigned int class, struct gok_slot *slot)
{
	return gok_central_take(cache, gok_central(cache, class), slot, 1, true);
}

static bool search_all(struct gok_caches *caches, unsigned int class, struct gok_slot *slot)
{
	struct gok_cache *cache;

	gok_for_each_cache(caches, cache)
		if (take_slot(cache, class, slot))
			return true;
	return false;
}

/* No new span is to be had, but a slot may lie free in anyone's. */
static bool alloc_from_anyone(struct gok_caches *caches, unsigned int class, struct gok_slot *slot)
{
	struct gok_cache *cache;

	gok_for_each_stirred(caches, cache)
		if (take_slot(cache, class, slot))
			return true;
	/* One that settled meanwhile has cleared the bit; pairs with gok_cache_settle(). */
	smp_rmb();
	if (test_bit(class, caches->dry))
		return false;
	if (search_all(caches, class, slot))
		return true;
	/* One may settle before the bit is set, so look once more. This is fully ordered. */
	if (test_and_set_bit(class, caches->dry) || !search_all(caches, class, slot))
		return false;
	clear_bit(class, caches->dry);
	return true;
}

static bool alloc_past_bins(struct gok_caches *caches, const struct gok_class *class,
			    struct gok_need *need, struct gok_slot *slot)
{
	if (unlikely(need->flags & GOK_NEED_NODE)) {
		if (alloc_on_node(caches, class, *need, slot))
			return true;
		if (need->gfp & __GFP_THISNODE)
			return false;
	}
	return alloc_from_spans(gok_local_cache(caches, need->gfp), class, need, slot) ||
	       alloc_from_anyone(caches, class->id, slot);
}

/*
 * Allocate a slot, whose state is then GOK_CACHED, and say whether the profiler is
 * to *@sample it. @need has the flags and the node; the length is ours to fill in.
 */
bool gok_cache_alloc(struct gok_caches *caches, const struct gok_class *class,
		     struct gok_need *need, struct gok_slot *slot, bool *sample)
{
	if (!(need->flags & GOK_NEED_NODE) && gok_cache_alloc_cached(caches, class, slot, sample))
		return true;
	if (!alloc_past_bins(caches, class, need, slot))
		return false;
	gok_count(caches->account, GOK_CACHE_MISSES, 1);
	*sample = class->id != GOK_TINY_CLASS && gok_sample_due(caches->account, class->size);
	return true;
}

/* Free a small slot that the caller has claimed by making its state GOK_CACHED, past the bins. */
void gok_slot_free(struct gok_span *span, struct gok_slot slot)
{
	struct gok_caches *caches = READ_ONCE(span->cache)->caches;

	if (unlikely(gok_span_is_reserved(span)))
		gok_reserve_free(caches->reserve, span, &slot);
	else
		gok_slots_return(caches, &slot, 1, true);
}

/* Free a claimed slot into a bin, if it can be. */
void gok_cache_free(struct gok_span *span, struct gok_slot slot)
{
	struct gok_caches *caches = READ_ONCE(span->cache)->caches;
	struct gok_cache *cache;
	bool cached = false;

	if (unlikely(gok_span_is_reserved(span)))
		return gok_slot_free(span, slot);
	/* A CPU that only ever frees needs bins too. */
	if (unlikely(raw_cpu_read(*caches->cpus) == &gok_no_cache))
		gok_cache_create(caches, GOK_GFP_OPTIONAL);
	cache = gok_cache_enter(caches);
	if (likely(cache)) {
		cached = gok_bin_free(cache, span, slot);
		gok_cache_leave(cache);
	}
	if (!cached)
		gok_slot_free(span, slot);
}

/* At the start, and whenever the limit changes. */
void gok_caches_set_budget(struct gok_caches *caches)
{
	size_t machine = totalram_pages() * PAGE_SIZE;
	size_t all = min(gok_limit(caches->account), machine / 8);

	WRITE_ONCE(caches->budget, min_t(size_t, all / num_online_cpus(), SZ_32M));
	gok_gates_review(caches);
}

/* The offers and the bitmap of stirred caches lie behind the pointers to the shared ones. */
static size_t shared_bytes(void)
{
	return (gok_first_stock() - nr_cpu_ids + nr_node_ids + BITS_TO_LONGS(gok_max_caches())) *
	       sizeof(long);
}

int gok_caches_init(struct gok_caches *caches, struct gok_spans *spans)
{
	struct gok_account *account = spans->account;
	int cpu;

	caches->account = account;
	caches->spans = spans;
	gok_lock_init(&caches->offer_lock);
	gok_caches_set_budget(caches);

	caches->shared = gok_meta_zalloc(account, shared_bytes());
	if (!caches->shared ||
	    !gok_charge_meta(account, num_possible_cpus() * 2 * sizeof(void *), GFP_KERNEL))
		return -ENOMEM;
	caches->offers = (void *)(caches->shared + gok_first_stock() - nr_cpu_ids);
	caches->stirred = (void *)(caches->offers + nr_node_ids);
	caches->cpus = __alloc_percpu(2 * sizeof(void *), sizeof(void *));
	if (!caches->cpus)
		return -ENOMEM;
	for_each_possible_cpu(cpu) {
		per_cpu(*caches->cpus, cpu) = &gok_no_cache;
		per_cpu(*gok_stocks(caches), cpu) = &gok_no_cache;
	}
	return 0;
}

static void free_cache(struct gok_cache *cache)
{
	struct gok_account *account = cache->caches->account;
	struct gok_central *central;
	unsigned int class;

	gok_gate_sync(&cache->gate);
	for (class = 0; class < GOK_MAX_CLASSES; class++) {
		central = gok_central(cache, class);
		if (central == &gok_no_central)
			continue;
		gok_bin_close(cache, central);
		gok_meta_free(account, central, sizeof(*central));
	}
	gok_meta_frame_free(cache);
}

void gok_caches_destroy(struct gok_caches *caches)
{
	struct gok_cache *cache;

	if (!caches->account)
		return;
	while ((cache = caches->all)) {
		caches->all = cache->next;
		free_cache(cache);
	}
	gok_offers_destroy(caches);
	gok_reserve_destroy(caches);
	free_percpu(caches->cpus);
	gok_meta_free(caches->account, caches->shared, shared_bytes());
	gok_meta_free(caches->account, caches->made_classes, GOK_MADE_CLASSES_BYTES);
}
