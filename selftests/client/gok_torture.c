// SPDX-License-Identifier: GPL-2.0
/*
 * Every public call at once, from threads, softirqs, hard interrupts and NMIs. They
 * share a table of objects, each stamped with a pattern of its own, so an
 * overlap or a stray write shows when an object is next touched. Loading the
 * module runs it, and fails if anything was wrong. torture.sh adds CPU hotplug,
 * debugfs readers and reclaim.
 */
#include <linux/gokalloc.h>
#include <linux/kthread.h>
#include <linux/module.h>
#include <linux/prandom.h>
#include <linux/sizes.h>

#include "nmi.h"

#define SLOTS		4096
#define CACHED_SIZE	104
#define BULK		24
#define CHORE_EVERY	20000

static unsigned long ops = 100000, seed = 1;
static unsigned int timer_us = 200;
module_param(ops, ulong, 0);
module_param(seed, ulong, 0);
module_param(timer_us, uint, 0);

struct slot {
	unsigned long busy;
	struct gok_stack stack;	/* if it is one */
	u8 *p;
	size_t size;
	u8 stamp;
};

struct actor {
	struct rnd_state random;
	struct hrtimer timer;
	unsigned long ops;
};

struct thread {
	struct actor self, hard, soft;
	struct completion done;
	unsigned int id;
};

struct vertex {
	struct rcu_head rcu;
	struct vertex *edges[2];
};

GOK_DEFINE_TYPE(vertex_type, struct vertex, edges);

static struct slot *slots;
static struct gok_heap *heaps[4];	/* the default, a limited, a debug and a reserved one */
static const size_t limits[4] = { SIZE_MAX, SZ_4M, SIZE_MAX, SZ_1M };
static struct gok_kmem_cache *cache;
static atomic_t errors;

static u32 below(struct actor *actor, u32 bound)
{
	return prandom_u32_state(&actor->random) % bound;
}

static void check(bool holds, const char *what)
{
	if (!holds && atomic_inc_return(&errors) < 10)
		pr_err("gok_torture: %s\n", what);
}

/* The first and last 128 bytes, and 16 of each page between. */
static bool stamp(u8 *p, size_t size, size_t limit, u8 byte, bool writing)
{
	size_t at = 0, n;

	while (at < limit) {
		n = min_t(size_t, at && size - at > 128 ? 16 : 128, limit - at);
		if (writing)
			memset(p + at, byte, n);
		else if (memchr_inv(p + at, byte, n))
			return false;
		if (at + 128 >= size)
			break;
		at = min(at + PAGE_SIZE, size - 128);
	}
	return true;
}

static void set_slot(struct actor *actor, struct slot *slot, u8 *p, size_t size)
{
	slot->p = p;
	slot->size = size;
	slot->stamp = 1 + below(actor, 255);
	if (p)
		stamp(p, size, size, slot->stamp, true);
}

static size_t random_size(struct actor *actor)
{
	u32 odds = below(actor, 100000);

	return 1 + below(actor, odds < 2 ? 5 * SZ_1M : odds < 200 ? SZ_256K : odds < 3000 ? SZ_32K :
				8 << below(actor, 8));
}

/*
 * A call that may sleep fails for a small object only if its heap is full. Others
 * may free just after it failed, so that must be seen three times running.
 */
static void check_failure(unsigned int which, size_t size, gfp_t gfp)
{
	struct gok_stats stats;
	int tries;
	void *p;

	if (!gfpflags_allow_blocking(gfp) || size > SZ_32K)
		return;
	check(limits[which] != SIZE_MAX, "a heap with no limit failed a call that may sleep");
	for (tries = 0; tries < 3; tries++) {
		gok_heap_stats(heaps[which], &stats);
		if (stats.held_bytes - stats.idle_bytes / 2 + size + SZ_256K > limits[which])
			return;
		p = gok_heap_alloc(heaps[which], size, gfp);
		if (p)
			return gokfree(p);
	}
	check(false, "a heap failed below its limit");
}

