// SPDX-License-Identifier: GPL-2.0
/*
 * The interrupt sweep. Under QEMU's -icount a nanosecond is an instruction, so a
 * timer can be aimed at any one of them. For each call below, from each state of
 * the caches, the sweep builds a new heap, has an interrupt use that heap at the
 * call's first instruction, and checks everything. Then it aims at the second.
 */
#include <linux/hash.h>
#include <linux/module.h>

#include <asm/apic.h>
#include <asm/irq_regs.h>

#include "../../gokalloc/base/compat.h"	/* for hrtimer_setup() */
#include "heap_file.h"

static char *only = "";
module_param(only, charp, 0);
MODULE_PARM_DESC(only, "Sweep only the scenes whose names contain this");
static bool everything;
module_param(everything, bool, 0);
MODULE_PARM_DESC(everything, "Sweep the long scenes too");

#define GFP		(GFP_ATOMIC | __GFP_NOWARN)
#define SMALL		1024
#define LARGE		40000
#define TINY		3
/* Instructions from the timer's start to its interrupt. No call is longer. */
#define FUSE		48000
#define APIC_TICK	16
/* The way from the interrupt to its handler varies by less than this. */
#define JITTER		48
#define STRIDE		16
#define MAX_OBJECTS	400
#define BURST		5
#define RULER		48

struct pile {
	unsigned int count;
	u8 *objects[MAX_OBJECTS];
};

/* What the call works on, what the interrupt works on, and what only stands by. */
static struct pile mine, its, others;
static struct gok_heap *heap;
static size_t size, limit;
static bool broken;

/* Each byte of an object tells its address, so that no two can share one unnoticed. */
static void keep(struct pile *pile, u8 *p)
{
	if (!p)
		return;
	memset(p, (unsigned long)p / size, min(size, 64UL));
	pile->objects[pile->count++] = p;
}

static void *take(struct pile *pile)
{
	u8 *p = pile->count ? pile->objects[--pile->count] : NULL;

	broken |= p && memchr_inv(p, (u8)((unsigned long)p / size), min(size, 64UL));
	return p;
}

static void *get(void)
{
	return size == TINY ? gok_heap_alloc_tiny(heap, size, GFP) :
			      gok_heap_alloc(heap, size, GFP);
}

static void fill(struct pile *pile, unsigned int n)
{
	while (n--)
		keep(pile, get());
}

static void empty(struct pile *pile)
{
	while (pile->count)
		gokfree(take(pile));
}

/* The states that a call can find the heap in. Each leaves the task on CPU 0. */
static void cold(void)
{
}

/* The bin is empty, and the span has free slots. */
static void lone(void)
{
	fill(&mine, 1);
	fill(&its, 1);
	gok_heap_shrink(heap);
}

static void warm(void)
{
	int round;

	for (round = 0; round < 3; round++) {
		fill(&mine, 2 * BURST);
		empty(&mine);
	}
	fill(&mine, 2);
	fill(&its, 2);
}

/* The bin is as full as a small limit lets it be. */
static void brimming(void)
{
	fill(&its, 2);
	fill(&mine, 2);
	fill(&others, 12);
	gok_heap_shrink(heap);
	while (others.count > 8)
		gokfree(take(&others));
}

/* CPU 1 made the objects. It has a surplus of free slots, and ours is the next span to steal. */
static void foreign(void)
{
	static struct pile made;
	unsigned int i;

	set_cpus_allowed_ptr(current, cpumask_of(1));
	fill(&made, 96);
	for (i = 0; made.count; i++) {
		if (i < 8 ? i % 2 : i % 4)
			gokfree(take(&made));
		else
			keep(!i ? &mine : i < 8 ? &its : &others, take(&made));
	}
	gok_heap_shrink(heap);
	set_cpus_allowed_ptr(current, cpumask_of(0));
}

/* This CPU has used the heap, but for another class. */
static void foreign_cool(void)
{
	foreign();
	gokfree(gok_heap_alloc(heap, 64, GFP));
}

static void foreign_warm(void)
{
	foreign();
	gokfree(take(&others));
}

