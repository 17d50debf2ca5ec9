// SPDX-License-Identifier: GPL-2.0
/* gokstat: what gokalloc's heaps hold. */
#include <getopt.h>
#include <poll.h>
#include <signal.h>
#include <sys/ioctl.h>
#include <termios.h>
#include <unistd.h>

#include "gokstat.h"

static const char usage[] =
	"Usage: gokstat [OPTION]... [HEAP]\n"
	"       gokstat --table MODULE...\n"
	"Show gokalloc's heaps, or one of them, and their size classes.\n\n"
	"  -o, --once         print once, and do not refresh\n"
	"  -j, --json         print every figure as JSON\n"
	"  -m, --map          draw a heap's frames by class and fullness\n"
	"      --svg          draw that map as SVG\n"
	"  -p, --pprof        write a heap's profile for \"go tool pprof\"\n"
	"  -L, --leaks        find the objects that nothing points to; exit with 3 if any\n"
	"  -w, --wait=SECS    record call stacks for this long first (default 10)\n"
	"  -b, --baseline=FILE  leave out the leaks that this saved report has\n"
	"  -a, --annotate     copy a kernel's log from standard input, with source lines\n"
	"  -l, --lines=FILE   take source lines from this module, folder or table\n"
	"      --table        write a table of the modules' source lines\n"
	"  -s, --sort=KEY     sort classes by memory (the default) or waste\n"
	"  -d, --delay=SECS   refresh this often (default 2)\n"
	"  -D, --dir=DIR      read a saved copy of " LIVE_DIR "\n"
	"  -V, --version      show the version\n"
	"  -h, --help         show this\n\n"
	"While it refreshes, m and w sort by memory and waste, and q quits.\n";

static struct termios saved_terminal;

static struct winsize terminal_size(void)
{
	struct winsize size = {};

	if (ioctl(STDOUT_FILENO, TIOCGWINSZ, &size) || !size.ws_row || !size.ws_col)
		size = (struct winsize){ .ws_row = 24, .ws_col = 80 };
	return size;
}

static void restore_terminal(void)
{
	tcsetattr(STDIN_FILENO, TCSANOW, &saved_terminal);
}

static void interrupted(int signal)
{
	restore_terminal();
	_exit(128 + signal);
}

static void refresh(const char *dir, const char *heap, bool by_waste, double delay)
{
	struct pollfd input = { .fd = STDIN_FILENO, .events = POLLIN };
	struct termios raw;
	char key = 0;

	tcgetattr(STDIN_FILENO, &saved_terminal);
	atexit(restore_terminal);
	signal(SIGINT, interrupted);
	signal(SIGTERM, interrupted);
	raw = saved_terminal;
	raw.c_lflag &= ~(ICANON | ECHO);
	tcsetattr(STDIN_FILENO, TCSANOW, &raw);

	while (key != 'q') {
		struct heaps heaps = read_heaps(dir, heap);

		if (key == 'm' || key == 'w')
			by_waste = key == 'w';
		printf("\033[H\033[J");
		show_view(&heaps, by_waste, terminal_size().ws_col, terminal_size().ws_row - 2);
		printf("Sorted by %s. Keys: m memory, w waste, q quit\n",
		       by_waste ? "waste" : "memory");
		fflush(stdout);
		free_heaps(&heaps);
		if (poll(&input, 1, delay * 1000) > 0 && read(STDIN_FILENO, &key, 1) != 1)
			break;
	}
}

/* With no name given, the heap that holds most. */
static const char *one_heap(const char *dir, const char *name)
{
	struct heaps heaps = read_heaps(dir, name);

	if (heaps.count > 1)
		warnx("using heap %s, which holds most", heaps.all[0].name);
	return heaps.all[0].name;
}

static void print_once(int mode, const char *dir, const char *heap, bool by_waste)
{
	struct heaps heaps;

	if (mode == 'p' && isatty(STDOUT_FILENO))
		errx(2, "a profile is binary: send it to a file, as in gokstat --pprof >heap.pb");
	if (mode == 'p')
		return write_pprof(dir, one_heap(dir, heap));
	if (mode == 'm' || mode == 'S')
		return show_map(dir, one_heap(dir, heap), mode == 'S', terminal_size().ws_col,
				terminal_size().ws_row);
	heaps = read_heaps(dir, heap);
	if (mode == 'j')
		show_json(&heaps);
	else
		show_view(&heaps, by_waste, isatty(STDOUT_FILENO) ? terminal_size().ws_col : 0, 0);
}

