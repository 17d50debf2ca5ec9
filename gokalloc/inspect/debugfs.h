/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The inspect tier shows a heap to people: its counters (stats.c), its files in
 * debugfs (debugfs.c, tables.c, pprof.c), a check of its invariants (verify.c), and
 * the objects that it has leaked (leaks.c, from scan.c and roots.c).
 *
 * It reads a heap that is in use. Sums take no lock, and so are exact only when
 * the heap is quiet. A walk holds one lock at a time, and only briefly.
 */
#ifndef GOK_DEBUGFS_H
#define GOK_DEBUGFS_H

#include <linux/fs.h>

#include "reclaim/reclaim.h"

/* One end of a spell of tracking. */
struct gok_spell_end {
	u32 at;			/* by gok_tenths() */
	unsigned long dropped;	/* records so far */
};

/* The inspect tier's state. */
struct gok_inspector {
	struct gok_objects *objects;
	struct gok_reclaim *reclaim;
	struct dentry *dir;
	struct gok_leaks *leaks;	/* from the last scan; see leaks.c */
	struct gok_spell_end tracked_from, tracked_until;
	bool collecting;	/* so marks may be set */
	bool leaving;		/* so a scan is to stop */
};

/* The files that grow with the heap, in tables.c. */
extern const struct file_operations gok_spans_fops, gok_idle_fops, gok_pages_fops;

/* leaks.c */
void gok_leaks_add_files(struct gok_inspector *inspector);
void gok_leaks_forget(struct gok_inspector *inspector);

/* pprof.c */
void gok_profile_show(struct seq_file *m, struct gok_sites *sites);

char *gok_copy_word(char *text, size_t size, const char __user *from, size_t length);
int gok_parse_bytes(char *text, size_t *bytes);
void gok_debugfs_init(void);
void gok_debugfs_exit(void);
void gok_debugfs_add(struct gok_inspector *inspector);
void gok_debugfs_remove(struct gok_inspector *inspector);

#endif /* GOK_DEBUGFS_H */
