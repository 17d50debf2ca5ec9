// SPDX-License-Identifier: GPL-2.0
/* Work for guard.sh, in the heap that the script has made. Each mistake here is harmless. */
#include <linux/delay.h>
#include <linux/kthread.h>
#include <linux/module.h>

#include "test.h"

enum kind { PLAIN, ATOMIC, BULK, CACHED, TYPED, STACK, LARGE, TINY };

static unsigned int count, kind;
module_param(count, uint, 0600);
module_param(kind, uint, 0600);

struct pair {
	struct pair *next;
	long number;
};

GOK_DEFINE_TYPE(guarded_type, struct pair, next);

static struct chain *held;

static noinline u8 *victim_is_made(void)
{
	return hidden(gok_heap_alloc(test_heap, 100, GFP_KERNEL | __GFP_NOFAIL));
}

static noinline void victim_is_freed(void *p)
{
	gokfree(p);
	barrier();	/* no tail call */
}

/* The slot of an ordinary object of this size has bytes to spare. */
static void step_write_past_each(void)
{
	unsigned int i;
	u8 *p;

	for (i = 0; i < count; i++) {
		p = victim_is_made();
		WRITE_ONCE(p[100], 1);
		victim_is_freed(p);
	}
}

static void step_write_into_each_after_its_free(void)
{
	unsigned int i;
	u8 *p;

	/* It keeps the ordinary slots ours. */
	chain_add(&held, (void *)victim_is_made());
	for (i = 0; i < count; i++) {
		p = victim_is_made();
		victim_is_freed(p);
		WRITE_ONCE(p[7], 1);
	}
}

static void step_write_past_a_live_one(void)
{
	u8 *p = victim_is_made();

	chain_add(&held, (void *)p);
	WRITE_ONCE(p[100], 1);
}

static void *make(struct gok_kmem_cache *cache, size_t size)
{
	switch (kind) {
	case CACHED:
		return gok_kmem_cache_alloc(cache, GFP_KERNEL | __GFP_ZERO);
	case TYPED:
		return gok_heap_new(test_heap, &guarded_type, size / sizeof(struct pair),
				    GFP_KERNEL);
	case TINY:
		return gok_heap_alloc_tiny(test_heap, size, GFP_KERNEL | __GFP_ZERO);
	default:
		return gok_heap_zalloc(test_heap, size, kind == ATOMIC ? GFP_ATOMIC : GFP_KERNEL);
	}
}

/* Guarded or not, an object is zeroed, aligned and as large as it was asked to be. */
static void use(void *p, size_t size)
{
	if (!expect(p))
		return;
	expect(!memchr_inv(p, 0, size));
	expect(IS_ALIGNED((unsigned long)p, kind == CACHED || kind == TYPED ? 8 :
					    min(size & -size, PAGE_SIZE)));
	memset(p, 0x11, size);
}

/* Bulk calls have no heap but the default one. */
static void step_use_each_of_a_kind(void)
{
	struct gok_kmem_cache *cache = gok_kmem_cache_create(test_heap, "guard", 96, 0, 0, NULL);
	size_t size = kind == LARGE ? 40000 : kind == TINY ? 6 : 96;
	struct gok_stack stack;
	unsigned int i;
	void *p;

	for (i = 0; i < count && expect(!IS_ERR(cache)); i++, cond_resched()) {
		if (kind == STACK) {
			expect(!gok_stack_alloc(test_heap, &stack, SZ_2K, GFP_KERNEL | __GFP_ZERO));
			use(stack.lo, SZ_2K);
			gok_stack_free(&stack);
			continue;
		}
		if (kind == BULK)
			expect(gokalloc_bulk(size, GFP_KERNEL | __GFP_ZERO, 1, &p));
		else
			p = make(cache, size);
		use(p, size);
		expect_le(size, goksize(p));
		gokfree(p);
	}
	expect_eq(gok_kmem_cache_destroy(cache), 0);
}

