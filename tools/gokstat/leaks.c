// SPDX-License-Identifier: GPL-2.0
/* --leaks: track for a while, scan, and tell what the heaps' "leaks" files then say. */
#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <time.h>
#include <unistd.h>

#include "gokstat.h"

#define HEAP_COLLECTED	2
#define EXIT_LEAKS	3

/* A row of the file, with the @depth rows of its call stack after it. */
struct leak {
	const struct file *file;
	int row, depth;
	long long objects, bytes, size, newest_ms, oldest_ms;	/* the last three may be -1 */
	double rate;						/* objects a second; likewise */
};

/* Returns 0, or why not. */
static int write_word(const char *heap, const char *name, const char *word)
{
	char *path = heap_path(LIVE_DIR, heap, name);
	int fd = open(path, O_WRONLY);
	int error = fd < 0 || write(fd, word, strlen(word)) < 0 ? errno : 0;

	if (fd >= 0)
		close(fd);
	free(path);
	return error;
}

/* Hold back the signals that would end us, and return them. */
static sigset_t block_signals(void)
{
	static const int numbers[] = { SIGHUP, SIGINT, SIGQUIT, SIGTERM };
	struct sigaction action;
	sigset_t signals;

	sigemptyset(&signals);
	for (size_t i = 0; i < ARRAY_SIZE(numbers); i++)
		if (!sigaction(numbers[i], NULL, &action) && action.sa_handler != SIG_IGN)
			sigaddset(&signals, numbers[i]);
	sigprocmask(SIG_BLOCK, &signals, NULL);
	return signals;
}

static double now(void)
{
	struct timespec time;

	clock_gettime(CLOCK_MONOTONIC, &time);
	return time.tv_sec + time.tv_nsec / 1e9;
}

/* Returns the one of @signals that cut it short, or else -1. */
static int wait_for(const sigset_t *signals, double seconds)
{
	double end = now() + seconds;
	int caught = -1;

	for (; caught < 0 && seconds > 0; seconds = end - now()) {
		struct timespec left = { seconds, (seconds - (long)seconds) * 1e9 };

		caught = sigtimedwait(signals, NULL, &left);
	}
	return caught;
}

/* Records outlast the tracking, so it ends before the scan, and no signal can leave it on. */
static void track(const struct heaps *heaps, double seconds)
{
	bool *ours = calloc(heaps->count + 1, sizeof(*ours));
	struct file state;
	sigset_t signals;
	int i, caught;

	if (!ours)
		err(1, "out of memory");
	for (i = 0; i < heaps->count; i++)
		ours[i] = try_file(&state, LIVE_DIR, heaps->all[i].name, "track") &&
			  !strcmp(state.rows[0].words[0], "0");
	if (isatty(STDERR_FILENO))
		warnx("recording call stacks for %g s, and then scanning", seconds);
	signals = block_signals();
	/* Whatever makes one of these fail does the same to the scan, which says so. */
	for (i = 0; i < heaps->count; i++)
		if (ours[i])
			write_word(heaps->all[i].name, "track", "1");
	caught = wait_for(&signals, seconds);
	for (i = 0; i < heaps->count; i++)
		if (ours[i])
			write_word(heaps->all[i].name, "track", "0");
	if (caught > 0)
		exit(128 + caught);
	sigprocmask(SIG_UNBLOCK, &signals, NULL);
	free(ours);
}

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

