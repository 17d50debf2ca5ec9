// SPDX-License-Identifier: GPL-2.0
/* Heaps and classes as a table for people, and as JSON for scripts. */
#include <sys/param.h>

#include "gokstat.h"

/* A class of one heap. Large objects are one class, with a size of 0. */
struct class {
	const char *heap, *kind, *name;	/* only an object cache has a name */
	long long size, live, cached, spans, bytes, waste, key;
};

struct classes {
	struct class *all;
	int count;
};

static int percent(long long part, long long whole)
{
	return whole > 0 ? 100.0 * part / whole + 0.5 : 0;
}

static void add_class(struct classes *classes, struct class class, bool by_waste)
{
	if (!class.bytes && !class.name)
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

		if (number >= FIRST_CACHE_CLASS && number < END_CACHE_CLASS)
			class.name = cell_text(table, row, "name");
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
		add_table(&classes, heap->name, &heap->caches, by_waste);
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

/* On a narrow terminal, the columns that say least are left out. */
struct layout {
	int name, class;	/* widths of the columns for a heap's and a class's */
	bool wide;		/* the limit, peak and growth; a class's caches, spans and bar */
	bool widest;		/* idle frames and metadata */
};

/* Of all columns but the first. */
#define WIDEST_COLUMNS	73
#define WIDE_COLUMNS	61
#define NARROW_COLUMNS	41
#define LEAST_NAME	18
#define CLASS_WIDTH	11

/* A name that is too long for its column has a line to itself. */
static int name_lines(const char *name, struct layout layout)
{
	return (int)strlen(name) > layout.name;
}

static void show_name(const char *name, struct layout layout)
{
	if (name_lines(name, layout))
		puts(name);
	printf("%-*s", layout.name, name_lines(name, layout) ? "" : name);
}

/* A copy from an older gokalloc lacks some keys. */
static bool has_key(const struct file *stats, const char *key)
{
	for (int i = 0; i < stats->nr_rows; i++)
		if (!strcmp(stats->rows[i].words[0], key))
			return true;
	return false;
}

static void show_history(const struct file *stats)
{
	long long growth = value(stats, "held_bytes") - value(stats, "minute_ago_held_bytes");
	char text[32];

	snprintf(text, sizeof(text), "%s%s", growth > 0 ? "+" : growth ? "-" : "",
		 human(llabs(growth)));
	printf(" %6s %6s", human(value(stats, "peak_held_bytes")), text);
}

static void show_heap(const struct heap *heap, struct layout layout)
{
	const struct file *stats = &heap->stats;
	long long live = value(stats, "live_bytes"), held = value(stats, "held_bytes");
	long long limit = value(stats, "limit");

	show_name(heap->name, layout);
	printf(" %8lld %6s %6s %3d%%", value(stats, "live_objects"), human(live), human(held),
	       percent(live, held));
	if (layout.widest)
		printf(" %6s %6s", human(value(stats, "idle_bytes")),
		       human(value(stats, "metadata_bytes")));
	if (layout.wide)
		printf(" %6s", limit ? human(limit) : "-");
	printf(" %5lld %3lld", value(stats, "failures"), value(stats, "bad_frees"));
	if (layout.wide && has_key(stats, "peak_held_bytes"))
		show_history(stats);
	putchar('\n');
}

/* The audit counts the calls of a drop-in module that the kernel served. */
static void show_moved(const struct heap *heap)
{
	const struct file *stats = &heap->stats;
	long long flags, large, kept, cached, moved = value(stats, "allocs");

	if (!heap->caches.nr_rows)
		return;
	flags = value(stats, "stayed_for_flags");
	kept = value(stats, "stayed_on_kmalloc");
	cached = value(stats, "stayed_in_kmem_cache");
	large = has_key(stats, "stayed_for_size") ? value(stats, "stayed_for_size") : 0;
	if (flags + large + kept + cached)
		printf("\n%s: %d%% of its allocations moved to gokalloc. These stayed:\n"
		       "%9lld for __GFP_ACCOUNT or a DMA flag\n"
		       "%9lld for their size\n"
		       "%9lld kept on kmalloc, as by GOK_KMALLOC()\n"
		       "%9lld in a kmem_cache\n", heap->name,
		       percent(moved, moved + flags + large + kept + cached), flags, large, kept,
		       cached);
}

/* A cache's name that is too long for its column has a line to itself too. */
static int class_lines(const struct class *class, struct layout layout)
{
	return class->name && text_width(class->name) > layout.class;
}

static void show_class(const struct class *class, struct layout layout)
{
	int use = percent(class->bytes - class->waste, class->bytes), i;
	const char *name = class->name ?: "large";
	char size[32];

	if (!class->name && class->size) {
		snprintf(size, sizeof(size), "%s%lld", class->kind, class->size);
		name = size;
	}
	if (class_lines(class, layout)) {
		printf("%s %s\n%*s", class->heap, name, layout.name + 1 + layout.class, "");
	} else {
		show_name(class->heap, layout);
		printf(" %*s%s", MAX(layout.class - text_width(name), 0), "", name);
	}
	printf(" %8lld", class->live);
	if (layout.wide)
		printf(" %6lld %6lld", class->cached, class->spans);
	printf(" %6s %6s %3d%%", human(class->bytes), human(class->waste), use);
	for (i = 0; layout.wide && i < 5; i++)
		printf("%s%c", i ? "" : " ", use >= 20 * i + 10 ? '#' : '.');
	putchar('\n');
}

static struct layout choose_layout(const struct heaps *heaps, const struct classes *classes,
				   int columns)
{
	struct layout layout = { strlen("default"), CLASS_WIDTH, true, true };
	int rest, i;

	for (i = 0; i < heaps->count; i++)
		layout.name = MAX(layout.name, (int)strlen(heaps->all[i].name));
	for (i = 0; i < classes->count; i++)
		layout.class = MAX(layout.class, text_width(classes->all[i].name ?: ""));
	if (!columns)
		return layout;
	layout.widest = columns >= layout.name + WIDEST_COLUMNS;
	layout.wide = columns >= MIN(layout.name, LEAST_NAME) + WIDE_COLUMNS;
	rest = layout.wide ? WIDE_COLUMNS : NARROW_COLUMNS;
	layout.name = MAX(MIN(layout.name, columns - rest), 4);
	layout.class = MIN(layout.class, CLASS_WIDTH + MAX(columns - rest - layout.name, 0));
	return layout;
}

/* The lines that a row takes, with a name that may wrap. */
static int row_lines(const char *name, struct layout layout, int columns)
{
	return 1 + (name_lines(name, layout) ? 1 + (strlen(name) - 1) / columns : 0);
}

static int class_row_lines(const struct class *class, struct layout layout, int columns)
{
	if (class_lines(class, layout))
		return 2 + (strlen(class->heap) + text_width(class->name)) / columns;
	return row_lines(class->heap, layout, columns);
}

/* Within @columns and @lines, unless they are 0. */
void show_view(const struct heaps *heaps, bool by_waste, int columns, int lines)
{
	struct classes classes = gather(heaps, by_waste);
	struct layout layout = choose_layout(heaps, &classes, columns);
	int used = 3, i;

	printf("%-*s %8s %6s %6s %4s%s%s %5s %3s%s\n", layout.name, "HEAP", "OBJECTS", "LIVE",
	       "HELD", "USE", layout.widest ? "   IDLE   META" : "", layout.wide ? "  LIMIT" : "",
	       "FAILS", "BAD", layout.wide ? "   PEAK   /MIN" : "");
	for (i = 0; i < heaps->count && (!lines || used < lines / 2 + 2); i++) {
		used += lines ? row_lines(heaps->all[i].name, layout, columns) : 0;
		show_heap(&heaps->all[i], layout);
	}
	if (i < heaps->count)
		printf("(and %d smaller heaps)", heaps->count - i);
	printf("\n%-*s %*s %8s%s %6s %6s %4s\n", layout.name, "HEAP", layout.class, "CLASS",
	       "OBJECTS", layout.wide ? " CACHED  SPANS" : "", "MEMORY", "WASTE", "USE");
	for (i = 0; i < classes.count; i++) {
		used += lines ? class_row_lines(&classes.all[i], layout, columns) : 0;
		if (lines && used > lines)
			break;
		show_class(&classes.all[i], layout);
	}
	for (i = 0; !lines && i < heaps->count; i++)
		show_moved(&heaps->all[i]);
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
	const struct row *header = table->rows;
	int row, i;

	printf(",\n    \"%s\": [", name);
	for (row = 1; row < table->nr_rows; row++) {
		printf("%s\n      {", row > 1 ? "," : "");
		for (i = 0; i < header->nr_words; i++) {
			printf("%s\"%s\": ", i ? ", " : "", header->words[i]);
			if (strcmp(header->words[i], "name"))
				printf("%lld", cell(table, row, header->words[i]));
			else
				json_string(cell_text(table, row, "name"));
		}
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
		json_table("caches", &heaps->all[i].caches);
		putchar('}');
	}
	puts("\n]}");
}
