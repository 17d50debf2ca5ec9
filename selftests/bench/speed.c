// SPDX-License-Identifier: GPL-2.0
/*
 * The timed workloads. Each is compiled once for each allocator, so a call is
 * direct, as in a real module. Sizes come from a table, so none is a constant
 * unless that is the point. The result is nanoseconds and cycles per
 * allocation and free, times 100, in the quietest round after the first. FIRST is churn
 * with no warming up: it counts the filling and every round.
 */
#include <linux/timex.h>

#include "calls.h"

#define ROUNDS	4

enum workload { PAIR, BATCH, CHURN, REMOTE, BULK, CONSTANT, FIRST };

#define CONSTANT_SIZE	72

struct step {
	u32 slot, size;
};

struct worker {
	struct run *run;
	unsigned int id;
	void **objects;
	struct step *steps;
	u64 ns[ROUNDS], cycles[ROUNDS];
	u64 start_ns, start_cycles;
	bool failed;
};

struct run {
	const struct job *job;
	enum workload workload;
	struct source source;
	atomic_t arrivals;
	struct worker workers[];
};

static noinline void start(struct worker *w)
{
	w->start_ns = ktime_get_ns();
	w->start_cycles = get_cycles();
}

static noinline void stop(struct worker *w, unsigned int round)
{
	w->cycles[round] += get_cycles() - w->start_cycles;
	w->ns[round] += ktime_get_ns() - w->start_ns;
}

/* A failure is NULL, which would make the workload cheaper, so it is noted. */
static __always_inline void *checked(struct worker *w, void *p)
{
	if (unlikely(!p))
		w->failed = true;
	return p;
}

static __always_inline void get_all(enum allocator a, struct worker *w, void **objects)
{
	unsigned long i, n = w->run->job->live;

	for (i = 0; i < n; i++)
		objects[i] = checked(w, get(a, &w->run->source, w->steps[i].size));
}

static __always_inline void put_all(enum allocator a, struct worker *w, void **objects)
{
	unsigned long i, n = w->run->job->live;

	for (i = 0; i < n; i++)
		put(a, &w->run->source, objects[i]);
}

/* Alone, a worker hops between CPUs. In pairs, one fills a half while the other frees a half. */
static __always_inline void remote(enum allocator a, struct worker *w, unsigned int round)
{
	const struct job *job = w->run->job;
	unsigned long turns = job->ops / job->live, turn;
	void **halves = w->run->workers[w->id & ~1].objects;

	for (turn = 0; job->threads == 1 && turn < 2 * turns; turn++) {
		set_cpus_allowed_ptr(current, cpumask_of(turn % 2));
		start(w);
		if (turn % 2)
			put_all(a, w, halves);
		else
			get_all(a, w, halves);
		stop(w, round);
	}
	for (turn = 0; job->threads > 1 && turn <= turns; turn++) {
		start(w);
		if (w->id % 2 && turn)
			put_all(a, w, halves + (turn - 1) % 2 * job->live);
		else if (!(w->id % 2) && turn < turns)
			get_all(a, w, halves + turn % 2 * job->live);
		stop(w, round);
		meet(&w->run->arrivals, w->run->job->threads);
	}
}

static __always_inline void bulk(enum allocator a, struct worker *w)
{
	struct run *run = w->run;
	struct kmem_cache *cache = run->source.cache;
	size_t n = run->job->live;

	if (a == GOKALLOC && gokalloc_bulk(run->job->least, GFP_KERNEL, n, w->objects))
		gokfree_bulk(n, w->objects);
	else if (a == KMEM_CACHE && kmem_cache_alloc_bulk(cache, GFP_KERNEL, n, w->objects))
		kmem_cache_free_bulk(cache, n, w->objects);
	else if (a != LOOP)
		w->failed = true;
}

static __always_inline void one_round(enum allocator a, struct worker *w, unsigned int round)
{
	const struct run *run = w->run;
	unsigned long ops = run->job->ops, turns = ops / run->job->live;
	const struct step *step = w->steps + round * ops, *end = step + ops;
	void **objects = w->objects;

	if (run->workload == REMOTE)
		return remote(a, w, round);
	start(w);
	if (run->workload == PAIR) {
		for (; step < end; step++)
			put(a, &run->source, checked(w, get(a, &run->source, step->size)));
	} else if (run->workload == CONSTANT) {
		for (; step < end; step++)
			put(a, &run->source, checked(w, get(a, &run->source, CONSTANT_SIZE)));
	} else if (run->workload == CHURN || run->workload == FIRST) {
		for (; step < end; step++) {
			put(a, &run->source, objects[step->slot]);
			objects[step->slot] = checked(w, get(a, &run->source, step->size));
		}
	} else if (run->workload == BULK) {
		while (turns--)
			bulk(a, w);
	} else {
		while (turns--) {
			get_all(a, w, objects);
			put_all(a, w, objects);
		}
	}
	stop(w, round);
}

static __always_inline void all_rounds(enum allocator a, struct worker *w)
{
	bool churns = w->run->workload == CHURN || w->run->workload == FIRST;
	unsigned int round;

	start(w);
	if (churns)
		get_all(a, w, w->objects);
	stop(w, 0);
	for (round = 0; round < ROUNDS; round++) {
		meet(&w->run->arrivals, w->run->job->threads);
		one_round(a, w, round);
	}
	if (churns)
		put_all(a, w, w->objects);
}