static bool scan_heap(struct file *file, const char *heap)
{
	int error = write_word(heap, "leaks", "scan");

	if (!read_leaks(file, LIVE_DIR, heap) || error == ENODEV)
		return false;
	if (error)
		errx(1, "cannot scan heap %s: %s", heap, strerror(error));
	return true;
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
	long long tracked = field(file, row, "tracked"), ms = field(file, 0, "tracked_ms");
	struct leak leak = {
		file, row, 0, field(file, row, "objects"), field(file, row, "bytes"),
		field(file, row, "size"), field(file, row, "newest_ms"),
		field(file, row, "oldest_ms"), tracked >= 0 && ms > 0 ? 1000.0 * tracked / ms : -1,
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

static void show_leak(const struct leak *leak)
{
	const struct row *row = &leak->file->rows[leak->row], *frame;
	char path[1024];
	long long line;

	printf("\n%lld object%s, %lld bytes", leak->objects, leak->objects == 1 ? "" : "s",
	       leak->bytes);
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
		printf(", %s, from unrecorded calls\n", row->words[0]);
	for (frame = row + 1; frame <= row + leak->depth; frame++) {
		printf("    ");
		print_words(stdout, frame, 0);
		line = find_line(module_of(frame), frame->words[0], path, sizeof(path));
		if (line)
			printf(" at %s:%lld", path, line);
		putchar('\n');
	}
}

static void show_heap(const char *heap, const struct file *file, bool first)
{
	struct leak leak = leak_at(file, 0);

	if (leak.objects)
		printf("%sHeap %s has leaked %lld object%s, %lld bytes.\n", first ? "" : "\n", heap,
		       leak.objects, leak.objects == 1 ? "" : "s", leak.bytes);
	else
		printf("%sHeap %s has no leaks.\n", first ? "" : "\n", heap);
	for_each_leak(file, leak)
		show_leak(&leak);
	if (field(file, 0, "objects") && field(file, 0, "dropped") > 0)
		printf("\nTracking had no room for %lld calls. A higher limit gives it more.\n",
		       field(file, 0, "dropped"));
	if (!field(file, 0, "settled"))
		puts("\nPointers kept moving during the scan, so some of these may be no leaks.");
}

static void json_number(const char *name, double n)
{
	printf(n < 0 ? ", \"%s\": null" : ", \"%s\": %.15g", name, n);
}

static void json_leak(const struct leak *leak)
{
	const struct row *row = &leak->file->rows[leak->row], *frame;
	char path[1024];
	long long line;

	printf("%s\n    {\"kind\": ", leak->row > 1 ? "," : "");
	json_string(row->words[0]);
	printf(", \"objects\": %lld, \"bytes\": %lld", leak->objects, leak->bytes);
	json_number("size", leak->size);
	json_number("objects_per_second", leak->rate);
	json_number("newest_seconds", leak->newest_ms / 1e3);
	json_number("oldest_seconds", leak->oldest_ms / 1e3);
	printf(", \"stack\": [");
	for (frame = row + 1; frame <= row + leak->depth; frame++) {
		printf("%s\n      {\"frame\": ", frame > row + 1 ? "," : "");
		json_string(frame->words[0]);
		printf(", \"module\": ");
		json_string(module_of(frame));
		line = find_line(module_of(frame), frame->words[0], path, sizeof(path));
		if (line) {
			printf(", \"line\": %lld, \"file\": ", line);
			json_string(path);
		}
		putchar('}');
	}
	printf("]}");
}

static void json_heap(const char *heap, const struct file *file, bool first)
{
	struct leak leak = leak_at(file, 0);

	printf("%s\n  {\"name\": \"%s\", \"objects\": %lld, \"bytes\": %lld", first ? "" : ",",
	       heap, leak.objects, leak.bytes);
	json_number("dropped_records", field(file, 0, "dropped"));
	printf(", \"settled\": %s, \"leaks\": [", field(file, 0, "settled") ? "true" : "false");
	for_each_leak(file, leak)
		json_leak(&leak);
	printf("]}");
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
	struct leak leak;

	if (!(strcmp(dir, LIVE_DIR) ? read_leaks(file, dir, heap) : scan_heap(file, heap))) {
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
	for (i = 0; i < heaps.count; i++)
		if (get_result(&files[done], dir, heaps.all[i].name))
			heaps.all[done++] = heaps.all[i];
	if (!done)
		errx(1, "there is no scan to show");

	if (json)
		printf("{\"heaps\": [");
	for (i = 0; i < done; i++) {
		(json ? json_heap : show_heap)(heaps.all[i].name, &files[i], !i);
		leaked |= field(&files[i], 0, "objects") > 0;
	}
	if (json)
		puts("\n]}");
	return leaked ? EXIT_LEAKS : done < heaps.count;
}
