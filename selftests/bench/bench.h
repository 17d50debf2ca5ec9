/* SPDX-License-Identifier: GPL-2.0 */
#ifndef GOK_BENCH_H
#define GOK_BENCH_H

#include <linux/gokalloc.h>
#include <linux/prandom.h>

enum allocator {
	LOOP,		/* allocates nothing: the loop's own cost */
	GOKALLOC,
	GOKZALLOC,
	GOKVALLOC,
	NAMED,
	NAMED_V,	/* the same heap, and a vmalloc range will do */
	GOK_CACHE,
	TINY,
	STACK,
	KMALLOC,
	KZALLOC,
	KMEM_CACHE,
	KVMALLOC,
	VMALLOC,
	GOK_NOLOCK,
	KMALLOC_NOLOCK,	/* from Linux 6.18 */
	NR_ALLOCATORS,
	DEFAULT_HEAP,	/* GOKALLOC as the peer in a race */
	MEMPOOL,	/* of the largest size: the peer of a heap that is all reserve */
};

/* A line written to the file "run". Each command uses the numbers it needs. */
struct job {
	enum allocator allocator;
	unsigned long least, most;	/* bytes; log-uniform between them */
	unsigned long live;
	unsigned long ops;		/* allocations in a round */
	unsigned long threads;
	unsigned long seed;
};

/* One step of a trace, as trace2ops writes it. A size of 0 frees the slot. */
struct trace_op {
	u32 slot, size;
};

extern struct trace_op *trace_ops;
extern size_t nr_trace_ops;

__printf(1, 2) void set_result(const char *format, ...);
size_t random_size(struct rnd_state *random, const struct job *job);

int bench_pair(const struct job *job);
int bench_constant(const struct job *job);
int bench_batch(const struct job *job);
int bench_churn(const struct job *job);
int bench_first(const struct job *job);
int bench_remote(const struct job *job);
int bench_bulk(const struct job *job);

int bench_race(const struct job *job, const char *shape);

int bench_prepare(const struct job *job);
int bench_replay(const struct job *job);
int bench_fill(const struct job *job);
int bench_tails(const struct job *job);
int bench_release(const struct job *job);
int bench_lose(const struct job *job);
int bench_thin(const struct job *job);
int bench_ranges(const struct job *job);
int bench_refuse(const struct job *job);
int bench_collect(const struct job *job);

#endif /* GOK_BENCH_H */