static void allocate(struct actor *actor, struct slot *slot, gfp_t gfp)
{
	unsigned int which = below(actor, 16) ? below(actor, 2) : 2 + below(actor, 2);
	struct gok_heap *heap = heaps[which];
	size_t size = random_size(actor), align = 1;
	u32 choice = below(actor, 64);
	u8 *p;

	if (choice < 4)
		gfp |= __GFP_ZERO;
	if (choice == 4 && !gok_stack_alloc(heap, &slot->stack, size, gfp))
		return set_slot(actor, slot, slot->stack.lo, slot->stack.hi - slot->stack.lo);
	if (choice == 3 || choice > 60) {
		p = gok_heap_alloc_nolock(heap, size, gfp & __GFP_ZERO);
		gfp = 0;
	} else if (choice == 5) {
		align = BIT(below(actor, 15));
		p = gokalloc_aligned(size, align, gfp);
	} else if (choice == 6) {
		p = gokalloc_node(size, gfp, below(actor, nr_online_nodes));
	} else if (choice == 7) {
		size = 6;
		p = gokstrdup("stamp", gfp);
	} else if (choice == 8) {
		size = sizeof(actor->random);
		p = gokmemdup(&actor->random, size, gfp);
	} else if (choice < 12) {
		size = CACHED_SIZE;
		p = gok_kmem_cache_alloc(cache, gfp);
	} else if (choice < 20) {
		p = gok_heap_alloc_tiny(heap, size, gfp);
	} else if (choice < 32) {
		p = heap ? gok_heap_valloc(heap, size, gfp) : gokvalloc(size, gfp);
	} else {
		p = heap ? gok_heap_alloc(heap, size, gfp) : gokalloc(size, gfp);
	}
	if (!p && (choice < 5 || choice > 6))
		check_failure(choice > 6 && choice < 12 ? 0 : which, size, gfp);
	check(IS_ALIGNED((unsigned long)p, align), "misaligned");
	check(!p || choice >= 4 || stamp(p, size, size, 0, false), "not zeroed");
	set_slot(actor, slot, p, size);
}

static void resize(struct actor *actor, struct slot *slot, gfp_t gfp)
{
	size_t size = random_size(actor);
	u8 *p;

	if (slot->stack.lo) {
		if (gok_stack_grow(&slot->stack, min_t(size_t, 2 * slot->size, SZ_128K), gfp))
			return;
		check(stamp(slot->stack.hi - slot->size, slot->size, slot->size, slot->stamp,
			    false),
		      "a stack lost its contents");
		return set_slot(actor, slot, slot->stack.lo, slot->stack.hi - slot->stack.lo);
	}
	check(gokalloc_owns(slot->p) && goksize(slot->p) >= slot->size, "wrong size");
	p = size % 2 ? gokrealloc(slot->p, size, gfp) : gokvrealloc(slot->p, size, gfp);
	if (!p)
		return;
	check(stamp(p, slot->size, min(size, slot->size), slot->stamp, false),
	      "realloc lost contents");
	set_slot(actor, slot, p, size);
}

static void release(struct slot *slot, u32 choice)
{
	if (slot->stack.lo)
		gok_stack_free(&slot->stack);
	else if (choice == 1)
		gokfree_sensitive(slot->p);
	else if (choice == 2 && slot->size >= sizeof(struct vertex) && slot->size < SZ_4K)
		gokfree_rcu((struct vertex *)slot->p, rcu);
	else if (choice == 3 || choice == 4)
		gokfree_nolock(slot->p);
	else
		gokfree(slot->p);
	slot->p = NULL;
}

static void bulk(struct actor *actor, gfp_t gfp)
{
	size_t size = 1 + below(actor, 500), n = 1 + below(actor, BULK), i;
	void *p[BULK];

	if (!gokalloc_bulk(size, gfp, n, p))
		return;
	for (i = 0; i < n; i++)
		stamp(p[i], size, size, i, true);
	for (i = 0; i < n; i++)
		check(stamp(p[i], size, size, i, false), "objects of one batch overlap");
	gokfree_bulk(n, p);
}

static void operate(struct actor *actor, gfp_t gfp)
{
	struct slot *slot = &slots[below(actor, SLOTS)];
	u32 choice = below(actor, 32);

	if (test_and_set_bit_lock(0, &slot->busy))
		return;
	gfp |= __GFP_NOWARN;
	check(!slot->p || stamp(slot->p, slot->size, slot->size, slot->stamp, false),
	      "an object was overwritten");
	if (!slot->p)
		allocate(actor, slot, gfp);
	else if (choice == 0)
		bulk(actor, gfp);
	else if (choice > 28)
		resize(actor, slot, gfp);
	else
		release(slot, choice);
	clear_bit_unlock(0, &slot->busy);
	actor->ops++;
}

static DEFINE_PER_CPU(struct actor, nmi_actors);

