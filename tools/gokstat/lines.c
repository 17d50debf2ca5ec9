// SPDX-License-Identifier: GPL-2.0
/*
 * From a frame such as "session_open+0x3a/0x50 [leaky]" to its lines of source. They come from
 * the module's debug information (dwarf.c), or from a table that was made of that. A table's row
 * is for a stretch of one function, and there is one for each call that is inlined there:
 *
 *	[module] symbol size from to function line file
 */
#include <regex.h>
#include <sys/stat.h>

#include "gokstat.h"

enum { MODULE, SYMBOL, SIZE, FROM, TO, FUNCTION, LINE, FILE_NAME };

static struct file table;
/* Where modules are looked for: in this folder, where they are installed, or nowhere. */
static const char *folder;
static bool searching, is_live;

/* The name of a file may have spaces, at which it has been split. */
static void check_row(int i)
{
	struct row *row = &table.rows[i];

	if (row->nr_words <= FILE_NAME || row->words[MODULE][0] != '[')
		errx(1, "%s:%d: this is neither a module nor a table from this gokstat's --table",
		     table.path, row->line);
	for (int word = FILE_NAME + 1; word < row->nr_words; word++)
		row->words[word - 1][strlen(row->words[word - 1])] = ' ';
}

/* @path is a module, a folder of them, a table or NULL. Frames that are @live are this kernel's. */
void read_lines(const char *path, bool live)
{
	struct stat status;

	is_live = live;
	if (!path || !*path) {
		searching = live;
	} else if (stat(path, &status)) {
		err(1, "%s", path);
	} else if (S_ISDIR(status.st_mode)) {
		searching = true;
		folder = path;
	} else if (!S_ISREG(status.st_mode) || !open_module(path)) {
		read_path(&table, path);
		for (int i = 0; i < table.nr_rows; i++)
			check_row(i);
	}
}

static long long column(int row, int word)
{
	return number(&table, row, table.rows[row].words[word]);
}

/* Static functions may share a name, and then the one that best fits the size is meant. */
static int table_places(const struct address *at, struct place *places)
{
	size_t length = strlen(at->module);
	long long best = -1;
	char **words;
	int n = 0;

	for (int i = 0; i < table.nr_rows; i++) {
		words = table.rows[i].words;
		if (strcmp(words[SYMBOL], at->symbol) ||
		    strncmp(words[MODULE] + 1, at->module, length) ||
		    words[MODULE][length + 1] != ']' || column(i, SIZE) > at->size ||
		    column(i, SIZE) < best || at->offset < column(i, FROM) ||
		    at->offset >= column(i, TO))
			continue;
		if (column(i, SIZE) > best)
			n = 0;
		best = column(i, SIZE);
		if (n < MAX_PLACES)
			places[n++] = (struct place){
				words[FUNCTION], words[FILE_NAME], column(i, LINE)
			};
	}
	return n;
}

static bool is_our_header(const char *file)
{
	return strstr(file, "/include/linux/gokalloc/") || strstr(file, "/include/dropin/linux/");
}

/*
 * The places of a @frame in a "[module]", and how many there are. If it @is_return, it is just
 * behind its call. gokalloc's own inline wrappers are left off, since the caller is what counts.
 */
int find_places(const char *module, const char *frame, bool is_return, struct place *places)
{
	char name[64], symbol[512];
	struct address at = { name, symbol, 0, 0 };
	int n, skip = 0;

	if (sscanf(module, "[%63[^] ]", name) != 1 ||
	    sscanf(frame, "%511[^+]+%lli/%lli", symbol, &at.offset, &at.size) != 3)
		return 0;
	at.offset -= is_return;
	if (searching)
		open_installed(name, folder, is_live);
	n = table_places(&at, places) ?: dwarf_places(&at, places);
	while (skip < n - 1 && is_our_header(places[skip].file))
		skip++;
	memmove(places, places + skip, (n - skip) * sizeof(*places));
	return n - skip;
}

void print_places(const char *module, const char *frame, bool is_return)
{
	struct place places[MAX_PLACES];
	int n = find_places(module, frame, is_return, places);

	for (int i = 0; i < n; i++)
		printf("%s at %s:%lld", i ? ", inlined" : "", places[i].file, places[i].line);
}

#define ENTRY	"[A-Za-z0-9_.$]+\\+0x[0-9a-f]+/0x[0-9a-f]+"

/* Copy a kernel's log from standard input, with the places behind each frame of a module's. */
void annotate(void)
{
	/* Where an Oops struck, the address is the instruction's own. */
	static const char pattern[] = "(RIP: [0-9a-f]+:|pc : )?(" ENTRY ") (\\[[A-Za-z0-9_]+[] ])";
	regmatch_t parts[4];
	char *line = NULL;
	regex_t frame;
	ssize_t length;
	size_t room;

	if (regcomp(&frame, pattern, REG_EXTENDED))
		errx(1, "out of memory");
	for (bool first = true; (length = getline(&line, &room, stdin)) > 0; first = false) {
		if (first && (!strncmp(line, "\xff\xfe", 2) || !strncmp(line, "\xfe\xff", 2)))
			errx(1, "the log is in UTF-16: convert it with iconv -f UTF-16 -t UTF-8");
		while (length && (line[length - 1] == '\n' || line[length - 1] == '\r'))
			length--;
		fwrite(line, 1, length, stdout);
		if (!regexec(&frame, line, ARRAY_SIZE(parts), parts, 0))
			print_places(line + parts[3].rm_so, line + parts[2].rm_so,
				     parts[1].rm_so < 0);
		putchar('\n');
	}
	if (ferror(stdin))
		err(1, "cannot read the log");
}
