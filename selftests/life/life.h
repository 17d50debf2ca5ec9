/* SPDX-License-Identifier: GPL-2.0 */
/*
 * A heap's long life, played alike on kmalloc and on gokalloc. A plan (plan.c) says what
 * happens, one thread plays it (play.c), and gauge.c weighs what the machine lost.
 *
 * The thread goes to whichever CPU the plan names. So a seed makes the same calls on the
 * same CPUs each time, and the emulator's clock counts the instructions of each.
 */
#ifndef GOK_LIFE_H
#define GOK_LIFE_H

#include <linux/prandom.h>
#include <linux/sizes.h>

#define MAX_PHASES	3
#define MAX_OBJECTS	SZ_512K

/* Who allocates, and who frees. */
enum roles {
	STAY,		/* one CPU does both */
	WANDER,		/* one thread does both, and moves on after each turn */
	SHARDS,		/* each CPU has objects of its own */
	FUNNEL,		/* the last CPU frees what the others make */
	REPLACE,	/* the first CPU makes the live set, and the others replace it */
	SCATTER,	/* any CPU does either */
	NR_ROLES
};

/* A stretch of life with one kind of object. The fields from live on are a round's steps. */
struct phase {
	u32 least, most;	/* bytes; log-uniform between them */
	u32 kinds;		/* distinct sizes, if not 0 */
	bool powers;		/* only of two */
	bool cached;		/* from an object cache, for the least size */
	u32 rounds;
	u32 survivors;		/* one in so many outlives a burst, and the phase; 0 for none */
	u32 page_every;		/* objects for each page that others take for good; 0 for none */

	u32 live;		/* objects to fill up to */
	u32 churn;		/* of those, to replace at random */
	u32 resizes;		/* and to reallocate */
	u32 append;		/* bytes by which a buffer grows with each object of the fill */
	u32 burst;		/* objects that are made, and then freed */
	u32 scratch;		/* bytes of a buffer that is made, and freed at once */
	u32 keep;		/* objects that are made, and stay to the end */
	u32 drop;		/* percent of the live set to free, in each round but the last */
	u32 pause_ms;
};

struct plan {
	unsigned int cpus;
	enum roles roles;
	u32 turn;		/* calls before the thread may change CPU */
	u32 turn_ms;		/* to wait for then */
	bool shuffled;		/* a burst is not freed in the order of its making */
	struct phase phases[MAX_PHASES];
};

struct figures {
	u64 peak, rest;		/* bytes */
	u64 huge_pages;
	u64 instructions, worst;
	u64 nulls;		/* from calls with plain GFP_KERNEL */
};

static inline u32 below(struct rnd_state *random, u32 bound)
{
	return reciprocal_scale(prandom_u32_state(random), bound);
}

/* plan.c */
int find_plan(const char *name, struct plan *plan, struct rnd_state *random);
u32 draw_size(struct rnd_state *random, u32 least, u32 most);
void print_plan(const struct plan *plan);

/* play.c */
int play(const struct plan *plan, struct rnd_state *random, bool ours, struct figures *figures);
int play_init(void);
void play_exit(void);

/* gauge.c */
long kernel_bytes(void);
unsigned long huge_pages_left(void);
u64 worker_instructions(void);
unsigned long company(void);
int gauge_init(void);
void gauge_exit(void);

#endif /* GOK_LIFE_H */
