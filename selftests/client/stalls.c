// SPDX-License-Identifier: GPL-2.0
/* Calls that must not wait for another CPU, for a lock of the kernel's, or for RCU's leisure. */
#include <linux/cpu.h>
#include <linux/delay.h>
#include <linux/kthread.h>
#include <linux/sched/clock.h>

#include "test.h"

enum poll { PREEMPTION_OFF, INTERRUPTS_OFF, REAL_TIME };

static struct {
	enum poll how;
	bool started, stop, gave_up;
} poller;

/* Fill this CPU's caches, and then never let anything else run. It gives up before a stall. */
static int poll(void *unused)
{
	struct chain *chain = NULL;
	u64 end;
	int i;

	move_to_cpu(1);
	for (i = 0; i < 400; i++)
		chain_add(&chain, gok_heap_alloc(test_heap, 64 << i % 7, GFP_KERNEL));
	chain_free(&chain);
	if (poller.how == REAL_TIME)
		sched_set_fifo(current);
	else
		preempt_disable();
	if (poller.how == INTERRUPTS_OFF)
		local_irq_disable();
	WRITE_ONCE(poller.started, true);
	for (end = local_clock() + 8 * NSEC_PER_SEC; !READ_ONCE(poller.stop); cpu_relax()) {
		if (local_clock() > end) {
			WRITE_ONCE(poller.gave_up, true);
			break;
		}
	}
	if (poller.how == INTERRUPTS_OFF)
		local_irq_enable();
	if (poller.how != REAL_TIME)
		preempt_enable();
	while (!kthread_should_stop())
		schedule_timeout_interruptible(1);
	return 0;
}

/* While CPU 1 polls, CPU 0 must get all that it is owed, and then its NULL. */
static void fill_beside_a_poller(enum poll how, size_t limit, gfp_t gfp)
{
	struct chain *chain = NULL;
	struct task_struct *task;
	struct gok_stats stats;

	new_heap(limit, 0, 0);
	poller = (typeof(poller)){ how };
	task = kthread_run(poll, NULL, "gok_poller");
	if (!expect(!IS_ERR(task)))
		return;
	while (!READ_ONCE(poller.started))
		cond_resched();
	while (chain_add(&chain, gok_heap_alloc(test_heap, SZ_16K, gfp | __GFP_NOWARN)))
		;
	stats = stats_of(test_heap);
	expect(!READ_ONCE(poller.gave_up));
	WRITE_ONCE(poller.stop, true);
	kthread_stop(task);
	/* A call that cannot wait may miss the other CPU's bins. */
	limit -= gfpflags_allow_blocking(gfp) ? 0 : limit / 4;
	expect_le(limit - 60 * SZ_1K - PAGE_SIZE, stats.live_bytes + stats.metadata_bytes);
	chain_free(&chain);
}

static void limit_a_cpu_that_never_yields_holds_up_no_call(void)
{
	size_t far = num_online_cpus() * SZ_8M;

	if (!cpu_online(1))
		return skip();
	move_to_cpu(0);
	fill_beside_a_poller(PREEMPTION_OFF, far, GFP_KERNEL | __GFP_NORETRY);
	fill_beside_a_poller(REAL_TIME, far, GFP_KERNEL);
	fill_beside_a_poller(PREEMPTION_OFF, SZ_2M, GFP_NOWAIT);
	fill_beside_a_poller(INTERRUPTS_OFF, SZ_2M, GFP_NOWAIT);
}

struct doomed {
	struct rcu_head rcu;
};

static void context_an_rcu_free_may_come_under_a_raw_spinlock(void)
{
	static DEFINE_RAW_SPINLOCK(lock);
	static struct doomed *p[600];
	int cpu, i;

	new_heap(0, 0, 0);
	for_each_online_cpu(cpu) {
		move_to_cpu(0);
		for (i = 0; i < ARRAY_SIZE(p); i++)
			p[i] = gok_heap_alloc(test_heap, i % 100 ? 100 : 50000, GFP_KERNEL);
		move_to_cpu(cpu);
		for (i = 0; i < ARRAY_SIZE(p); i++) {
			raw_spin_lock_irq(&lock);
			gokfree_rcu(p[i], rcu);
			raw_spin_unlock_irq(&lock);
		}
	}
}

