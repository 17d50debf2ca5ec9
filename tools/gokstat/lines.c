// SPDX-License-Identifier: GPL-2.0
/* From a frame of a call stack to its file and line. */
#include "gokstat.h"

/* Rows of "[module] function+0xoffset line file", from goklines.sh. */
static struct file source_lines;

void read_lines(const char *path)
{
	if (path && *path)
		read_path(&source_lines, path);
}

/* The line of a frame, or 0. Its file's name, which may have spaces, goes in @path. */
long long find_line(const char *module, const char *frame, char *path, size_t size)
{
	size_t length = strcspn(frame, "/"), at = 0;
	const struct row *row;
	int i, word;

	for (i = 0; i < source_lines.nr_rows; i++) {
		row = &source_lines.rows[i];
		if (row->nr_words < 4 || strcmp(row->words[0], module) ||
		    strncmp(row->words[1], frame, length) || row->words[1][length])
			continue;
		for (word = 3; word < row->nr_words && at < size; word++)
			at += snprintf(path + at, size - at, "%s%s", at ? " " : "",
				       row->words[word]);
		return number(&source_lines, i, row->words[2]);
	}
	snprintf(path, size, "%s", module);
	return 0;
}
