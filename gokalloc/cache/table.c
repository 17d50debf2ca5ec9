// SPDX-License-Identifier: GPL-2.0
/*
 * Making caches and centrals, and finding them.
 *
 * A cache is found in two ways. Its users go to its home, which is a per-CPU pointer or a
 * node's. Reclaim, thieves and statistics go through the heap's table. Both are read under RCU.
 * Whoever needs a cache for longer pins it, which keeps it and all its centrals (trim.c).
 */
#include "cache/reserve.h"

static_assert(sizeof(struct gok_cache) <= GOK_FRAME_SIZE);
static_assert(sizeof(struct gok_central) <= GOK_SMALL_META);

struct gok_cache gok_no_cache = { .gate.guard = GOK_GATE_CLAIMED };
struct gok_central gok_no_central __read_mostly;

/* What a free finds for this CPU's cache, if the span's owner is to have no part in bins. */
static DEFINE_PER_CPU(struct gok_cache *, no_caches);

static void init_cache(struct gok_cache *cache)
{
	unsigned int class;

	for (class = 0; class < GOK_MAX_CLASSES; class++)
		cache->centrals[class] = &gok_no_central;
	gok_lock_init(&cache->lock);
	cache->cpus = &no_caches;
}

/* The module loader does not relocate a per-CPU variable's initial value. */
void gok_no_cache_init(void)
{
	int cpu;

	init_cache(&gok_no_cache);
	for_each_possible_cpu(cpu)
		per_cpu(no_caches, cpu) = &gok_no_cache;
}

/* Each node's shared cache and guard cache, and the shared one for any node. */
static unsigned int nr_shared_homes(void)
{
	return 2 * nr_node_ids + 1;
}

/* Those, two for each CPU, and the reserve's. */
static unsigned int table_size(void)
{
	return nr_shared_homes() + 2 * nr_cpu_ids + 1;
}

/* The first cache from @number on, or NULL. The caller holds RCU. */
struct gok_cache *gok_next_cache(const struct gok_caches *caches, unsigned int number)
{
	struct gok_cache *cache = NULL;

	while (!cache && number < gok_table_end(caches))
		cache = gok_cache_at(caches, number++);
	return cache;
}

/* Low numbers are used first, so that a search costs what the heap has, not the machine. */
static void add_to_table(struct gok_caches *caches, struct gok_cache *cache)
{
	unsigned int number;
	int end;

	for (number = 0; ; number = (number + 1) % table_size()) {
		WRITE_ONCE(cache->number, number);
		/* Fully ordered; pairs with gok_cache_at(). */
		if (!gok_cache_at(caches, number) && !cmpxchg(&caches->table[number], NULL, cache))
			break;
	}
	end = gok_table_end(caches);
	while (end <= number && !atomic_try_cmpxchg(&caches->table_end, &end, number + 1))
		;
}

/* Returns false if it is about to be freed. The caller holds RCU. */
bool gok_cache_pin(struct gok_cache *cache)
{
	unsigned long flags = gok_lock_to_read(&cache->lock);
	bool pinned = !cache->unlinked;

	if (pinned)
		atomic_inc(&cache->pins);
	gok_unlock(&cache->lock, flags);
	return pinned;
}

/* Pin the cache that is at @home, if there is one. */
struct gok_cache *gok_cache_pin_at(struct gok_cache **home)
{
	struct gok_cache *cache;

	rcu_read_lock();
	do {
		cache = READ_ONCE(*home);
	} while (cache != &gok_no_cache && !gok_cache_pin(cache));
	rcu_read_unlock();
	return cache == &gok_no_cache ? NULL : cache;
}

/*
 * Make a cache for an empty @home, and for @cpu unless that is -1. Returns NULL if there is
 * no memory, or if another call gets there first.
 */
