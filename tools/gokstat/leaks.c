// SPDX-License-Identifier: GPL-2.0
/* --leaks: track for a while, scan, and tell what the heaps' "leaks" files then say. */
#include <errno.h>

#include "gokstat.h"

#define HEAP_COLLECTED	2
#define EXIT_LEAKS	3

/* How sure it is that a leak is one. A report has them in this order. */
enum rank { ROOT, INDIRECT, POSSIBLE, TOTALS };

static void print_words(FILE *to, const struct row *row, int from)
{
	for (int i = from; i < row->nr_words; i++)
		fprintf(to, "%s%s", i > from ? " " : "", row->words[i]);
}

/* Returns false if the heap has gone. */
static bool read_leaks(struct file *file, const char *dir, const char *heap)
{
	if (!try_file(file, dir, heap, "leaks"))
		return false;
	if (strcmp(file->rows[0].words[0], "refused:"))
		return true;
	fputs("gokstat: there can be no scan for leaks: ", stderr);
	print_words(stderr, file->rows, 1);
	fputc('\n', stderr);
	exit(1);
}

/* One scan serves the heap that is named, or else all. */
static void ask_for_scan(const char *heap)
{
	int error = write_word(heap ?: "default", "leaks", heap ? "scan" : "all");
	struct file file;

	if (read_leaks(&file, LIVE_DIR, heap ?: "default") && error && error != ENODEV)
		errx(1, "cannot scan: %s", strerror(error));
}

/* The number in a row's "name=number", or -1. */
static long long field(const struct file *file, int row, const char *name)
{
	size_t length = strlen(name);
	const char *word;

	for (int i = 1; i < file->rows[row].nr_words; i++) {
		word = file->rows[row].words[i];
		if (!strncmp(word, name, length) && word[length] == '=')
			return number(file, row, word + length + 1);
	}
	return -1;
}

static bool is_frame(const struct file *file, int row)
{
	return row < file->nr_rows && field(file, row, "objects") < 0;
}

static struct leak leak_at(const struct file *file, int row)
{
	long long indirect = field(file, row, "indirect");
	long long tracked = field(file, row, "tracked"), ms = field(file, 0, "tracked_ms");
	struct leak leak = {
		file, row, 0, field(file, row, "objects"), field(file, row, "bytes"),
		indirect > 0 ? indirect : 0, field(file, row, "size"),
		field(file, row, "newest_ms"), field(file, row, "oldest_ms"),
		tracked >= 0 && ms > 0 ? 1000.0 * tracked / ms : -1,
	};

	if (leak.objects < 0 || leak.bytes < 0)
		damaged(file, row, "objects and bytes were expected");
	while (is_frame(file, row + 1 + leak.depth))
		leak.depth++;
	return leak;
}

#define for_each_leak(file, leak)							\
	for (leak = leak_at(file, 0); leak.row + leak.depth + 1 < (file)->nr_rows &&	\
	     (leak = leak_at(file, leak.row + leak.depth + 1), true);)

static const char *module_of(const struct row *frame)
{
	return frame->nr_words > 1 ? frame->words[1] : "vmlinux";
}

static enum rank rank_of(const struct leak *leak)
{
	const char *word = leak->file->rows[leak->row].words[0];

	if (!strcmp(word, "possible"))
		return TOTALS;
	if (!strncmp(word, "possible_", 9))
		return POSSIBLE;
	return leak->indirect == leak->objects ? INDIRECT : ROOT;
}

static const char *kind_of(const struct leak *leak)
{
	return leak->file->rows[leak->row].words[0] + (rank_of(leak) == POSSIBLE ? 9 : 0);
}

/* The lost objects that the baseline does not have. */
static struct leak new_leaks(const char *heap, const struct file *file)
{
	struct leak leak, sum = {};

	for_each_leak(file, leak) {
		if (rank_of(&leak) < POSSIBLE && !is_known(heap, &leak)) {
			sum.objects += leak.objects;
			sum.bytes += leak.bytes;
		}
	}
	return sum;
}

static const char *plural(long long n)
{
	return n == 1 ? "" : "s";
}