#define DEFINE_ROUNDS(a)	static void rounds_##a(struct worker *w) { all_rounds(a, w); }
DEFINE_ROUNDS(LOOP)
DEFINE_ROUNDS(GOKALLOC)
DEFINE_ROUNDS(GOKZALLOC)
DEFINE_ROUNDS(GOKVALLOC)
DEFINE_ROUNDS(NAMED)
DEFINE_ROUNDS(NAMED_V)
DEFINE_ROUNDS(GOK_CACHE)
DEFINE_ROUNDS(TINY)
DEFINE_ROUNDS(STACK)
DEFINE_ROUNDS(KMALLOC)
DEFINE_ROUNDS(KZALLOC)
DEFINE_ROUNDS(KMEM_CACHE)
DEFINE_ROUNDS(KVMALLOC)
DEFINE_ROUNDS(VMALLOC)
DEFINE_ROUNDS(GOK_NOLOCK)
DEFINE_ROUNDS(KMALLOC_NOLOCK)

static int work(void *arg)
{
	static void (* const rounds[NR_ALLOCATORS])(struct worker *) = {
		rounds_LOOP, rounds_GOKALLOC, rounds_GOKZALLOC, rounds_GOKVALLOC, rounds_NAMED,
		rounds_NAMED_V, rounds_GOK_CACHE, rounds_TINY, rounds_STACK, rounds_KMALLOC,
		rounds_KZALLOC, rounds_KMEM_CACHE, rounds_KVMALLOC, rounds_VMALLOC,
		rounds_GOK_NOLOCK, rounds_KMALLOC_NOLOCK,
	};
	struct worker *w = arg;

	rounds[w->run->job->allocator](w);
	return 0;
}

static int prepare_worker(struct run *run, unsigned int id)
{
	const struct job *job = run->job;
	size_t n = max(ROUNDS * job->ops, job->live), i;
	struct worker *w = &run->workers[id];
	struct rnd_state random;

	w->run = run;
	w->id = id;
	w->objects = vcalloc(2 * job->live, sizeof(*w->objects));
	w->steps = vmalloc_array(n, sizeof(*w->steps));
	if (!w->objects || !w->steps)
		return -ENOMEM;
	prandom_seed_state(&random, job->seed * 1000 + id);
	for (i = 0; i < n; i++) {
		w->steps[i].slot = prandom_u32_state(&random) % job->live;
		w->steps[i].size = random_size(&random, job);
	}
	return 0;
}

static int report_first(struct run *run)
{
	u64 ops = ROUNDS * run->job->ops + run->job->live, ns = 0, cycles = 0;
	struct worker *w = run->workers;
	unsigned int round;

	for (round = 0; round < ROUNDS; round++) {
		ns += w->ns[round];
		cycles += w->cycles[round];
	}
	set_result("%llu %llu\n", 100 * ns / ops, 100 * cycles / ops);
	return w->failed ? -ENOMEM : 0;
}

static int report(struct run *run)
{
	const struct job *job = run->job;
	u64 ops = run->workload == PAIR || run->workload == CHURN ? job->ops :
		  rounddown(job->ops, job->live);
	u64 best_ns = U64_MAX, best_cycles = U64_MAX;
	unsigned int round, id;

	ops *= run->workload == REMOTE ? DIV_ROUND_UP(job->threads, 2) : job->threads;
	for (round = 1; round < ROUNDS; round++) {
		u64 ns = 0, cycles = 0;

		for (id = 0; id < job->threads; id++) {
			if (run->workers[id].failed)
				return -ENOMEM;
			ns += run->workers[id].ns[round];
			cycles += run->workers[id].cycles[round];
		}
		best_ns = min(best_ns, ns);
		best_cycles = min(best_cycles, cycles);
	}
	set_result("%llu %llu\n", 100 * best_ns / ops, 100 * best_cycles / ops);
	return 0;
}

static int run_workers(struct run *run)
{
	unsigned int threads = run->job->threads, id;

	for (id = 0; id < threads; id++)
		if (prepare_worker(run, id))
			return -ENOMEM;
	run_threads(work, run->workers, sizeof(struct worker), threads);
	return run->workload == FIRST ? report_first(run) : report(run);
}

static int measure(const struct job *job, enum workload workload)
{
	struct run *run = kzalloc(struct_size(run, workers, job->threads), GFP_KERNEL);
	unsigned int id;
	int err = -ENOMEM;

	if (!run)
		return err;
	run->job = job;
	run->workload = workload;
	if (workload != PAIR && workload != CHURN && job->ops < job->live)
		err = -EINVAL;
	else
		err = open_source(&run->source, job->allocator, job->most) ?: run_workers(run);

	for (id = 0; id < job->threads; id++) {
		vfree(run->workers[id].objects);
		vfree(run->workers[id].steps);
	}
	close_source(&run->source);
	kfree(run);
	return err;
}

int bench_pair(const struct job *job)
{
	return measure(job, PAIR);
}

int bench_constant(const struct job *job)
{
	return job->most == CONSTANT_SIZE ? measure(job, CONSTANT) : -EINVAL;
}

int bench_batch(const struct job *job)
{
	return measure(job, BATCH);
}

int bench_churn(const struct job *job)
{
	return measure(job, CHURN);
}

int bench_first(const struct job *job)
{
	return job->threads == 1 ? measure(job, FIRST) : -EINVAL;
}

int bench_remote(const struct job *job)
{
	return measure(job, REMOTE);
}

int bench_bulk(const struct job *job)
{
	return measure(job, BULK);
}