static double parse_time(const char *what, const char *text, double least)
{
	char *end;
	double n = strtod(text, &end);

	if (end == text || *end || !(n >= least && n <= 86400))
		errx(2, "the %s is in seconds, from %g to 86400", what, least);
	return n;
}

int main(int argc, char **argv)
{
	static const struct option options[] = {
		{ "once", 0, NULL, 'o' }, { "json", 0, NULL, 'j' }, { "map", 0, NULL, 'm' },
		{ "svg", 0, NULL, 'S' }, { "pprof", 0, NULL, 'p' }, { "sort", 1, NULL, 's' },
		{ "delay", 1, NULL, 'd' }, { "dir", 1, NULL, 'D' }, { "help", 0, NULL, 'h' },
		{ "lines", 1, NULL, 'l' }, { "version", 0, NULL, 'V' }, { "leaks", 0, NULL, 'L' },
		{ "wait", 1, NULL, 'w' }, { "baseline", 1, NULL, 'b' },
		{ "annotate", 0, NULL, 'a' }, { "table", 0, NULL, 'T' }, {}
	};
	const char *dir = LIVE_DIR, *lines = getenv("GOKSTAT_LINES"), *baseline = NULL;
	bool by_waste = false, leaks = false;
	int option, mode = 0, status = 0;
	double delay = 2, wait = -1;

	while ((option = getopt_long(argc, argv, "ojmps:d:D:hl:VLw:b:a", options, NULL)) != -1) {
		if (option == 'h') {
			return fputs(usage, stdout) < 0;
		} else if (option == 'V') {
			return puts("gokstat " VERSION) < 0;
		} else if (option == 'l') {
			lines = optarg;
		} else if (option == 'b') {
			baseline = optarg;
		} else if (option == 's') {
			by_waste = !strcmp(optarg, "waste");
			if (!by_waste && strcmp(optarg, "memory"))
				errx(2, "cannot sort by \"%s\": use memory or waste", optarg);
		} else if (option == 'd') {
			delay = parse_time("delay", optarg, 0.1);
		} else if (option == 'w') {
			wait = parse_time("wait", optarg, 0);
		} else if (option == 'L') {
			leaks = true;
		} else if (option == 'D') {
			dir = optarg;
		} else if (option == '?') {
			errx(2, "try --help");
		} else if (!mode || mode == 'o' || (mode == 'm' && option == 'S')) {
			mode = option;
		} else if (option != 'o' && option != mode && !(mode == 'S' && option == 'm')) {
			errx(2, "choose one of --json, --map, --pprof, --annotate and --table");
		}
	}
	if (mode == 'T' ? argc == optind : mode == 'a' && argc > optind)
		errx(2, "--table needs a module's file, and --annotate reads standard input");
	if (baseline && !leaks)
		errx(2, "--baseline is for --leaks");
	if (argc - optind > 1 && mode != 'T')
		errx(2, "name one heap at most");
	if (leaks && mode && mode != 'o' && mode != 'j')
		errx(2, "choose one of --leaks, --map and --pprof");
	if (wait >= 0 && (!leaks || strcmp(dir, LIVE_DIR)))
		errx(2, "--wait is for --leaks, on the running kernel");
	if (leaks || mode == 'p' || mode == 'a')
		read_lines(lines, !strcmp(dir, LIVE_DIR));
	if (baseline)
		read_baseline(baseline);

	if (mode == 'T')
		while (optind < argc)
			write_table(argv[optind++]);
	else if (mode == 'a')
		annotate();
	else if (leaks)
		status = find_leaks(dir, argv[optind], wait < 0 ? 10 : wait, mode == 'j');
	else if (!mode && isatty(STDIN_FILENO) && isatty(STDOUT_FILENO))
		refresh(dir, argv[optind], by_waste, delay);
	else
		print_once(mode, dir, argv[optind], by_waste);
	if (fflush(stdout) || ferror(stdout))
		err(1, "cannot write the output");
	return status;
}
