// SPDX-License-Identifier: GPL-2.0
/* Weighing the machine without disturbing it, and with no help from either allocator. */
#include <linux/memory_hotplug.h>
#include <linux/mm.h>
#include <linux/sched/signal.h>
#include <trace/events/power.h>

#include "../client/zones.h"
#include "life.h"

#define HUGE_FRAMES	(SZ_2M / PAGE_SIZE)

static long cached_on_node(pg_data_t *node)
{
	long pages = atomic_long_read(&node->vm_stat[NR_FILE_PAGES]);
	struct per_cpu_nodestat *stat;
	int cpu;

	for_each_online_cpu(cpu) {
		stat = per_cpu_ptr(node->per_cpu_nodestats, cpu);
		pages += READ_ONCE(stat->vm_node_stat_diff[NR_FILE_PAGES]);
	}
	return pages;
}

/* All memory that is neither free nor page cache. */
long kernel_bytes(void)
{
	long pages = totalram_pages();
	struct zone *zone;
	int nid;

	for_each_online_node(nid) {
		pg_data_t *node = NODE_DATA(nid);

		pages -= cached_on_node(node);
		for (zone = node->node_zones; zone < node->node_zones + MAX_NR_ZONES; zone++)
			pages -= populated_zone(zone) ? free_in_zone(zone) : 0;
	}
	return pages * PAGE_SIZE;
}

/*
 * A compound block is judged by its head. Slabs and large kmalloc() objects may have no
 * references, but a block stops being compound as it is freed.
 */
static bool is_pinned(unsigned long pfn)
{
	struct page *page = pfn_to_online_page(pfn);

	if (!page || PageReserved(page))
		return true;
	page = compound_head(page);
	return !PageLRU(page) && (PageSlab(page) || PageHead(page) || page_count(page));
}

/*
 * A block that is neither compound nor split shows only in its first frame, and the others
 * look free. Is the huge page at @pfn the rest of such a block, of the largest order?
 */
static bool is_unmarked_tail(unsigned long pfn)
{
	unsigned long head = ALIGN_DOWN(pfn, MAX_ORDER_NR_PAGES), at;
	struct page *page;

	if (head == pfn || !is_pinned(head))
		return false;
	for (at = head + 1; at < head + MAX_ORDER_NR_PAGES; at++) {
		page = pfn_to_online_page(at);
		if (!page || PageBuddy(page) || PageCompound(page) || page_count(page))
			return false;
	}
	return true;
}

/* Those that compaction could make, because every frame in them is free or movable. */
unsigned long huge_pages_left(void)
{
	unsigned long left = 0, pfn, i;
	int nid;

	for_each_online_node(nid) {
		pfn = ALIGN(node_start_pfn(nid), HUGE_FRAMES);
		for (; pfn + HUGE_FRAMES <= node_end_pfn(nid); pfn += HUGE_FRAMES) {
			for (i = 0; i < HUGE_FRAMES && !is_pinned(pfn + i); i++)
				;
			left += i == HUGE_FRAMES && !is_unmarked_tail(pfn);
			cond_resched();
		}
	}
	return left;
}

/*
 * An idle worker exits, so we keep hold of those that were there at the last call. Each
 * CPU that has gone offline leaves a few of its own among the unbound ones.
 */
static struct {
	struct task_struct *task;
	u64 ran;
} workers[1024];
static unsigned int nr_workers;

static bool is_worker(const struct task_struct *task)
{
	return (task->flags & PF_WQ_WORKER) && task->nr_cpus_allowed > 1;
}

static u64 ran(const struct task_struct *task)
{
	return READ_ONCE(task->se.sum_exec_runtime);
}

static void forget_workers(void)
{
	while (nr_workers)
		put_task_struct(workers[--nr_workers].task);
}

/*
 * Those since the last call of the unbound workers, which run the scavenger. To the
 * emulator, each is a nanosecond.
 */
u64 worker_instructions(void)
{
	struct task_struct *task;
	unsigned int i;
	u64 ns = 0;

	for (i = 0; i < nr_workers; i++)
		ns += (is_worker(workers[i].task) ? 0 : ran(workers[i].task)) - workers[i].ran;
	forget_workers();
	rcu_read_lock();
	for_each_process(task) {
		if (!is_worker(task) || WARN_ON(nr_workers == ARRAY_SIZE(workers)))
			continue;
		workers[nr_workers].task = get_task_struct(task);
		workers[nr_workers].ran = ran(task);
		ns += workers[nr_workers++].ran;
	}
	rcu_read_unlock();
	return ns;
}

static cpumask_t awake;
static atomic_long_t changes;

static void note_idle(void *unused, unsigned int state, unsigned int cpu)
{
	if (state == PWR_EVENT_EXIT)
		cpumask_set_cpu(cpu, &awake);
	else
		cpumask_clear_cpu(cpu, &awake);
	atomic_long_inc(&changes);
}

/*
 * All CPUs share the emulator's clock. This number stays the same from one call
 * to the next only if no other CPU can have run meanwhile.
 */
unsigned long company(void)
{
	if (cpumask_any_but(&awake, smp_processor_id()) < nr_cpu_ids)
		return atomic_long_inc_return(&changes);
	return atomic_long_read(&changes);
}

int gauge_init(void)
{
	return register_trace_cpu_idle(note_idle, NULL);
}

void gauge_exit(void)
{
	unregister_trace_cpu_idle(note_idle, NULL);
	tracepoint_synchronize_unregister();
	forget_workers();
}