static void show_leak(const struct leak *leak)
{
	const struct row *row = &leak->file->rows[leak->row], *frame;

	printf("\n%lld object%s, %lld bytes", leak->objects, plural(leak->objects), leak->bytes);
	if (leak->indirect && rank_of(leak) == ROOT)
		printf(", under %lld root%s", leak->objects - leak->indirect,
		       plural(leak->objects - leak->indirect));
	if (leak->rate > 0)
		printf(", %s%.*f a second", field(leak->file, 0, "dropped") > 0 ? "at least " : "",
		       leak->rate < 1 ? 2 : 1, leak->rate);
	if (leak->oldest_ms >= 0)
		printf(", %.1f to %.1f s old", leak->newest_ms / 1e3, leak->oldest_ms / 1e3);
	if (leak->depth)
		puts(", allocated at:");
	else if (leak->size > 0)
		printf(", in slots of %lld, from unrecorded calls\n", leak->size);
	else
		printf(", %s, from unrecorded calls\n", kind_of(leak));
	for (frame = row + 1; frame <= row + leak->depth; frame++) {
		printf("    ");
		print_words(stdout, frame, 0);
		print_places(module_of(frame), frame->words[0], true);
		putchar('\n');
	}
}

static void show_rank(const char *heap, const struct file *file, enum rank rank, const char *title)
{
	struct leak leak;

	for_each_leak(file, leak) {
		if (rank_of(&leak) != rank || is_known(heap, &leak))
			continue;
		if (title)
			printf("\n%s\n", title);
		title = NULL;
		show_leak(&leak);
	}
}

static void show_heap(const char *heap, const struct file *file, bool first)
{
	long long searched = field(file, 0, "searched"), excused = field(file, 0, "excused");
	struct leak new = new_leaks(heap, file);
	long long known = field(file, 0, "objects") - new.objects;

	printf("%sHeap %s has ", first ? "" : "\n", heap);
	if (new.objects)
		printf("leaked %lld object%s, %lld bytes.\n", new.objects, plural(new.objects),
		       new.bytes);
	else
		printf("no %sleak that the scan can see.\n", known ? "new " : "");
	if (known)
		printf("The baseline accounts for %lld other lost object%s.\n", known,
		       plural(known));
	show_rank(heap, file, ROOT, NULL);
	show_rank(heap, file, INDIRECT,
		  "Only other lost objects point to these, so mend those first:");
	show_rank(heap, file, POSSIBLE,
		  "These are possibly lost. The only pointers to them seem to be older than they are:");
	if (field(file, 0, "objects") && field(file, 0, "dropped") > 0)
		printf("\nTracking had no room for %lld calls. A higher limit gives it more.\n",
		       field(file, 0, "dropped"));
	if (!field(file, 0, "settled"))
		puts("\nPointers kept moving during the scan, so some of these may be no leaks.");
	if (searched < 0)
		return;
	printf("\nThe scan covered its %lld live object%s, %lld bytes, after %.1f s of tracking.\n",
	       searched, plural(searched), field(file, 0, "searched_bytes"),
	       field(file, 0, "tracked_ms") / 1e3);
	if (excused > 0)
		printf("The module had excused %lld of them.\n", excused);
}

static const char * const unseen[] = {
	"what the kernel allocated for a module, as kasprintf() does, or a request left on kmalloc",
	"an object that is of no use, but still on a list",
	"an object from before the tracking, if a stale pointer leads to it",
};

static void json_number(const char *name, double n)
{
	printf(n < 0 ? ", \"%s\": null" : ", \"%s\": %.15g", name, n);
}

static void json_place(const struct place *place)
{
	printf("\"line\": %lld, \"file\": ", place->line);
	json_string(place->file);
	printf(", \"function\": ");
	json_string(place->function);
}

static void json_frame(const struct row *frame)
{
	struct place places[MAX_PLACES];
	int n = find_places(module_of(frame), frame->words[0], true, places);

	printf("{\"frame\": ");
	json_string(frame->words[0]);
	printf(", \"module\": ");
	json_string(module_of(frame));
	for (int i = 0; i < n; i++) {
		fputs(!i ? ", " : i == 1 ? ", \"inlined_at\": [{" : "}, {", stdout);
		json_place(&places[i]);
	}
	fputs(n > 1 ? "}]}" : "}", stdout);
}

