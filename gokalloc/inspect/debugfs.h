/* SPDX-License-Identifier: GPL-2.0 */
#ifndef GOK_DEBUGFS_H
#define GOK_DEBUGFS_H

#include <linux/fs.h>

struct gok_heap;

/* The files that grow with the heap, in tables.c. */
extern const struct file_operations gok_spans_fops, gok_idle_fops, gok_pages_fops;

void gok_debugfs_init(void);
void gok_debugfs_exit(void);
void gok_debugfs_add(struct gok_heap *heap);
void gok_debugfs_remove(struct gok_heap *heap);

#endif /* GOK_DEBUGFS_H */
