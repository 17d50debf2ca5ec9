// SPDX-License-Identifier: GPL-2.0
/* Heaps with much to reclaim, in which one call that may not sleep is timed. It may fail. */
#include <linux/delay.h>

#include "machine.h"
#include "scenes.h"
#include "stopwatch.h"
#include "test.h"

#define HUGE	min_t(size_t, KMALLOC_MAX_SIZE, SZ_4M)

static struct gok_heap *heap;
static struct chain *survivors;

static void free_chain(struct chain *chain)
{
	struct chain *next;

	for (; chain; chain = next, cond_resched()) {
		next = chain->next;
		gokfree(chain);
	}
}

/* Allocate @bytes, or up to the limit. One object in @stride survives. Returns the rest. */
static struct chain *fill(size_t bytes, size_t size, unsigned int stride)
{
	struct chain *rest = NULL;
	size_t i;

	for (i = 1; i <= bytes / size; i++, cond_resched())
		if (!chain_add(i % stride ? &rest : &survivors,
			       gok_heap_alloc(heap, size, GFP_QUIET)))
			break;
	return rest;
}

/* The stopwatch runs only while the other CPUs are idle. */
static void let_others_rest(void)
{
	usleep_range(1000, 1100);
}

static void ask_for_a_huge_object(void)
{
	void *p;

	machine_break_blocks(get_order(HUGE));
	let_others_rest();
	stopwatch_begin("an atomic call", HUGE, 0, 0);
	p = gok_heap_alloc(heap, HUGE, GFP_ATOMIC | __GFP_NOWARN);
	stopwatch_end();
	gokfree(p);
	machine_relieve();
}

static void short_runs(void)
{
	free_chain(fill(SZ_32M, SZ_8K, 8));
	ask_for_a_huge_object();
}

static void batches(void)
{
	int cpu, round;
	size_t size;

	for_each_online_cpu(cpu) {
		move_to_cpu(cpu);
		for (round = 0; round < 3; round++)
			for (size = SZ_1K; size <= SZ_16K; size *= 4)
				free_chain(fill(SZ_4M, size, SZ_2M / size));
	}
	ask_for_a_huge_object();
}

/* Each class of the reserve has kept an empty span, and the call needs more than all of them. */
static void kept_spans(void)
{
	size_t size;

	for (size = 8; size <= SZ_32K; size = gokalloc_size_roundup(size + 1))
		gokfree(gok_heap_alloc(heap, size, GFP_KERNEL));
	ask_for_a_huge_object();
}

/* The spans of these sizes have several frames, and most are left with one object. */
static void sparse(bool irqs_off)
{
	struct chain *first = fill(SZ_8M, 1408, 11), *second = fill(SIZE_MAX, 2304, 7);
	size_t size;
	void *p;

	free_chain(first);
	free_chain(second);
	for (size = SZ_32K; size >= 64; size /= 8) {
		let_others_rest();
		if (irqs_off)
			local_irq_disable();
		stopwatch_begin("a _nolock call", size, 0, 0);
		p = gok_heap_alloc_nolock(heap, size, __GFP_NOWARN);
		stopwatch_end();
		if (irqs_off)
			local_irq_enable();
		chain_add(&survivors, p);
	}
}

static void nolock_in_a_task(void)
{
	sparse(false);
}

/* The refill is then deferred work, which only the timer can see. */
static void nolock_with_irqs_off(void)
{
	sparse(true);
}

static const struct scene {
	const char *name;
	void (*play)(void);
	struct gok_heap_opts opts;
} scenes[] = {
	{ "short_runs", short_runs, { .flags = GOK_HEAP_ACCOUNT } },
	{ "batches", batches },
	{ "kept_spans", kept_spans, { .limit = SZ_4M, .reserve = SZ_4M } },
	{ "nolock_in_a_task", nolock_in_a_task, { .limit = SZ_16M } },
	{ "nolock_with_irqs_off", nolock_with_irqs_off, { .limit = SZ_16M } },
	{}
};

bool play_scene(const char *name)
{
	const struct scene *scene = scenes;

	while (scene->name && strcmp(scene->name, name))
		scene++;
	if (!scene->name)
		return false;
	heap = gok_heap_create("model", &scene->opts);
	if (IS_ERR(heap))
		return false;
	move_to_cpu(0);
	scene->play();
	/* What the call has left to a worker is timed too. */
	msleep(100);
	free_chain(xchg(&survivors, NULL));
	return !gok_heap_destroy(heap);
}
