// SPDX-License-Identifier: GPL-2.0
/* The machine under the model: ballast makes it small, and tracepoints see what a heap takes. */
#include <linux/mm.h>
#include <linux/sizes.h>

#include "machine.h"
#include "no_kill.h"
#include "probes.h"

/* What is left of the machine beside the ballast. */
#define ELBOW_ROOM	(48 * SZ_1M / PAGE_SIZE)

/* The pages that a call of ours takes, but for slabs and page tables, are the heap's. */
static struct task_struct *caller;
static unsigned int caller_level;
static unsigned long *taken;
static atomic_long_t nr_taken;

static void page_taken(void *unused, struct page *page, unsigned int order, gfp_t gfp, int type)
{
	unsigned long i;

	if (!page || current != READ_ONCE(caller) || interrupt_context_level() != caller_level)
		return;
	/* A compound block that is too large for a slab is a large object's. */
	if ((gfp & __GFP_COMP) && order <= PAGE_ALLOC_COSTLY_ORDER)
		return;
	for (i = 0; i < BIT(order); i++)
		if (!test_and_set_bit(page_to_pfn(page) + i, taken))
			atomic_long_inc(&nr_taken);
}

static void page_freed(void *unused, struct page *page, unsigned int order)
{
	unsigned long i;

	for (i = 0; i < BIT(order); i++)
		if (test_bit(page_to_pfn(page) + i, taken) &&
		    test_and_clear_bit(page_to_pfn(page) + i, taken))
			atomic_long_dec(&nr_taken);
}

void machine_watch(bool on)
{
	caller_level = interrupt_context_level();
	WRITE_ONCE(caller, on ? current : NULL);
}

size_t machine_taken(void)
{
	return atomic_long_read(&nr_taken) * PAGE_SIZE;
}

void machine_forget(void)
{
	bitmap_zero(taken, machine_pages());
	atomic_long_set(&nr_taken, 0);
}

static struct probe probes[] = {
	{ "mm_page_alloc", page_taken }, { "mm_page_free", page_freed }, {}
};

/* Take the machine's free pages until @keep are left. Nothing is reclaimed for them. */
static void grab(struct list_head *list, unsigned long keep)
{
	struct page *page;
	int order;

	for (order = 9; order >= 0; order -= 3) {
		while (global_zone_page_state(NR_FREE_PAGES) > keep) {
			page = alloc_pages(__GFP_NOWARN | __GFP_COMP, order);
			if (!page)
				break;
			list_add(&page->lru, list);
			cond_resched();
		}
	}
}

static void let_go(struct list_head *list)
{
	struct page *page, *next;

	list_for_each_entry_safe(page, next, list, lru)
		__free_pages(page, compound_order(page));
	INIT_LIST_HEAD(list);
}

static LIST_HEAD(ballast);
static LIST_HEAD(last_pages);

void machine_exhaust(void)
{
	grab(&last_pages, 0);
}

void machine_break_blocks(unsigned int order)
{
	struct page *page;
	unsigned long i;

	while ((page = alloc_pages(__GFP_NOWARN | __GFP_HIGH, order))) {
		split_page(page, order);
		list_add(&page->lru, &last_pages);
		for (i = 1; i < BIT(order); i++)
			__free_page(page + i);
		cond_resched();
	}
}

void machine_relieve(void)
{
	let_go(&last_pages);
}

unsigned long machine_pages(void)
{
	unsigned long end = 0;
	int nid;

	for_each_online_node(nid)
		end = max(end, node_end_pfn(nid));
	return end;
}

bool machine_start(bool count)
{
	taken = bitmap_zalloc(machine_pages(), GFP_KERNEL);
	if (!taken)
		return false;
	register_oom_notifier(&no_kill);
	grab(&ballast, ELBOW_ROOM);
	/* KASAN takes pages of its own, for the call stacks that it saves. */
	if (count && !IS_ENABLED(CONFIG_KASAN))
		attach_probes(probes);
	return true;
}

void machine_stop(void)
{
	detach_probes(probes);
	let_go(&ballast);
	unregister_oom_notifier(&no_kill);
	bitmap_free(taken);
}
