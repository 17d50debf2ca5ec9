// SPDX-License-Identifier: GPL-2.0
/* The base tier: metadata pools, the account, and deferred work. */
#include <linux/kthread.h>

#include "fixture.h"

static void frames_follow_their_items(struct kunit *test)
{
	static struct gok_account account = { .limit = 3 * GOK_FRAME_SIZE };
	struct gok_fixalloc pool;
	void *items[12];
	int i;

	gok_fixalloc_init(&pool, GOK_FIXALLOC_SIZE(4), NUMA_NO_NODE, &account);
	for (i = 0; i < ARRAY_SIZE(items); i++) {
		items[i] = gok_fixalloc_get(&pool, GFP_KERNEL);
		KUNIT_ASSERT_NOT_NULL(test, items[i]);
		memset(items[i], i, pool.size);
	}
	KUNIT_EXPECT_NULL(test, gok_fixalloc_get(&pool, GFP_KERNEL));
	for (i = 1; i < ARRAY_SIZE(items); i++) {
		KUNIT_EXPECT_NULL(test, memchr_inv(items[i], i, pool.size));
		gok_fixalloc_put(items[i]);
	}
	KUNIT_EXPECT_TRUE(test, gok_fixalloc_trim(&pool, true, NO_QUOTA));
	KUNIT_EXPECT_EQ(test, atomic_long_read(&account.metadata), 3 * GOK_FRAME_SIZE);
	KUNIT_EXPECT_FALSE(test, gok_fixalloc_trim(&pool, true, NO_QUOTA));
	KUNIT_EXPECT_EQ(test, atomic_long_read(&account.metadata), GOK_FRAME_SIZE);
	gok_fixalloc_destroy(&pool);
	KUNIT_EXPECT_EQ(test, atomic_long_read(&account.held), 0);
}

static void a_bounded_pool_stops_growing(struct kunit *test)
{
	struct gok_account account = { .limit = 128 * GOK_FRAME_SIZE };
	struct gok_fixalloc pool;
	int items = 0;

	gok_fixalloc_init(&pool, GOK_FIXALLOC_SIZE(4), NUMA_NO_NODE, &account);
	pool.max_frames = 100;
	while (gok_fixalloc_get(&pool, GFP_KERNEL))
		items++;
	KUNIT_EXPECT_EQ(test, items, 8);
	gok_fixalloc_destroy(&pool);
}

static void only_nofail_passes_the_limit(struct kunit *test)
{
	struct gok_account account = { .limit = 100 };

	KUNIT_EXPECT_TRUE(test, gok_charge(&account, 100, GFP_KERNEL));
	KUNIT_EXPECT_FALSE(test, gok_charge(&account, 1, GFP_KERNEL));
	KUNIT_EXPECT_TRUE(test, gok_charge(&account, 1, GFP_KERNEL | __GFP_NOFAIL));
	KUNIT_EXPECT_EQ(test, gok_room(&account), 0);
}

/* A reader that began while the item was in use may still be looking at it. */
static void a_frame_stays_charged_and_usable_for_its_grace_period(struct kunit *test)
{
	static struct gok_account account = { .limit = GOK_FRAME_SIZE };
	struct gok_quota quota = gok_quota(false, LONG_MAX);
	struct gok_fixalloc pool;
	void *item, *again;
	bool kept;

	gok_fixalloc_init(&pool, GOK_FIXALLOC_SIZE(4), NUMA_NO_NODE, &account);
	pool.rcu = true;
	item = gok_fixalloc_get(&pool, GFP_KERNEL);
	KUNIT_ASSERT_NOT_NULL(test, item);
	rcu_read_lock();
	gok_fixalloc_put(item);
	kept = gok_fixalloc_trim(&pool, false, &quota) && gok_held(&account) == GOK_FRAME_SIZE;
	again = gok_fixalloc_get(&pool, GFP_NOWAIT);
	rcu_read_unlock();
	KUNIT_EXPECT_TRUE(test, kept);
	KUNIT_ASSERT_PTR_EQ(test, again, item);
	gok_fixalloc_put(again);
	synchronize_rcu();
	KUNIT_EXPECT_FALSE(test, gok_fixalloc_trim(&pool, false, NO_QUOTA));
	KUNIT_EXPECT_EQ(test, gok_held(&account), 0);
	gok_grace_flush(&account.grace);
}

