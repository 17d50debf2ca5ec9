/* SPDX-License-Identifier: GPL-2.0 */
#ifndef GOKSTAT_H
#define GOKSTAT_H

#include <err.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define ARRAY_SIZE(a)	(sizeof(a) / sizeof((a)[0]))
#define FRAME		4096
#define LIVE_DIR	"/sys/kernel/debug/gokalloc"

/* The first span classes that are not Go's, as "spans" and "pools" number them. */
#define TINY_CLASS	136
#define STACK_CLASS	137
#define FIRST_CACHE_CLASS	141
#define END_CACHE_CLASS	256

/* A file of lines, split into words. Row 0 of a table is its header. */
struct row {
	char **words;
	int nr_words;
	int line;
};

struct file {
	char *path;
	char *text;
	struct row *rows;
	int nr_rows;
	bool of_heap;	/* or else it is one that the user has named */
};

struct heap {
	char *name;
	struct file stats, fragmentation, sizeclasses, pools;
	struct file caches;	/* has no rows in a copy from a gokalloc without them */
};

struct heaps {
	struct heap *all;
	int count;
};

/* read.c. Each exits with advice on an error, but a heap that has gone is left out. */
void *grow(void *array, size_t count, size_t size);
struct heaps read_heaps(const char *dir, const char *only);
char *heap_path(const char *dir, const char *heap, const char *name);
bool try_file(struct file *file, const char *dir, const char *heap, const char *name);
void free_heaps(struct heaps *heaps);
void read_file(struct file *file, const char *dir, const char *heap, const char *name);
void read_path(struct file *file, const char *path);
void damaged(const struct file *file, int row, const char *what);
long long number(const struct file *file, int row, const char *text);
long long value(const struct file *file, const char *name);
const char *cell_text(const struct file *table, int row, const char *column);
long long cell(const struct file *table, int row, const char *column);

/* text.c */
const char *human(long long bytes);
int text_width(const char *text);
void json_string(const char *text);

/* A line of source. A frame has several if calls were inlined there, the innermost first. */
struct place {
	const char *function, *file;
	long long line;
};

#define MAX_PLACES	16

/* An address in a module. The kernel's size of its function may have padding too. */
struct address {
	const char *module, *symbol;
	long long offset, size;
};

/* lines.c */
void read_lines(const char *path, bool live);
int find_places(const char *module, const char *frame, bool is_return, struct place *places);
void print_places(const char *module, const char *frame, bool is_return);
void annotate(void);

/* dwarf.c, or else nodwarf.c */
bool open_module(const char *path);
void open_installed(const char *name, const char *folder, bool live);
int dwarf_places(const struct address *at, struct place *places);
void write_table(const char *path);

/* view.c */
void show_view(const struct heaps *heaps, bool by_waste, int columns, int lines);
void show_json(const struct heaps *heaps);

/* map.c */
void show_map(const char *dir, const char *heap, bool svg, int columns, int lines);

/* pprof.c */
void write_pprof(const char *dir, const char *heap);

/* A row of the file "leaks", with the @depth rows of its call stack after it. */
struct leak {
	const struct file *file;
	int row, depth;
	long long objects, bytes, indirect;
	long long size, newest_ms, oldest_ms;	/* these may be -1 */
	double rate;				/* objects a second; likewise */
};

/* track.c */
int write_word(const char *heap, const char *name, const char *word);
void track(const struct heaps *heaps, double seconds);

/* baseline.c */
void read_baseline(const char *path);
bool is_known(const char *heap, const struct leak *leak);

/* leaks.c. Returns the exit status. */
int find_leaks(const char *dir, const char *heap, double wait, bool json);

#endif /* GOKSTAT_H */
