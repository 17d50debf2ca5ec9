// SPDX-License-Identifier: GPL-2.0
/* Objects for leaks.sh to scan: some that are lost, and some that are only hard to reach. */
#include <linux/file.h>
#include <linux/fs.h>
#include <linux/kthread.h>
#include <linux/module.h>
#include <linux/xarray.h>

#include "test.h"

#define EACH		40
#define PLACES		512
#define MOVERS		2

enum kind { SMALL, TINY, LARGE, MAPPED, STACK, CACHED, TYPED, NR_KINDS };
enum place {
	IN_DATA, IN_SLAB, IN_VMALLOC, IN_PERCPU, IN_XARRAY, IN_BLOCK, IN_PAGE_PRIVATE,
	IN_OTHER_HEAP, IN_LIST, AS_INTERIOR, NR_PLACES
};

struct link {
	struct link *next;
	long number;
};

GOK_DEFINE_TYPE(link_type, struct link, next);

static struct gok_heap_opts options;
module_param_named(heap_flags, options.flags, uint, 0600);
module_param_named(heap_limit, options.limit, ulong, 0600);
module_param_named(heap_reserve, options.reserve, ulong, 0600);

static unsigned long hidden_pfn;
module_param(hidden_pfn, ulong, 0400);

static struct gok_kmem_cache *cache;
static DEFINE_XARRAY(xarray);
static void *data[PLACES], **slab, **mapped, **other, * __percpu *percpu;
static struct page *block, *pages[PLACES];
static struct link *list;
static struct file *file;

/* Inlined, so that each kind has a call of its own in each function that uses it. */
static __always_inline void *make(enum kind kind)
{
	struct gok_stack stack = {};
	size_t size;

	switch (kind) {
	case SMALL:
		return gok_heap_zalloc(test_heap, 16 + random_below(3000), GFP_KERNEL);
	case TINY:
		return gok_heap_alloc_tiny(test_heap, 9, GFP_KERNEL | __GFP_ZERO);
	case LARGE:
		return gok_heap_zalloc(test_heap, 40000, GFP_KERNEL);
	case MAPPED:
		/* No block of the kernel's is this long, so one is enough. */
		size = stats_of(test_heap).held_bytes < SZ_4M ? 5 * SZ_1M : 9000;
		return gok_heap_valloc(test_heap, size, GFP_KERNEL | __GFP_ZERO);
	case STACK:
		expect(!gok_stack_alloc(test_heap, &stack, SZ_2K, GFP_KERNEL | __GFP_ZERO));
		return stack.lo;
	case CACHED:
		return gok_kmem_cache_alloc(cache, GFP_KERNEL | __GFP_ZERO);
	default:
		return gok_heap_new(test_heap, &link_type, 2, GFP_KERNEL);
	}
}

static void keep(void *p, enum place place, unsigned int i)
{
	struct link *link;

	switch (place) {
	case IN_DATA:
		WRITE_ONCE(data[i], p);
		break;
	case IN_SLAB:
		slab[i] = p;
		break;
	case IN_VMALLOC:
		mapped[i] = p;
		break;
	case IN_PERCPU:
		per_cpu_ptr(percpu, cpumask_last(cpu_online_mask))[i] = p;
		break;
	case IN_XARRAY:
		expect(!xa_insert(&xarray, i, PTR_ALIGN(p, 4), GFP_KERNEL));
		break;
	case IN_BLOCK:
		((void **)page_address(block + 3))[i] = p;
		break;
	case IN_PAGE_PRIVATE:
		pages[i] = alloc_page(GFP_KERNEL | __GFP_ZERO | __GFP_NOFAIL);
		set_page_private(pages[i], (unsigned long)p);
		break;
	case IN_OTHER_HEAP:
		other[i] = p;
		break;
	case IN_LIST:
		link = gok_heap_zalloc(test_heap, sizeof(*link), GFP_KERNEL | __GFP_NOFAIL);
		*link = (struct link){ list, (long)p };
		list = link;
		break;
	default:
		WRITE_ONCE(data[i], p + 7);
	}
}

static noinline void keep_each_kind_in_each_place(void)
{
	unsigned int i;
	void *p;

	for (i = 0; i < 4 * NR_KINDS * NR_PLACES; i++) {
		p = make(i % NR_KINDS);
		if (expect(p))
			keep(p, i / NR_KINDS % NR_PLACES, i);
	}
}

static noinline void lose_each_kind(void)
{
	unsigned int i;

	for (i = 0; i < EACH; i++) {
		expect(make(MAPPED));
		expect(make(SMALL));
		expect(make(TINY));
		expect(make(LARGE));
		expect(make(STACK));
		expect(make(CACHED));
		expect(make(TYPED));
	}
}

/* Each ring passes through the default heap. */
static noinline void lose_rings(void)
{
	struct link *ours, *theirs;
	unsigned int i;

	for (i = 0; i < EACH; i++) {
		ours = gok_heap_zalloc(test_heap, sizeof(*ours), GFP_KERNEL | __GFP_NOFAIL);
		theirs = gokzalloc(sizeof(*theirs), GFP_KERNEL | __GFP_NOFAIL);
		ours->next = theirs;
		theirs->next = ours;
	}
}

