/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The inspect tier shows a heap to people: its counters (stats.c), its files in
 * debugfs (debugfs.c, tables.c) and a check of its invariants (verify.c).
 *
 * It reads a heap that is in use. Sums take no lock, and so are exact only when
 * the heap is quiet. A walk holds one lock at a time, and only briefly.
 */
#ifndef GOK_DEBUGFS_H
#define GOK_DEBUGFS_H

#include <linux/fs.h>

#include "reclaim/reclaim.h"

/* The inspect tier's state. */
struct gok_inspector {
	struct gok_objects *objects;
	struct gok_reclaim *reclaim;
	struct dentry *dir;
	bool collecting;	/* so marks may be set */
};

/* The files that grow with the heap, in tables.c. */
extern const struct file_operations gok_spans_fops, gok_idle_fops, gok_pages_fops;

int gok_parse_bytes(char *text, size_t *bytes);
void gok_debugfs_init(void);
void gok_debugfs_exit(void);
void gok_debugfs_add(struct gok_inspector *inspector);
void gok_debugfs_remove(struct gok_inspector *inspector);

#endif /* GOK_DEBUGFS_H */
