// SPDX-License-Identifier: GPL-2.0
/*
 * What a call that cannot sleep pays for its NULL at the limit, in instructions. Every
 * CPU has used the heap. The result is the worst of the calls that fail again with
 * nothing freed, and then the median of those that fail after another CPU's free.
 */
#include <linux/sizes.h>
#include <linux/sort.h>

#include "calls.h"

#define TRIES	101

/* A call may succeed first, with room that the worker has made. Its object joins the *@chain. */
static u64 time_a_failure(struct gok_heap *heap, size_t size, void ***chain)
{
	u64 start, took;
	void **p;

	for (;; *chain = p) {
		local_irq_disable();
		start = get_cycles();
		p = gok_heap_alloc(heap, size, GFP_NOWAIT | __GFP_NOWARN);
		took = get_cycles() - start;
		local_irq_enable();
		if (!p)
			return took;
		*p = *chain;
	}
}

static void **add_one(struct gok_heap *heap, size_t size, void **chain)
{
	void **p = gok_heap_alloc(heap, size, GFP_NOWAIT | __GFP_NOWARN);

	if (p)
		*p = chain;
	return p;
}

static void **fill(struct gok_heap *heap, size_t size, void **chain)
{
	void **p;

	while ((p = add_one(heap, size, chain)))
		chain = p;
	return chain;
}

static void **free_first(void **chain)
{
	void **next = *chain;

	gokfree(chain);
	return next;
}

int bench_refuse(const struct job *job)
{
	struct source source = {};
	u64 worst = 0, after_free[TRIES];
	void **chain;
	int cpu, i, err;
	size_t size;

	err = open_source(&source, NAMED, 0);
	if (err)
		return err;
	for_each_online_cpu(cpu) {
		set_cpus_allowed_ptr(current, cpumask_of(cpu));
		for (size = 8; size <= SZ_4K; size *= 2)
			gokfree(gok_heap_alloc(source.heap, size, GFP_KERNEL));
	}
	chain = fill(source.heap, job->most, NULL);
	/* Metadata that waited for a grace period may have made more room. */
	rcu_barrier();
	chain = fill(source.heap, job->most, chain);
	rcu_barrier();
	chain = fill(source.heap, job->most, chain);
	for (i = 0; i < TRIES; i++)
		worst = max(worst, time_a_failure(source.heap, job->most, &chain));
	for (i = 0; i < TRIES; i++) {
		set_cpus_allowed_ptr(current, cpumask_of(0));
		chain = free_first(chain);
		set_cpus_allowed_ptr(current, cpumask_of(num_online_cpus() - 1));
		chain = add_one(source.heap, job->most, chain) ?: chain;
		after_free[i] = time_a_failure(source.heap, job->most, &chain);
	}
	sort(after_free, TRIES, sizeof(u64), compare_u64, NULL);
	set_result("%llu %llu\n", worst, after_free[TRIES / 2]);
	while (chain)
		chain = free_first(chain);
	close_source(&source);
	return 0;
}
