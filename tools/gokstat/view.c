// SPDX-License-Identifier: GPL-2.0
/* Heaps and classes as a table for people, and as JSON for scripts. */
#include "gokstat.h"

/* A class of one heap. Large objects are one class, with a size of 0. */
struct class {
	const char *heap, *kind;
	long long size, live, cached, spans, bytes, waste, key;
};

struct classes {
	struct class *all;
	int count;
};

/* The result lasts for several calls, so that a row can use many. */
const char *human(long long bytes)
{
	static char buffers[8][24];
	static unsigned int next;
	char *text = buffers[next++ % ARRAY_SIZE(buffers)];
	const char *unit = "KMGTPE";
	double amount = bytes / 1024.0;

	for (; amount >= 999.5; unit++)
		amount /= 1024;
	if (bytes < 1000)
		sprintf(text, "%lld", bytes);
	else
		sprintf(text, "%.*f%c", amount < 99.95, amount, *unit);
	return text;
}

static int percent(long long part, long long whole)
{
	return whole > 0 ? 100.0 * part / whole + 0.5 : 0;
}

static void add_class(struct classes *classes, struct class class, bool by_waste)
{
	if (!class.bytes)
		return;
	class.key = by_waste ? class.waste : class.bytes;
	classes->all = grow(classes->all, classes->count, sizeof(class));
	classes->all[classes->count++] = class;
}

static void add_table(struct classes *classes, const char *heap, const struct file *table,
		      bool by_waste)
{
	int row;

	for (row = 1; row < table->nr_rows; row++) {
		long long number = cell(table, row, "class");
		struct class class = {
			.heap = heap,
			.kind = number > TINY_CLASS ? "stack " : number < TINY_CLASS ? "" : "tiny ",
			.size = cell(table, row, "size"),
			.live = cell(table, row, "live"),
			.cached = cell(table, row, "cached"),
			.spans = cell(table, row, "spans"),
			.bytes = cell(table, row, "bytes"),
			.waste = cell(table, row, "waste"),
		};

		add_class(classes, class, by_waste);
	}
}

static int by_key(const void *a, const void *b)
{
	const struct class *x = a, *y = b;

	return (y->key > x->key) - (y->key < x->key) ?: (x->size > y->size) - (x->size < y->size);
}

static struct classes gather(const struct heaps *heaps, bool by_waste)
{
	struct classes classes = {};
	const struct heap *heap;

	for (heap = heaps->all; heap < heaps->all + heaps->count; heap++) {
		long long pooled = value(&heap->stats, "large_pool_bytes");
		long long live =
			value(&heap->stats, "large_allocs") - value(&heap->stats, "large_frees");

		add_table(&classes, heap->name, &heap->sizeclasses, by_waste);
		add_table(&classes, heap->name, &heap->pools, by_waste);
		add_class(&classes, (struct class){
			.heap = heap->name,
			.live = live,
			.spans = live,
			.bytes = value(&heap->stats, "large_bytes") + pooled,
			.waste = pooled,
		}, by_waste);
	}
	if (classes.count)
		qsort(classes.all, classes.count, sizeof(*classes.all), by_key);
	return classes;
}

static void show_heap(const struct heap *heap)
{
	const struct file *stats = &heap->stats;
	long long live = value(stats, "live_bytes"), held = value(stats, "held_bytes");
	long long limit = value(stats, "limit");

	printf("%-18.18s %9lld %6s %6s %3d%% %6s %6s %6s %5lld %5lld\n", heap->name,
	       value(stats, "live_objects"), human(live), human(held), percent(live, held),
	       human(value(stats, "idle_bytes")), human(value(stats, "metadata_bytes")),
	       limit ? human(limit) : "-", value(stats, "failures"), value(stats, "bad_frees"));
}

static void show_class(const struct class *class)
{
	int use = percent(class->bytes - class->waste, class->bytes), i;
	char name[32] = "large";

	if (class->size)
		snprintf(name, sizeof(name), "%s%lld", class->kind, class->size);
	printf("%-18.18s %11s %9lld %6lld %6lld %6s %6s %3d%% ", class->heap, name, class->live,
	       class->cached, class->spans, human(class->bytes), human(class->waste), use);
	for (i = 0; i < 5; i++)
		putchar(use >= 20 * i + 10 ? '#' : '.');
	putchar('\n');
}

/* In at most @lines lines, unless that is 0. */
void show_view(const struct heaps *heaps, bool by_waste, int lines)
{
	struct classes classes = gather(heaps, by_waste);
	int nr_heaps = heaps->count, nr_classes = classes.count, i;

	if (lines && nr_heaps > lines / 3 + 1)
		nr_heaps = lines / 3 + 1;
	if (lines && nr_classes > lines - nr_heaps - 3)
		nr_classes = lines - nr_heaps - 3;

	printf("%-18s %9s %6s %6s %4s %6s %6s %6s %5s %5s\n", "HEAP", "OBJECTS", "LIVE", "HELD",
	       "USE", "IDLE", "META", "LIMIT", "FAILS", "BAD");
	for (i = 0; i < nr_heaps; i++)
		show_heap(&heaps->all[i]);
	if (nr_heaps < heaps->count)
		printf("(and %d smaller heaps)", heaps->count - nr_heaps);
	printf("\n%-18s %11s %9s %6s %6s %6s %6s %4s\n", "HEAP", "CLASS", "OBJECTS", "CACHED",
	       "SPANS", "MEMORY", "WASTE", "USE");
	for (i = 0; i < nr_classes; i++)
		show_class(&classes.all[i]);
	free(classes.all);
}

static void json_values(const char *name, const struct file *file)
{
	int i;

	printf(",\n    \"%s\": {", name);
	for (i = 0; i < file->nr_rows; i++)
		printf("%s\"%s\": %lld", i ? ", " : "", file->rows[i].words[0],
		       number(file, i, file->rows[i].words[1]));
	putchar('}');
}

static void json_table(const char *name, const struct file *table)
{
	const struct row *header = &table->rows[0];
	int row, i;

	printf(",\n    \"%s\": [", name);
	for (row = 1; row < table->nr_rows; row++) {
		printf("%s\n      {", row > 1 ? "," : "");
		for (i = 0; i < header->nr_words; i++)
			printf("%s\"%s\": %lld", i ? ", " : "", header->words[i],
			       cell(table, row, header->words[i]));
		putchar('}');
	}
	putchar(']');
}

void show_json(const struct heaps *heaps)
{
	int i;

	printf("{\"heaps\": [");
	for (i = 0; i < heaps->count; i++) {
		printf("%s\n  {\"name\": \"%s\"", i ? "," : "", heaps->all[i].name);
		json_values("stats", &heaps->all[i].stats);
		json_values("fragmentation", &heaps->all[i].fragmentation);
		json_table("sizeclasses", &heaps->all[i].sizeclasses);
		json_table("pools", &heaps->all[i].pools);
		putchar('}');
	}
	puts("\n]}");
}
