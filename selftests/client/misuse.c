// SPDX-License-Identifier: GPL-2.0
/* Callers' mistakes. Here they are counted; the scripts check what is logged. */
#include <linux/delay.h>
#include <linux/module.h>
#include <linux/timer.h>

#include "test.h"

struct item {
	struct rcu_head rcu;
};

static u64 refusals(void)
{
	return stats_of(test_heap).bad_frees + stats_of(NULL).bad_frees;
}

/* Every call must refuse @p, and leave the heap as it was. */
static void expect_refused(void *p)
{
	struct gok_stats before = stats_of(test_heap);
	struct gok_stack stack = { p, p + SZ_2K };
	u64 count = refusals();

	gokfree(hidden(p));
	gokfree_sensitive(p);
	gokfree_bulk(1, &p);
	gokfree_rcu((struct item *)p, rcu);
	expect(!gokrealloc(p, 10, GFP_KERNEL));
	expect_eq(goksize(p), 0);
	expect_eq(gok_stack_grow(&stack, SZ_1M, GFP_KERNEL), -EINVAL);
	gok_stack_free(&stack);
	expect_eq(refusals() - count, 8);
	expect_eq(stats_of(test_heap).frees, before.frees);
}

static void *any_object(size_t size)
{
	return size < 16 ? gok_heap_alloc_tiny(test_heap, size, GFP_KERNEL) :
			   gok_heap_valloc(test_heap, size, GFP_KERNEL);
}

static void with_every_kind(void (*test)(size_t size))
{
	static const size_t sizes[] = { 3, 48, 20000, 70000, SZ_4M + 1 };
	unsigned int flags, i;

	for (flags = 0; flags <= GOK_HEAP_DEBUG; flags++) {
		for (i = 0; i < ARRAY_SIZE(sizes); i++) {
			move_to_cpu(0);
			new_heap(0, 0, flags);
			test(sizes[i]);
			expect_eq(drop_heap(), 0);
		}
	}
}

static void double_free(size_t size)
{
	void *p = any_object(size), *neighbour = any_object(size);

	gokfree(p);
	expect_refused(p);
	expect_eq(stats_of(test_heap).bad_frees, 8);
	move_to_cpu(cpumask_last(cpu_online_mask));
	expect_refused(p);
	gok_heap_shrink(test_heap);
	expect_refused(p);
	gokfree(neighbour);
	gok_heap_shrink(test_heap);
	expect_refused(p);
}

static void misuse_double_free(void)
{
	with_every_kind(double_free);
}

static void interior(size_t size)
{
	void *p = any_object(size);

	expect_refused(p + 1);
	expect_refused(p + size - 1);
	if (size > 16)
		expect_refused(p + rounddown_pow_of_two(size / 2));
	gokfree(p);
}

static void misuse_interior_pointer(void)
{
	with_every_kind(interior);
}

static void misuse_foreign_and_wild_pointers(void)
{
	void *slab = kmalloc(64, GFP_KERNEL), *mapped = vmalloc(PAGE_SIZE), *p;
	void *foreign[] = { slab, mapped, &slab, (void *)0x1234, LIST_POISON1, ERR_PTR(-ENOMEM) };
	int i;

	new_heap(0, 0, 0);
	for (i = 0; i < ARRAY_SIZE(foreign); i++)
		expect_refused(foreign[i]);
	expect_eq(stats_of(test_heap).bad_frees, 0);
	/* A new heap's first 1280-byte object is in a span of six, with a tail. */
	p = any_object(1280);
	for (i = 1; i <= 3; i++)	/* two free slots, and the tail */
		expect_refused(p + i * 1280);
	gokfree(p);
	kfree(slab);
	vfree(mapped);
}

static void misuse_wrong_kind(void)
{
	struct gok_heap *heap = new_heap(0, 0, 0);
	struct item *item = gok_heap_alloc(heap, SZ_2K, GFP_KERNEL);
	struct gok_stack stack, copy, fake = { item, (void *)item + SZ_2K };
	size_t size;

	for (size = SZ_2K; size <= SZ_64K; size *= 32) {
		expect_eq(gok_stack_alloc(heap, &stack, size, GFP_KERNEL), 0);
		copy = stack;
		gokfree(stack.lo);
		gok_stack_free(&stack);
		gok_stack_free(&copy);
	}
	gok_stack_free(&fake);
	rcu_read_lock();
	gokfree_rcu(item, rcu);
	gokfree_rcu(item, rcu);
	gokfree(item);
	rcu_read_unlock();
	expect_eq(stats_of(heap).bad_frees, 7);
	expect_eq(drop_heap(), 0);
	expect_eq(gok_heap_destroy(heap), 0);
}