static void refilled(void)
{
	int i;

	warm();
	for (i = 0; i < 2 * BURST; i++)
		gokfree(gok_heap_alloc_nolock(heap, size, 0));
}

static void rcu_warm(void)
{
	warm();
	__gokfree_rcu(take(&mine), 0);
}

/* Nothing is left outside the reserve. */
static void overflowing(void)
{
	while (others.count < 16)
		keep(&others, gok_heap_alloc(heap, size, GFP));
	fill(&mine, 1);
	fill(&its, 1);
}

/* The calls. Their arguments are fetched, and their results kept, outside the sweep. */
static void *argument[2], *result;

static void alloc(void)
{
	result = get();
}

static void free_one(void)
{
	gokfree(argument[0]);
}

static void alloc_nolock(void)
{
	result = gok_heap_alloc_nolock(heap, size, 0);
}

static void free_nolock(void)
{
	gokfree_nolock(argument[0]);
}

static void free_two(void)
{
	gokfree_bulk(2, argument);
}

static void free_rcu(void)
{
	__gokfree_rcu(argument[0], 0);
}

static void grow(void)
{
	void *p = gokrealloc(argument[0], size + size / 8, GFP);

	gokfree(p ?: argument[0]);
}

static void grow_twice(void)
{
	gokfree(gok_heap_alloc(heap, size + size / 8, GFP));
	gokfree(gok_heap_alloc(heap, size + size / 8, GFP));
}

static void realloc_warm(void)
{
	warm();
	grow_twice();
}

/* A call that cannot be met has the heap empty all that it can reach. */
static void reclaim(void)
{
	broken |= !!gok_heap_valloc(heap, limit - PAGE_SIZE, GFP);
}

static void ruler(void)
{
	asm volatile(".rept " __stringify(RULER) "; nop; .endr");
}

static void irq_allocates(void)
{
	fill(&its, BURST);
}

static void irq_frees(void)
{
	empty(&its);
}

/* It does as an NMI would. The work that it defers comes right behind it. */
static void irq_takes_no_lock(void)
{
	int i;

	while (its.count)
		gokfree_nolock(take(&its));
	for (i = 0; i < BURST; i++)
		keep(&its, gok_heap_alloc_nolock(heap, size, 0));
}

static const struct intruder {
	const char *name;
	void (*run)(void);
} intruders[] = {
	{ "allocates", irq_allocates }, { "frees", irq_frees }, { "reclaims", reclaim },
	{ "takes no lock", irq_takes_no_lock },
};

#define FAR		{ .limit = SZ_256M }
#define TIGHT		{ .limit = SZ_256K }
#define RESERVED	{ .limit = SZ_512K, .reserve = SZ_512K }

static const struct scene {
	const char *name;
	struct gok_heap_opts opts;
	size_t size;
	void (*prepare)(void);
	void (*call)(void);
	unsigned int arguments;
	bool is_long;
} scenes[] = {
	{ "alloc-warm", FAR, SMALL, warm, alloc },
	{ "alloc-warm-tight", TIGHT, SMALL, warm, alloc },
	{ "free-warm", FAR, SMALL, warm, free_one, 1 },
	{ "free-warm-tight", TIGHT, SMALL, warm, free_one, 1 },
	{ "free-foreign-warm", FAR, SMALL, foreign_warm, free_one, 1 },
	{ "tiny-alloc-warm", FAR, TINY, warm, alloc },
	{ "tiny-free-warm", FAR, TINY, warm, free_one, 1 },
	{ "bulk-free-warm", FAR, SMALL, warm, free_two, 2 },
	{ "free-foreign-cool", FAR, SMALL, foreign_cool, free_one, 1 },
	{ "nolock-alloc", FAR, SMALL, refilled, alloc_nolock },
	{ "nolock-free", FAR, SMALL, refilled, free_nolock, 1 },

	{ "free-foreign-cold", FAR, SMALL, foreign, free_one, 1, true },
	{ "rcu-free-warm", FAR, SMALL, rcu_warm, free_rcu, 1, true },
	{ "rcu-free-cold", FAR, SMALL, lone, free_rcu, 1, true },
	{ "realloc-warm", FAR, SMALL, realloc_warm, grow, 1, true },
	{ "large-alloc-warm", FAR, LARGE, warm, alloc, 0, true },
	{ "large-free-warm", FAR, LARGE, warm, free_one, 1, true },
	{ "large-alloc-cold", FAR, LARGE, cold, alloc, 0, true },
	{ "large-free-cold", FAR, LARGE, lone, free_one, 1, true },
	{ "alloc-cold", FAR, SMALL, cold, alloc, 0, true },
	{ "alloc-refill", FAR, SMALL, lone, alloc, 0, true },
	{ "alloc-steal", FAR, SMALL, foreign, alloc, 0, true },
	{ "free-cold", FAR, SMALL, lone, free_one, 1, true },
	{ "free-flush", TIGHT, SZ_4K, brimming, free_one, 1, true },
	{ "tiny-alloc-cold", FAR, TINY, lone, alloc, 0, true },
	{ "tiny-free-cold", FAR, TINY, lone, free_one, 1, true },
	{ "reserve-alloc", RESERVED, SZ_4K, overflowing, alloc, 0, true },
	{ "reserve-free", RESERVED, SZ_4K, overflowing, free_one, 1, true },
	{ "reclaiming", TIGHT, SMALL, warm, reclaim, 0, true },
};