static void json_leak(const char *heap, const struct leak *leak, bool first)
{
	const struct row *row = &leak->file->rows[leak->row], *frame;

	printf("%s\n    {\"kind\": ", first ? "" : ",");
	json_string(kind_of(leak));
	printf(", \"objects\": %lld, \"bytes\": %lld, \"indirect\": %lld, \"known\": %s",
	       leak->objects, leak->bytes, leak->indirect, is_known(heap, leak) ? "true" : "false");
	json_number("size", leak->size);
	json_number("objects_per_second", leak->rate);
	json_number("newest_seconds", leak->newest_ms / 1e3);
	json_number("oldest_seconds", leak->oldest_ms / 1e3);
	printf(", \"stack\": [");
	for (frame = row + 1; frame <= row + leak->depth; frame++) {
		printf("%s\n      ", frame > row + 1 ? "," : "");
		json_frame(frame);
	}
	printf("]}");
}

static void json_leaks(const char *heap, const struct file *file, bool possible)
{
	struct leak leak;
	int n = 0;

	printf(", \"%s\": [", possible ? "possible" : "leaks");
	for_each_leak(file, leak)
		if (possible ? rank_of(&leak) == POSSIBLE : rank_of(&leak) < POSSIBLE)
			json_leak(heap, &leak, !n++);
	putchar(']');
}

static void json_heap(const char *heap, const struct file *file, bool first)
{
	struct leak leak = leak_at(file, 0);

	printf("%s\n  {\"name\": \"%s\", \"objects\": %lld, \"bytes\": %lld", first ? "" : ",",
	       heap, leak.objects, leak.bytes);
	json_number("dropped_records", field(file, 0, "dropped"));
	json_number("searched_objects", field(file, 0, "searched"));
	json_number("searched_bytes", field(file, 0, "searched_bytes"));
	json_number("excused_objects", field(file, 0, "excused"));
	json_number("tracked_seconds", field(file, 0, "tracked_ms") / 1e3);
	printf(", \"settled\": %s", field(file, 0, "settled") ? "true" : "false");
	json_leaks(heap, file, false);
	json_leaks(heap, file, true);
	putchar('}');
}

static void show_unseen(bool json)
{
	fputs(json ? "\n], \"unseen\": [" : "\nA scan cannot see these leaks:\n", stdout);
	for (size_t i = 0; i < ARRAY_SIZE(unseen); i++)
		if (json)
			printf("%s\n  \"%s\"", i ? "," : "", unseen[i]);
		else
			printf("  - %s\n", unseen[i]);
	if (json)
		puts("\n]}");
}

/* What nothing reaches in a collected heap is only garbage. */
static void drop_collected(struct heaps *heaps)
{
	int kept = 0;

	for (int i = 0; i < heaps->count; i++)
		if (!(value(&heaps->all[i].stats, "flags") & HEAP_COLLECTED))
			heaps->all[kept++] = heaps->all[i];
	heaps->count = kept;
}

/* A saved copy has the results of its last scans. */
static bool get_result(struct file *file, const char *dir, const char *heap)
{
	bool live = !strcmp(dir, LIVE_DIR);
	struct leak leak;

	if (!read_leaks(file, dir, heap) ||
	    (live && !strcmp(file->rows[0].words[0], "unscanned:"))) {
		warnx("heap %s was destroyed before its scan was done", heap);
		return false;
	}
	if (!strcmp(file->rows[0].words[0], "unscanned:")) {
		warnx("heap %s had not been scanned when this copy was made", heap);
		return false;
	}
	/* Check now, so that no output is ever half written. */
	for_each_leak(file, leak)
		;
	return true;
}

int find_leaks(const char *dir, const char *heap, double wait, bool json)
{
	struct heaps heaps = read_heaps(dir, heap);
	struct file *files = calloc(heaps.count, sizeof(*files));
	bool leaked = false;
	int i, done = 0;

	if (!files)
		err(1, "out of memory");
	if (!heap)
		drop_collected(&heaps);
	/* A refusal should not come only after the wait. */
	if (!strcmp(dir, LIVE_DIR) && wait > 0 && read_leaks(files, dir, "default"))
		track(&heaps, wait);
	if (!strcmp(dir, LIVE_DIR))
		ask_for_scan(heap);
	for (i = 0; i < heaps.count; i++)
		if (get_result(&files[done], dir, heaps.all[i].name))
			heaps.all[done++] = heaps.all[i];
	if (!done)
		errx(1, "there is no scan to show");

	if (json)
		printf("{\"heaps\": [");
	for (i = 0; i < done; i++) {
		(json ? json_heap : show_heap)(heaps.all[i].name, &files[i], !i);
		leaked |= new_leaks(heaps.all[i].name, &files[i]).objects > 0;
	}
	show_unseen(json);
	return leaked ? EXIT_LEAKS : done < heaps.count;
}
