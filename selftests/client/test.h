/* SPDX-License-Identifier: GPL-2.0 */
#ifndef GOK_TEST_H
#define GOK_TEST_H

#include <linux/delay.h>
#include <linux/gokalloc.h>
#include <linux/prandom.h>
#include <linux/sizes.h>
#include <linux/vmalloc.h>

#include "../../gokalloc/base/compat.h"	/* for hrtimer_setup() and shrinkers */

/*
 * A script runs all the cases with a prefix, such as api_. Those that start
 * with step_ are run by name, and may leave something for the script to see.
 */
struct test_case {
	const char *name;
	void (*run)(void);
};

#define CASE(function)	{ #function, function }

extern const struct test_case api_cases[], context_cases[], heap_cases[], intrusion_cases[],
	kmem_cases[], leak_cases[], limit_cases[], memory_cases[], misuse_cases[], nolock_cases[],
	promise_cases[], refill_cases[], reserve_cases[], site_cases[], stall_cases[],
	typed_cases[], upkeep_cases[], guard_cases[], stale_cases[];

bool expect_at(bool holds, const char *what, const char *file, int line);
bool compare_at(bool holds, long a, long b, const char *what, const char *file, int line);
void skip(void);

#define expect(holds)	expect_at(holds, #holds, __FILE__, __LINE__)
#define compare(a, op, b) ({							\
	long __a = (long)(a), __b = (long)(b);					\
										\
	compare_at(__a op __b, __a, __b, #a " " #op " " #b, __FILE__, __LINE__);	\
})
#define expect_eq(a, b)	compare(a, ==, b)
#define expect_le(a, b)	compare(a, <=, b)

#define FRAME		SZ_4K
#define LARGE_PAGES	(PAGE_SIZE / FRAME > 1)
/* With large pages KMALLOC_MAX_SIZE is more than a guest has. */
#define LARGEST		min_t(size_t, KMALLOC_MAX_SIZE, SZ_8M)

#define GFP_QUIET	(GFP_KERNEL | __GFP_NOWARN)

/* The heap named "test". It lasts until the next call, drop_heap() or the end of a case. */
struct gok_heap *new_heap(size_t limit, size_t reserve, unsigned int flags);
/* One with no room outside its reserve, whose frames lie in a row and stay ours. */
struct gok_heap *new_reserve(size_t reserve);
size_t drop_heap(void);
extern struct gok_heap *test_heap;

/* Seeded alike at the start of each case. */
u32 random_below(u32 bound);

/* Run @fn on every CPU at once, each with a seeded generator of its own. */
void on_all_cpus(void (*fn)(struct rnd_state *random));

static inline void move_to_cpu(int cpu)
{
	set_cpus_allowed_ptr(current, cpumask_of(cpu));
}

/* Every CPU replaces 64 objects of up to 64 KiB at random, and then they are freed. */
void churn_and_free_all(void);

/* Take every free frame that is easily had, and keep one in @stride until step_unpin(). */
void pin_frames(unsigned int stride);
/* Keep them all, and have whoever else needs one wait rather than kill. */
void exhaust_the_machine(void);
void step_unpin(void);

/* Fewer rounds on a kernel whose checks make each one slow. */
#define ROUNDS(n)	(IS_ENABLED(CONFIG_LOCKDEP) ? (n) / 20 : (n))

static inline struct gok_stats stats_of(struct gok_heap *heap)
{
	struct gok_stats stats;

	gok_heap_stats(heap, &stats);
	return stats;
}

/*
 * The live objects, once background work has brought them down to @goal, or after 20 s. Slots that
 * the scavenger has in hand count as live.
 */
static inline u64 live_after_waiting(struct gok_heap *heap, u64 goal)
{
	int naps;

	for (naps = 0; naps < 1000 && stats_of(heap).live_objects > goal; naps++)
		msleep(20);
	return stats_of(heap).live_objects;
}

/* Keeps the compiler from knowing a value, and so from refusing a misuse. */
#define hidden(value) ({		\
	__auto_type __value = (value);	\
					\
	OPTIMIZER_HIDE_VAR(__value);	\
	__value;			\
})

/* Objects linked through their first word. */
struct chain {
	struct chain *next;
};

static inline bool chain_add(struct chain **head, struct chain *object)
{
	if (object) {
		object->next = *head;
		*head = object;
	}
	return object;
}

void chain_free(struct chain **head);

#endif /* GOK_TEST_H */
