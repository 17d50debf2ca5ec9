// SPDX-License-Identifier: GPL-2.0
/*
 * A heap's profile as pprof's protocol buffer, with its function names. The
 * field numbers are profile.proto's. Repeated fields may be interleaved, so each
 * string, function and location is written when it is first met.
 */
#include <math.h>
#include <stdint.h>

#include "gokstat.h"

enum { SAMPLE_TYPE = 1, SAMPLE, MAPPING, LOCATION, FUNCTION, STRING, PERIOD_TYPE = 11, PERIOD };

#define MAX_DEPTH	64

/* Big enough for a sample of MAX_DEPTH frames. */
struct message {
	unsigned char bytes[1024];
	size_t length;
};

/* Distinct strings, numbered from 1. */
struct names {
	char **all;
	size_t count;
};

static struct names strings, functions, locations;

static void put_varint(struct message *m, uint64_t n)
{
	for (; n > 0x7f; n >>= 7)
		m->bytes[m->length++] = n | 0x80;
	m->bytes[m->length++] = n;
}

static void put_number(struct message *m, int field, uint64_t n)
{
	put_varint(m, field << 3);
	put_varint(m, n);
}

static void put_header(struct message *m, int field, size_t length)
{
	put_varint(m, field << 3 | 2);
	put_varint(m, length);
}

static void write_field(int field, const void *bytes, size_t length)
{
	struct message header = {};

	put_header(&header, field, length);
	fwrite(header.bytes, 1, header.length, stdout);
	fwrite(bytes, 1, length, stdout);
}

/* Returns whether @name is new. */
static bool intern(struct names *names, const char *name, uint64_t *id)
{
	for (*id = 1; *id <= names->count; ++*id)
		if (!strcmp(names->all[*id - 1], name))
			return false;
	names->all = grow(names->all, names->count, sizeof(name));
	names->all[names->count++] = strdup(name);
	return true;
}

static uint64_t string(const char *text)
{
	uint64_t id;

	if (intern(&strings, text, &id))
		write_field(STRING, text, strlen(text));
	return id;
}

static void write_type(int field, const char *type, const char *unit)
{
	struct message m = {};

	put_number(&m, 1, string(type));
	put_number(&m, 2, string(unit));
	write_field(field, m.bytes, m.length);
}

/* Where the file is not known, the module stands for it. */
static uint64_t function(const char *name, const char *module)
{
	struct message m = {};
	char key[2048];
	uint64_t id;

	snprintf(key, sizeof(key), "%s %s", name, module);
	if (intern(&functions, key, &id)) {
		put_number(&m, 1, id);
		put_number(&m, 2, string(name));
		put_number(&m, 4, string(module));
		write_field(FUNCTION, m.bytes, m.length);
	}
	return id;
}

/* From "# 0xaddress name+0x1/0x2 [module]". Two modules may have had one address in turn. */
static uint64_t location(const struct file *file, int i)
{
	const struct row *row = &file->rows[i];
	const char *module = row->nr_words > 3 ? row->words[3] : "vmlinux";
	struct place places[MAX_PLACES];
	struct message m = {};
	char key[1024];
	uint64_t id;
	int n;

	if (row->nr_words < 3)
		damaged(file, i, "an address and a name were expected");
	snprintf(key, sizeof(key), "%s %s", row->words[1], row->words[2]);
	if (!intern(&locations, key, &id))
		return id;
	put_number(&m, 1, id);
	put_number(&m, 2, 1);
	put_number(&m, 3, strtoull(row->words[1], NULL, 16));
	n = find_places(module, row->words[2], true, places);
	row->words[2][strcspn(row->words[2], "+")] = '\0';
	if (!n)
		places[n++] = (struct place){ .file = module };
	places[n - 1].function = row->words[2];
	for (i = 0; i < n; i++) {
		struct message line = {};

		put_number(&line, 1, function(places[i].function, places[i].file));
		put_number(&line, 2, places[i].line);
		put_header(&m, 4, line.length);
		memcpy(m.bytes + m.length, line.bytes, line.length);
		m.length += line.length;
	}
	write_field(LOCATION, m.bytes, m.length);
	return id;
}

/* An object of s bytes is sampled with odds of 1 - exp(-s / rate). */
static void put_estimate(struct message *m, long long objects, long long bytes, long long rate)
{
	double scale = 1;

	if (objects > 0 && bytes > 0 && rate > 1)
		scale = -1 / expm1(-1.0 * bytes / objects / rate);
	put_number(m, 2, llround(objects * scale));
	put_number(m, 2, llround(bytes * scale));
}

static long long count(const struct file *file, int row, int word)
{
	char *text = file->rows[row].words[word];

	text[strcspn(text, ":]")] = '\0';
	return number(file, row, text + (*text == '['));
}

/* From "live: bytes [total: bytes] @ addresses" and a line for each. Returns the next row. */
static int write_sample(const struct file *file, int row, long long rate)
{
	int depth = file->rows[row].nr_words - 5, i;
	struct message m = {};

	if (depth < 1 || depth > MAX_DEPTH || strcmp(file->rows[row].words[4], "@"))
		damaged(file, row, "counts and a call stack were expected");
	for (i = row + 1; i <= row + depth; i++) {
		if (i == file->nr_rows || strcmp(file->rows[i].words[0], "#"))
			damaged(file, i - 1, "the call stack is cut short");
		put_number(&m, 1, location(file, i));
	}
	put_estimate(&m, count(file, row, 2), count(file, row, 3), rate);
	put_estimate(&m, count(file, row, 0), count(file, row, 1), rate);
	write_field(SAMPLE, m.bytes, m.length);
	return i;
}

/* One mapping that claims to have its functions keeps pprof from looking for a binary. */
static void write_mapping(const char *heap)
{
	struct message m = {};

	put_number(&m, 1, 1);
	put_number(&m, 3, UINT64_MAX);
	put_number(&m, 5, string(heap));
	put_number(&m, 7, true);
	write_field(MAPPING, m.bytes, m.length);
}

void write_pprof(const char *dir, const char *heap)
{
	struct message period = {};
	struct file file;
	long long rate;
	int row = 1;

	read_file(&file, dir, heap, "profile");
	if (file.rows[0].nr_words != 8 || strcmp(file.rows[0].words[1], "profile:") ||
	    strncmp(file.rows[0].words[7], "heap/", 5))
		damaged(&file, 0, "this is not a heap profile");
	rate = number(&file, 0, file.rows[0].words[7] + 5) / 2;
	if (!rate)
		warnx("the profiler is off: set /sys/module/gokalloc/parameters/profile_rate");

	write_field(STRING, "", 0);
	write_type(SAMPLE_TYPE, "alloc_objects", "count");
	write_type(SAMPLE_TYPE, "alloc_space", "bytes");
	write_type(SAMPLE_TYPE, "inuse_objects", "count");
	write_type(SAMPLE_TYPE, "inuse_space", "bytes");
	write_type(PERIOD_TYPE, "space", "bytes");
	put_number(&period, PERIOD, rate);
	fwrite(period.bytes, 1, period.length, stdout);
	write_mapping(heap);
	while (row < file.nr_rows)
		row = write_sample(&file, row, rate);
}
