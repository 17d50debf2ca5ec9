// SPDX-License-Identifier: GPL-2.0
/* Interrupts, other CPUs and nodes, and the rest of the kernel handling our memory. */
#include <crypto/hash.h>
#include <linux/cpu.h>
#include <linux/delay.h>
#include <linux/mman.h>
#include <linux/scatterlist.h>
#include <linux/uaccess.h>

#include "test.h"

static void one_of_each(void)
{
	struct gok_stack stack = {};
	void *p[] = {
		gok_heap_alloc_tiny(test_heap, 5, GFP_ATOMIC),
		gok_heap_alloc(test_heap, 100, GFP_ATOMIC),
		gok_heap_alloc(test_heap, 20000, GFP_NOWAIT),
		gok_heap_alloc(test_heap, 100000, GFP_ATOMIC),
		gok_heap_valloc(test_heap, 300000, GFP_ATOMIC),
	};
	int i;

	for (i = 0; i < ARRAY_SIZE(p); i++)
		expect(p[i]);
	p[1] = gokvrealloc(p[1], 50000, GFP_ATOMIC);
	expect(p[1]);
	expect_eq(gok_stack_alloc(test_heap, &stack, SZ_8K, GFP_ATOMIC), 0);
	gok_stack_free(&stack);
	gokfree_bulk(ARRAY_SIZE(p), p);
}

struct one_shot {
	struct hrtimer timer;
	struct completion done;
};

static enum hrtimer_restart one_shot_fires(struct hrtimer *timer)
{
	one_of_each();
	complete(&container_of(timer, struct one_shot, timer)->done);
	return HRTIMER_NORESTART;
}

/* HRTIMER_MODE_REL is a hard interrupt, but a thread on PREEMPT_RT. */
static void in_timer(enum hrtimer_mode mode)
{
	static struct one_shot shot;

	init_completion(&shot.done);
	hrtimer_setup(&shot.timer, one_shot_fires, CLOCK_MONOTONIC, mode);
	hrtimer_start(&shot.timer, 1000, mode);
	wait_for_completion(&shot.done);
	hrtimer_cancel(&shot.timer);
}

static void context_atomic_with_empty_caches(void)
{
	static DEFINE_SPINLOCK(lock);
	unsigned int flags;

	for (flags = 0; flags <= GOK_HEAP_DEBUG; flags++) {
		new_heap(0, 0, flags);
		spin_lock_irq(&lock);
		one_of_each();
		spin_unlock_irq(&lock);
		gok_heap_shrink(test_heap);
		in_timer(HRTIMER_MODE_REL_SOFT);
		gok_heap_shrink(test_heap);
		in_timer(HRTIMER_MODE_REL);
		gok_heap_shrink(test_heap);
		/* kmalloc() may not be called here on PREEMPT_RT, so neither may we. */
		if (!IS_ENABLED(CONFIG_PREEMPT_RT)) {
			preempt_disable();
			one_of_each();
			preempt_enable();
		}
		expect_eq(stats_of(test_heap).live_objects, 0);
	}
}

#define MAILBOXES	64

static void *mailboxes[MAILBOXES];
static atomic_t swaps, interrupts;

/* Leave an object that knows its address, and free the one that someone else left. */
static void swap_object(gfp_t gfp)
{
	unsigned int n = atomic_inc_return(&swaps);
	void **new = gok_heap_alloc(test_heap, 8 << n % 11, gfp), **old;

	if (new)
		*new = new;
	old = xchg(&mailboxes[n * 7 % MAILBOXES], new);
	expect(!old || *old == old);
	gokfree(old);
}

static enum hrtimer_restart swap_in_interrupt(struct hrtimer *timer)
{
	swap_object(GFP_ATOMIC);
	atomic_inc(&interrupts);
	hrtimer_forward_now(timer, 500 * NSEC_PER_USEC);
	return HRTIMER_RESTART;
}

struct swapper {
	struct work_struct work;
	struct hrtimer timer;
};

static void swap_in_thread(struct work_struct *work)
{
	struct swapper *swapper = container_of(work, struct swapper, work);
	struct chain *growth = NULL;
	int i;

	hrtimer_start(&swapper->timer, 1000, HRTIMER_MODE_REL_PINNED);
	for (i = 0; i < 3000 || atomic_read(&interrupts) < 200; i++) {
		swap_object(GFP_KERNEL);
		if (i < 3000 && !(i % 50))
			chain_add(&growth, gok_heap_alloc(test_heap, 20000, GFP_KERNEL));
		if (i % 1000 == 999)
			chain_free(&growth);
		cond_resched();
	}
	hrtimer_cancel(&swapper->timer);
	chain_free(&growth);
}

/* The script has the scavenger run every few milliseconds meanwhile. */
static void context_threads_and_interrupts_trade_objects(void)
{
	struct swapper *swappers = kcalloc(nr_cpu_ids, sizeof(*swappers), GFP_KERNEL);
	int cpu, tries;

	new_heap(0, 0, 0);
	atomic_set(&interrupts, 0);
	for_each_online_cpu(cpu) {
		hrtimer_setup(&swappers[cpu].timer, swap_in_interrupt, CLOCK_MONOTONIC,
			      HRTIMER_MODE_REL_PINNED);
		INIT_WORK(&swappers[cpu].work, swap_in_thread);
		queue_work_on(cpu, system_long_wq, &swappers[cpu].work);
	}
	for_each_online_cpu(cpu)
		flush_work(&swappers[cpu].work);
	gokfree_bulk(MAILBOXES, mailboxes);
	memset(mailboxes, 0, sizeof(mailboxes));
	expect_eq(stats_of(test_heap).bad_frees, 0);
	/* Slots that the scavenger is taking from a bin count as live meanwhile. */
	for (tries = 0; tries < 100 && stats_of(test_heap).live_objects; tries++)
		schedule_timeout_uninterruptible(HZ / 50);
	expect_le(tries, 99);
	kfree(swappers);
}

