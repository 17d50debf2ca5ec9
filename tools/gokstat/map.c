// SPDX-License-Identifier: GPL-2.0
/*
 * A heap's frames in address order, with the gaps between its blocks closed up.
 * A cell's colour is the kind of span, and its height how full that span is.
 */
#include <sys/param.h>
#include <unistd.h>

#include "gokstat.h"

#define SVG_COLUMNS	64
#define SVG_ROWS	48
#define SVG_CELL	12
#define SVG_MARGIN	16
/* Enough for the letters of a title, in the mean. */
#define SVG_LETTER	10

enum kind { SMALL, MEDIUM, BIG, HUGE, LARGE, STACK, CACHE, IDLE, NR_KINDS };

static const struct {
	const char *name, *rgb;
	int ansi;
	char letter;
} kinds[NR_KINDS] = {
	[SMALL] = { "to 128 B", "#0072b2", 34, 'a' },
	[MEDIUM] = { "to 1 KiB", "#009e73", 32, 'b' },
	[BIG] = { "to 8 KiB", "#e69f00", 33, 'c' },
	[HUGE] = { "to 32 KiB", "#d55e00", 31, 'd' },
	[LARGE] = { "large", "#cc79a7", 35, 'l' },
	[STACK] = { "stack", "#56b4e9", 36, 's' },
	[CACHE] = { "cache", "#5d3a9b", 95, 'k' },
	[IDLE] = { "idle", "#999999", 90, '.' },
};

struct run {
	long long first, frames;
	enum kind kind;
	double full;
};

struct map {
	struct run *runs;
	int nr_runs;
	long long frames, per_cell;
	struct run *cells;
	int nr_cells;
};

static enum kind kind_of(const struct file *spans, int row)
{
	long long class = cell(spans, row, "spanclass"), size = cell(spans, row, "size");

	if (class >= FIRST_CACHE_CLASS && class < END_CACHE_CLASS)
		return CACHE;
	if ((class >= STACK_CLASS && class < FIRST_CACHE_CLASS) ||
	    !strcmp(cell_text(spans, row, "state"), "stack"))
		return STACK;
	if (class < 2)
		return LARGE;
	return size <= 128 ? SMALL : size <= 1024 ? MEDIUM : size <= 8192 ? BIG : HUGE;
}

static void add_runs(struct map *map, const char *dir, const char *heap, bool idle)
{
	struct file file;
	int row;

	read_file(&file, dir, heap, idle ? "idle" : "spans");
	cell_text(&file, 0, "frames");
	for (row = 1; row < file.nr_rows; row++) {
		struct run run = { cell(&file, row, "frame"), cell(&file, row, "frames"), IDLE, 0 };

		if (run.frames < 1 || run.frames > 1LL << 32)
			damaged(&file, row, "that is no number of frames");
		if (!idle) {
			run.kind = kind_of(&file, row);
			run.full = cell(&file, row, "live");
			run.full /= cell(&file, row, "objects") ?: 1;
			run.full = run.full < 0 ? 0 : run.full > 1 ? 1 : run.full;
		}
		map->runs = grow(map->runs, map->nr_runs, sizeof(run));
		map->runs[map->nr_runs++] = run;
		map->frames += run.frames;
	}
}

static int by_address(const void *a, const void *b)
{
	const struct run *x = a, *y = b;

	return (x->first > y->first) - (x->first < y->first);
}

/* A cell of several frames takes the commonest kind, and the mean fullness. */
static void make_cells(struct map *map, int most)
{
	const struct run *run = map->runs, *end = run + map->nr_runs;
	long long done = 0, part;
	enum kind kind;

	for (map->per_cell = 1; map->per_cell * most < map->frames; )
		map->per_cell *= 2;
	while (run < end) {
		struct run cell = { .first = run->first + done };
		long long count[NR_KINDS] = {};

		while (run < end && cell.frames < map->per_cell) {
			part = run->frames - done;
			if (part > map->per_cell - cell.frames)
				part = map->per_cell - cell.frames;
			count[run->kind] += part;
			cell.full += run->full * part;
			cell.frames += part;
			done = (done + part) % run->frames;
			run += !done;
		}
		cell.full /= cell.frames;
		for (kind = 0; kind < NR_KINDS; kind++)
			if (count[kind] > count[cell.kind] && (kind != IDLE || !cell.full))
				cell.kind = kind;
		map->cells = grow(map->cells, map->nr_cells, sizeof(cell));
		map->cells[map->nr_cells++] = cell;
	}
}

