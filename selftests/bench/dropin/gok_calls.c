// SPDX-License-Identifier: GPL-2.0
/*
 * Calls that real modules make, in plain kmalloc code. It is built as it is and as
 * a drop-in. Loading it logs what each costs the whole guest, which has one CPU.
 */
#include <linux/delay.h>
#include <linux/module.h>
#include <linux/slab.h>

#include "../busy.h"

#define OPS	40000

struct item {
	struct rcu_head rcu;
	long payload[5];
};

static struct kmem_cache *cache;
static void *object, *no_object;
static bool failed;

static __always_inline void *checked(void *p)
{
	failed |= !p;
	return p;
}

static noinline void nothing(void)
{
	barrier();	/* or the call would go */
}

static noinline void realloc_null(void)
{
	kfree(checked(krealloc(NULL, 56, GFP_KERNEL)));
}

static noinline void realloc_grow(void)
{
	kfree(checked(krealloc(kmalloc(56, GFP_KERNEL), 112, GFP_KERNEL)));
}

static noinline void passed_on(void)
{
	kfree(checked(kmalloc(56, GFP_KERNEL_ACCOUNT)));
}

static noinline void on_node(void)
{
	kmem_cache_free(cache, checked(kmem_cache_alloc_node(cache, GFP_KERNEL, 0)));
}

static noinline void size(void)
{
	failed |= !ksize(object);
}

static noinline void free_null(void)
{
	kfree(READ_ONCE(no_object));
}

static noinline void vfree_null(void)
{
	kvfree(READ_ONCE(no_object));
}

static noinline void rcu(void)
{
	struct item *item = checked(kmalloc(sizeof(*item), GFP_KERNEL));

	kfree_rcu(item, rcu);
}

/* The kernel's kfree_rcu() holds a batch for up to 5 s, so every call gets that long. */
static u64 cost(void (*call)(void))
{
	u64 start = busy_ns();
	int i;

	for (i = 0; i < OPS; i++) {
		call();
		if (!(i % 1024))
			cond_resched();
	}
	if (call == rcu || call == nothing)
		ssleep(8);
	return busy_ns() - start;
}

/* The quietest of four rounds. The first is also the coldest. */
static u64 least_cost(void (*call)(void))
{
	u64 least = U64_MAX;
	int round;

	for (round = 0; round < 4; round++)
		least = min_t(u64, least, cost(call));
	return least;
}

static void measure(const char *name, void (*call)(void))
{
	u64 spent = least_cost(call) - (call == rcu ? least_cost(nothing) : 0);

	pr_info("gok_calls: %s %llu\n", name, spent / OPS);
}

static int __init calls_init(void)
{
	measure("krealloc(NULL,56)", realloc_null);
	measure("krealloc(56->112)", realloc_grow);
	measure("passed-on", passed_on);
	measure("kfree_rcu", rcu);
	cache = checked(KMEM_CACHE(item, 0));
	object = checked(kmalloc(56, GFP_KERNEL));
	if (!failed) {
		measure("cache_alloc_node(0)", on_node);
		measure("ksize", size);
	}
	kfree(object);
	kmem_cache_destroy(cache);
	measure("kfree(NULL)", free_null);
	measure("kvfree(NULL)", vfree_null);
	return failed ? -ENOMEM : 0;
}
module_init(calls_init);

static void __exit calls_exit(void)
{
}
module_exit(calls_exit);

MODULE_DESCRIPTION("The cost of kmalloc's other calls, with and without gokalloc");
MODULE_LICENSE("GPL");
