// SPDX-License-Identifier: GPL-2.0
/*
 * trace2ops TRACE OPS: turn the text of ftrace or trace-cmd into the steps that
 * the benchmark replays. It stops at the last moment when nine tenths of the
 * trace's peak is live. Prints "slots live-bytes live-objects", then a summary.
 */
#define _GNU_SOURCE
#include <err.h>
#include <search.h>
#include <stdbool.h>
#include <linux/types.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define KMALLOC_MAX_SIZE	(4 << 20)

struct op {
	__u32 slot, size;
};

/* An address keeps its slot when it is used again. */
struct address {
	unsigned long long value;
	struct op now;
};

struct totals {
	size_t ops, bytes, objects;
};

static void *addresses;
static __u32 slots;
static struct totals now, kept;
static size_t peak, other_lines, unknown_frees, lost_frees;
static FILE *out;

static int compare(const void *a, const void *b)
{
	const struct address *x = a, *y = b;

	return (x->value > y->value) - (x->value < y->value);
}

static struct address *find(unsigned long long value)
{
	struct address key = { .value = value }, **found = tfind(&key, &addresses, compare), *new;

	if (found)
		return *found;
	new = malloc(sizeof(*new));
	if (!new)
		err(1, "out of memory");
	*new = (struct address){ value, { .slot = slots++ } };
	if (!tsearch(new, &addresses, compare))
		err(1, "out of memory");
	return new;
}

static void emit(struct address *address, __u32 size)
{
	now.objects += !!size - !!address->now.size;
	now.bytes += (size_t)size - address->now.size;
	now.ops++;
	address->now.size = size;
	fwrite(&address->now, sizeof(address->now), 1, out);
	if (now.bytes > peak)
		peak = now.bytes;
	if (now.bytes >= peak - peak / 10)
		kept = now;
}

/* The number after @name, or 0. */
static unsigned long long field(const char *event, const char *name, int base)
{
	const char *at = strstr(event, name);

	return at ? strtoull(at + strlen(name), NULL, base) : 0;
}

static const char *event_named(const char *line, const char *name)
{
	const char *at = strstr(line, name);

	return at && (at == line || strchr(" \t:", at[-1])) ? at : NULL;
}

static void parse(const char *line)
{
	const char *alloc = event_named(line, "kmalloc:") ?: event_named(line, "kmalloc_node:");
	const char *event = alloc ?: event_named(line, "kfree:");
	unsigned long long value, size;
	struct address *address;

	if (!event || !strstr(event, "ptr=")) {
		other_lines += line[strspn(line, " \t\r")] && *line != '#';
		return;
	}
	value = field(event, "ptr=", 16);
	size = field(event, "bytes_req=", 10);
	/* NULL and ZERO_SIZE_PTR are no objects. */
	if (value <= 16 || (alloc && (!size || size > KMALLOC_MAX_SIZE))) {
		other_lines++;
		return;
	}
	address = find(value);
	lost_frees += alloc && address->now.size;
	if (alloc || address->now.size)
		emit(address, alloc ? size : 0);
	else
		unknown_frees++;
}

/* Dropping NULs and bytes over 127 reads ASCII saved as UTF-16, or with a byte-order mark. */
static void read_lines(FILE *in)
{
	char line[1024];
	size_t length = 0;
	int c;

	while ((c = getc_unlocked(in)) != EOF) {
		if (c == '\n' || c == '\r') {
			line[length] = '\0';
			parse(line);
			length = 0;
		} else if (c && c < 128 && length < sizeof(line) - 1) {
			line[length++] = c;
		}
	}
	line[length] = '\0';
	parse(line);
}

int main(int argc, char **argv)
{
	FILE *in;

	if (argc != 3)
		errx(2, "usage: trace2ops TRACE OPS");
	in = fopen(argv[1], "r");
	if (!in)
		err(1, "cannot read %s", argv[1]);
	out = fopen(argv[2], "w");
	if (!out)
		err(1, "cannot write %s", argv[2]);
	read_lines(in);
	if (ferror(in))
		err(1, "cannot read %s", argv[1]);
	if (!peak)
		errx(1,
		     "%s has no usable kmalloc event (%zu other lines, %zu frees).\n"
		     "Record one with \"trace-cmd record -e kmem:kmalloc -e kmem:kfree\", and give\n"
		     "the text that \"trace-cmd report\" prints, not trace.dat.",
		     argv[1], other_lines, unknown_frees);
	if (fflush(out) || ftruncate(fileno(out), kept.ops * sizeof(struct op)))
		err(1, "cannot write %s", argv[2]);

	printf("%u %zu %zu\n", slots, kept.bytes, kept.objects);
	printf("%zu events, of which %zu are replayed; %zu frees were missing.\n", now.ops,
	       kept.ops, lost_frees);
	printf("Skipped: %zu other lines, %zu frees of unknown pointers.\n", other_lines,
	       unknown_frees);
	return 0;
}