static struct hrtimer timer;
static const struct intruder *intruder;
static enum { BEFORE, DURING, AFTER, NOT_YET } phase, struck;
static unsigned long struck_at;
static u64 lit, burnt;	/* when the fuse was lit, and for how long it burnt */

static enum hrtimer_restart strike(struct hrtimer *unused)
{
	burnt = rdtsc() - lit;
	struck_at = instruction_pointer(get_irq_regs());
	if (intruder && phase == DURING)
		intruder->run();
	WRITE_ONCE(struck, phase);
	return HRTIMER_NORESTART;
}

/* Take @n instructions, and a constant number more. */
static __always_inline void dawdle(unsigned long n)
{
	asm volatile("shr $1, %0; jnc 1f; nop; 1: sub $1, %0; jnc 1b" : "+r"(n));
}

/*
 * The larger @aim is, the later in @call the interrupt comes. The kernel's rounding
 * would move it by a tick of the APIC's timer, so we set that timer again ourselves.
 */
static noinline void shoot(void (*call)(void), unsigned long aim)
{
	phase = BEFORE;
	struck = NOT_YET;
	local_irq_disable();
	hrtimer_start(&timer, FUSE - 1000, HRTIMER_MODE_REL_PINNED_HARD);
	native_apic_mem_write(APIC_TMICT, FUSE / APIC_TICK);
	lit = rdtsc();
	local_irq_enable();
	dawdle(FUSE - aim);
	WRITE_ONCE(phase, DURING);
	call();
	WRITE_ONCE(phase, AFTER);
	while (READ_ONCE(struck) == NOT_YET)
		barrier();
}

static bool play(const struct scene *scene, unsigned long aim)
{
	struct gok_stats stats;
	unsigned int live, i;

	heap = gok_heap_create("sweep", &scene->opts);
	if (IS_ERR(heap))
		return false;
	size = scene->size;
	limit = scene->opts.limit;
	broken = false;
	result = NULL;
	scene->prepare();
	for (i = 0; i < scene->arguments; i++)
		argument[i] = take(&mine);

	shoot(scene->call, aim);

	/* No scene comes near enough to its limit for a NULL. */
	broken |= scene->call == alloc && !result;
	keep(&mine, result);
	if (scene->call == free_rcu)
		rcu_barrier();
	live = mine.count + its.count + others.count;
	gok_heap_stats(heap, &stats);
	/* A worker finishes the frees that were deferred. */
	for (i = 0; i < HZ && stats.live_objects > live; i++) {
		schedule_timeout_uninterruptible(1);
		gok_heap_stats(heap, &stats);
	}
	broken |= stats.bad_frees || stats.live_objects != live;
	broken |= !heap_is_sound("sweep", __fput_sync);
	/* A slot that was cached twice would now come out twice. */
	fill(&others, BURST);
	empty(&mine);
	empty(&its);
	empty(&others);
	gok_heap_stats(heap, &stats);
	return !(gok_heap_destroy(heap) | stats.bad_frees | broken);
}

