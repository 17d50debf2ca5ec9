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
	char *functions;	/* empty if the stack is not known */
};

static struct known *all;
static size_t count;

/* A report lumps together the large objects that have no stack, and the tiny ones. */
static long long size_of(long long bytes, long long objects)
{
	long long size = bytes / (objects ?: 1);

	return size < 16 ? 8 : size > 32768 ? 65536 : size;
}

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
		objects = number(&file, i, row->words[0]);
		all = grow(all, count, sizeof(*all));
		all[count++] = (struct known){
			heap, size_of(number(&file, i, row->words[2]), objects),
			functions_of(row + 1, depth)
		};
	}
	if (!heap)
		errx(1,
		     "%s is no report of leaks: save one with gokstat --leaks >FILE, without --json",
		     path);
}

/* A guarded object has the size that was asked for, and any other its slot's. */
static bool fits_slot(long long size, long long slot)
{
	return size <= slot && slot < 2 * size;
}

/* An object from before the tracking has a stack only by chance. */
static bool is_like(const struct known *known, const struct leak *leak, const char *functions)
{
	long long size = size_of(leak->bytes, leak->objects);

	if (*functions && *known->functions)
		return !strcmp(functions, known->functions);
	if (*functions)
		return leak->rate <= 0 && fits_slot(size, known->size);
	return *known->functions ? fits_slot(known->size, size) : size == known->size;
}

bool is_known(const char *heap, const struct leak *leak)
{
	char *functions = functions_of(&leak->file->rows[leak->row + 1], leak->depth);
	bool known = false;

	for (size_t i = 0; i < count && !known; i++)
		known = !strcmp(all[i].heap, heap) && is_like(&all[i], leak, functions);
	free(functions);
	return known;
}
