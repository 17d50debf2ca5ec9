// SPDX-License-Identifier: GPL-2.0
/* When memory goes back unasked: with time, under pressure, and before an OOM kill. */
#include <linux/ktime.h>
#include <linux/moduleparam.h>
#include <linux/oom.h>

#include "pages/range.h"
#include "reclaim/scavenger.h"
#include "reclaim/reclaim.h"

static unsigned int scavenge_interval_ms = 3000;
module_param(scavenge_interval_ms, uint, 0644);
MODULE_PARM_DESC(scavenge_interval_ms,
		 "How long memory lies unused before it is scavenged; 0 is never (default 3000)");

static unsigned int scavenge_keep_percent = 10;
module_param(scavenge_keep_percent, uint, 0644);
MODULE_PARM_DESC(scavenge_keep_percent, "Idle frames to keep, as a share of those in use (default 10)");

static unsigned int scavenge_cpu_percent = 5;
module_param(scavenge_cpu_percent, uint, 0644);
MODULE_PARM_DESC(scavenge_cpu_percent, "Share of a CPU that scavenging one heap may use (default 5)");

static struct workqueue_struct *scavenge_wq;

int gok_scavenger_init(void)
{
	scavenge_wq = alloc_workqueue("gokalloc", WQ_UNBOUND | WQ_MEM_RECLAIM, 0);
	return scavenge_wq ? 0 : -ENOMEM;
}

void gok_scavenger_exit(void)
{
	destroy_workqueue(scavenge_wq);
}

void gok_scavenger_queue(struct gok_heap *heap)
{
	unsigned int interval = READ_ONCE(scavenge_interval_ms);

	if (interval)
		queue_delayed_work(scavenge_wq, &heap->scavenger, msecs_to_jiffies(interval));
}

static unsigned long release_until(struct gok_space *space, unsigned long frames, u64 deadline)
{
	unsigned long done = 0, step;

	if (space == &space->heap->mapped)
		return gok_range_release_idle(space->heap, frames);
	do {
		step = gok_release_idle(space, min(frames - done, 8 * GOK_CHUNK_FRAMES),
					GOK_ANY_IDLE, GFP_KERNEL);
		done += step;
	} while (step && done < frames && ktime_get_ns() < deadline);
	return done;
}

/*
 * Only frames that were idle for the whole interval go, so a load that cycles
 * faster than that keeps its peak. Returns whether another pass has work.
 */
static bool scavenge_space(struct gok_space *space, u64 deadline)
{
	unsigned long used = gok_peek(space->pages.held - space->pages.free);
	unsigned long keep = used * READ_ONCE(scavenge_keep_percent) / 100;
	unsigned long idle = gok_space_releasable(space);
	unsigned long stale = gok_space_age(space), done = 0;

	if (stale > keep)
		done = release_until(space, stale - keep, deadline);
	gok_count(space->heap, GOK_SCAVENGER_BYTES, done * PAGE_SIZE);
	gok_space_report(space);
	return gok_space_releasable(space) > keep && (done || stale < idle);
}

static void scavenge(struct work_struct *work)
{
	struct gok_heap *heap = container_of(to_delayed_work(work), struct gok_heap, scavenger);
	u64 budget = (u64)READ_ONCE(scavenge_interval_ms) * READ_ONCE(scavenge_cpu_percent);
	u64 deadline = ktime_get_ns() + budget * (NSEC_PER_MSEC / 100);
	struct gok_space *space;
	bool again;

	gok_count(heap, GOK_SCAVENGER_RUNS, 1);
	again = gok_trim_caches(heap, false);
	gok_for_each_space(heap, space)
		again |= scavenge_space(space, deadline);
	again |= gok_trim_metadata(heap, false);
	if (again)
		gok_scavenger_queue(heap);
}

/* vfree() is not for reclaim to call, so the shrinker leaves ranges to a worker. */
static void unmap_ranges(struct work_struct *work)
{
	struct gok_heap *heap = container_of(work, struct gok_heap, unmapper);

	gok_count(heap, GOK_SHRINKER_BYTES, gok_range_release_idle(heap, ULONG_MAX) * PAGE_SIZE);
}

static unsigned long cached_frames(struct gok_node *node)
{
	size_t bytes = atomic_long_read(&node->depot_bytes) + READ_ONCE(node->large.bytes);
	int cpu;

	for_each_online_cpu(cpu) {
		struct gok_cpu *c = per_cpu_ptr(node->heap->cpu, cpu);

		if (READ_ONCE(c->cache.node) == node)
			bytes += gok_cache_bytes(node->heap, cpu) +
				 hweight_long(READ_ONCE(c->pages.window.free)) * PAGE_SIZE;
	}
	return PFN_UP(bytes);
}

static unsigned long shrinker_count(struct shrinker *shrinker, struct shrink_control *sc)
{
	struct gok_heap *heap = gok_shrinker_data(shrinker);
	struct gok_node *node = heap->nodes[sc->nid];

	return gok_space_releasable(&node->space) + gok_space_releasable(&heap->mapped) +
	       cached_frames(node);
}

/* Growth holds no lock while it waits for memory, so it may be what called us. */
static unsigned long shrinker_scan(struct shrinker *shrinker, struct shrink_control *sc)
{
	struct gok_heap *heap = gok_shrinker_data(shrinker);
	struct gok_node *node = heap->nodes[sc->nid];
	unsigned long freed;

	if (gok_space_releasable(&node->space) <= sc->nr_to_scan) {
		gok_trim_caches(heap, true);
		if (gok_space_releasable(&heap->mapped))
			queue_work(scavenge_wq, &heap->unmapper);
	}
	freed = gok_release_idle(&node->space, sc->nr_to_scan, GOK_ANY_IDLE, GFP_NOIO);
	gok_trim_metadata(heap, true);
	gok_count(heap, GOK_SHRINKER_BYTES, freed * PAGE_SIZE);
	mm_account_reclaimed_pages(freed);
	if (gok_space_releasable(&node->space))
		gok_scavenger_wake(heap);
	return freed ?: SHRINK_STOP;
}

/*
 * The page allocator judges whether reclaim can help by the LRU lists alone. If
 * they are empty, it may turn to killing after one round of the shrinkers.
 */
static int before_oom_kill(struct notifier_block *block, unsigned long unused, void *freed)
{
	struct gok_heap *heap = container_of(block, struct gok_heap, oom);
	long bytes = gok_trim_everything(heap);

	gok_count(heap, GOK_SHRINKER_BYTES, bytes);
	*(unsigned long *)freed += bytes / PAGE_SIZE;
	return NOTIFY_OK;
}

int gok_scavenger_start(struct gok_heap *heap)
{
	static const struct shrinker ops = {
		.count_objects = shrinker_count,
		.scan_objects = shrinker_scan,
		.seeks = 1,
		.flags = SHRINKER_NUMA_AWARE,
	};

	INIT_DELAYED_WORK(&heap->scavenger, scavenge);
	INIT_WORK(&heap->unmapper, unmap_ranges);
	heap->shrinker = gok_shrinker_start(&ops, heap->name, heap);
	if (!heap->shrinker)
		return -ENOMEM;
	heap->oom.notifier_call = before_oom_kill;
	register_oom_notifier(&heap->oom);
	return 0;
}

void gok_scavenger_stop(struct gok_heap *heap)
{
	unregister_oom_notifier(&heap->oom);
	shrinker_free(heap->shrinker);
	cancel_work_sync(&heap->unmapper);
	cancel_delayed_work_sync(&heap->scavenger);
}
