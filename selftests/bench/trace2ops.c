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
static size_t lines, frees, hidden_pointers, lost_events;
static bool binary;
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

/* The number after @name, or 0. With the "fields" option of ftrace, all are in hex. */
static unsigned long long field(const char *event, const char *name, int base)
{
	const char *at = strstr(event, name);

	if (!at)
		return 0;
	at += strlen(name);
	return strtoull(at, NULL, strncmp(at, "0x", 2) ? base : 16);
}

/* How trace_pipe, trace-cmd, perf and the header of the file "trace" tell of lost events. */
static void count_lost_events(const char *line)
{
	const char *lost = strstr(line, "[LOST "), *dropped = strstr(line, "EVENTS DROPPED]");
	size_t held, written;

	if (lost)
		lost_events += field(lost, "[LOST ", 10) ?: 1;
	else if (dropped)
		lost_events += field(line, "[", 10) ?: 1;
	else if (strstr(line, "PERF_RECORD_LOST"))
		lost_events += field(strstr(line, "PERF_RECORD_LOST"), "lost", 10) ?: 1;
	else if (sscanf(line, "# entries-in-buffer/entries-written: %zu/%zu", &held, &written) == 2)
		lost_events += written > held ? written - held : 0;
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

	lines += !!line[strspn(line, " \t")];
	binary |= lines == 1 && strstr(line, "Dtracing");
	if (!event || !strstr(event, "ptr=")) {
		count_lost_events(line);
		other_lines += line[strspn(line, " \t\r")] && *line != '#';
		return;
	}
	frees += !alloc;
	hidden_pointers += !!strstr(event, "ptrval");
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

#define HOW "Record with \"trace-cmd record -e kmem:kmalloc -e kmem:kfree\", and give the text\n" \
	    "that \"trace-cmd report\" prints."

static void refuse_if_useless(const char *name)
{
	if (!lines)
		errx(1, "%s is empty.\n" HOW, name);
	if (binary)
		errx(1, "%s is a binary trace.dat.\n" HOW, name);
	if (hidden_pointers && !peak)
		errx(1, "%s has no pointers, as the kernel could not hash them yet.\n"
		     "Write 0 to options/hash-ptr in tracefs, and save the trace again.", name);
	if (!peak)
		errx(1, "%s has no kmalloc event (%zu other lines, %zu frees).\n" HOW, name,
		     other_lines, frees);
	if (!frees)
		errx(1, "%s has no kfree event, so its frees were not recorded.\n" HOW, name);
}

int main(int argc, char **argv)
{
	const char *name = argc == 4 ? argv[3] : argv[1];
	FILE *in;

	if (argc != 3 && argc != 4)
		errx(2, "usage: trace2ops TRACE OPS [NAME-IN-MESSAGES]");
	in = fopen(argv[1], "r");
	if (!in)
		err(1, "cannot read %s", argv[1]);
	out = fopen(argv[2], "w");
	if (!out)
		err(1, "cannot write %s", argv[2]);
	read_lines(in);
	if (ferror(in))
		err(1, "cannot read %s", argv[1]);
	refuse_if_useless(name);
	if (fflush(out) || ftruncate(fileno(out), kept.ops * sizeof(struct op)))
		err(1, "cannot write %s", argv[2]);

	printf("%u %zu %zu\n", slots, kept.bytes, kept.objects);
	printf("%zu events, of which %zu are replayed; %zu frees were missing.\n", now.ops,
	       kept.ops, lost_frees);
	printf("Skipped: %zu other lines, %zu frees of unknown pointers.\n", other_lines,
	       unknown_frees);
	if (lost_events + hidden_pointers)
		printf("Warning: the trace lost %zu events, so the ratio may be wrong. %s\n",
		       lost_events + hidden_pointers,
		       "Enlarge the buffer: trace-cmd record -b 100000, or buffer_size_kb.");
	return 0;
}