/* So many live objects of mixed sizes, which are replaced until a million have been made. */
static void step_churn_a_mix(void)
{
	void **all = vzalloc(count * sizeof(*all));
	unsigned int i, at;

	for (i = 0; i < ROUNDS(1000000) && expect(all); i++, cond_resched()) {
		at = i < count ? i : random_below(count);
		gokfree(all[at]);
		all[at] = gok_heap_alloc(test_heap, 8 + random_below(16 << random_below(10)),
					 GFP_KERNEL | __GFP_NOFAIL);
	}
	for (i = 0; i < count && all; i++)
		chain_add(&held, all[i]);
	vfree(all);
}

/* As with krealloc(), an object can shrink when there is no memory at all. */
static void step_shrink_each_in_a_full_heap(void)
{
	struct chain *object, *rest = NULL;
	unsigned int i;

	for (i = 0; i < 200; i++)
		chain_add(&rest, (void *)victim_is_made());
	expect_eq(gok_heap_set_limit(test_heap, 1), 0);
	while ((object = rest)) {
		rest = object->next;
		expect(chain_add(&held, gokrealloc(object, 20, GFP_ATOMIC | __GFP_NOWARN)));
	}
}

/* A module that counts on that would otherwise break once in thousands of calls. */
static void step_resize_each_in_place(void)
{
	unsigned int i;
	void *p, *q;

	for (i = 0; i < 200; i++) {
		p = victim_is_made();
		q = gokrealloc(p, 99, GFP_KERNEL);
		expect(q == p);
		gokfree(q);
		p = gok_heap_new(test_heap, &guarded_type, 17, GFP_KERNEL);
		expect(gokrealloc(p, 18 * sizeof(struct pair), GFP_KERNEL) == p);
		gokfree(p);
	}
}

static void step_free_what_is_held(void)
{
	chain_free(&held);
	/* A slot counts as live while the scavenger is taking it out of the quarantine. */
	expect_eq(live_after_waiting(test_heap, 0), 0);
}

static void step_dump_objects(void)
{
	u8 *live = victim_is_made(), *freed = victim_is_made();

	victim_is_freed(freed);
	expect(gok_dump_obj(live + 8));
	expect(gok_dump_obj(live + 102));
	expect(gok_dump_obj(freed + 24));
	gokfree(live);
}

static void step_dump_what_is_not_ours(void)
{
	void *slab = kmalloc(64, GFP_KERNEL);
	void *foreign[] = { NULL, ZERO_SIZE_PTR, slab, &slab, LIST_POISON1, (void *)-1 };
	unsigned int i;

	for (i = 0; i < ARRAY_SIZE(foreign); i++)
		expect(!gok_dump_obj(foreign[i]));
	kfree(slab);
}

static DECLARE_COMPLETION(crashing);

/* The store faults with both of its operands in registers. */
static int crash(void *unused)
{
	u8 *freed = victim_is_made();

	victim_is_freed(freed);
	complete(&crashing);
	WRITE_ONCE(*(u8 **)hidden(16L), freed + 24);
	return 0;
}

static void step_oops_with_a_freed_object(void)
{
	struct task_struct *task = kthread_create(crash, NULL, "gok_crash");

	if (!expect(!IS_ERR(task)))
		return;
	get_task_struct(task);
	wake_up_process(task);
	wait_for_completion(&crashing);
	kthread_stop(task);
	put_task_struct(task);
}

const struct test_case guard_cases[] = {
	CASE(step_write_past_each), CASE(step_write_into_each_after_its_free),
	CASE(step_write_past_a_live_one), CASE(step_use_each_of_a_kind), CASE(step_churn_a_mix),
	CASE(step_shrink_each_in_a_full_heap), CASE(step_free_what_is_held),
	CASE(step_dump_objects), CASE(step_dump_what_is_not_ours),
	CASE(step_resize_each_in_place), CASE(step_oops_with_a_freed_object), {}
};