struct gok_cache *gok_cache_new(struct gok_caches *caches, enum gok_cache_kind kind,
				struct gok_cache **home, int cpu, int nid, gfp_t gfp)
{
	struct gok_cache *cache = gok_meta_frame(caches->account, gok_nearest_node(nid, true), gfp);

	if (!cache)
		return NULL;
	memset(cache, 0, sizeof(*cache));
	init_cache(cache);
	if (kind != GOK_RESERVE_CACHE)
		cache->cpus = caches->cpus;
	cache->caches = caches;
	cache->home = home;
	cache->kind = kind;
	cache->used_at = jiffies;
	atomic_set(&cache->pins, 1);
	gok_gate_init(&cache->gate, cpu);
	gok_gate_open(&cache->gate);
	gok_span_cache_init(&cache->span_cache, gok_memory_node(nid));

	/* Fully ordered; pairs with the address dependency of whoever reads it. */
	if (cmpxchg(home, &gok_no_cache, cache) != &gok_no_cache) {
		gok_meta_frame_free(cache);
		gok_uncharge_meta(caches->account, GOK_FRAME_SIZE);
		return NULL;
	}
	add_to_table(caches, cache);
	/* The bins stay shut until reclaim can find them. */
	if (cpu >= 0)
		gok_gate_release(&cache->gate);
	return cache;
}

static struct gok_cache *find_or_make(struct gok_caches *caches, enum gok_cache_kind kind,
				      struct gok_cache **home, int nid, gfp_t gfp)
{
	return gok_cache_pin_at(home) ?: gok_cache_new(caches, kind, home, -1, nid, gfp) ?:
	       gok_cache_pin_at(home);
}

/* The shared cache for @nid, or for any node if that is NUMA_NO_NODE. */
struct gok_cache *gok_shared_cache(struct gok_caches *caches, int nid, gfp_t gfp)
{
	bool any = nid == NUMA_NO_NODE;

	return find_or_make(caches, GOK_SHARED_CACHE, &caches->shared[any ? nr_node_ids : nid],
			    any ? numa_node_id() : nid, gfp);
}

struct gok_cache *gok_guard_cache(struct gok_caches *caches, int nid, gfp_t gfp)
{
	return find_or_make(caches, GOK_GUARD_CACHE, &caches->shared[nr_node_ids + 1 + nid], nid,
			    gfp);
}

/* Give @cpu a cache that another has vacated, if its grace period is over. */
static bool adopt(struct gok_cache *cache, struct gok_cache **home, int cpu)
{
	unsigned long flags = gok_lock_to_read(&cache->lock);
	bool done = !cache->home && !cache->trimming && !cache->unlinked &&
		    cmpxchg(home, &gok_no_cache, cache) == &gok_no_cache;

	if (done) {
		WRITE_ONCE(cache->home, home);
		gok_gate_init(&cache->gate, cpu);
		gok_gate_release(&cache->gate);
	}
	gok_unlock(&cache->lock, flags);
	return done;
}

/* Get this CPU a cache, if the limit allows. Returns false if it surely has none. */
bool gok_cpu_cache_make(struct gok_caches *caches, gfp_t gfp)
{
	int cpu = raw_smp_processor_id(), most = gok_max_cpu_caches(caches);
	struct gok_cache **home = per_cpu_ptr(caches->cpus, cpu), *cache;

	rcu_read_lock();
	gok_for_each_cache_rcu(caches, cache)
		if (!READ_ONCE(cache->home) && adopt(cache, home, cpu))
			break;
	rcu_read_unlock();
	if (cache || atomic_read(&caches->nr_cpu_caches) >= most)
		return cache;
	if (atomic_inc_return(&caches->nr_cpu_caches) <= most)
		cache = gok_cache_new(caches, GOK_CPU_CACHE, home, cpu, cpu_to_node(cpu), gfp);
	if (cache)
		gok_cache_unpin(cache);
	else
		atomic_dec(&caches->nr_cpu_caches);
	return READ_ONCE(*home) != &gok_no_cache;
}