/* Now and then it defers hundreds of frees at once. */
static void operate_in_nmi(void)
{
	struct actor *actor = this_cpu_ptr(&nmi_actors);
	int left = below(actor, 500) ? 2 : 300;
	struct slot *slot;
	size_t size;

	for (; left--; actor->ops++) {
		slot = &slots[below(actor, SLOTS)];
		if (test_and_set_bit_lock(0, &slot->busy))
			continue;
		size = random_size(actor);
		if (!slot->p) {
			set_slot(actor, slot, gok_heap_alloc_nolock(heaps[size % 4], size, 0),
				 size);
		} else if (!slot->stack.lo) {
			check(stamp(slot->p, slot->size, slot->size, slot->stamp, false),
			      "an NMI found an object overwritten");
			release(slot, 3);
		}
		clear_bit_unlock(0, &slot->busy);
	}
}

static bool has_nmis;

/* With no NMI to be had, its work is done here, where interrupts are off too. */
static void raise_nmi(struct actor *actor)
{
	unsigned long flags;

	local_irq_save(flags);
	if (has_nmis)
		send_nmi(below(actor, nr_cpu_ids));
	else
		operate_in_nmi();
	local_irq_restore(flags);
}

static enum hrtimer_restart interrupt(struct hrtimer *timer)
{
	struct actor *actor = container_of(timer, struct actor, timer);
	int i;

	for (i = 0; i < 4; i++)
		operate(actor, GFP_ATOMIC);
	raise_nmi(actor);
	hrtimer_set_expires(timer, ktime_add_us(ktime_get(), timer_us + below(actor, timer_us)));
	return HRTIMER_RESTART;
}

/* Make a heap, build a ring and a garbage ring, collect, and destroy it with the first live. */
static void collect_a_private_heap(struct thread *thread)
{
	struct gok_heap_opts opts = { .flags = GOK_HEAP_COLLECTED | below(&thread->self, 2) };
	struct vertex *rings[2] = {}, *vertex;
	long counts[2] = {}, i;
	struct gok_heap *heap;
	char name[24];

	snprintf(name, sizeof(name), "torture-private%u", thread->id);
	heap = gok_heap_create(name, &opts);
	if (IS_ERR(heap))
		return check(PTR_ERR(heap) == -ENOMEM, "no private heap");
	for (i = 0; i < 100; i++) {
		vertex = gok_heap_new(heap, &vertex_type, 1 + below(&thread->self, 40), GFP_KERNEL);
		if (!vertex)
			continue;
		vertex->edges[0] = rings[i % 2];
		if (rings[i % 2])
			rings[i % 2]->edges[1] = vertex;
		rings[i % 2] = vertex;
		counts[i % 2]++;
	}
	check(gok_heap_collect(heap, (void **)rings, 1) == counts[1], "wrong collection");
	check(gok_heap_destroy(heap) == counts[0], "wrong count at destroy");
}

/* Take free memory until reclaim runs, and with it the shrinkers. */
static void squeeze(void)
{
	struct page *page, *next;
	LIST_HEAD(pages);

	while ((page = alloc_pages(GFP_KERNEL | __GFP_NORETRY | __GFP_NOWARN | __GFP_COMP, 6)))
		list_add(&page->lru, &pages);
	list_for_each_entry_safe(page, next, &pages, lru)
		__free_pages(page, 6);
}

static void chore(struct thread *thread)
{
	struct gok_heap *heap = heaps[below(&thread->self, ARRAY_SIZE(heaps))];
	u32 choice = below(&thread->self, 200);
	struct gok_stats stats;

	gok_heap_stats(heap, &stats);
	check(!stats.bad_frees, "a good pointer was refused");
	if (!choice && !thread->id)
		squeeze();
	/* So that the gates are fenced and let go, while every CPU is using them. */
	else if (heap == heaps[1] && choice % 4 != 1)
		gok_heap_set_limit(heap, choice % 2 ? SZ_1G : limits[1]);
	else if (choice % 2)
		gok_heap_shrink(heap);
	else
		collect_a_private_heap(thread);
}

static int torment(void *arg)
{
	static const gfp_t flags[] = { GFP_KERNEL, GFP_KERNEL, GFP_NOFS, GFP_NOWAIT };
	unsigned long every = min_t(unsigned long, CHORE_EVERY, ops / 32 + 1), i;
	struct thread *thread = arg;

	hrtimer_start(&thread->hard.timer, 1000, HRTIMER_MODE_REL);
	hrtimer_start(&thread->soft.timer, 1000, HRTIMER_MODE_REL_SOFT);
	for (i = 1; thread->self.ops < ops / num_possible_cpus() && !atomic_read(&errors); i++) {
		operate(&thread->self, flags[i % ARRAY_SIZE(flags)]);
		if (!(i % every))
			chore(thread);
		if (!(i % 64))
			cond_resched();
	}
	hrtimer_cancel(&thread->hard.timer);
	hrtimer_cancel(&thread->soft.timer);
	kthread_complete_and_exit(&thread->done, 0);
}

