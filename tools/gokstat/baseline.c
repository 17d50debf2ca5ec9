// SPDX-License-Identifier: GPL-2.0
/*
 * --baseline: the leaks that a saved report of gokstat's already has. Offsets and lines change
 * with each build, and the kernel's frames with each kernel. So a stack goes by the names of its
 * functions in modules. Objects with no stack are known if the heap had lost some of their size.
 */
#include "gokstat.h"

struct known {
	const char *heap;
	long long size;
	char *functions;
};

static struct known *all;
static size_t count;

static bool is_stack_frame(const struct row *row)
{
	return strstr(row->words[0], "+0x") || !strcmp(row->words[0], "(unknown)");
}

/* A suffix such as ".isra.0" is the compiler's. */
static char *functions_of(const struct row *frames, int depth)
{
	size_t length;
	char *text;
	FILE *out = open_memstream(&text, &length);

	if (!out)
		err(1, "out of memory");
	for (; depth--; frames++)
		if (frames->nr_words > 1 && frames->words[1][0] == '[')
			fprintf(out, "%.*s ", (int)strcspn(frames->words[0], ".+"),
				frames->words[0]);
	fclose(out);
	return text;
}

void read_baseline(const char *path)
{
	static struct file file;
	const char *heap = NULL;
	const struct row *row;
	bool possible = false;
	long long objects;
	int i, depth;

	read_path(&file, path);
	for (i = 0; i < file.nr_rows; i++) {
		row = &file.rows[i];
		if (row->nr_words < 4)
			continue;
		if (!strcmp(row->words[0], "Heap") && !strcmp(row->words[2], "has")) {
			heap = row->words[1];
			possible = false;
		}
		possible |= !strcmp(row->words[2], "possibly");
		if (!heap || possible || strncmp(row->words[1], "object", 6) ||
		    strncmp(row->words[3], "bytes", 5))
			continue;
		for (depth = 0; i + 1 + depth < file.nr_rows && is_stack_frame(row + 1 + depth);)
			depth++;
		objects = number(&file, i, row->words[0]) ?: 1;
		all = grow(all, count, sizeof(*all));
		all[count++] = (struct known){
			heap, number(&file, i, row->words[2]) / objects,
			functions_of(row + 1, depth)
		};
	}
	if (!heap)
		errx(1,
		     "%s is no report of leaks: save one with gokstat --leaks >FILE, without --json",
		     path);
}

/* An object from before the tracking has a stack only by chance, and then may be smaller. */
static bool fits_by_size(const struct known *known, const struct leak *leak)
{
	long long size = leak->bytes / (leak->objects ?: 1);

	if (leak->depth && (leak->rate > 0 || *known->functions))
		return false;
	return size == known->size ||
	       (leak->depth && size < known->size && known->size < 2 * size + 8);
}

bool is_known(const char *heap, const struct leak *leak)
{
	char *functions = functions_of(&leak->file->rows[leak->row + 1], leak->depth);
	bool known = false;

	for (size_t i = 0; i < count && !known; i++)
		known = !strcmp(all[i].heap, heap) &&
			(fits_by_size(&all[i], leak) ||
			 (leak->depth && !strcmp(all[i].functions, functions)));
	free(functions);
	return known;
}
