// SPDX-License-Identifier: GPL-2.0
/* What a mapped object costs, when there are few and when there are many. */
#include <linux/mm.h>
#include <linux/sizes.h>
#include <linux/sort.h>
#include <linux/timex.h>

#include "calls.h"

#define TIMED	101

/* Keep a frame of every free block that could hold an object of @order. */
static void fragment(struct list_head *pins, unsigned int order)
{
	struct page *page;
	unsigned int i;

	while ((page = alloc_pages(__GFP_NOWARN | __GFP_MEMALLOC, order))) {
		split_page(page, order);
		list_add(&page->lru, pins);
		for (i = 1; i < BIT(order); i++)
			__free_page(page + i);
		cond_resched();
	}
}

static u64 median(u64 *costs)
{
	sort(costs, TIMED, sizeof(*costs), compare_u64, NULL);
	return costs[TIMED / 2];
}

/*
 * Make job->live objects on a fragmented machine, beside one that leaves its range partly
 * idle. The result is the median cycles of the first calls, and of the last.
 */
int bench_ranges(const struct job *job)
{
	u64 *costs = vcalloc(job->live, sizeof(*costs));
	void **p = vcalloc(job->live, sizeof(*p)), *partial;
	enum allocator a = job->allocator;
	struct source source = {};
	struct page *page, *next;
	unsigned long n = 0;
	LIST_HEAD(pins);
	int err;

	fragment(&pins, get_order(job->least));
	put(a, &source, get(a, &source, SZ_1M));
	partial = get(a, &source, 960 * SZ_1K);
	for (; costs && p && n < job->live; n++) {
		costs[n] = get_cycles();
		p[n] = get(a, &source, job->least);
		costs[n] = get_cycles() - costs[n];
		if (!p[n])
			break;
	}
	err = n == job->live && n >= 2 * TIMED && is_vmalloc_addr(p[n - 1]) ? 0 : -ENOMEM;
	if (!err)
		set_result("%llu %llu\n", median(costs), median(costs + n - TIMED));
	while (n--)
		put(a, &source, p[n]);
	put(a, &source, partial);
	list_for_each_entry_safe(page, next, &pins, lru)
		__free_page(page);
	vfree(costs);
	vfree(p);
	return err;
}
