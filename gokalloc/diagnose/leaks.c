// SPDX-License-Identifier: GPL-2.0
/* The files "track" and "leaks": what a scan has found, by call stack or else by size. */
#include <linux/bsearch.h>
#include <linux/debugfs.h>
#include <linux/kallsyms.h>
#include <linux/seq_file.h>
#include <linux/sort.h>

#include "inspect/debugfs.h"
#include "diagnose/roots.h"
#include "diagnose/scan.h"
#include "diagnose/profile.h"

#define MS_PER_TENTH	100ULL

struct group {
	struct gok_site *site;		/* NULL for a size; the first object takes a reference */
	u64 objects, bytes;
	u64 tracked;			/* objects from the last spell of tracking */
	u32 size;			/* of a slot; 0 for large and tiny objects */
	u32 newest, oldest;		/* ages, in tenths of a second; none if they are crossed */
	const char *kind;
};

/* One scan's result. While it is made, the sites come in address order and then the classes. */
struct gok_leaks {
	struct gok_scan scan;
	u32 tracked_from, tracked_for;
	unsigned long dropped;
	unsigned int nr_sites, nr_groups;
	struct group groups[];
};

/* For each inspector's result and times. It is not held during a scan. */
static DEFINE_MUTEX(leaks_mutex);

static struct gok_tracking_time spell_end(struct gok_inspector *inspector)
{
	return (struct gok_tracking_time){
		gok_tenths(), gok_counter(inspector->objects->caches.account, GOK_DROPPED_RECORDS)
	};
}

static int track_get(void *data, u64 *value)
{
	struct gok_inspector *inspector = data;

	*value = READ_ONCE(inspector->objects->diag.tracked);
	return 0;
}

static int track_set(void *data, u64 value)
{
	struct gok_inspector *inspector = data;

	if (value > 1)
		return -EINVAL;
	mutex_lock(&leaks_mutex);
	if (value != inspector->objects->diag.tracked) {
		inspector->tracked_until = spell_end(inspector);
		if (value)
			inspector->tracked_from = inspector->tracked_until;
		WRITE_ONCE(inspector->objects->diag.tracked, value);
		gok_diagnosis_review(inspector->objects);
	}
	mutex_unlock(&leaks_mutex);
	return 0;
}
DEFINE_DEBUGFS_ATTRIBUTE(track_fops, track_get, track_set, "%llu\n");

static int by_site(const void *a, const void *b)
{
	const struct group *x = a, *y = b;

	return (x->site > y->site) - (x->site < y->site);
}

/* Stacks come before sizes, since they say more. */
static int by_rank(const void *a, const void *b)
{
	const struct group *x = a, *y = b;

	return !x->objects - !y->objects ?: !x->site - !y->site ?:
	       (y->bytes > x->bytes) - (y->bytes < x->bytes);
}

static struct group *group_of(struct gok_leaks *leaks, const struct gok_object *obj)
{
	struct group key = { .site = gok_profile_site(obj) }, *group;
	unsigned int class = min_t(unsigned int, obj->span->class, GOK_MAX_CLASSES - 1);

	group = bsearch(&key, leaks->groups, leaks->nr_sites, sizeof(key), by_site);
	if (group && (group->objects || gok_site_tryget(group->site)))
		return group;
	/* Scan classes count with their noscan twins. */
	group = &leaks->groups[leaks->nr_sites + class + gok_class_is_scan(class)];
	group->kind = gok_class_is_large(class) ? "large" : class == GOK_TINY_CLASS ? "tiny" : NULL;
	group->size = group->kind ? 0 : obj->span->size;
	return group;
}

static void add_leak(struct gok_object *obj, void *scan)
{
	struct gok_leaks *leaks = container_of(scan, struct gok_leaks, scan);
	const struct gok_sample *record = gok_profile_find(obj);
	struct group *group = group_of(leaks, obj);
	u32 born, age;

	if (!group->objects++)
		group->newest = U32_MAX;
	group->bytes += obj->size;
	if (!record)
		return;
	born = READ_ONCE(record->born);
	age = max_t(s32, leaks->scan.began - born, 0);
	group->newest = min(group->newest, age);
	group->oldest = max(group->oldest, age);
	group->tracked += born - leaks->tracked_from <= leaks->tracked_for;
}

static struct gok_leaks *new_leaks(struct gok_inspector *inspector)
{
	struct gok_site *newest = gok_newest_site(&inspector->objects->diag.sites), *site;
	struct gok_leaks *leaks;
	unsigned int n = 0;

	/* The last site is the one for unknown stacks, whose objects go by their size. */
	for (site = newest; site->older; site = site->older)
		n++;
	leaks = kvzalloc(struct_size(leaks, groups, n + GOK_MAX_CLASSES), GFP_KERNEL);
	if (!leaks)
		return NULL;
	for (site = newest; site->older; site = site->older)
		leaks->groups[leaks->nr_sites++].site = site;
	sort(leaks->groups, n, sizeof(*leaks->groups), by_site, NULL);
	leaks->nr_groups = n + GOK_MAX_CLASSES;
	leaks->scan = (struct gok_scan){ inspector->objects, &inspector->leaving, add_leak };