/* With rcu_nocbs=, a lazy callback would wait for ten seconds. */
static void promise_rcu_frees_do_not_pile_up(void)
{
	unsigned long end;
	struct doomed *p;
	int round, i;

	new_heap(0, 0, 0);
	for (round = 0; round < 10; round++) {
		for (i = 0; i < 300; i++) {
			p = gok_heap_alloc(test_heap, SZ_4K, GFP_KERNEL);
			gokfree_rcu(p, rcu);
		}
		end = jiffies + 5 * HZ;
		while (stats_of(test_heap).live_objects && time_before(jiffies, end))
			msleep(20);
		if (!expect_eq(stats_of(test_heap).live_objects, 0))
			break;
	}
}

static int hotplug_state;
static atomic_t callbacks;

static int make_a_heap(unsigned int cpu)
{
	struct gok_heap_opts opts = { SZ_1M, SZ_64K, GOK_HEAP_ACCOUNT };
	struct gok_heap *heap = gok_heap_create("hotplug", &opts);

	if (!IS_ERR(heap)) {
		gokfree(gok_heap_alloc(heap, 100, GFP_KERNEL));
		gok_heap_shrink(heap);
		atomic_inc(&callbacks);
	}
	gok_heap_destroy(heap);
	return 0;
}

static void context_a_heap_may_be_made_as_a_cpu_comes_and_goes(void)
{
	if (!IS_ENABLED(CONFIG_HOTPLUG_CPU) || !cpu_online(1))
		return skip();
	atomic_set(&callbacks, 0);
	hotplug_state = cpuhp_setup_state_nocalls(CPUHP_AP_ONLINE_DYN, "gok_test:online",
						  make_a_heap, make_a_heap);
	expect(!remove_cpu(1) && !add_cpu(1));
	cpuhp_remove_state_nocalls(hotplug_state);
	expect_eq(atomic_read(&callbacks), 2);
}

static struct gok_kmem_cache *caches[115];

/* It runs before gokalloc's own callback, whose state is older. */
static int destroy_a_cache(unsigned int cpu)
{
	expect_eq(gok_kmem_cache_destroy(xchg(&caches[0], NULL)), 0);
	return 0;
}

static void promise_a_cache_may_be_destroyed_as_a_cpu_goes(void)
{
	int i;

	if (!IS_ENABLED(CONFIG_HOTPLUG_CPU) || !cpu_online(1))
		return skip();
	caches[0] = gok_kmem_cache_create(new_heap(0, 0, 0), "going", 100, 0, 0, NULL);
	move_to_cpu(1);
	gokfree(gok_kmem_cache_alloc(caches[0], GFP_KERNEL));
	move_to_cpu(0);
	hotplug_state = cpuhp_setup_state_nocalls(CPUHP_BP_PREPARE_DYN, "gok_test:dead", NULL,
						  destroy_a_cache);
	expect(!remove_cpu(1) && !add_cpu(1) && !caches[0]);
	cpuhp_remove_state_nocalls(hotplug_state);
	for (i = 0; i < ARRAY_SIZE(caches); i++) {
		caches[i] = gok_kmem_cache_create(test_heap, "again", 100, 0, 0, NULL);
		expect(!IS_ERR(caches[i]));
	}
	while (i--)
		gok_kmem_cache_destroy(caches[i]);
}

const struct test_case stall_cases[] = {
	CASE(limit_a_cpu_that_never_yields_holds_up_no_call),
	CASE(context_an_rcu_free_may_come_under_a_raw_spinlock),
	CASE(promise_rcu_frees_do_not_pile_up),
	CASE(context_a_heap_may_be_made_as_a_cpu_comes_and_goes),
	CASE(promise_a_cache_may_be_destroyed_as_a_cpu_goes),
	{}
};
