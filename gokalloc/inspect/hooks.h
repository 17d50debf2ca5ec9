/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Showing a heap to people: its counters (stats.c), its files in debugfs (debugfs.c, tables.c),
 * and a check of its invariants (verify.c). This header is all that the core sees.
 *
 * All of it reads a heap that is in use. Sums take no lock, and so are exact only when
 * the heap is quiet. A walk holds one lock at a time, and only briefly.
 */
#ifndef GOK_INSPECT_HOOKS_H
#define GOK_INSPECT_HOOKS_H

#include "reclaim/reclaim.h"

/* When tracking began or ended. */
struct gok_tracking_time {
	u32 at;			/* by gok_tenths() */
	unsigned long dropped;	/* records so far */
};

/* A heap's folder. */
struct gok_inspector {
	struct gok_objects *objects;
	struct gok_reclaim *reclaim;
	struct dentry *dir;
	struct list_head link;		/* among those that a scan can search */
	struct gok_leaks *leaks;	/* from the last scan; see leaks.c */
	struct gok_tracking_time tracked_from, tracked_until;
	bool collecting;	/* so marks may be set */
	bool leaving;		/* so a scan is to stop */
};

void gok_debugfs_add(struct gok_inspector *inspector);
void gok_debugfs_remove(struct gok_inspector *inspector);
void gok_stats_read(struct gok_objects *objects, struct gok_stats *stats);
u64 gok_class_live(struct gok_objects *objects, unsigned int class);

#endif /* GOK_INSPECT_HOOKS_H */
