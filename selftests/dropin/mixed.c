// SPDX-License-Identifier: GPL-2.0
/*
 * The property itself: it does not matter whose calls an object is given to. Every CPU, and a
 * timer, make objects of random sizes and kinds in one table. They resize, measure and free them
 * by the module's calls or the kernel's, at random, and check every byte each time.
 */
#include <linux/module.h>
#include <linux/prandom.h>
#include <linux/workqueue.h>

#include "../../gokalloc/base/compat.h"
#include "cases.h"

static unsigned int seed = 1, operations = 40000;
module_param(seed, uint, 0644);
module_param(operations, uint, 0644);

#define LEAST_IN_INTERRUPTS	200
#define TICK_NS			(IS_ENABLED(CONFIG_LOCKDEP) ? 5000000 : 500000)
#define STAMP			0x1d

enum kind { PLAIN_CACHE, BUILT_CACHE, TYPESAFE_CACHE, LARGE_CACHE, NR_CACHES, KMALLOC, KVMALLOC };

static const unsigned int cache_sizes[NR_CACHES] = { 72, 200, 96, 9000 };
static struct kmem_cache *caches[NR_CACHES];

static struct entry {
	atomic_t busy;
	enum kind kind;
	u8 *p, byte;
	size_t size;
} table[2048];

struct actor {
	struct rnd_state random;
	gfp_t gfp;
	struct work_struct work;
};

static atomic_t in_tasks, in_interrupts;

static u32 below(struct actor *actor, u32 bound)
{
	return prandom_u32_state(&actor->random) % bound;
}

static size_t draw_size(struct actor *actor)
{
	return 1 + below(actor, 16 << below(actor, below(actor, 8) ? 7 : 13));
}

static void construct(void *object)
{
	memset(object, STAMP, cache_sizes[BUILT_CACHE]);
}

static void paint(struct actor *actor, struct entry *entry)
{
	entry->byte = 1 + below(actor, 255);
	memset(entry->p, entry->byte, entry->size);
}

static void make(struct actor *actor, struct entry *entry)
{
	gfp_t zero = below(actor, 2) ? __GFP_ZERO : 0, gfp = actor->gfp | zero;
	enum kind kind = below(actor, 3) ? KMALLOC + below(actor, 2) : below(actor, NR_CACHES);
	size_t size = kind < NR_CACHES ? cache_sizes[kind] : draw_size(actor);
	u8 *p;

	if (kind == BUILT_CACHE)
		p = kmem_cache_alloc(caches[kind], actor->gfp);
	else if (kind < NR_CACHES)
		p = kmem_cache_alloc(caches[kind], gfp);
	else if (kind == KVMALLOC && gfpflags_allow_blocking(gfp))
		p = kvmalloc(size, gfp);
	else if (below(actor, 4))
		p = kmalloc(size, gfp);
	else
		p = kmalloc_node(size, gfp, below(actor, 2) ? first_online_node : numa_mem_id());
	expect(p || !gfpflags_allow_blocking(gfp));
	if (!p)
		return;
	if (kind == BUILT_CACHE || zero)
		expect(!memchr_inv(p, kind == BUILT_CACHE ? STAMP : 0, size));
	entry->kind = kind;
	entry->size = size;
	entry->p = p;
	paint(actor, entry);
}

static void resize(struct actor *actor, struct entry *entry, bool by_kernel)
{
	size_t size = draw_size(actor);
	u8 *p;

	expect((by_kernel ? kernel_ksize : ksize)(entry->p) >= entry->size);
	p = by_kernel ? kernel_krealloc(entry->p, size, actor->gfp) :
			krealloc(entry->p, size, actor->gfp);
	if (!p)
		return;
	expect(!memchr_inv(p, entry->byte, min(size, entry->size)));
	entry->size = size;
	entry->p = p;
	paint(actor, entry);
}

static void free_cached(struct actor *actor, enum kind kind, void *p, bool by_kernel)
{
	if (kind == BUILT_CACHE)
		construct(p);
	if (below(actor, 2))
		(by_kernel ? kernel_cache_free : kmem_cache_free)(caches[kind], p);
	else
		(by_kernel ? kernel_free_bulk : kmem_cache_free_bulk)(caches[kind], 1, &p);
}

