// SPDX-License-Identifier: GPL-2.0
/* Playing a plan on one allocator, with each call timed. */
#include <linux/delay.h>
#include <linux/gokalloc.h>
#include <linux/mm.h>
#include <linux/sched.h>
#include <linux/timex.h>
#include <linux/vmalloc.h>

#include "life.h"

#define NR_SIZES	SZ_1K
#define REST_MS		30000
/* The machine is weighed whenever this much more has been allocated. */
#define WEIGH_BYTES	SZ_64K
/* Objects that one CPU frees before another replaces them. */
#define BATCH		128
/* In the place of an object that could not be had, so that the later calls stay the same. */
#define MISSING		ZERO_SIZE_PTR
/* As a module calls. The kernel may refuse it a costly order. */
#define GFP_PLAIN	(GFP_KERNEL | __GFP_NOWARN)

enum deed { FILL, MAKE, FREE };

/* Three sets: the live one, a burst, and the survivors, which stay to the end. */
static struct set {
	void **at;
	u32 count;
} live, burst, old;

/* The pages that the machine's other users have taken, and keep to the end. */
static LIST_HEAD(lasting);

static struct {
	const struct plan *plan;
	const struct phase *phase;
	struct rnd_state *random;
	struct figures *figures;
	struct gok_heap *heap;		/* NULL on kmalloc */
	void *caches[MAX_PHASES];
	void *cache;
	void *buffer;
	size_t buffer_size;
	u32 sizes[NR_SIZES];
	unsigned int calls, turn;	/* calls left, and a number for the turn */
	unsigned int made;		/* objects since the last lasting page */
	long others, unweighed;		/* bytes; the first are not the allocator's */
	int err;
} g;

static void weigh(void)
{
	g.figures->peak = max_t(long, g.figures->peak, kernel_bytes() - g.others);
	g.unweighed = 0;
}

static void rest(unsigned int ms)
{
	weigh();
	schedule_timeout_idle(msecs_to_jiffies(ms));
}

static unsigned int cpu_for(enum deed deed)
{
	unsigned int cpus = g.plan->cpus, other = g.turn % max(cpus - 1, 1U);

	switch (g.plan->roles) {
	case WANDER:
	case SHARDS:
		return g.turn % cpus;
	case FUNNEL:
		return deed == FREE ? cpus - 1 : other;
	case REPLACE:
		return deed == FILL ? 0 : 1 + other;
	case SCATTER:
		return (deed == FREE ? g.turn / cpus : g.turn) % cpus;
	default:
		return 0;
	}
}

static void next_turn(void)
{
	g.calls = g.plan->turn;
	g.turn = g.plan->roles == SCATTER ? prandom_u32_state(g.random) : g.turn + 1;
	if (g.plan->turn_ms)
		rest(g.plan->turn_ms);
}

static void go_to(unsigned int cpu)
{
	if (cpu != raw_smp_processor_id())
		set_cpus_allowed_ptr(current, cpumask_of(cpu));
	cond_resched();
}

/* A free if @size is 0, and else an allocation, or a reallocation if there is a @p. */
static __always_inline void *call(void *p, size_t size, gfp_t gfp)
{
	if (!size) {
		(g.heap ? gokfree : kfree)(p);
		return NULL;
	}
	if (p)
		return g.heap ? gokrealloc(p, size, gfp) : krealloc(p, size, gfp);
	if (g.cache)
		return g.heap ? gok_kmem_cache_alloc(g.cache, gfp) : kmem_cache_alloc(g.cache, gfp);
	return g.heap ? gok_heap_alloc(g.heap, size, gfp) : kmalloc(size, gfp);
}

/* A call that shared the clock with another CPU counts for no more than the worst one. */
static void *timed_call(void *p, size_t size)
{
	struct figures *figures = g.figures;
	unsigned long before;
	cycles_t t0, t1, cost;

	local_irq_disable();
	before = company();
	t0 = get_cycles();
	t1 = get_cycles();
	p = call(p, size, GFP_NOWAIT | __GFP_NOWARN);
	cost = get_cycles() - t1;
	cost -= min(cost, t1 - t0);
	if (cost > figures->worst && company() == before)
		figures->worst = cost;
	local_irq_enable();
	figures->instructions += min_t(u64, cost, figures->worst);
	return p;
}

/* An object that must be mapped. These calls may sleep, so none counts as the worst. */
static void *mapped_call(void *p, size_t size)
{
	cycles_t start = get_cycles();

	if (p)
		(g.heap ? gokfree : kvfree)(p);
	else if (g.heap)
		p = gok_heap_valloc(g.heap, size, GFP_PLAIN);
	else
		p = kvmalloc(size, GFP_PLAIN);
	g.figures->instructions += get_cycles() - start;
	return p;
}

