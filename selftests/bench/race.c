// SPDX-License-Identifier: GPL-2.0
/*
 * Real time: gokalloc and a peer take turns at one workload, so that both meet the
 * same noise. Each object's first word is written when it is made, and read before
 * it is freed. The result is the nanoseconds per allocation and free of each, times
 * 100, and then their ratio times 1000: its median, least and most over the rounds.
 */
#include <linux/moduleparam.h>
#include <linux/sizes.h>
#include <linux/sort.h>

#include "calls.h"

#define ROUNDS		9
#define MAX_THREADS	2
#define NR_SIZES	SZ_16K
#define RING		1024
/* A server's thread replaces its objects this often before it hands them on. */
#define LARSON_TURNS	10
#define SCRATCH_WRITES	50

static bool against_default;
module_param(against_default, bool, 0644);
MODULE_PARM_DESC(against_default, "Race the default heap, and not the kernel's allocator");

enum shape { PAIR, BATCH, CHURN, PIPE, LARSON, XMALLOC, SCRATCH };

struct ring {
	void *objects[RING];
	unsigned long head ____cacheline_aligned;
	unsigned long tail ____cacheline_aligned;
};

struct racer {
	struct race *race;
	unsigned int id;
	u64 random;
	void **objects[2];	/* ours and the peer's */
	u64 ns[2][ROUNDS + 1];
	struct ring ring;	/* what it makes for the other to free */
} ____cacheline_aligned;

struct race {
	const struct job *job;
	enum shape shape;
	struct source sources[2];
	u32 sizes[NR_SIZES];
	bool failed;
	atomic_t arrivals ____cacheline_aligned;
	struct racer racers[MAX_THREADS];
};

static __always_inline u32 next_random(u64 *state)
{
	*state = *state * 6364136223846793005ULL + 1442695040888963407ULL;
	return *state >> 32;
}

static __always_inline void *make(enum allocator a, struct race *race, u32 random)
{
	unsigned long *p = get(a, &race->sources[a >= KMALLOC], race->sizes[random % NR_SIZES]);

	if (likely(p))
		*p = (unsigned long)p;
	else
		race->failed = true;
	return p;
}

static __always_inline void drop(enum allocator a, struct race *race, unsigned long *p)
{
	if (unlikely(!p || *p != (unsigned long)p))
		race->failed = true;
	put(a, &race->sources[a >= KMALLOC], p);
}

static __always_inline void churn(enum allocator a, struct racer *r, void **objects,
				  unsigned long ops)
{
	struct race *race = r->race;
	u64 state = r->random, live = race->job->live;

	while (ops--) {
		u32 random = next_random(&state);
		void **slot = &objects[random * live >> 32];

		drop(a, race, *slot);
		*slot = make(a, race, state >> 16);
	}
	r->random = state;
}

/* Both ends move 32 objects at a time, so that the ring itself costs little. */
static __always_inline unsigned long produce(enum allocator a, struct racer *r)
{
	struct ring *ring = &r->ring;
	unsigned long head = ring->head, i;

	/* Pairs with smp_store_release() in consume(). */
	if (head - smp_load_acquire(&ring->tail) == RING)
		return 0;
	for (i = 0; i < 32; i++)
		ring->objects[head++ % RING] = make(a, r->race, next_random(&r->random));
	/* Pairs with smp_load_acquire() in consume(). */
	smp_store_release(&ring->head, head);
	return i;
}

static __always_inline unsigned long consume(enum allocator a, struct racer *r)
{
	struct ring *ring = &r->race->racers[!r->id].ring;
	unsigned long tail = ring->tail, i;

	/* Pairs with smp_store_release() in produce(). */
	if (tail == smp_load_acquire(&ring->head))
		return 0;
	for (i = 0; i < 32; i++)
		drop(a, r->race, ring->objects[tail++ % RING]);
	/* Pairs with smp_load_acquire() in produce(). */
	smp_store_release(&ring->tail, tail);
	return i;
}