static void context_usercopy_of_whole_objects(void)
{
	unsigned long user = vm_mmap(NULL, 0, SZ_8M, PROT_READ | PROT_WRITE,
				     MAP_PRIVATE | MAP_ANONYMOUS, 0);
	void *p[8];
	size_t size;
	int i, n;

	new_heap(0, 0, 0);
	for (size = 1; size < SZ_8M; size += size > SZ_32K ? 3 * size : 1) {
		size = gokalloc_size_roundup(size);
		n = size > SZ_1M ? 1 : ARRAY_SIZE(p);
		for (i = 0; i < n; i++) {
			p[i] = gok_heap_valloc(test_heap, size, GFP_KERNEL);
			expect_eq(copy_to_user((void __user *)user, p[i], size), 0);
			expect_eq(copy_from_user(p[i], (void __user *)user, size), 0);
		}
		gokfree_bulk(n, p);
	}
	vm_munmap(user, SZ_8M);
}

static void context_scatterlist_digest(void)
{
	static const size_t sizes[] = { 100, 2688, 9000, 70000 };
	struct crypto_ahash *ahash;
	struct crypto_shash *shash;
	struct scatterlist list[ARRAY_SIZE(sizes)];
	u8 *flat, through_list[32], direct[32];
	void *p[ARRAY_SIZE(sizes)];
	struct ahash_request *req;
	size_t total = 0, i;

	if (!IS_ENABLED(CONFIG_CRYPTO_HASH))
		return skip();
	ahash = crypto_alloc_ahash("sha256", 0, CRYPTO_ALG_ASYNC);
	shash = crypto_alloc_shash("sha256", 0, 0);
	if (IS_ERR(ahash) || IS_ERR(shash))
		return skip();
	flat = vmalloc(SZ_128K);
	prandom_bytes_state(&(struct rnd_state){ 11, 22, 333, 4444 }, flat, SZ_128K);
	sg_init_table(list, ARRAY_SIZE(list));
	for (i = 0; i < ARRAY_SIZE(sizes); total += sizes[i++]) {
		p[i] = gokmemdup(flat + total, sizes[i], GFP_KERNEL);
		sg_set_buf(&list[i], p[i], sizes[i]);
	}
	req = ahash_request_alloc(ahash, GFP_KERNEL);
	ahash_request_set_callback(req, 0, NULL, NULL);
	ahash_request_set_crypt(req, list, through_list, total);
	expect_eq(crypto_ahash_digest(req), 0);
	expect_eq(crypto_shash_tfm_digest(shash, flat, total, direct), 0);
	expect(!memcmp(through_list, direct, sizeof(direct)));

	gokfree_bulk(ARRAY_SIZE(p), p);
	ahash_request_free(req);
	crypto_free_shash(shash);
	crypto_free_ahash(ahash);
	vfree(flat);
}

static int node_of(const void *p)
{
	return p ? page_to_nid(virt_to_page(p)) : NUMA_NO_NODE;
}

static const size_t numa_sizes[] = { 64, 10000, 100000 };

static void on_each_cpu_and_size(void (*test)(int here, size_t size))
{
	int cpu, i;

	if (num_node_state(N_MEMORY) < 2)
		return skip();
	for_each_online_cpu(cpu) {
		move_to_cpu(cpu);
		for (i = 0; i < ARRAY_SIZE(numa_sizes); i++)
			test(cpu_to_node(cpu), numa_sizes[i]);
	}
}

static void local_after_remote_frees(int here, size_t size)
{
	void *p;
	int nid;

	for_each_node_state(nid, N_MEMORY)
		gokfree(gokalloc_node(size, GFP_KERNEL, nid));
	p = gokalloc(size, GFP_KERNEL);
	expect(p && (node_of(p) == here || !node_state(here, N_MEMORY)));
	gokfree(p);
}

static void context_numa_memory_is_local(void)
{
	on_each_cpu_and_size(local_after_remote_frees);
}

static void on_every_node(int here, size_t size)
{
	int nid;

	for_each_online_node(nid) {
		void *wish = gokalloc_node(size, GFP_KERNEL, nid);
		void *demand = gokalloc_node(size, GFP_QUIET | __GFP_THISNODE, nid);

		expect(wish);
		if (node_state(nid, N_MEMORY))
			expect_eq(node_of(wish), nid);
		expect_eq(node_of(demand), node_state(nid, N_MEMORY) ? nid : NUMA_NO_NODE);
		gokfree(wish);
		gokfree(demand);
	}
}

static void context_numa_node_is_obeyed(void)
{
	on_each_cpu_and_size(on_every_node);
}

/* Leave objects in the cache of the CPU that the script runs this on. */
static void step_fill_cache(void)
{
	new_heap(0, 0, 0);
	one_of_each();
}

static void step_sample_an_interrupt(void)
{
	new_heap(0, 0, 0);
	in_timer(HRTIMER_MODE_REL);
}

const struct test_case context_cases[] = {
	CASE(context_atomic_with_empty_caches), CASE(context_threads_and_interrupts_trade_objects),
	CASE(context_usercopy_of_whole_objects), CASE(context_scatterlist_digest),
	CASE(context_numa_memory_is_local), CASE(context_numa_node_is_obeyed),
	CASE(step_fill_cache), CASE(step_sample_an_interrupt),
	{}
};
