// SPDX-License-Identifier: GPL-2.0
/* A heap's folder in debugfs. Keys and columns are an interface. */
#include <linux/ctype.h>
#include <linux/debugfs.h>
#include <linux/seq_file.h>

#include "diagnose/guard.h"
#include "diagnose/inject.h"
#include "diagnose/scan.h"
#include "inspect/debugfs.h"
#include "inspect/stats.h"
#include "inspect/verify.h"

#define RUN_BUCKETS	11

static struct dentry *root;

static void put(struct seq_file *m, const char *name, u64 value)
{
	seq_printf(m, "%s %llu\n", name, value);
}

static struct gok_objects *objects_of(struct seq_file *m)
{
	return ((struct gok_inspector *)m->private)->objects;
}

static size_t limit_or_zero(const struct gok_account *account)
{
	size_t limit = gok_limit(account);

	return limit == SIZE_MAX ? 0 : limit;
}

static void put_counters(struct seq_file *m, struct gok_account *account)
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
		[GOK_PAGECACHE_HITS] = "pagecache_hits",
		[GOK_PAGECACHE_MISSES] = "pagecache_misses",
		[GOK_REMOTE_FREES] = "remote_frees",
		[GOK_GROWTHS] = "growths",
		[GOK_SCAVENGER_RUNS] = "scavenger_runs",
		[GOK_SCAVENGER_BYTES] = "scavenger_bytes",
		[GOK_SHRINKER_BYTES] = "shrinker_bytes",
		[GOK_COLLECTIONS] = "collections",
		[GOK_COLLECTED] = "collected_objects",
		[GOK_STOLEN_SPANS] = "stolen_spans",
		[GOK_KERNEL_FREES] = "kernel_frees",
		[GOK_STAYED_FLAGS] = "stayed_for_flags",
		[GOK_STAYED_KEPT] = "stayed_on_kmalloc",
		[GOK_STAYED_CACHE] = "stayed_in_kmem_cache",
		[GOK_STAYED_SIZE] = "stayed_for_size",
		[GOK_STAYED_BYTES] = "stayed_live_bytes",
		[GOK_DROPPED_RECORDS] = "dropped_records",
		[GOK_GUARDED_ALLOCS] = "guarded_allocs",
	};
	enum gok_counter i;

	for (i = 0; i < GOK_NR_COUNTERS; i++)
		if (names[i])
			put(m, names[i], max_t(long, gok_counter(account, i), 0));
}

static int stats_show(struct seq_file *m, void *unused)
{
	struct gok_objects *objects = objects_of(m);
	struct gok_account *account = objects->caches.account;
	u64 misses = gok_counter(account, GOK_CACHE_MISSES);
	struct gok_census census;

	gok_census(objects, &census);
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
	put(m, "limit", limit_or_zero(account));
	put(m, "reserve", account->reserve);
	put(m, "flags", account->flags);
	put(m, "mapped_bytes", census.mapped_bytes);
	put(m, "live_stacks", census.stacks);
	put(m, "large_pool_bytes", census.large_spare_bytes);
	put(m, "cache_hits", census.small_allocs - min(misses, census.small_allocs));
	put_counters(m, account);
	put(m, "central_locks", census.central_locks);
	put(m, "heap_locks", gok_heap_locks(objects));
	put(m, "other_locks", gok_other_locks(objects));
	put(m, "peak_held_bytes", max_t(u64, gok_peak(account), census.stats.held_bytes));
	put(m, "minute_ago_held_bytes", gok_held_a_minute_ago(account));
	put(m, "guarded_bytes", gok_counter(account, GOK_GUARDED_FRAMES) * GOK_FRAME_SIZE);
	return 0;
}
DEFINE_SHOW_ATTRIBUTE(stats);

/* One row for the @n span classes from @class up, which have one size. */
static void put_class(struct seq_file *m, unsigned int number, unsigned int class, unsigned int n,
		      const char *name)
{
	const struct gok_class *shape = gok_class(&objects_of(m)->caches, class);
	size_t size = shape->size, bytes = gok_class_frames(shape) * GOK_FRAME_SIZE;
	unsigned int objects = gok_slots_in(shape, gok_class_frames(shape));
	struct gok_class_stats sum = {}, stats;
	u64 scan = 0, held;

	for (; n--; class++) {
		gok_class_stats(objects_of(m), class, &stats);
		sum.spans += stats.spans;
		sum.frames += stats.frames;
		sum.live += stats.live;
		sum.cached += stats.cached;
		sum.allocs += stats.allocs;
		sum.frees += stats.frees;
		if (gok_class_is_scan(class))
			scan = stats.live;
	}
	held = sum.frames * GOK_FRAME_SIZE;
	seq_printf(m, "%5u %5zu %10zu %7u %6llu %8llu %6llu %10llu %10llu %9llu %10llu %6llu%s%s\n",
		   number, size, bytes, objects, sum.spans, sum.live, sum.cached, sum.allocs,
		   sum.frees, held - min(held, sum.live * size), held, scan,
		   name ? " " : "", name ?: "");
}