static __always_inline void trade(enum allocator a, struct racer *r, long to_make, long to_free)
{
	while (to_make > 0 || to_free > 0) {
		to_make -= to_make > 0 ? produce(a, r) : 0;
		to_free -= to_free > 0 ? consume(a, r) : 0;
	}
}

static __always_inline void one_round(enum allocator a, struct racer *r)
{
	struct race *race = r->race;
	unsigned long ops = race->job->ops, live = race->job->live, done, i;
	void **objects = r->objects[a >= KMALLOC];

	switch (race->shape) {
	case PAIR:
		for (i = 0; i < ops; i++)
			drop(a, race, make(a, race, i % 64));
		break;
	case BATCH:
		for (done = 0; done < ops; done += live) {
			for (i = 0; i < live; i++)
				objects[i] = make(a, race, i);
			for (i = 0; i < live; i++)
				drop(a, race, objects[i]);
		}
		break;
	case CHURN:
		churn(a, r, objects, ops);
		break;
	case PIPE:
		trade(a, r, r->id ? 0 : ops, r->id ? ops : 0);
		break;
	case XMALLOC:
		trade(a, r, ops, ops);
		break;
	case LARSON:
		for (done = 0, i = r->id; done < ops; done += LARSON_TURNS * live, i = !i) {
			churn(a, r, race->racers[i].objects[a >= KMALLOC], LARSON_TURNS * live);
			meet(&race->arrivals, MAX_THREADS);
		}
		break;
	case SCRATCH:
		for (done = 0; done < ops; done++) {
			drop(a, race, objects[0]);
			objects[0] = make(a, race, 0);
			for (i = 0; objects[0] && i < SCRATCH_WRITES; i++)
				WRITE_ONCE(*(void **)objects[0], READ_ONCE(*(void **)objects[0]));
		}
	}
}

enum phase { FILL, RUN, EMPTY };

/* One CPU makes the first objects of every thread, in turn. */
static __always_inline void phase(enum allocator a, struct racer *r, enum phase which)
{
	struct race *race = r->race;
	unsigned long i, id;
	void **slot;

	if (which == RUN)
		return one_round(a, r);
	if (r->id || (race->shape != CHURN && race->shape != LARSON && race->shape != SCRATCH))
		return;
	for (i = 0; i < race->job->live; i++) {
		for (id = 0; id < race->job->threads; id++) {
			slot = &race->racers[id].objects[a >= KMALLOC][i];
			if (which == FILL)
				*slot = make(a, race, next_random(&r->random));
			else
				drop(a, race, *slot);
		}
		if (!(i % 1024))
			cond_resched();
	}
}

#define DEFINE_PHASE(a)	static void phase_##a(struct racer *r, enum phase p) { phase(a, r, p); }
DEFINE_PHASE(GOKALLOC)
DEFINE_PHASE(GOKVALLOC)
DEFINE_PHASE(NAMED)
DEFINE_PHASE(NAMED_V)
DEFINE_PHASE(GOK_CACHE)
DEFINE_PHASE(KMALLOC)
DEFINE_PHASE(KVMALLOC)
DEFINE_PHASE(KMEM_CACHE)
DEFINE_PHASE(DEFAULT_HEAP)
DEFINE_PHASE(MEMPOOL)

typedef void (*phase_fn)(struct racer *r, enum phase which);

static const phase_fn phase_of[] = {
	[GOKALLOC] = phase_GOKALLOC, [GOKVALLOC] = phase_GOKVALLOC, [NAMED] = phase_NAMED,
	[NAMED_V] = phase_NAMED_V, [GOK_CACHE] = phase_GOK_CACHE, [KMALLOC] = phase_KMALLOC,
	[KVMALLOC] = phase_KVMALLOC, [KMEM_CACHE] = phase_KMEM_CACHE,
	[DEFAULT_HEAP] = phase_DEFAULT_HEAP, [MEMPOOL] = phase_MEMPOOL,
};

/* Returns LOOP for an allocator that is not raced. */
static enum allocator peer_of(enum allocator a)
{
	static const enum allocator peers[NR_ALLOCATORS] = {
		[GOKALLOC] = KMALLOC, [GOKVALLOC] = KVMALLOC, [NAMED] = KMALLOC,
		[NAMED_V] = KVMALLOC, [GOK_CACHE] = KMEM_CACHE,
	};