/* This CPU's cache. Failing that, a shared one, or NULL. */
struct gok_cache *gok_local_cache(struct gok_caches *caches, gfp_t gfp)
{
	struct gok_cache *cache = gok_cache_pin_at(raw_cpu_ptr(caches->cpus));

	if (unlikely(!cache) && gok_cpu_cache_make(caches, gfp))
		cache = gok_cache_pin_at(raw_cpu_ptr(caches->cpus));
	return cache ?: gok_shared_cache(caches, NUMA_NO_NODE, gfp);
}

static noinline struct gok_central *new_central(struct gok_cache *cache,
						const struct gok_class *class, gfp_t gfp)
{
	struct gok_account *account = cache->caches->account;
	/* A central may last as long as its heap. */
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

/* The caller has pinned the cache, or closed its gate. */
struct gok_central *gok_central_get(struct gok_cache *cache, const struct gok_class *class,
				    gfp_t gfp)
{
	struct gok_central *central = gok_central(cache, class->id);

	return likely(central != &gok_no_central) ? central : new_central(cache, class, gfp);
}

/* At the start, and whenever the limit changes. */
void gok_caches_set_budget(struct gok_caches *caches)
{
	size_t machine = totalram_pages() * PAGE_SIZE;
	size_t all = min(gok_limit(caches->account), machine / GOK_BUDGET_DIV);

	WRITE_ONCE(caches->budget, min_t(size_t, all / num_online_cpus(), GOK_MAX_BUDGET));
}

/* The table lies behind the homes of the shared caches. */
static size_t table_bytes(void)
{
	return (nr_shared_homes() + table_size()) * sizeof(struct gok_cache *);
}

int gok_caches_init(struct gok_caches *caches, struct gok_spans *spans)
{
	struct gok_account *account = spans->account;
	int cpu, home;

	caches->account = account;
	caches->spans = spans;
	gok_caches_set_budget(caches);

	caches->shared = gok_meta_zalloc(account, table_bytes());
	if (!caches->shared ||
	    !gok_charge_meta(account, num_possible_cpus() * 2 * sizeof(void *), GFP_KERNEL))
		return -ENOMEM;
	caches->table = caches->shared + nr_shared_homes();
	for (home = 0; home < nr_shared_homes(); home++)
		caches->shared[home] = &gok_no_cache;
	caches->cpus = __alloc_percpu(2 * sizeof(void *), sizeof(void *));
	if (!caches->cpus)
		return -ENOMEM;
	for_each_possible_cpu(cpu) {
		per_cpu(*caches->cpus, cpu) = &gok_no_cache;
		per_cpu(*gok_nolock_caches(caches), cpu) = &gok_no_cache;
	}
	return 0;
}

/* Free a cache that nobody can reach, with its centrals and their arrays. */
void gok_cache_free_metadata(struct gok_cache *cache)
{
	struct gok_account *account = cache->caches->account;
	struct gok_central *central;
	unsigned int class;

	for (class = 0; class < GOK_MAX_CLASSES; class++) {
		central = gok_central(cache, class);
		if (central == &gok_no_central)
			continue;
		gok_bin_array_free(account, central->bin.slots, central->pooled);
		gok_meta_free(account, central, sizeof(*central));
	}
	gok_meta_frame_free(cache);
	gok_release_meta(account, GOK_FRAME_SIZE);
}

void gok_caches_destroy(struct gok_caches *caches)
{
	struct gok_cache *cache;

	if (!caches->account)
		return;
	while ((cache = gok_next_cache(caches, 0))) {
		caches->table[cache->number] = NULL;
		gok_gate_sync(&cache->gate);
		gok_cache_free_metadata(cache);
	}
	gok_reserve_destroy(caches);
	free_percpu(caches->cpus);
	gok_meta_free(caches->account, caches->shared, table_bytes());
	gok_meta_free(caches->account, caches->made_classes, GOK_MADE_CLASSES_BYTES);
}
