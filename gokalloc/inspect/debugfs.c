// SPDX-License-Identifier: GPL-2.0
/* A heap's folder in debugfs. Keys and columns are an interface: add, never change. */
#include <linux/debugfs.h>
#include <linux/seq_file.h>

#include "inspect/debugfs.h"
#include "object/inject.h"
#include "object/profile.h"
#include "inspect/stats.h"
#include "inspect/verify.h"
#include "span/walk.h"

#define RUN_BUCKETS	11

static struct dentry *root;

static void put(struct seq_file *m, const char *name, u64 value)
{
	seq_printf(m, "%s %llu\n", name, value);
}

static void put_counters(struct seq_file *m, struct gok_heap *heap)
{
	static const char * const names[GOK_NR_COUNTERS] = {
		[GOK_CORRUPTIONS] = "corruptions",
		[GOK_LARGE_ALLOCS] = "large_allocs",
		[GOK_LARGE_FREES] = "large_frees",
		[GOK_LARGE_BYTES] = "large_bytes",
		[GOK_LARGE_POOL_HITS] = "large_pool_hits",
		[GOK_TINY_ALLOCS] = "tiny_allocs",
		[GOK_TINY_FREES] = "tiny_frees",
		[GOK_TINY_BYTES] = "tiny_bytes",
		[GOK_CACHE_MISSES] = "cache_misses",
		[GOK_DEPOT_HITS] = "depot_hits",
		[GOK_DEPOT_MISSES] = "depot_misses",
		[GOK_PAGECACHE_HITS] = "pagecache_hits",
		[GOK_PAGECACHE_MISSES] = "pagecache_misses",
		[GOK_REMOTE_FREES] = "remote_frees",
		[GOK_GROWTHS] = "growths",
		[GOK_SCAVENGER_RUNS] = "scavenger_runs",
		[GOK_SCAVENGER_BYTES] = "scavenger_bytes",
		[GOK_SHRINKER_BYTES] = "shrinker_bytes",
		[GOK_COLLECTIONS] = "collections",
		[GOK_COLLECTED] = "collected_objects",
	};
	enum gok_counter i;

	for (i = 0; i < GOK_NR_COUNTERS; i++)
		if (names[i])
			put(m, names[i], max_t(long, gok_counter(heap, i), 0));
}

static int stats_show(struct seq_file *m, void *unused)
{
	struct gok_heap *heap = m->private;
	u64 misses = gok_counter(heap, GOK_CACHE_MISSES), pooled = 0;
	struct gok_census census;
	int nid;

	gok_census(heap, &census);
	for_each_node(nid)
		pooled += READ_ONCE(heap->nodes[nid]->large.bytes);
	put(m, "allocs", census.stats.allocs);
	put(m, "frees", census.stats.frees);
	put(m, "failures", census.stats.failures);
	put(m, "bad_frees", census.stats.bad_frees);
	put(m, "live_objects", census.stats.live_objects);
	put(m, "live_bytes", census.stats.live_bytes);
	put(m, "held_bytes", census.stats.held_bytes);
	put(m, "idle_bytes", census.stats.idle_bytes);
	put(m, "metadata_bytes", census.stats.metadata_bytes);
	put(m, "released_bytes", census.stats.released_bytes);
	put(m, "limit", gok_limited(&heap->account) ? heap->account.limit : 0);
	put(m, "reserve", heap->reserve);
	put(m, "flags", heap->flags);
	put(m, "mapped_bytes", gok_peek(heap->mapped.pages.held) * PAGE_SIZE);
	put(m, "live_stacks", census.stacks);
	put(m, "large_pool_bytes", pooled);
	put(m, "cache_hits", census.small_allocs - min(misses, census.small_allocs));
	put_counters(m, heap);
	put(m, "central_locks", census.central_locks);
	put(m, "heap_locks", gok_heap_locks(heap));
	put(m, "other_locks", gok_other_locks(heap));
	return 0;
}
DEFINE_SHOW_ATTRIBUTE(stats);

/* One row for the @n span classes from @class up, which have one size. */
static void put_class(struct seq_file *m, unsigned int number, unsigned int class, unsigned int n)
{
	size_t size = gok_classes[class].size, bytes = gok_classes[class].frames * PAGE_SIZE;
	unsigned int objects = gok_slots_in(class, gok_classes[class].frames);
	struct gok_class_stats sum = {}, stats;
	u64 scan = 0, held;

	for (; n--; class++) {
		gok_class_stats(m->private, class, &stats);
		sum.spans += stats.spans;
		sum.frames += stats.frames;
		sum.live += stats.live;
		sum.cached += stats.cached;
		sum.allocs += stats.allocs;
		sum.frees += stats.frees;
		if (gok_class_is_scan(class))
			scan = stats.live;
	}
	held = sum.frames * PAGE_SIZE;
	seq_printf(m, "%5u %5zu %10zu %7u %6llu %8llu %6llu %10llu %10llu %9llu %10llu %6llu\n",
		   number, size, bytes, objects, sum.spans, sum.live, sum.cached, sum.allocs,
		   sum.frees, held - min(held, sum.live * size), held, scan);
}