/* The pages of files are not read, so to the scan these are lost too. */
static noinline void lose_in_a_file(void)
{
	unsigned int i;
	loff_t at = 0;
	void *p;

	for (i = 0; i < EACH; i++) {
		p = gok_heap_zalloc(test_heap, 100, GFP_KERNEL);
		expect_eq(kernel_write(file, &p, sizeof(p), &at), sizeof(p));
	}
}

/* On a machine that has run for a while, most free frames have been slabs. */
static void step_age_the_machine(void)
{
	struct kmem_cache *slabs = kmem_cache_create("gok_test", 512, 0, GOK_SLAB_NO_MERGE, NULL);
	struct chain *all = NULL, *object;
	unsigned int i;

	if (!expect(slabs))
		return;
	for (i = 0; i < ROUNDS(SZ_16M / 512); i++)
		chain_add(&all, kmem_cache_alloc(slabs, GFP_KERNEL));
	while ((object = all)) {
		all = xchg(&object->next, NULL);
		kmem_cache_free(slabs, object);
	}
	kmem_cache_destroy(slabs);
}

static void step_open_places(void)
{
	gfp_t gfp = GFP_KERNEL | __GFP_ZERO;

	new_heap(options.limit, options.reserve, options.flags);
	cache = gok_kmem_cache_create(test_heap, "a\tcafé_with_a_long_name", 72, 0, 0, NULL);
	slab = kmalloc(sizeof(data), gfp);
	mapped = vzalloc(sizeof(data));
	other = gokalloc(sizeof(data), gfp);
	percpu = __alloc_percpu(sizeof(data), sizeof(void *));
	block = alloc_pages(gfp, 2);
	file = filp_open("/tmp", O_TMPFILE | O_RDWR, 0600);
	expect(!IS_ERR(cache) && slab && mapped && other && percpu && block && !IS_ERR(file));
}

static void step_keep_and_lose(void)
{
	lose_each_kind();
	keep_each_kind_in_each_place();
	lose_rings();
	lose_in_a_file();
}

/* What was left behind would hide the leaks of a later heap at the same addresses. */
static void step_close_places(void)
{
	unsigned long i;

	for (i = 0; i < PLACES; i++) {
		xa_erase(&xarray, i);
		if (!pages[i])
			continue;
		set_page_private(pages[i], 0);
		__free_page(xchg(&pages[i], NULL));
	}
	memset(data, 0, sizeof(data));
	kfree_sensitive(slab);
	kvfree_sensitive(mapped, sizeof(data));
	gokfree_sensitive(other);
	memzero_explicit(per_cpu_ptr(percpu, cpumask_last(cpu_online_mask)), sizeof(data));
	free_percpu(percpu);
	memzero_explicit(page_address(block + 3), sizeof(data));
	__free_pages(block, 2);
	fput(file);
	list = NULL;
	gok_kmem_cache_destroy(cache);
	drop_heap();
}

/* For the script to poison. It is never freed. */
static void step_keep_in_one_page(void)
{
	void **page = (void *)get_zeroed_page(GFP_KERNEL | __GFP_NOFAIL);
	unsigned int i;

	hidden_pfn = page_to_pfn(virt_to_page(page));
	for (i = 0; i < EACH; i++)
		page[i] = gok_heap_zalloc(test_heap, 100, GFP_KERNEL);
}

static struct task_struct *movers[MOVERS];
static struct link **tables[2];

/* Each pointer is in one place at a time, and at the far end of memory a moment later. */
static int move_pointers(void *seed)
{
	struct rnd_state random;
	struct link *link;
	u32 n;

	prandom_seed_state(&random, (unsigned long)seed);
	for (link = NULL; !kthread_should_stop(); cond_resched()) {
		n = prandom_u32_state(&random);
		link = xchg(&tables[n & 1][n / 2 % PLACES], link);
		if (n >> 20)
			continue;
		gokfree(link);
		link = gok_heap_zalloc(test_heap, sizeof(*link), GFP_KERNEL);
		schedule_timeout_idle(1);
	}
	gokfree(link);
	return 0;
}

static void step_start_moving(void)
{
	unsigned long i;

	new_heap(0, 0, 0);
	tables[0] = (struct link **)data;
	tables[1] = gokzalloc(sizeof(data), GFP_KERNEL | __GFP_NOFAIL);
	for (i = 0; i < PLACES; i++)
		tables[0][i] = gok_heap_zalloc(test_heap, sizeof(struct link), GFP_KERNEL);
	for (i = 0; i < MOVERS; i++)
		movers[i] = kthread_run(move_pointers, (void *)i, "gok_test");
}

static void step_stop_moving(void)
{
	unsigned int i;

	for (i = 0; i < MOVERS; i++)
		if (expect(!IS_ERR(movers[i])))
			kthread_stop(movers[i]);
	for (i = 0; i < 2 * PLACES; i++)
		gokfree(xchg(&tables[i % 2][i / 2], NULL));
	gokfree(tables[1]);
	expect_eq(stats_of(test_heap).bad_frees, 0);
	expect_eq(drop_heap(), 0);
}

const struct test_case leak_cases[] = {
	CASE(step_age_the_machine), CASE(step_open_places), CASE(step_keep_and_lose),
	CASE(step_close_places), CASE(step_keep_in_one_page), CASE(step_start_moving),
	CASE(step_stop_moving), {}
};