static void misuse_bad_pointers_in_a_bulk_free(void)
{
	void *p[4];

	new_heap(0, 0, 0);
	p[0] = any_object(64);
	p[1] = any_object(64);
	p[2] = p[0];
	p[3] = any_object(64);
	gokfree_bulk(ARRAY_SIZE(p), p);
	expect_eq(stats_of(test_heap).bad_frees, 1);

	/* Behind a good pointer, each bad one must be told from the slot that it resembles. */
	p[0] = any_object(64);
	p[3] = any_object(64);
	p[1] = p[3] + 8;
	p[2] = p[3] + 64 * BIT(32);
	gokfree_bulk(3, p);
	p[0] = any_object(64);
	p[1] = p[2];
	gokfree_bulk(2, p);
	expect_eq(goksize(p[3]), 64);
	gokfree(p[3]);
}

static void misuse_writes_after_free_steer_nothing(void)
{
	static u64 *p[200];
	int round, i;

	if (IS_ENABLED(CONFIG_KASAN))
		return skip();
	/* Nothing takes frames from a heap this young, so they stay ours to scribble on. */
	new_heap(0, 0, 0);
	for (round = 0; round < 3; round++) {
		for (i = 0; i < ARRAY_SIZE(p); i++) {
			p[i] = any_object(64);
			*p[i] = i;
		}
		for (i = 0; i < ARRAY_SIZE(p); i++)
			expect(gokalloc_owns(p[i]) && *p[i] == i);
		gokfree_bulk(ARRAY_SIZE(p), (void **)p);
		for (i = 0; i < ARRAY_SIZE(p); i++)
			memset(hidden(p[i]), 0x41, 64);
	}
}

static noinline void *culprit_allocates(void)
{
	return hidden(gok_heap_alloc(test_heap, 100, GFP_KERNEL));
}

static noinline void culprit_frees(void *p)
{
	gokfree(p);
	barrier();	/* no tail call */
}

/* The steps below use the heap that the script has made. */
static void step_double_free(void)
{
	void *p = culprit_allocates();

	culprit_frees(p);
	gokfree(p);
	barrier();	/* no tail call */
}

static void step_bad_pointers(void)
{
	void *p = culprit_allocates();

	culprit_frees(p + 8);
	culprit_frees(&p);
	culprit_frees(p);
	goksize(p);
}

static void step_flood(void)
{
	int i;

	for (i = 0; i < 1000; i++)
		culprit_frees(&i);
}

static void poke(void *p, long offset)
{
	WRITE_ONCE(*(u8 *)hidden(p + offset), 1);
}

static void step_overflow(void)
{
	void *p = culprit_allocates();

	poke(p, 100);
	culprit_frees(p);
}

static void step_underflow(void)
{
	void *p = culprit_allocates();

	poke(p, -1);
	culprit_frees(p);
}

static void step_write_after_free(void)
{
	void *p = culprit_allocates(), *neighbour = culprit_allocates();

	culprit_frees(p);
	poke(p, 5);
	gokfree(neighbour);
	gok_heap_shrink(test_heap);
}

