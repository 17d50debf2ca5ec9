// SPDX-License-Identifier: GPL-2.0
/* Scarce and fragmented memory, and memory that goes back. */
#include <linux/delay.h>
#include <linux/mm.h>

#include "no_kill.h"
#include "test.h"

#define GFP_GRAB	__GFP_NOWARN	/* no reclaim at all */

static LIST_HEAD(pinned);
static struct chain *held;

void pin_frames(unsigned int stride)
{
	struct page *page, *next;
	int order, i;

	for (order = KMALLOC_MAX_ORDER; order >= 0; order--) {
		while ((page = alloc_pages(GFP_GRAB | (order ? __GFP_HIGH : 0), order))) {
			split_page(page, order);
			for (i = 0; i < 1 << order; i++)
				list_add(&page[i].lru, &pinned);
			cond_resched();
		}
	}
	list_for_each_entry_safe(page, next, &pinned, lru) {
		if (page_to_pfn(page) % stride) {
			list_del(&page->lru);
			__free_page(page);
		}
	}
}

void exhaust_the_machine(void)
{
	register_oom_notifier(&no_kill);
	pin_frames(1);
}

void step_unpin(void)
{
	struct page *page, *next;

	list_for_each_entry_safe(page, next, &pinned, lru)
		__free_page(page);
	INIT_LIST_HEAD(&pinned);
	unregister_oom_notifier(&no_kill);
}

/* The second pass takes the blocks that the watermarks had kept from the first. */
static void step_pin_every_other_frame(void)
{
	struct page *page;

	new_heap(0, SZ_2M, 0);
	pin_frames(2);
	while ((page = alloc_pages(GFP_GRAB | __GFP_MEMALLOC, 1))) {
		split_page(page, 1);
		list_add(&page->lru, &pinned);
		__free_page(page + 1);
	}
}

static void step_small_objects_need_only_frames(void)
{
	struct chain *chain = NULL;
	size_t size;
	int i;

	for (size = 8; size <= PAGE_SIZE; size = gokalloc_size_roundup(size + 1))
		for (i = 0; i < 200; i++)
			expect(chain_add(&chain, gokalloc(size, GFP_KERNEL)) &&
			       virt_addr_valid(chain));
	chain_free(&chain);
}

static void step_big_objects_are_mapped(void)
{
	struct chain *chain = NULL;
	size_t size;

	gok_heap_shrink(NULL);
	for (size = 5000; size < SZ_16M; size *= 3) {
		if (!expect(chain_add(&chain, gokvalloc(size, GFP_KERNEL))))
			break;
		expect(size < SZ_2M || is_vmalloc_addr(chain));
		((u8 *)chain)[size - 1] = 1;
	}
	chain_free(&chain);
	/* The ranges are held now, so a call that cannot sleep gets one too. */
	expect(chain_add(&chain, gokvalloc(SZ_1M, GFP_NOWAIT)));
	chain_free(&chain);
}

static void step_reserve_serves_atomic_calls(void)
{
	struct chain *chain = NULL;
	int i;

	for (i = 0; i < SZ_2M / SZ_32K; i++) {
		move_to_cpu(i % num_online_cpus());
		expect(chain_add(&chain, gok_heap_alloc(test_heap, SZ_32K, GFP_ATOMIC)));
	}
	chain_free(&chain);
}

static DEFINE_MUTEX(fs_lock);
static struct task_struct *fs_lock_owner;
static atomic_t reclaims;

static unsigned long fs_count(struct shrinker *shrinker, struct shrink_control *sc)
{
	return SZ_1M;
}

static unsigned long fs_scan(struct shrinker *shrinker, struct shrink_control *sc)
{
	if (current == READ_ONCE(fs_lock_owner))
		atomic_inc(&reclaims);
	if (!(sc->gfp_mask & __GFP_FS) || !expect(current != READ_ONCE(fs_lock_owner)))
		return SHRINK_STOP;
	mutex_lock(&fs_lock);
	mutex_unlock(&fs_lock);
	return SHRINK_STOP;
}

/* Allocate until memory runs out, holding a lock that a file system's shrinker takes. */
static void memory_nofs_under_pressure(void)
{
	static const struct shrinker ops = {
		.count_objects = fs_count, .scan_objects = fs_scan, .seeks = 1,
	};
	struct shrinker *shrinker = gok_shrinker_start(&ops, "test-fs", NULL);
	gfp_t gfp = GFP_NOFS | __GFP_NORETRY | __GFP_NOWARN;
	struct chain *chain = NULL;
	size_t size;

	new_heap(0, 0, 0);
	atomic_set(&reclaims, 0);
	pin_frames(1);
	mutex_lock(&fs_lock);
	WRITE_ONCE(fs_lock_owner, current);
	for (size = SZ_8M; size >= SZ_1K; size /= 8)
		while (chain_add(&chain, gok_heap_valloc(test_heap, size, gfp)))
			;
	step_unpin();
	WRITE_ONCE(fs_lock_owner, NULL);
	mutex_unlock(&fs_lock);
	expect_le(1, atomic_read(&reclaims));
	chain_free(&chain);
	shrinker_free(shrinker);
}

/* The heap's growth is what starts the reclaim that empties it. */
static void memory_growth_reclaims_from_its_own_heap(void)
{
	struct chain *chain = NULL, *spacers = NULL;
	int i;

	new_heap(0, 0, 0);
	for (i = 0; i < 96; i++)
		chain_add(i % 4 ? &chain : &spacers, gok_heap_alloc(test_heap, SZ_1M, GFP_KERNEL));
	pin_frames(1);
	chain_free(&chain);
	/* Too long for any idle run, so it must be mapped from frames that we give back. */
	expect(chain_add(&chain, gok_heap_valloc(test_heap, SZ_16M, GFP_KERNEL)));
	step_unpin();
	expect(is_vmalloc_addr(chain));
	expect_le(SZ_8M, stats_of(test_heap).released_bytes);
	chain_free(&spacers);
	chain_free(&chain);
}