static void end(struct actor *actor, struct entry *entry, bool by_kernel)
{
	struct {
		struct rcu_head first, second;
	} *p = (void *)xchg(&entry->p, NULL);
	u32 how = below(actor, 4);

	if (entry->kind < NR_CACHES)
		free_cached(actor, entry->kind, p, by_kernel);
	else if (!how || is_vmalloc_addr(p))
		(by_kernel ? kernel_kvfree : kvfree)(p);
	else if (how == 1)
		(by_kernel ? kernel_kfree_sensitive : kfree_sensitive)(p);
	else if (how == 2 || entry->size < sizeof(*p))
		(by_kernel ? kernel_kfree : kfree)(p);
	else if (by_kernel)
		kernel_kfree_rcu(p, below(actor, 2));
	else
		kfree_rcu(p, second);
}

static void act(struct actor *actor, struct entry *entry, bool ending)
{
	if (atomic_xchg(&entry->busy, 1))
		return;
	if (entry->p)
		expect(!memchr_inv(entry->p, entry->byte, entry->size));
	if (!entry->p && !ending)
		make(actor, entry);
	else if (!ending && entry->kind >= KMALLOC && !is_vmalloc_addr(entry->p) &&
		 !below(actor, 3))
		resize(actor, entry, below(actor, 2));
	else if (entry->p)
		end(actor, entry, below(actor, 2));
	atomic_set_release(&entry->busy, 0);
}

static void act_in_a_task(struct work_struct *work)
{
	struct actor *actor = container_of(work, struct actor, work);

	while (!READ_ONCE(errors) && (atomic_inc_return(&in_tasks) <= operations ||
				      atomic_read(&in_interrupts) < LEAST_IN_INTERRUPTS)) {
		act(actor, &table[below(actor, ARRAY_SIZE(table))], false);
		cond_resched();
	}
}

static struct actor interrupt = { .gfp = GFP_ATOMIC | __GFP_NOWARN };

static enum hrtimer_restart act_in_an_interrupt(struct hrtimer *timer)
{
	act(&interrupt, &table[below(&interrupt, ARRAY_SIZE(table))], false);
	atomic_inc(&in_interrupts);
	hrtimer_forward_now(timer, TICK_NS);
	return HRTIMER_RESTART;
}

static void any_call_is_right_on_any_object(void)
{
	static const char * const names[NR_CACHES] = {
		"gok_plain", "gok_built", "gok_typesafe", "gok_large",
	};
	static struct actor actors[8];
	static struct hrtimer timer;
	unsigned int i, n = min_t(unsigned int, num_online_cpus(), ARRAY_SIZE(actors));

	for (i = 0; i < NR_CACHES; i++)
		caches[i] = kmem_cache_create(names[i], cache_sizes[i], 0,
					      i == TYPESAFE_CACHE ? SLAB_TYPESAFE_BY_RCU : 0,
					      i == BUILT_CACHE ? construct : NULL);
	atomic_set(&in_tasks, 0);
	atomic_set(&in_interrupts, 0);
	prandom_seed_state(&interrupt.random, (u64)seed << 8);
	hrtimer_setup(&timer, act_in_an_interrupt, CLOCK_MONOTONIC, HRTIMER_MODE_REL);
	hrtimer_start(&timer, TICK_NS, HRTIMER_MODE_REL);
	for (i = 0; i < n; i++) {
		prandom_seed_state(&actors[i].random, ((u64)seed << 8) + 1 + i);
		actors[i].gfp = GFP_KERNEL;
		INIT_WORK(&actors[i].work, act_in_a_task);
		queue_work_on(cpumask_nth(i, cpu_online_mask), system_long_wq, &actors[i].work);
	}
	for (i = 0; i < n; i++)
		flush_work(&actors[i].work);
	hrtimer_cancel(&timer);
	for (i = 0; i < ARRAY_SIZE(table); i++)
		act(actors, &table[i], true);
	for (i = 0; i < NR_CACHES; i++)
		kmem_cache_destroy(caches[i]);
}

const struct test_case mixed_cases[] = { CASE(any_call_is_right_on_any_object), {} };