static void launch(struct thread *thread, unsigned int id)
{
	thread->id = id;
	init_completion(&thread->done);
	prandom_seed_state(&thread->self.random, seed * 1000003 + 3 * id);
	prandom_seed_state(&thread->hard.random, seed * 1000003 + 3 * id + 1);
	prandom_seed_state(&thread->soft.random, seed * 1000003 + 3 * id + 2);
	hrtimer_setup(&thread->hard.timer, interrupt, CLOCK_MONOTONIC, HRTIMER_MODE_REL);
	hrtimer_setup(&thread->soft.timer, interrupt, CLOCK_MONOTONIC, HRTIMER_MODE_REL_SOFT);
	if (IS_ERR(kthread_run(torment, thread, "gok_torture/%u", id))) {
		check(false, "no thread");
		complete(&thread->done);
	}
}

static void run(struct thread *threads, unsigned int n)
{
	unsigned long in_threads = 0, in_interrupts = 0, in_nmis = 0, i;
	int cpu;

	for_each_possible_cpu(cpu)
		prandom_seed_state(&per_cpu(nmi_actors, cpu).random, seed * 999983 + cpu);
	has_nmis = nmis_start(operate_in_nmi);
	for (i = 0; i < n; i++)
		launch(&threads[i], i);
	for (i = 0; i < n; i++) {
		while (!wait_for_completion_timeout(&threads[i].done, 10 * HZ))
			;
		in_threads += threads[i].self.ops;
		in_interrupts += threads[i].hard.ops + threads[i].soft.ops;
	}
	if (has_nmis)
		nmis_stop();
	for_each_possible_cpu(cpu)
		in_nmis += per_cpu(nmi_actors, cpu).ops;
	for (i = 0; i < SLOTS; i++)
		release(&slots[i], 0);
	rcu_barrier();
	/* This waits for the frees that were put off. */
	for (i = 0; i < ARRAY_SIZE(heaps); i++)
		gok_heap_shrink(heaps[i]);
	check(in_interrupts && in_nmis, "no interrupt ran");
	pr_info("gok_torture: seed %lu: %lu operations in threads, %lu in interrupts, %lu in %s\n",
		seed, in_threads, in_interrupts, in_nmis, has_nmis ? "NMIs" : "place of NMIs");
}

static int __init torture_init(void)
{
	struct thread *threads = kcalloc(num_possible_cpus(), sizeof(*threads), GFP_KERNEL);
	struct gok_stats before, stats;
	int i;

	gok_heap_stats(NULL, &before);
	slots = kvcalloc(SLOTS, sizeof(*slots), GFP_KERNEL);
	heaps[1] = gok_heap_create("torture-limit", &(struct gok_heap_opts){ limits[1] });
	heaps[2] = gok_heap_create("torture-debug",
				   &(struct gok_heap_opts){ .flags = GOK_HEAP_DEBUG });
	heaps[3] =
		gok_heap_create("torture-reserve", &(struct gok_heap_opts){ limits[3], SZ_512K });
	cache = gok_kmem_cache_create(NULL, "torture", CACHED_SIZE, 0, GOK_KMEM_TYPESAFE_BY_RCU,
				      NULL);
	if (threads && slots && !IS_ERR(cache) && !IS_ERR(heaps[1]) && !IS_ERR(heaps[2]) &&
	    !IS_ERR(heaps[3]))
		run(threads, num_possible_cpus());
	else
		check(false, "could not start");
	check(!gok_kmem_cache_destroy(cache), "the cache leaked");

	for (i = 0; i < ARRAY_SIZE(heaps); i++) {
		if (IS_ERR(heaps[i]))
			continue;
		gok_heap_stats(heaps[i], &stats);
		check(stats.live_objects == (i ? 0 : before.live_objects), "objects were left");
		check(stats.bad_frees == (i ? 0 : before.bad_frees), "a good pointer was refused");
		check(!gok_heap_destroy(heaps[i]), "a heap leaked");
	}
	kvfree(slots);
	kfree(threads);
	return atomic_read(&errors) ? -EILSEQ : 0;
}
module_init(torture_init);

static void __exit torture_exit(void)
{
}
module_exit(torture_exit);

MODULE_DESCRIPTION("gokalloc's torture test");
MODULE_LICENSE("GPL");