/* As when a heap of 5 GiB is destroyed. */
static void meminfo_takes_a_change_of_any_size(struct kunit *test)
{
	long pages = 5L * SZ_1G / PAGE_SIZE, before, during, after;

	before = global_node_page_state_pages(NR_SLAB_UNRECLAIMABLE_B);
	gok_count_unreclaimable(numa_mem_id(), pages);
	during = global_node_page_state_pages(NR_SLAB_UNRECLAIMABLE_B);
	gok_count_unreclaimable(numa_mem_id(), -pages);
	after = global_node_page_state_pages(NR_SLAB_UNRECLAIMABLE_B);
	KUNIT_EXPECT_LT(test, abs(during - before - pages), 1000);
	KUNIT_EXPECT_LT(test, abs(after - before), 1000);
}

static void do_nothing(struct irq_work *work)
{
}

/* A lazy one waits for the next tick, so the other task has time to wait for it too. */
static struct irq_work shared_work = IRQ_WORK_INIT_LAZY(do_nothing);

static int queue_and_wait(void *done)
{
	int i;

	for (i = 0; i < 10; i++) {
		irq_work_queue(&shared_work);
		gok_irq_work_sync(&shared_work);
	}
	complete(done);
	while (!kthread_should_stop())
		schedule_timeout_interruptible(1);
	return 0;
}

static void two_tasks_can_wait_for_one_irq_work(struct kunit *test)
{
	DECLARE_COMPLETION_ONSTACK(done);
	struct task_struct *tasks[2];
	int i;

	for (i = 0; i < ARRAY_SIZE(tasks); i++) {
		tasks[i] = kthread_run(queue_and_wait, &done, "gok_waiter");
		KUNIT_ASSERT_NOT_ERR_OR_NULL(test, tasks[i]);
	}
	for (i = 0; i < ARRAY_SIZE(tasks); i++)
		KUNIT_EXPECT_TRUE(test, wait_for_completion_timeout(&done, 20 * HZ));
	/* This also wakes a task that the irq_work forgot. */
	for (i = 0; i < ARRAY_SIZE(tasks); i++)
		kthread_stop(tasks[i]);
}

#define HOG_ROUNDS	20

struct counted_work {
	struct gok_deferred work;
	unsigned int runs, hog_runs;	/* the second as of this one's run */
};

static struct counted_work hog, other;

/* As a refill does at the limit. */
static void spend_all(struct gok_deferred *work, struct gok_quota *quota)
{
	quota->left = 0;
	if (++hog.runs < HOG_ROUNDS)
		gok_defer(work);
}

static void note_turn(struct gok_deferred *work, struct gok_quota *quota)
{
	other.runs++;
	other.hog_runs = hog.runs;
}

static void no_deferred_work_starves_another(struct kunit *test)
{
	unsigned int order;

	for (order = 0; order < 2; order++) {
		hog = (struct counted_work){ { spend_all } };
		other = (struct counted_work){ { note_turn } };
		local_irq_disable();
		gok_defer(order ? &hog.work : &other.work);
		gok_defer(order ? &other.work : &hog.work);
		local_irq_enable();
		while (!gok_deferred_sync(&hog.work) || !gok_deferred_sync(&other.work))
			;
		KUNIT_EXPECT_EQ(test, hog.runs, HOG_ROUNDS);
		KUNIT_EXPECT_EQ(test, other.runs, 1);
		KUNIT_EXPECT_EQ(test, other.hog_runs, order);
	}
}

static struct kunit_case base_cases[] = {
	KUNIT_CASE(frames_follow_their_items),
	KUNIT_CASE(a_bounded_pool_stops_growing),
	KUNIT_CASE(only_nofail_passes_the_limit),
	KUNIT_CASE(a_frame_stays_charged_and_usable_for_its_grace_period),
	KUNIT_CASE(meminfo_takes_a_change_of_any_size),
	KUNIT_CASE(two_tasks_can_wait_for_one_irq_work),
	KUNIT_CASE(no_deferred_work_starves_another),
	{}
};

PLAIN_SUITE(base, base_cases);