#define DEFINE_NEED(option)			\
static void step_need_##option(void)		\
{						\
	if (!IS_ENABLED(CONFIG_##option))	\
		skip();				\
}

DEFINE_NEED(KASAN)
DEFINE_NEED(LOCKDEP)
DEFINE_NEED(DEBUG_OBJECTS_FREE)

static void step_new_heap(void)
{
	new_heap(0, 0, 0);
}

static void step_free_a_held_lock(void)
{
	struct mutex *lock = gok_heap_alloc(test_heap, sizeof(*lock), GFP_KERNEL);

	mutex_init(lock);
	mutex_lock(lock);
	gokfree(lock);
}

static void never_fires(struct timer_list *timer)
{
}

static void step_free_a_live_timer(void)
{
	size_t size = 24 + sizeof(struct timer_list);
	void *p = any_object(size), *keeps_the_span = any_object(size);
	struct timer_list *timer = p + 24;

	timer_setup(timer, never_fires, 0);
	mod_timer(timer, jiffies + 100 * HZ);
	gokfree(p);
	kasan_disable_current();
	timer_delete_sync(timer);
	kasan_enable_current();
	gokfree(keeps_the_span);
}

/* kmemleak should report only the lost. There are several, since a stale word may hide one. */
static void step_point_at_kmalloc(void)
{
	void **small = culprit_allocates(), **lost = culprit_allocates();
	void **mapped = hidden(gok_heap_valloc(test_heap, SZ_4M + 1, GFP_KERNEL));
	int i;

	for (i = 0; i < 8; i++) {
		small[i] = kmalloc(4000, GFP_KERNEL);
		mapped[i] = kmalloc(8000, GFP_KERNEL);
		WRITE_ONCE(lost[i], kmalloc(2000, GFP_KERNEL));
	}
	gokfree(lost);
}

static void step_need_a_trace_of_kfree(void)
{
	if (!GOK_KFREE_LEAVES_TRACE)
		skip();
}

static noinline void *culprit_makes(size_t size)
{
	void *p = gok_heap_alloc(test_heap, size, GFP_KERNEL);

	return hidden(memset(p, 0x5a, size));
}

static noinline void culprit_hands_over(void *p)
{
	kfree(p);
	barrier();	/* no tail call */
}

/* If a frame had gone back to the kernel, this would get it and write all over it. */
static void reuse_free_frames(void)
{
	struct page *pages[64];
	int i;

	for (i = 0; i < ARRAY_SIZE(pages); i++)
		pages[i] = alloc_page(GFP_KERNEL | __GFP_ZERO);
	while (i--)
		__free_page(pages[i]);
}

static void step_give_the_kernel_ten(void)
{
	static const size_t sizes[] = { 24, 200, 4096, 9000, 70000 };
	void *p[4];
	int i, j;

	new_heap(0, 0, 0);
	for (i = 0; i < ARRAY_SIZE(sizes); i++) {
		for (j = 0; j < ARRAY_SIZE(p); j++)
			p[j] = culprit_makes(sizes[i]);
		culprit_hands_over(p[0]);
		culprit_hands_over(p[2]);
		reuse_free_frames();
		for (j = 1; j < ARRAY_SIZE(p); j += 2) {
			expect(!memchr_inv(p[j], 0x5a, sizes[i]));
			gokfree(p[j]);
		}
	}
}

/* The kernel holds a batch for up to 5 s. */
static void wait_for_kfree_rcu(void)
{
	if (__is_defined(GOK_HAVE_KVFREE_RCU_BARRIER))
		gok_kernel_kfree_rcu_barrier();
	else
		ssleep(6);
	rcu_barrier();
}

/* The kernel has unmapped @lost, and may offer its addresses for any new mapping. */
static void use_the_addresses_of(void *lost)
{
	u64 bad_frees = stats_of(test_heap).bad_frees;
	void *p;

	vm_unmap_aliases();
	p = gok_heap_valloc(test_heap, SZ_4M + 1, GFP_KERNEL);
	if (expect(p && abs(p - lost) > SZ_4M))
		memset(p, 0, SZ_4M + 1);
	gokfree(p);
	gokfree(lost);
	expect_eq(stats_of(test_heap).bad_frees, bad_frees + 1);
}

static void step_give_the_kernel_the_rest(void)
{
	struct chain *blocks = NULL;
	void *neighbour, *mapped;
	struct item *item;

	new_heap(0, 0, 0);
	item = culprit_makes(64);
	neighbour = culprit_makes(64);
	if (KMALLOC_MAX_SIZE > SZ_4M)
		pin_frames(SZ_1M / PAGE_SIZE);
	/* The watermarks may have kept a whole block from being pinned. */
	do {
		mapped = gok_heap_valloc(test_heap, SZ_4M + 1, GFP_KERNEL);
	} while (!is_vmalloc_addr(mapped) && chain_add(&blocks, mapped));
	chain_free(&blocks);
	step_unpin();
	expect(is_vmalloc_addr(mapped));
	kfree_rcu(item, rcu);
	vfree(mapped);
	wait_for_kfree_rcu();
	reuse_free_frames();
	expect(!memchr_inv(neighbour, 0x5a, 64));
	gokfree(neighbour);
	use_the_addresses_of(mapped);
}

/* Every other object must still be ours to free. */
static void step_give_kfree_rcu_the_second_of_each_page(void)
{
	static struct item *items[128];
	int i, given = 0;

	new_heap(0, 0, 0);
	for (i = 0; i < ARRAY_SIZE(items); i++)
		items[i] = culprit_makes(512);
	for (i = 0; i < ARRAY_SIZE(items); i++) {
		if (offset_in_page(items[i]) != 512)
			continue;
		kfree_rcu(items[i], rcu);
		items[i] = NULL;
		given++;
	}
	wait_for_kfree_rcu();
	for (i = 0; i < ARRAY_SIZE(items); i++)
		gokfree(items[i]);
	expect(given);
	expect_eq(live_after_waiting(test_heap, given), given);
}

static int refuse(struct notifier_block *block, unsigned long state, void *mod)
{
	return notifier_from_errno(state == MODULE_STATE_COMING ? -EPERM : 0);
}

static struct notifier_block refuser = { .notifier_call = refuse, .priority = -100 };

static void step_refuse_modules(void)
{
	expect(!register_module_notifier(&refuser));
}

static void step_allow_modules(void)
{
	unregister_module_notifier(&refuser);
}

const struct test_case misuse_cases[] = {
	CASE(misuse_double_free), CASE(misuse_interior_pointer),
	CASE(misuse_foreign_and_wild_pointers), CASE(misuse_wrong_kind),
	CASE(misuse_bad_pointers_in_a_bulk_free), CASE(misuse_writes_after_free_steer_nothing),
	CASE(step_new_heap), CASE(step_double_free), CASE(step_bad_pointers), CASE(step_flood),
	CASE(step_overflow), CASE(step_underflow), CASE(step_write_after_free),
	CASE(step_free_a_held_lock), CASE(step_free_a_live_timer), CASE(step_point_at_kmalloc),
	CASE(step_need_KASAN), CASE(step_need_LOCKDEP), CASE(step_need_DEBUG_OBJECTS_FREE),
	CASE(step_need_a_trace_of_kfree), CASE(step_give_the_kernel_ten),
	CASE(step_give_the_kernel_the_rest),
	CASE(step_give_kfree_rcu_the_second_of_each_page), CASE(step_refuse_modules),
	CASE(step_allow_modules),
	{}
};