static unsigned long first_aim;
static u64 on_time = U64_MAX;

/* Find the aim at which a call begins, and see that no instruction is stepped over. */
static bool calibrate(void)
{
	DECLARE_BITMAP(hit, RULER + 32) = {};
	unsigned long aim, offset;

	for (aim = 0; aim < FUSE / 32; aim++) {
		shoot(ruler, aim);
		offset = struck_at - (unsigned long)ruler;
		if (offset < RULER + 32 && burnt >= FUSE) {
			first_aim = first_aim ?: aim;
			__set_bit(offset, hit);
			on_time = min(on_time, burnt);
		}
	}
	first_aim -= min(first_aim, 8UL);
	return bitmap_weight(hit, RULER + 32) >= RULER;
}

/*
 * The aim after @aim. Two kinds of stretch are not worth a shot at each step: one
 * with interrupts off, and a loop whose instructions have all been hit several times.
 */
static struct {
	long late;
	unsigned int stale;	/* shots in a row at instructions that are well known */
	u8 hits[SZ_64K];
} course;

static unsigned long next_aim(unsigned long aim)
{
	u8 *hits = &course.hits[hash_long(struck_at, 16)];
	long late = burnt - on_time, was_late = course.late;
	bool striding = course.stale > 2 * STRIDE;

	/* The tick can also make the timer early or late, so we look twice before we skip. */
	course.late = was_late > JITTER ? 0 : late;
	if (abs(late) > JITTER)
		return was_late > JITTER && late > 0 ? aim + 1 + min(late, was_late) - JITTER : aim;

	course.stale = *hits >= 4 && struck == DURING ? course.stale + 1 : 0;
	*hits += *hits < 4;
	if (striding && !course.stale)
		return aim - STRIDE + 1;
	return aim + (course.stale > 2 * STRIDE ? STRIDE : 1);
}

static void sweep(const struct scene *scene)
{
	unsigned long aim, shots = 0, past = 0;

	memset(&course, 0, sizeof(course));
	/* One overshoot may be a shorter way through the page allocator. */
	for (aim = first_aim; past < 4; aim = next_aim(aim)) {
		if (aim >= FUSE || !play(scene, aim)) {
			pr_err("gok_sweep: not ok %s, as an interrupt %s at %pS, after %lu of %d\n",
			       scene->name, intruder->name, (void *)struck_at, aim, FUSE);
			return;
		}
		shots += struck == DURING;
		past = struck == AFTER ? past + 1 : 0;
		cond_resched();
	}
	pr_info("gok_sweep: %sok %s, as an interrupt %s at %lu places\n", shots ? "" : "not ",
		scene->name, intruder->name, shots);
}

static int __init sweep_init(void)
{
	const struct scene *scene;
	bool aimed;

	if (!cpu_online(1))
		return -EOPNOTSUPP;
	set_cpus_allowed_ptr(current, cpumask_of(0));
	hrtimer_setup(&timer, strike, CLOCK_MONOTONIC, HRTIMER_MODE_REL_PINNED_HARD);
	aimed = calibrate();
	pr_info("gok_sweep: %sok the timer hits each instruction\n", aimed ? "" : "not ");
	for (scene = scenes; aimed && scene < scenes + ARRAY_SIZE(scenes); scene++) {
		if (!strstr(scene->name, only) || (scene->is_long && !everything))
			continue;
		for (intruder = intruders; intruder < intruders + ARRAY_SIZE(intruders); intruder++)
			sweep(scene);
	}
	hrtimer_cancel(&timer);
	return 0;
}
module_init(sweep_init);

static void __exit sweep_exit(void)
{
}
module_exit(sweep_exit);

MODULE_DESCRIPTION("Interrupts gokalloc at each instruction of its calls");
MODULE_LICENSE("GPL");