static void put_class_header(struct seq_file *m, const char *more)
{
	seq_printf(m, "%5s %5s %10s %7s %6s %8s %6s %10s %10s %9s %10s %6s%s\n", "class", "size",
		   "span_bytes", "objects", "spans", "live", "cached", "allocs", "frees", "waste",
		   "bytes", "scan", more);
}

static int sizeclasses_show(struct seq_file *m, void *unused)
{
	unsigned int i;

	put_class_header(m, "");
	for (i = 1; i < GOK_NR_SIZE_CLASSES; i++)
		put_class(m, i, gok_span_class(i, false), 2, NULL);
	for (i = GOK_FINE_CLASS; i < GOK_TINY_CLASS; i++)
		put_class(m, gok_size_class(i), i, 1, NULL);
	return 0;
}
DEFINE_SHOW_ATTRIBUTE(sizeclasses);

static int pools_show(struct seq_file *m, void *unused)
{
	unsigned int class;

	put_class_header(m, "");
	for (class = GOK_TINY_CLASS; class < GOK_NR_CLASSES; class++)
		put_class(m, gok_class_number(class), class, 1, NULL);
	return 0;
}
DEFINE_SHOW_ATTRIBUTE(pools);

static int caches_show(struct seq_file *m, void *unused)
{
	struct gok_caches *caches = &objects_of(m)->caches;
	unsigned int class;
	const char *name;

	put_class_header(m, " name");
	for (class = GOK_NR_CLASSES; class < gok_nr_classes(caches); class++) {
		rcu_read_lock();
		name = rcu_dereference(gok_class(caches, class)->name);
		if (name)
			put_class(m, gok_class_number(class), class, 1, name);
		rcu_read_unlock();
	}
	return 0;
}
DEFINE_SHOW_ATTRIBUTE(caches);

static void put_free_runs(struct seq_file *m, struct gok_pages *pages)
{
	unsigned long runs[RUN_BUCKETS] = {}, largest = 0;
	struct gok_walk walk;
	struct gok_run run;
	unsigned int i;

	gok_walk_start(&walk, pages);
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
	struct gok_objects *objects = objects_of(m);
	struct gok_census census;

	gok_census(objects, &census);
	put(m, "rounding_bytes", census.rounding_bytes);
	put(m, "span_tail_bytes", census.tail_bytes);
	put(m, "free_slot_bytes", census.free_slot_bytes);
	put(m, "cache_bytes", census.cache_bytes);
	put(m, "idle_bytes", census.stats.idle_bytes);
	put(m, "metadata_bytes", census.stats.metadata_bytes);
	put(m, "class_rounding_estimate",
	    max_t(long, gok_counter(objects->caches.account, GOK_ROUNDING_BYTES), 0));
	put_free_runs(m, objects->caches.spans->pages);
	return 0;
}
DEFINE_SHOW_ATTRIBUTE(fragmentation);

