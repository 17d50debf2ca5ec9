/* SPDX-License-Identifier: GPL-2.0 */
#ifndef GOK_DEBUGFS_H
#define GOK_DEBUGFS_H

#include <linux/fs.h>

#include "inspect/hooks.h"

/* The files that grow with the heap, in tables.c. */
extern const struct file_operations gok_spans_fops, gok_idle_fops, gok_pages_fops;

/* diagnose/leaks.c */
void gok_leaks_add_files(struct gok_inspector *inspector);
void gok_leaks_forget(struct gok_inspector *inspector);

/* diagnose/pprof.c */
void gok_profile_show(struct seq_file *m, struct gok_sites *sites);

char *gok_copy_word(char *text, size_t size, const char __user *from, size_t length);
int gok_parse_bytes(char *text, size_t *bytes);
void gok_debugfs_init(void);
void gok_debugfs_exit(void);

#endif /* GOK_DEBUGFS_H */
