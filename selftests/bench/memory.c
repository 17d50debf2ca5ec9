// SPDX-License-Identifier: GPL-2.0
/*
 * Workloads that leave memory live, for the script to weigh. "prepare" makes
 * room for the pointers first, so that the table is not counted as held.
 */
#include <linux/sizes.h>
#include <linux/timex.h>
#include <linux/vmalloc.h>

#include "bench.h"

#define TREE_WIDTH	4

static void **objects;
static size_t capacity, used;
static enum allocator owner;

static void *get(size_t size, gfp_t gfp)
{
	if (owner == TINY)
		return gokalloc_tiny(size, gfp);
	return owner == KMALLOC ? kmalloc(size, gfp) : gokalloc(size, gfp);
}

static void put(void *p)
{
	if (owner == KMALLOC)
		kfree(p);
	else
		gokfree(p);
}

/* Free the objects, and with no job the table too. */
int bench_release(const struct job *job)
{
	for (; used; cond_resched())
		put(objects[--used]);
	if (!job) {
		vfree(objects);
		objects = NULL;
		capacity = 0;
	}
	return 0;
}

/* Free all the objects but one in job->least. */
int bench_thin(const struct job *job)
{
	size_t i;

	for (i = 0; i < used; i++, cond_resched())
		if (i % job->least)
			put(xchg(&objects[i], NULL));
	return 0;
}

/* Forget one object in job->least. */
int bench_lose(const struct job *job)
{
	size_t i;

	for (i = 0; i < used; i += job->least)
		objects[i] = NULL;
	set_result("%zu %zu\n", DIV_ROUND_UP(used, job->least), used);
	return 0;
}

/* Room for job->least pointers. */
int bench_prepare(const struct job *job)
{
	bench_release(NULL);
	objects = vcalloc(job->least, sizeof(*objects));
	if (!objects)
		return -ENOMEM;
	capacity = job->least;
	owner = job->allocator;
	return 0;
}

/*
 * Play the trace job->live times, each over the survivors of those before. It
 * uses job->least slots. The table must have room for them, and for the survivors.
 */
int bench_replay(const struct job *job)
{
	void **slots = objects + capacity - job->least;
	const struct trace_op *op;
	size_t copy, i;

	if (job->least > capacity)
		return -ENOSPC;
	for (copy = 0; copy < job->live; copy++) {
		for (op = trace_ops; op < trace_ops + nr_trace_ops; op++) {
			if (op->slot >= job->least)
				return -EINVAL;
			put(slots[op->slot]);
			slots[op->slot] = op->size ? get(op->size, GFP_KERNEL) : NULL;
			if (op->size && !slots[op->slot])
				return -ENOMEM;
		}
		for (i = 0; i < job->least; i++) {
			if (!slots[i])
				continue;
			if (objects + used == slots)
				return -ENOSPC;
			objects[used++] = slots[i];
			slots[i] = NULL;
		}
		cond_resched();
	}
	return 0;
}

/* Allocate job->live bytes. */
int bench_fill(const struct job *job)
{
	struct rnd_state random;
	size_t bytes, size;

	prandom_seed_state(&random, job->seed);
	for (bytes = 0; bytes < job->live; bytes += size) {
		if (used == capacity)
			return -ENOSPC;
		size = random_size(&random, job);
		objects[used] = get(size, GFP_KERNEL);
		if (!objects[used])
			return -ENOMEM;
		if (!(++used % 1024))
			cond_resched();
	}
	return 0;
}

/* Costs in cycles. The last bucket takes all that are higher. */
struct histogram {
	u32 calls[SZ_16K];
	u64 count, sum, worst;
};

/* Time one call with interrupts off, less the cost of timing: a free if @size is 0. */
static void timed_call(struct histogram *h, void **slot, size_t size)
{
	cycles_t t0, t1, cost;
	unsigned long flags;

	local_irq_save(flags);
	t0 = get_cycles();
	t1 = get_cycles();
	if (size)
		*slot = get(size, GFP_NOWAIT);
	else
		put(*slot);
	cost = get_cycles() - t1;
	local_irq_restore(flags);

	cost -= min(cost, t1 - t0);
	h->calls[min_t(u64, cost, ARRAY_SIZE(h->calls) - 1)]++;
	h->count++;
	h->sum += cost;
	h->worst = max_t(u64, h->worst, cost);
	cond_resched();
}

/*
 * Allocate job->live bytes, and then replace as many objects at random. The
 * result is cycles: the mean of a replacement, the 99.9th percentile and worst
 * of its calls, and the worst call while filling.
 */
int bench_tails(const struct job *job)
{
	struct histogram *h = vzalloc(sizeof(*h));
	size_t bytes, size, i, rest;
	struct rnd_state random;
	u64 worst_in_fill;
	void **slot;

	if (!h || !capacity) {
		vfree(h);
		return -ENOMEM;
	}
	prandom_seed_state(&random, job->seed);
	for (bytes = 0; bytes < job->live && used < capacity; bytes += size) {
		size = random_size(&random, job);
		timed_call(h, &objects[used++], size);
	}
	worst_in_fill = h->worst;
	memset(h, 0, sizeof(*h));
	for (i = 0; i < used; i++) {
		slot = &objects[prandom_u32_state(&random) % used];
		if (!*slot)
			break;
		timed_call(h, slot, 0);
		timed_call(h, slot, random_size(&random, job));
	}
	for (rest = h->count, size = 0; (rest -= h->calls[size]) > h->count / 1000; size++)
		;
	set_result("%llu %zu %llu %llu\n", h->sum / used, size, h->worst, worst_in_fill);
	vfree(h);
	return i < used || bytes < job->live ? -ENOMEM : 0;
}

struct graph_node {
	struct graph_node *child[TREE_WIDTH];
};

GOK_DEFINE_TYPE(graph_node_type, struct graph_node, child);

/*
 * Link job->live nodes, each with job->least children, and collect twice: with
 * the root, and without. The result is nanoseconds per node for each.
 */
int bench_collect(const struct job *job)
{
	struct gok_heap_opts opts = { .flags = GOK_HEAP_COLLECTED };
	struct gok_heap *heap = gok_heap_create("gok_bench", &opts);
	struct graph_node **nodes = vmalloc_array(job->live, sizeof(*nodes));
	size_t width = min_t(size_t, job->least, TREE_WIDTH), i;
	int err = -ENOMEM;
	u64 t0, t1;

	if (IS_ERR(heap) || !nodes)
		goto out;
	for (i = 0; i < job->live; i++) {
		nodes[i] = gok_heap_new(heap, &graph_node_type, 1, GFP_KERNEL);
		if (!nodes[i])
			goto out;
		if (i)
			nodes[(i - 1) / width]->child[(i - 1) % width] = nodes[i];
		if (!(i % 1024))
			cond_resched();
	}
	err = -EILSEQ;
	t0 = ktime_get_ns();
	if (gok_heap_collect(heap, (void **)nodes, 1))
		goto out;
	t1 = ktime_get_ns();
	if (gok_heap_collect(heap, NULL, 0) != job->live)
		goto out;
	set_result("%llu %llu\n", (t1 - t0) / job->live, (ktime_get_ns() - t1) / job->live);
	err = 0;
out:
	vfree(nodes);
	gok_heap_destroy(heap);
	return err;
}