static void put_class_header(struct seq_file *m)
{
	seq_printf(m, "%5s %5s %10s %7s %6s %8s %6s %10s %10s %9s %10s %6s\n", "class", "size",
		   "span_bytes", "objects", "spans", "live", "cached", "allocs", "frees", "waste",
		   "bytes", "scan");
}

static int sizeclasses_show(struct seq_file *m, void *unused)
{
	unsigned int i;

	put_class_header(m);
	for (i = 1; i < GOK_NR_SIZE_CLASSES; i++)
		put_class(m, i, gok_span_class(i, false), 2);
	return 0;
}
DEFINE_SHOW_ATTRIBUTE(sizeclasses);

static int pools_show(struct seq_file *m, void *unused)
{
	unsigned int class;

	put_class_header(m);
	for (class = GOK_TINY_CLASS; class < GOK_NR_CLASSES; class++)
		put_class(m, class, class, 1);
	return 0;
}
DEFINE_SHOW_ATTRIBUTE(pools);

static void put_free_runs(struct seq_file *m, struct gok_heap *heap)
{
	unsigned long runs[RUN_BUCKETS] = {}, largest = 0;
	struct gok_walk walk;
	struct gok_run run;
	unsigned int i;

	gok_walk_start(&walk, heap);
	while (gok_walk_next_idle(&walk, &run)) {
		largest = max(largest, run.frames);
		runs[min_t(unsigned int, __fls(run.frames), RUN_BUCKETS - 1)]++;
	}
	put(m, "largest_free_run", largest);
	for (i = 0; i < RUN_BUCKETS; i++)
		seq_printf(m, "free_runs_%lu %lu\n", BIT(i), runs[i]);
}

static int fragmentation_show(struct seq_file *m, void *unused)
{
	struct gok_heap *heap = m->private;
	struct gok_census census;

	gok_census(heap, &census);
	put(m, "rounding_bytes", census.rounding_bytes);
	put(m, "span_tail_bytes", census.tail_bytes);
	put(m, "free_slot_bytes", census.free_slot_bytes);
	put(m, "cache_bytes", census.cache_bytes);
	put(m, "idle_bytes", census.stats.idle_bytes);
	put(m, "metadata_bytes", census.stats.metadata_bytes);
	put(m, "class_rounding_estimate", gok_peek(heap->sites.rounding));
	put_free_runs(m, heap);
	return 0;
}
DEFINE_SHOW_ATTRIBUTE(fragmentation);

static int profile_show(struct seq_file *m, void *unused)
{
	gok_profile_show(m, m->private);
	return 0;
}
DEFINE_SHOW_ATTRIBUTE(profile);

static int verify_show(struct seq_file *m, void *unused)
{
	if (!gok_verify(m->private, m))
		seq_puts(m, "ok\n");
	return 0;
}
DEFINE_SHOW_ATTRIBUTE(verify);

/* It is readable so that "cp -r" can save the folder. */
static int shrink_get(void *heap, u64 *value)
{
	*value = 0;
	return 0;
}

static int shrink_set(void *heap, u64 value)
{
	if (value != 1)
		return -EINVAL;
	gok_heap_shrink(heap);
	return 0;
}
DEFINE_DEBUGFS_ATTRIBUTE(shrink_fops, shrink_get, shrink_set, "%llu\n");

static int fail_nth_get(void *data, u64 *value)
{
	struct gok_heap *heap = data;

	*value = atomic_read(&heap->fail_nth);
	return 0;
}

static int fail_nth_set(void *heap, u64 value)
{
	if (value > INT_MAX)
		return -EINVAL;
	gok_inject_set_nth(heap, value);
	return 0;
}
DEFINE_DEBUGFS_ATTRIBUTE(fail_nth_fops, fail_nth_get, fail_nth_set, "%llu\n");

/* debugfs takes an error for a parent, so its absence needs no test here. */
void gok_debugfs_add(struct gok_heap *heap)
{
	struct dentry *dir = debugfs_create_dir(heap->name, root);

	heap->debugfs = dir;
	debugfs_create_file("stats", 0400, dir, heap, &stats_fops);
	debugfs_create_file("sizeclasses", 0400, dir, heap, &sizeclasses_fops);
	debugfs_create_file("pools", 0400, dir, heap, &pools_fops);
	debugfs_create_file("spans", 0400, dir, heap, &gok_spans_fops);
	debugfs_create_file("idle", 0400, dir, heap, &gok_idle_fops);
	debugfs_create_file("pages", 0400, dir, heap, &gok_pages_fops);
	debugfs_create_file("fragmentation", 0400, dir, heap, &fragmentation_fops);
	debugfs_create_file("profile", 0400, dir, heap, &profile_fops);
	debugfs_create_file("verify", 0400, dir, heap, &verify_fops);
	debugfs_create_file_unsafe("shrink", 0600, dir, heap, &shrink_fops);
	debugfs_create_file_unsafe("fail_nth", 0600, dir, heap, &fail_nth_fops);
}

void gok_debugfs_remove(struct gok_heap *heap)
{
	debugfs_remove(heap->debugfs);
}

void gok_debugfs_init(void)
{
	root = debugfs_create_dir("gokalloc", NULL);
}

void gok_debugfs_exit(void)
{
	debugfs_remove(root);
}