/* It leaves the heap full, for the script to account for. */
static void step_refill_holes(void)
{
	static const size_t sizes[] = { 3584, 4096, 4608 };
	int n = 3000, i;
	void **p = vmalloc_array(n, sizeof(*p));
	u64 full;

	move_to_cpu(0);
	new_heap(0, 0, 0);
	for (i = 0; i < n; i++)
		p[i] = gok_heap_alloc(test_heap, sizes[i % 3], GFP_KERNEL);
	full = stats_of(test_heap).held_bytes;
	for (i = 0; i < n; i++)
		if (random_below(8))
			gokfree(xchg(&p[i], NULL));
	gok_heap_shrink(test_heap);
	/* With large pages, most have a survivor, and their other frames stay idle. */
	expect_le(stats_of(test_heap).held_bytes - stats_of(test_heap).idle_bytes, full / 3);
	expect(LARGE_PAGES || !stats_of(test_heap).idle_bytes);
	for (i = 0; i < n; i++)
		p[i] = p[i] ?: gok_heap_alloc(test_heap, sizes[i % 3], GFP_KERNEL);
	expect_le(stats_of(test_heap).held_bytes, full + full / 8);
	vfree(p);
}

static void cycle_workspaces(struct rnd_state *random)
{
	int i;

	for (i = 0; i < 20; i++) {
		void *p = gokvalloc(900000, GFP_KERNEL), *q = gokvalloc(900000, GFP_KERNEL);

		expect(p && q);
		gokfree(p);
		gokfree(q);
		if (i % 4 == 0)
			gok_heap_shrink(NULL);
	}
}

static void step_cycle_workspaces(void)
{
	on_all_cpus(cycle_workspaces);
}

/* 32 MiB of every kind, some of it kept for a moment and some to the end. */
static void step_fill(void)
{
	struct chain *brief = NULL;
	struct gok_stack stack;
	size_t bytes, size;

	test_heap = test_heap ?: new_heap(0, 0, 0);
	for (bytes = 0; bytes < SZ_32M; bytes += size) {
		size = 8 + random_below(64 << random_below(13));
		expect(chain_add(random_below(4) ? &held : &brief,
				 gok_heap_alloc(test_heap, size, GFP_KERNEL)));
		if (!random_below(64))
			chain_free(&brief);
	}
	chain_free(&brief);
	chain_add(&held, gok_heap_valloc(test_heap, SZ_4M + 1, GFP_KERNEL));
	gokfree(gok_heap_alloc_tiny(test_heap, 1, GFP_KERNEL));
	for (size = SZ_2K; size <= SZ_128K; size *= 2)
		if (expect(!gok_stack_alloc(test_heap, &stack, size, GFP_KERNEL)))
			gok_stack_free(&stack);
}

static void step_free(void)
{
	chain_free(&held);
}

/* For 12 scavenger intervals of the 200 ms that the script sets. */
static void step_steady_load_keeps_its_memory(void)
{
	unsigned long end = jiffies + msecs_to_jiffies(2400);
	struct chain *chain = NULL;
	u64 settled = 0;
	int i;

	move_to_cpu(0);
	new_heap(0, 0, 0);
	while (time_before(jiffies, end)) {
		unsigned long late = jiffies + msecs_to_jiffies(150);

		for (i = 0; i < 200; i++)
			chain_add(&chain,
				  gok_heap_alloc(test_heap, i % 10 ? 2000 : 70000, GFP_KERNEL));
		chain_free(&chain);
		msleep(20);
		/* On a host this busy, the load is not steady. */
		if (time_after(jiffies, late))
			return skip();
		/* Until half time, growth that was never used may go. */
		if (time_before(jiffies + msecs_to_jiffies(1200), end))
			settled = stats_of(test_heap).released_bytes;
	}
	expect_le(stats_of(test_heap).released_bytes - settled, SZ_256K);
	expect_le(SZ_1M, stats_of(test_heap).held_bytes);
}

static noinline void hold_256_mib(void)
{
	int i;

	for (i = 0; i < SZ_256M / SZ_64K; i++)
		expect(chain_add(&held, gok_heap_alloc(test_heap, SZ_64K, GFP_KERNEL)));
}

static noinline void hold_64_mib(void)
{
	int i;

	for (i = 0; i < SZ_64M / SZ_1K; i++)
		expect(chain_add(&held, gok_heap_alloc(test_heap, SZ_1K, GFP_KERNEL)));
}

static void step_hold_for_the_profiler(void)
{
	new_heap(0, 0, 0);
	hold_256_mib();
	hold_64_mib();
}

const struct test_case memory_cases[] = {
	CASE(memory_nofs_under_pressure), CASE(memory_growth_reclaims_from_its_own_heap),
	CASE(step_refill_holes), CASE(step_pin_every_other_frame), CASE(step_unpin),
	CASE(step_small_objects_need_only_frames), CASE(step_big_objects_are_mapped),
	CASE(step_reserve_serves_atomic_calls), CASE(step_cycle_workspaces), CASE(step_fill),
	CASE(step_free), CASE(step_steady_load_keeps_its_memory), CASE(step_hold_for_the_profiler),
	{}
};