	mutex_lock(&leaks_mutex);
	if (inspector->objects->diag.tracked)
		inspector->tracked_until = spell_end(inspector);
	leaks->tracked_from = inspector->tracked_from.at;
	leaks->tracked_for = inspector->tracked_until.at - inspector->tracked_from.at;
	leaks->dropped = inspector->tracked_until.dropped - inspector->tracked_from.dropped;
	mutex_unlock(&leaks_mutex);
	return leaks;
}

#define for_each_group(leaks, group)							\
	for (group = (leaks)->groups; group < (leaks)->groups + (leaks)->nr_groups; group++)

static void free_leaks(struct gok_leaks *leaks)
{
	struct group *group;

	if (!leaks)
		return;
	for_each_group(leaks, group)
		if (group->site && group->objects)
			gok_site_put(group->site);
	kvfree(leaks);
}

/* The heap's files have gone. */
void gok_leaks_forget(struct gok_inspector *inspector)
{
	free_leaks(inspector->leaks);
}

static int search(struct gok_inspector *inspector)
{
	const char *reason = gok_roots_forbidden();
	struct gok_leaks *leaks;
	int err;

	if (reason) {
		pr_warn("there can be no scan for leaks: %s\n", reason);
		return -EPERM;
	}
	leaks = new_leaks(inspector);
	if (!leaks)
		return -ENOMEM;
	err = gok_scan(&leaks->scan);
	if (!err) {
		sort(leaks->groups, leaks->nr_groups, sizeof(*leaks->groups), by_rank, NULL);
		mutex_lock(&leaks_mutex);
		swap(inspector->leaks, leaks);
		mutex_unlock(&leaks_mutex);
	}
	free_leaks(leaks);
	return err;
}

/* "%pB" falls back on the address, which this file never shows. */
static void show_frame(struct seq_file *m, const struct gok_site *site, unsigned int frame)
{
	const char *name = gok_site_saved_name(site, frame);
	char text[KSYM_SYMBOL_LEN];

	if (!name)
		scnprintf(text, sizeof(text), "%pB", (void *)site->pc[frame]);
	name = name ?: text;
	seq_printf(m, "\t%s\n", *name && !str_has_prefix(name, "0x") ? name : "(unknown)");
}

static void show_group(struct seq_file *m, const struct group *group)
{
	unsigned int i;

	seq_printf(m, "%s objects=%llu bytes=%llu", group->site ? "stack" : group->kind ?: "size",
		   group->objects, group->bytes);
	if (group->size)
		seq_printf(m, " size=%u", group->size);
	if (group->newest <= group->oldest)
		seq_printf(m, " tracked=%llu newest_ms=%llu oldest_ms=%llu", group->tracked,
			   group->newest * MS_PER_TENTH, group->oldest * MS_PER_TENTH);
	seq_putc(m, '\n');
	for (i = 0; group->site && i < group->site->depth; i++)
		show_frame(m, group->site, i);
}

static void show_leaks(struct seq_file *m, const struct gok_leaks *leaks)
{
	const struct group *group;
	u64 objects = 0, bytes = 0;

	for_each_group(leaks, group) {
		objects += group->objects;
		bytes += group->bytes;
	}
	seq_printf(m, "unreachable objects=%llu bytes=%llu tracked_ms=%llu", objects, bytes,
		   leaks->tracked_for * MS_PER_TENTH);
	seq_printf(m, " passes=%u read_bytes=%llu work_bytes=%zu", leaks->scan.passes,
		   leaks->scan.read_bytes, leaks->scan.work_bytes);
	seq_printf(m, " dropped=%lu settled=%d\n", leaks->dropped, leaks->scan.settled);
	for_each_group(leaks, group) {
		if (group->objects)
			show_group(m, group);
		cond_resched();
	}
}

static int leaks_show(struct seq_file *m, void *unused)
{
	struct gok_inspector *inspector = m->private;
	const char *reason = gok_roots_forbidden();

	mutex_lock(&leaks_mutex);
	if (reason)
		seq_printf(m, "refused: %s\n", reason);
	else if (inspector->leaks)
		show_leaks(m, inspector->leaks);
	else
		seq_puts(m, "unscanned: write \"scan\" to this file\n");
	mutex_unlock(&leaks_mutex);
	return 0;
}

static int leaks_open(struct inode *inode, struct file *file)
{
	return single_open(file, leaks_show, inode->i_private);
}

static ssize_t leaks_write(struct file *file, const char __user *from, size_t length, loff_t *at)
{
	char text[16], *word = gok_copy_word(text, sizeof(text), from, length);

	if (IS_ERR(word))
		return PTR_ERR(word);
	return strcmp(word, "scan") ? -EINVAL : search(file_inode(file)->i_private) ?: length;
}

static const struct file_operations leaks_fops = {
	.owner = THIS_MODULE,
	.open = leaks_open,
	.read = seq_read,
	.write = leaks_write,
	.llseek = seq_lseek,
	.release = single_release,
};

void gok_leaks_add_files(struct gok_inspector *inspector)
{
	debugfs_create_file_unsafe("track", 0600, inspector->dir, inspector, &track_fops);
	debugfs_create_file("leaks", 0600, inspector->dir, inspector, &leaks_fops);
}