/*
 * What the kernel spends on reclaiming the page cache is no allocator's, and is not timed.
 * A NULL from a plain call is counted. The call is then told to persist, so that both
 * allocators are weighed with the same objects if that is possible at all.
 */
static void make(void **slot, size_t size)
{
	void *from = *slot == MISSING ? NULL : *slot, *p;
	bool mapped = size > KMALLOC_MAX_SIZE;

	if (mapped)
		p = mapped_call(NULL, size);
	else
		p = timed_call(from, size) ?: call(from, size, GFP_PLAIN);
	g.figures->nulls += !p;
	if (!p && !mapped)
		p = call(from, size, GFP_PLAIN | __GFP_RETRY_MAYFAIL);
	*slot = p ?: from ?: MISSING;
	g.unweighed += size;
	if (g.unweighed >= WEIGH_BYTES)
		weigh();
}

static void unmake(void **slot)
{
	if (is_vmalloc_addr(*slot))
		mapped_call(*slot, 0);
	else if (*slot && *slot != MISSING)
		timed_call(*slot, 0);
	*slot = NULL;
}

/* Go to the CPU that is to do @deed to a set's @i-th object. A shard is a turn's length. */
static void take_part(enum deed deed, u32 i)
{
	if (!g.calls--)
		next_turn();
	go_to(g.plan->roles == SHARDS ? i / g.plan->turn % g.plan->cpus : cpu_for(deed));
}

static void take_lasting_page(void)
{
	struct page *page = alloc_page(GFP_KERNEL);

	if (!page) {
		g.err = -ENOMEM;
		return;
	}
	list_add(&page->lru, &lasting);
	g.others += PAGE_SIZE;
	g.made = 0;
}

static void make_any(void **slot)
{
	make(slot, g.sizes[below(g.random, NR_SIZES)]);
	if (g.phase->page_every && ++g.made >= g.phase->page_every)
		take_lasting_page();
}

/* Fill the first @count places of @set, which may have holes. */
static void fill(struct set *set, u32 count, enum deed deed)
{
	u32 i;

	for (i = 0; i < count && !g.err; i++) {
		if (set->at[i])
			continue;
		take_part(deed, i);
		make_any(&set->at[i]);
		g.buffer_size += g.phase->append;
		if (g.phase->append)
			make(&g.buffer, g.buffer_size);
	}
	set->count = count;
}

/* Where @n random picks are to lie: in all of the live set, or in one shard. */
static void draw_places(u32 *places, u32 n)
{
	u32 length = live.count, first = 0, i;

	if (g.plan->roles == SHARDS) {
		first = rounddown(below(g.random, live.count), g.plan->turn);
		length = min(g.plan->turn, live.count - first);
	}
	for (i = 0; i < n; i++)
		places[i] = first + below(g.random, length);
}

/* Where one CPU does both, each object is replaced at once. */
static void churn(u32 left)
{
	u32 batch = g.plan->roles == FUNNEL || g.plan->roles == SCATTER ? BATCH : 1;
	u32 places[BATCH], n, at, i;

	for (; left && !g.err; left -= n) {
		n = min_t(u32, left, BATCH);
		draw_places(places, n);
		for (at = 0; at < n; at += batch) {
			for (i = at; i < min(at + batch, n); i++) {
				take_part(FREE, places[i]);
				unmake(&live.at[places[i]]);
			}
			for (i = at; i < min(at + batch, n); i++) {
				take_part(MAKE, places[i]);
				if (!live.at[places[i]])
					make_any(&live.at[places[i]]);
			}
		}
	}
}

static void resize(u32 left)
{
	u32 places[BATCH], n, i;

	for (; left && !g.err; left -= n) {
		n = min_t(u32, left, BATCH);
		draw_places(places, n);
		for (i = 0; i < n; i++) {
			take_part(MAKE, places[i]);
			make_any(&live.at[places[i]]);
		}
	}
}

static void use_scratch(u32 size)
{
	void *buffer = NULL;

	if (!size)
		return;
	take_part(MAKE, 0);
	make(&buffer, size);
	weigh();
	take_part(FREE, 0);
	unmake(&buffer);
}

static void keep(u32 left)
{
	for (; left && !g.err; left--) {
		take_part(MAKE, old.count);
		make_any(&old.at[old.count++]);
	}
}