static int profile_show(struct seq_file *m, void *unused)
{
	gok_profile_show(m, &objects_of(m)->diag.sites);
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
static int shrink_get(void *reclaim, u64 *value)
{
	*value = 0;
	return 0;
}

static int shrink_set(void *reclaim, u64 value)
{
	if (value != 1)
		return -EINVAL;
	gok_shrink(reclaim);
	return 0;
}
DEFINE_DEBUGFS_ATTRIBUTE(shrink_fops, shrink_get, shrink_set, "%llu\n");

/* Decimal digits, and perhaps K, M or G. memparse() would take 010 for 8, and let 2^64 wrap. */
int gok_parse_bytes(char *text, size_t *bytes)
{
	static const char units[] = "KMG";
	size_t digits = strspn(text, "0123456789");
	const char *unit = text[digits] ? strchr(units, toupper(text[digits])) : NULL;
	unsigned int shift = unit ? 10 * (unit - units + 1) : 0;
	unsigned long number;

	if (text[digits + !!unit])
		return -EINVAL;
	text[digits] = '\0';
	if (kstrtoul(text, 10, &number) || check_shl_overflow(number, shift, bytes))
		return -EINVAL;
	return 0;
}

static int limit_show(struct seq_file *m, void *unused)
{
	seq_printf(m, "%zu\n", limit_or_zero(objects_of(m)->caches.account));
	return 0;
}

static int limit_open(struct inode *inode, struct file *file)
{
	return single_open(file, limit_show, inode->i_private);
}

/* What was written to a file, less the space around it. Returns an error pointer otherwise. */
char *gok_copy_word(char *text, size_t size, const char __user *from, size_t length)
{
	if (length >= size)
		return ERR_PTR(-EINVAL);
	if (copy_from_user(text, from, length))
		return ERR_PTR(-EFAULT);
	text[length] = '\0';
	return strlen(text) == length ? strim(text) : ERR_PTR(-EINVAL);
}

static ssize_t limit_write(struct file *file, const char __user *from, size_t length, loff_t *at)
{
	struct gok_inspector *inspector = file_inode(file)->i_private;
	char text[32], *word = gok_copy_word(text, sizeof(text), from, length);
	size_t limit;

	return PTR_ERR_OR_ZERO(word) ?: gok_parse_bytes(word, &limit) ?:
	       gok_set_limit(inspector->reclaim, limit) ?: length;
}

static const struct file_operations limit_fops = {
	.owner = THIS_MODULE,
	.open = limit_open,
	.read = seq_read,
	.write = limit_write,
	.llseek = seq_lseek,
	.release = single_release,
};

static int peak_get(void *account, u64 *value)
{
	*value = gok_peak(account);
	return 0;
}

static int peak_set(void *data, u64 value)
{
	struct gok_account *account = data;

	if (value)
		return -EINVAL;
	atomic_long_set(&account->peak, 0);
	return 0;
}
DEFINE_DEBUGFS_ATTRIBUTE(peak_fops, peak_get, peak_set, "%llu\n");

static int fail_nth_get(void *data, u64 *value)
{
	struct gok_objects *objects = data;

	*value = atomic_read(&objects->diag.fail_nth);
	return 0;
}

static int fail_nth_set(void *objects, u64 value)
{
	if (value > INT_MAX)
		return -EINVAL;
	gok_inject_set_nth(objects, value);
	return 0;
}
DEFINE_DEBUGFS_ATTRIBUTE(fail_nth_fops, fail_nth_get, fail_nth_set, "%llu\n");

static int guard_get(void *data, u64 *value)
{
	struct gok_inspector *inspector = data;

	*value = READ_ONCE(inspector->objects->caches.account->guard_rate);
	return 0;
}

static int guard_set(void *data, u64 value)
{
	struct gok_inspector *inspector = data;
	int err = value > UINT_MAX ? -EINVAL : gok_guard_set_rate(inspector->objects, value);

	if (!err)
		gok_empty_caches(inspector->reclaim);
	return err;
}
DEFINE_DEBUGFS_ATTRIBUTE(guard_fops, guard_get, guard_set, "%llu\n");

/* debugfs takes an error for a parent, so its absence needs no test here. */
void gok_debugfs_add(struct gok_inspector *inspector)
{
	struct gok_account *account = inspector->objects->caches.account;
	struct dentry *dir = debugfs_create_dir(account->name, root);

	inspector->dir = dir;
	debugfs_create_file("stats", 0400, dir, inspector, &stats_fops);
	debugfs_create_file("sizeclasses", 0400, dir, inspector, &sizeclasses_fops);
	debugfs_create_file("pools", 0400, dir, inspector, &pools_fops);
	debugfs_create_file("caches", 0400, dir, inspector, &caches_fops);
	debugfs_create_file("spans", 0400, dir, inspector, &gok_spans_fops);
	debugfs_create_file("idle", 0400, dir, inspector, &gok_idle_fops);
	debugfs_create_file("pages", 0400, dir, inspector, &gok_pages_fops);
	debugfs_create_file("fragmentation", 0400, dir, inspector, &fragmentation_fops);
	debugfs_create_file("profile", 0400, dir, inspector, &profile_fops);
	debugfs_create_file("verify", 0400, dir, inspector, &verify_fops);
	debugfs_create_file("limit", 0600, dir, inspector, &limit_fops);
	debugfs_create_file_unsafe("shrink", 0600, dir, inspector->reclaim, &shrink_fops);
	debugfs_create_file_unsafe("fail_nth", 0600, dir, inspector->objects, &fail_nth_fops);
	debugfs_create_file_unsafe("peak", 0600, dir, account, &peak_fops);
	debugfs_create_file_unsafe("guard", 0600, dir, inspector, &guard_fops);
	gok_leaks_add_files(inspector);
}

void gok_debugfs_remove(struct gok_inspector *inspector)
{
	/* The removal waits for whoever is in a file. */
	gok_scan_stop(&inspector->leaving);
	debugfs_remove(inspector->dir);
	gok_leaks_forget(inspector);
}

void gok_debugfs_init(void)
{
	root = debugfs_create_dir("gokalloc", NULL);
}

void gok_debugfs_exit(void)
{
	debugfs_remove(root);
}