static void put_cell(enum kind kind, double full, bool colour)
{
	static const char * const bars[] = {
		"_", "▁", "▂", "▃", "▄", "▅", "▆", "▇", "█"
	};

	if (colour)
		printf("\033[%dm%s\033[m", kinds[kind].ansi,
		       kind == IDLE ? "·" : bars[(int)(full * 7 + 0.999) + (full == 1)]);
	else
		putchar(kind != IDLE && full >= 0.75 ? kinds[kind].letter - 'a' + 'A' :
						       kinds[kind].letter);
}

static void draw_text(const struct map *map, int columns)
{
	bool colour = isatty(STDOUT_FILENO) && !getenv("NO_COLOR");
	int i;

	for (i = 0; i < map->nr_cells; i++) {
		put_cell(map->cells[i].kind, map->cells[i].full, colour);
		if ((i + 1) % columns == 0 || i + 1 == map->nr_cells)
			putchar('\n');
	}
	for (i = 0; i < NR_KINDS; i++) {
		put_cell(i, 1, colour);
		printf(" %s%s", kinds[i].name, i + 1 < NR_KINDS ? "  " : "\n");
	}
	puts(colour ? "A bar's height is how full its span is." :
		      "A capital is a span at least 3/4 full.");
}

static void svg_cell(int x, int y, enum kind kind, double full)
{
	int side = SVG_CELL - 1;

	printf("<g fill=\"%s\">", kinds[kind].rgb);
	printf("<rect x=\"%d\" y=\"%d\" width=\"%d\" height=\"%d\" opacity=\".22\"/>", x, y, side,
	       side);
	if (full)
		printf("<rect x=\"%d\" y=\"%.1f\" width=\"%d\" height=\"%.1f\"/>", x,
		       y + side * (1 - full), side, side * full);
	puts("</g>");
}

static void draw_svg(const struct map *map, const char *title)
{
	int top = 2 * SVG_MARGIN + 4, rows = (map->nr_cells + SVG_COLUMNS - 1) / SVG_COLUMNS;
	int legend = top + rows * SVG_CELL + SVG_MARGIN, i, x;
	int width = MAX(SVG_COLUMNS * SVG_CELL, (int)strlen(title) * SVG_LETTER);

	printf("<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"%d\" height=\"%d\" ",
	       width + 2 * SVG_MARGIN, legend + 3 * SVG_MARGIN);
	puts("font-family=\"sans-serif\" font-size=\"13\">");
	puts("<rect width=\"100%\" height=\"100%\" fill=\"white\"/>");
	printf("<text x=\"%d\" y=\"24\" font-weight=\"bold\">%s</text>\n", SVG_MARGIN, title);
	for (i = 0; i < map->nr_cells; i++)
		svg_cell(SVG_MARGIN + i % SVG_COLUMNS * SVG_CELL, top + i / SVG_COLUMNS * SVG_CELL,
			 map->cells[i].kind, map->cells[i].full);
	for (i = 0, x = SVG_MARGIN; i < NR_KINDS; i++, x += SVG_COLUMNS * SVG_CELL / NR_KINDS) {
		svg_cell(x, legend, i, i != IDLE);
		printf("<text x=\"%d\" y=\"%d\">%s</text>\n", x + SVG_MARGIN, legend + 10,
		       kinds[i].name);
	}
	printf("<text x=\"%d\" y=\"%d\" fill=\"#555\">%s</text>\n</svg>\n", SVG_MARGIN, legend + 32,
	       "Colour is the size of a span's objects. The solid part of a cell is live; the pale part is free.");
}

void show_map(const char *dir, const char *heap, bool svg, int columns, int lines)
{
	struct map map = {};
	char title[160];

	add_runs(&map, dir, heap, false);
	add_runs(&map, dir, heap, true);
	if (map.nr_runs)
		qsort(map.runs, map.nr_runs, sizeof(*map.runs), by_address);
	make_cells(&map, svg ? SVG_COLUMNS * SVG_ROWS : columns * (lines > 8 ? lines - 4 : 4));
	snprintf(title, sizeof(title), "Heap %s: %s of frames in address order, %s to a cell", heap,
		 human(map.frames * FRAME), human(map.per_cell * FRAME));
	if (svg)
		return draw_svg(&map, title);
	puts(title);
	draw_text(&map, columns);
}
