// SPDX-License-Identifier: GPL-2.0
/* Reading gokalloc's debugfs folder, or a copy of it. */
#include <dirent.h>
#include <errno.h>
#include <sys/stat.h>
#include <unistd.h>

#include "gokstat.h"

#define KEY_CHARACTERS	"abcdefghijklmnopqrstuvwxyz0123456789_"
#define HOW_TO_SAVE	"cp -r " LIVE_DIR " DIR"

/* Make room for one more element. The capacity is the count, rounded up to a power of two. */
void *grow(void *array, size_t count, size_t size)
{
	if (count & (count - 1))
		return array;
	array = reallocarray(array, count ? 2 * count : 1, size);
	if (!array)
		err(1, "out of memory");
	return array;
}

void damaged(const struct file *file, int row, const char *what)
{
	errx(1, "%s:%d: %s.%s", file->path, row < file->nr_rows ? file->rows[row].line : 1, what,
	     file->of_heap ? "\nIf this is a copy, save it again: " HOW_TO_SAVE : "");
}

static void split(struct file *file, size_t length)
{
	/* An editor may leave the last line of a user's own file without its end. */
	bool whole = length && (file->text[length - 1] == '\n' || !file->of_heap) &&
		     strlen(file->text) == length;
	char *rest = file->text, *line, *word, *save;
	int number = 0;

	/* A copy may have passed through an editor that adds a byte-order mark and CRs. */
	if (!strncmp(rest, "\xef\xbb\xbf", 3))
		rest += 3;
	while ((line = strsep(&rest, "\n"))) {
		struct row row = { .line = ++number };

		for (; (word = strtok_r(line, " \t\r", &save)); line = NULL) {
			row.words = grow(row.words, row.nr_words, sizeof(word));
			row.words[row.nr_words++] = word;
		}
		if (!row.nr_words)
			continue;
		file->rows = grow(file->rows, file->nr_rows, sizeof(row));
		file->rows[file->nr_rows++] = row;
	}
	if (!file->nr_rows)
		damaged(file, 0, file->of_heap ? "it is empty, as tar leaves debugfs files" :
						 "it is empty");
	if (!whole)
		damaged(file, file->nr_rows - 1, "it is cut short, or is not plain text in UTF-8");
}

char *heap_path(const char *dir, const char *heap, const char *name)
{
	char *path;

	if (asprintf(&path, "%s/%s/%s", dir, heap, name) < 0)
		err(1, "out of memory");
	return path;
}

/* Returns false if the heap has gone. debugfs gives no sizes, so read to the end. */
static bool try_path(struct file *file, const char *dir, char *path)
{
	FILE *in, *out;
	size_t length;
	int c;

	*file = (struct file){ .path = path, .of_heap = *dir };
	in = fopen(file->path, "r");
	if (!in && errno == EACCES)
		errx(1, "no permission to read %s: run gokstat as root", file->path);
	if (!in && errno == EPERM)
		errx(1, "cannot read %s: the kernel's lockdown or security policy forbids it",
		     file->path);
	out = open_memstream(&file->text, &length);
	if (!out)
		err(1, "out of memory");
	while (in && (c = getc_unlocked(in)) != EOF)
		putc_unlocked(c, out);
	if (!in || ferror(in)) {
		if (strcmp(dir, LIVE_DIR) || (errno != ENOENT && errno != EIO))
			errx(1, "cannot read %s: %s.\nSave the whole folder: " HOW_TO_SAVE,
			     file->path, strerror(errno));
		fclose(out);
		if (in)
			fclose(in);
		return false;
	}
	fclose(in);
	fclose(out);
	split(file, length);
	return true;
}

bool try_file(struct file *file, const char *dir, const char *heap, const char *name)
{
	return try_path(file, dir, heap_path(dir, heap, name));
}

/* A file that is no part of a heap's folder. */
void read_path(struct file *file, const char *path)
{
	struct stat status;

	if (access(path, R_OK) || stat(path, &status))
		err(1, "cannot read %s", path);
	if (S_ISDIR(status.st_mode))
		errx(1, "%s is a folder", path);
	try_path(file, "", strdup(path));
}

void read_file(struct file *file, const char *dir, const char *heap, const char *name)
{
	if (!try_file(file, dir, heap, name))
		errx(1, "heap %s was destroyed as it was read", heap);
}

static void free_file(struct file *file)
{
	while (file->nr_rows)
		free(file->rows[--file->nr_rows].words);
	free(file->rows);
	free(file->text);
	free(file->path);
}

long long number(const struct file *file, int row, const char *text)
{
	long long n;
	char *end;

	errno = 0;
	n = strtoll(text, &end, 10);
	/* -1 is the node of a vmalloc range. The bound keeps sums from overflowing. */
	if (errno || end == text || *end || n < -1 || n > 1LL << 56)
		damaged(file, row, "digits were expected");
	return n;
}

long long value(const struct file *file, const char *name)
{
	char what[80];
	int i;

	for (i = 0; i < file->nr_rows; i++)
		if (!strcmp(file->rows[i].words[0], name))
			return number(file, i, file->rows[i].words[1]);
	snprintf(what, sizeof(what), "%s is missing", name);
	damaged(file, file->nr_rows - 1, what);
	return 0;
}