	if (peers[a] && against_default)
		return DEFAULT_HEAP;
	return a == NAMED && heap_is_all_reserve() ? MEMPOOL : peers[a];
}

static int run_racer(void *arg)
{
	struct racer *r = arg;
	const struct job *job = r->race->job;
	phase_fn phases[] = { phase_of[job->allocator], phase_of[peer_of(job->allocator)] };
	unsigned int round, side;
	u64 start;

	for (side = 0; side < 2; side++)
		phases[side](r, FILL);
	for (round = 0; round <= ROUNDS; round++) {
		for (side = 0; side < 2; side++) {
			meet(&r->race->arrivals, job->threads);
			start = ktime_get_ns();
			phases[side](r, RUN);
			r->ns[side][round] = ktime_get_ns() - start;
		}
	}
	meet(&r->race->arrivals, job->threads);
	for (side = 0; side < 2; side++)
		phases[side](r, EMPTY);
	return 0;
}

/* The first round only warms up. */
static void report(struct race *race)
{
	u64 figures[3][ROUNDS] = {}, ops = race->job->ops * race->job->threads;
	unsigned int round, side, id;

	for (round = 0; round < ROUNDS; round++) {
		for (side = 0; side < 2; side++)
			for (id = 0; id < race->job->threads; id++)
				figures[side][round] += race->racers[id].ns[side][round + 1];
		figures[2][round] = 1000 * figures[0][round] / (figures[1][round] ?: 1);
	}
	for (side = 0; side < 3; side++)
		sort(figures[side], ROUNDS, sizeof(u64), compare_u64, NULL);
	set_result("%llu %llu %llu %llu %llu\n", 100 * figures[0][ROUNDS / 2] / ops,
		   100 * figures[1][ROUNDS / 2] / ops, figures[2][ROUNDS / 2], figures[2][0],
		   figures[2][ROUNDS - 1]);
}

static int prepare(struct race *race, const struct job *job)
{
	struct rnd_state random;
	unsigned int i, side;

	prandom_seed_state(&random, job->seed);
	for (i = 0; i < NR_SIZES; i++)
		race->sizes[i] = random_size(&random, job);
	for (i = 0; i < job->threads; i++) {
		struct racer *r = &race->racers[i];

		r->race = race;
		r->id = i;
		r->random = prandom_u32_state(&random);
		for (side = 0; side < 2; side++)
			r->objects[side] = kvcalloc(job->live + 16, sizeof(void *), GFP_KERNEL);
		if (!r->objects[0] || !r->objects[1])
			return -ENOMEM;
	}
	return open_source(&race->sources[0], job->allocator, job->most) ?:
	       open_source(&race->sources[1], peer_of(job->allocator), job->most);
}

/* @name is a shape's. The number of operations must suit it: whole batches, and whole turns. */
int bench_race(const struct job *job, const char *name)
{
	static const char * const names[] = {
		"pair", "batch", "churn", "pipe", "larson", "xmalloc", "scratch",
	};
	int shape = match_string(names, ARRAY_SIZE(names), name), err, i;
	struct race *race;

	if (shape < 0 || !peer_of(job->allocator) || job->least < sizeof(long) ||
	    job->threads > MAX_THREADS || (shape >= PIPE && job->threads != MAX_THREADS))
		return -EINVAL;
	race = kvzalloc(sizeof(*race), GFP_KERNEL);
	if (!race)
		return -ENOMEM;
	race->job = job;
	race->shape = shape;
	err = prepare(race, job);
	if (!err) {
		run_threads(run_racer, race->racers, sizeof(struct racer), job->threads);
		report(race);
		err = race->failed ? -ENOMEM : 0;
	}
	for (i = 0; i < 2 * MAX_THREADS; i++)
		kvfree(race->racers[i / 2].objects[i % 2]);
	close_source(&race->sources[0]);
	close_source(&race->sources[1]);
	kvfree(race);
	return err;
}