static void drop(u32 percent)
{
	u32 i;

	for (i = 0; i < live.count; i++) {
		if (below(g.random, 100) >= percent)
			continue;
		take_part(FREE, i);
		unmake(&live.at[i]);
	}
}

/* Free all of @set but its survivors. */
static void end(struct set *set)
{
	u32 length = g.plan->roles == SHARDS ? g.plan->turn : MAX_OBJECTS, i, j;

	for (i = 0; i < set->count; i++) {
		j = min(roundup(i + 1, length), set->count) - i;
		j = i + (g.plan->shuffled ? below(g.random, j) : 0);
		swap(set->at[i], set->at[j]);
		if (g.phase->survivors && !below(g.random, g.phase->survivors)) {
			swap(old.at[old.count], set->at[i]);
			old.count++;
			continue;
		}
		take_part(FREE, i);
		unmake(&set->at[i]);
	}
	set->count = 0;
}

static void *create_cache(size_t size)
{
	void *cache;

	if (!g.heap)
		return kmem_cache_create("gok_life", size, 0, 0, NULL);
	cache = gok_kmem_cache_create(g.heap, "gok_life", size, 0, 0, NULL);
	return IS_ERR(cache) ? NULL : cache;
}

static void begin_phase(const struct phase *phase)
{
	u32 i, size;

	for (i = 0; i < NR_SIZES; i++) {
		size = draw_size(g.random, phase->least, phase->most);
		size = phase->powers ? rounddown_pow_of_two(size) : size;
		g.sizes[i] = phase->kinds && i >= phase->kinds ? g.sizes[i % phase->kinds] : size;
	}
	g.phase = phase;
	g.cache = phase->cached ? create_cache(g.sizes[0]) : NULL;
	g.caches[phase - g.plan->phases] = g.cache;
	if (phase->cached && !g.cache)
		g.err = -ENOMEM;
}

static void play_phase(const struct phase *phase)
{
	u32 round;

	if (g.phase)
		end(&live);
	begin_phase(phase);
	for (round = 1; round <= phase->rounds && !g.err; round++) {
		fill(&live, phase->live, FILL);
		churn(phase->churn);
		resize(phase->resizes);
		fill(&burst, phase->burst, MAKE);
		weigh();
		end(&burst);
		use_scratch(phase->scratch);
		keep(phase->keep);
		drop(round < phase->rounds ? phase->drop : 0);
		rest(phase->pause_ms);
	}
}

static void clean_up(void)
{
	struct set *sets[] = { &live, &burst, &old };
	struct page *page, *next;
	unsigned int i;

	for (i = 0; i < ARRAY_SIZE(sets); i++)
		for (; sets[i]->count; cond_resched())
			unmake(&sets[i]->at[--sets[i]->count]);
	unmake(&g.buffer);
	list_for_each_entry_safe(page, next, &lasting, lru) {
		list_del(&page->lru);
		__free_page(page);
	}
	for (i = 0; i < MAX_PHASES; i++)
		if (g.heap)
			gok_kmem_cache_destroy(g.caches[i]);
		else
			kmem_cache_destroy(g.caches[i]);
	if (gok_heap_destroy(g.heap))
		g.err = -EFAULT;
}

int play(const struct plan *plan, struct rnd_state *random, bool ours, struct figures *result)
{
	struct figures figures = {};
	u64 workers;
	int i;

	set_cpus_allowed_ptr(current, cpumask_of(0));
	g = (typeof(g)){ plan, .random = random, .figures = &figures, .others = kernel_bytes() };
	g.heap = ours ? gok_heap_create("gok_life", NULL) : NULL;
	if (IS_ERR(g.heap))
		return PTR_ERR(g.heap);
	worker_instructions();
	for (i = 0; i < MAX_PHASES && plan->phases[i].rounds && !g.err; i++)
		play_phase(&plan->phases[i]);
	rest(REST_MS);

	workers = worker_instructions();
	pr_info("gok_life: %llu instructions in calls, and %llu in workers\n", figures.instructions,
		workers);
	figures.instructions += workers;
	figures.rest = max(kernel_bytes() - g.others, 0L);
	figures.huge_pages = huge_pages_left();
	*result = figures;
	clean_up();
	return g.err;
}

/* The tables are there before the first weighing. */
int play_init(void)
{
	live.at = vcalloc(3 * MAX_OBJECTS, sizeof(*live.at));
	burst.at = live.at + MAX_OBJECTS;
	old.at = burst.at + MAX_OBJECTS;
	return live.at ? 0 : -ENOMEM;
}

void play_exit(void)
{
	vfree(live.at);
}