const char *cell_text(const struct file *table, int row, const char *column)
{
	char what[80];
	int i;

	if (table->rows[row].nr_words != table->rows[0].nr_words)
		damaged(table, row, "the row does not match the header");
	for (i = 0; i < table->rows[0].nr_words; i++)
		if (!strcmp(table->rows[0].words[i], column))
			return table->rows[row].words[i];
	snprintf(what, sizeof(what), "the column %s is missing", column);
	damaged(table, 0, what);
	return NULL;
}

long long cell(const struct file *table, int row, const char *column)
{
	return number(table, row, cell_text(table, row, column));
}

/* Check now, so that no output is ever half written. Keys go into JSON as they are. */
static void check_key(const struct file *file, int row, const char *key)
{
	if (key[strspn(key, KEY_CHARACTERS)])
		damaged(file, row, "a name was expected");
}

static void check_values(const struct file *file)
{
	int i;

	for (i = 0; i < file->nr_rows; i++) {
		if (file->rows[i].nr_words != 2)
			damaged(file, i, "a name and a value were expected");
		check_key(file, i, file->rows[i].words[0]);
		number(file, i, file->rows[i].words[1]);
	}
}

static void check_table(const struct file *table)
{
	int row, i;

	for (i = 0; i < table->rows[0].nr_words; i++) {
		check_key(table, 0, table->rows[0].words[i]);
		for (row = 1; row < table->nr_rows; row++)
			if (strcmp(table->rows[0].words[i], "name"))
				cell(table, row, table->rows[0].words[i]);
	}
}

static void free_heap(struct heap *heap)
{
	free_file(&heap->stats);
	free_file(&heap->fragmentation);
	free_file(&heap->sizeclasses);
	free_file(&heap->pools);
	free_file(&heap->caches);
	free(heap->name);
}

static bool read_heap(struct heap *heap, const char *dir, const char *name)
{
	char *caches = heap_path(dir, name, "caches");
	bool has_caches = !access(caches, F_OK);

	free(caches);
	*heap = (struct heap){ .name = strdup(name) };
	if (!try_file(&heap->stats, dir, name, "stats") ||
	    !try_file(&heap->fragmentation, dir, name, "fragmentation") ||
	    !try_file(&heap->sizeclasses, dir, name, "sizeclasses") ||
	    !try_file(&heap->pools, dir, name, "pools") ||
	    (has_caches && !try_file(&heap->caches, dir, name, "caches"))) {
		free_heap(heap);
		return false;
	}
	check_values(&heap->stats);
	check_values(&heap->fragmentation);
	check_table(&heap->sizeclasses);
	check_table(&heap->pools);
	if (has_caches)
		check_table(&heap->caches);
	return true;
}

static void explain_no_folder(const char *dir)
{
	if (errno == EACCES || errno == EPERM)
		errx(1, "no permission to read %s: run gokstat as root", dir);
	if (strcmp(dir, LIVE_DIR))
		errx(1, "cannot open %s: %s.\nGive --dir a copy made with: " HOW_TO_SAVE, dir,
		     strerror(errno));
	if (access("/sys/module/gokalloc", F_OK))
		errx(1, "gokalloc is not loaded: run modprobe gokalloc, or read a copy with --dir");
	errx(1, "debugfs is not there: run mount -t debugfs none /sys/kernel/debug,\n"
	     "on a kernel with CONFIG_DEBUG_FS and without debugfs=off");
}

static int by_held(const void *a, const void *b)
{
	const struct heap *x = a, *y = b;
	long long more = value(&y->stats, "held_bytes") - value(&x->stats, "held_bytes");

	return more ? (more > 0) - (more < 0) : strcmp(x->name, y->name);
}

static bool is_heap(const struct dirent *entry)
{
	static const char legal[] = "ABCDEFGHIJKLMNOPQRSTUVWXYZ" KEY_CHARACTERS ".-";

	return entry->d_name[0] != '.' && entry->d_type != DT_REG &&
	       !entry->d_name[strspn(entry->d_name, legal)];
}

/* All heaps, or @only one, with the largest first. There is at least one. */
struct heaps read_heaps(const char *dir, const char *only)
{
	struct heaps heaps = {};
	DIR *folder = opendir(dir);
	struct dirent *entry;

	if (!folder)
		explain_no_folder(dir);
	while ((entry = readdir(folder))) {
		if (!is_heap(entry) || (only && strcmp(only, entry->d_name)))
			continue;
		heaps.all = grow(heaps.all, heaps.count, sizeof(*heaps.all));
		heaps.count += read_heap(&heaps.all[heaps.count], dir, entry->d_name);
	}
	closedir(folder);
	if (!heaps.count && only)
		errx(1, "there is no heap named %s: gokstat --once lists them", only);
	if (!heaps.count)
		errx(1, "there is no heap in %s.\nGive --dir a copy made with: " HOW_TO_SAVE, dir);
	qsort(heaps.all, heaps.count, sizeof(*heaps.all), by_held);
	return heaps;
}

void free_heaps(struct heaps *heaps)
{
	while (heaps->count)
		free_heap(&heaps->all[--heaps->count]);
	free(heaps->all);
}
