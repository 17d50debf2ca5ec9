// SPDX-License-Identifier: GPL-2.0
/*
 * Lines of source from a module's debug information. libdw unpacks a compressed module, relocates
 * it, and finds the separate debug file of a stripped one.
 */
#include <dwarf.h>
#include <elfutils/libdwfl.h>
#include <fcntl.h>
#include <ftw.h>
#include <sys/mman.h>
#include <sys/utsname.h>
#include <unistd.h>
#include <zstd.h>

#include "gokstat.h"

struct module {
	char *name;
	Dwfl_Module *dwfl;	/* NULL if it was looked for in vain */
	Dwarf_Addr bias;
	/* Those of the last address, since the next is mostly near it. */
	Dwarf_Die *unit, function;
};

static struct module *modules;
static size_t nr_modules;

/* As the kernel would have it, from the name of a file. */
static char *name_by_path(const char *path)
{
	const char *base = basename(path), *end = strstr(base, ".ko");
	char *name = strndup(base, end ? (size_t)(end - base) : strlen(base));

	for (char *dash = name; (dash = strchr(dash, '-'));)
		*dash = '_';
	return name;
}

/* kbuild compiles NAME.mod.c into each module, which shows in a debug file too. */
static char *name_of(Dwfl_Module *dwfl, const char *path)
{
	Dwarf_Die *unit = NULL;
	const char *name, *end;
	Dwarf_Addr bias;
	char *file;

	while ((unit = dwfl_module_nextcu(dwfl, unit, &bias))) {
		name = dwarf_diename(unit);
		end = name ? strstr(name, ".mod.c") : NULL;
		if (end && !end[6] && asprintf(&file, "%.*s.ko", (int)(end - name), name) >= 0)
			return name_by_path(file);
	}
	return name_by_path(path);
}

/* Debian 12's libdw knows no zstd. Returns a file in memory, or -1 if @path is not in that form. */
static int unpack_zstd(const char *path)
{
	char packed[BUFSIZ], plain[BUFSIZ];
	ZSTD_DCtx *context = ZSTD_createDCtx();
	int from = open(path, O_RDONLY), to = memfd_create("module", 0);
	ZSTD_inBuffer in = { packed, 0, 0 };
	size_t left = 1;
	ssize_t got;

	while (left && !ZSTD_isError(left)) {
		ZSTD_outBuffer out = { plain, sizeof(plain), 0 };

		if (in.pos == in.size) {
			got = read(from, packed, sizeof(packed));
			in = (ZSTD_inBuffer){ packed, got > 0 ? got : 0, 0 };
		}
		got = in.pos;
		left = ZSTD_decompressStream(context, &out, &in);
		if ((!out.pos && in.pos == (size_t)got) || write(to, plain, out.pos) < 0)
			break;
	}
	ZSTD_freeDCtx(context);
	close(from);
	if (left)
		close(to);
	return left ? -1 : to;
}

/* Returns NULL if the file is no ELF file. */
static Dwfl_Module *report(const char *path)
{
	static const Dwfl_Callbacks callbacks = {
		.find_debuginfo = dwfl_standard_find_debuginfo,
		.section_address = dwfl_offline_section_address,
	};
	Dwfl *session = dwfl_begin(&callbacks);
	Dwfl_Module *dwfl = dwfl_report_offline(session, "", path, unpack_zstd(path));

	if (dwfl && !dwfl_report_end(session, NULL, NULL))
		return dwfl;
	dwfl_end(session);
	return NULL;
}

static struct module *add(char *name, Dwfl_Module *dwfl)
{
	modules = grow(modules, nr_modules, sizeof(*modules));
	modules[nr_modules] = (struct module){ .name = name, .dwfl = dwfl };
	return &modules[nr_modules++];
}

static bool has_lines(Dwfl_Module *dwfl)
{
	Dwarf_Addr bias;

	return dwfl_module_nextcu(dwfl, NULL, &bias);
}

/* Returns false if @path is readable, but is no ELF file. */
bool open_module(const char *path)
{
	Dwfl_Module *dwfl;

	if (access(path, R_OK))
		err(1, "cannot read %s", path);
	dwfl = report(path);
	if (!dwfl)
		return false;
	if (!has_lines(dwfl))
		errx(1, "%s has no debug information, or is cut short.\n"
		     "Build it with KCFLAGS=-g, or name its debug file.", path);
	add(name_of(dwfl, path), dwfl);
	return true;
}

/* False if a module of that name is loaded, and is another build. Its note ends with the ID. */
static bool may_be_loaded_one(const char *name, Dwfl_Module *dwfl)
{
	const unsigned char *id;
	char note[128], *path;
	int fd, length, got;
	GElf_Addr unused;

	if (asprintf(&path, "/sys/module/%s/notes/.note.gnu.build-id", name) < 0)
		err(1, "out of memory");
	fd = open(path, O_RDONLY);
	free(path);
	if (fd < 0)
		return true;
	got = read(fd, note, sizeof(note));
	close(fd);
	length = dwfl_module_build_id(dwfl, &id, &unused);
	return length <= 0 || (got >= length && memmem(note, got, id, length));
}

/* nftw() passes no argument. */
static struct {
	struct module *module;
	bool live;
} wanted;

static int consider(const char *path, const struct stat *status, int type,
		    struct FTW *at)
{
	char *name = type == FTW_F && strstr(path + at->base, ".ko") ? name_by_path(path) : NULL;
	Dwfl_Module *dwfl = name && !strcmp(name, wanted.module->name) ? report(path) : NULL;

	if (dwfl && has_lines(dwfl) && (!wanted.live || may_be_loaded_one(name, dwfl)))
		wanted.module->dwfl = dwfl;
	free(name);
	return !!wanted.module->dwfl;
}

static struct module *module_named(const char *name)
{
	for (size_t i = 0; i < nr_modules; i++)
		if (!strcmp(modules[i].name, name))
			return &modules[i];
	return NULL;
}

/* Look for a module once, in @folder or else among this kernel's. As for depmod, updates win. */
void open_installed(const char *name, const char *folder, bool live)
{
	static const char * const places[][2] = {
		{ "/lib", "updates/" }, { "/lib", "" }, { "/usr/lib/debug/lib", "" },
	};
	struct utsname kernel;
	char path[256];

	if (module_named(name))
		return;
	wanted.module = add(strdup(name), NULL);
	wanted.live = live;
	if (folder) {
		nftw(folder, consider, 16, 0);
		return;
	}
	uname(&kernel);
	for (size_t i = 0; i < ARRAY_SIZE(places) && !wanted.module->dwfl; i++) {
		snprintf(path, sizeof(path), "%s/modules/%s/%s", places[i][0], kernel.release,
			 places[i][1]);
		nftw(path, consider, 16, FTW_PHYS);
	}
}

/* The child of @parent that has code at @pc. */
static bool find_child(Dwarf_Die *parent, Dwarf_Addr pc, Dwarf_Die *child)
{
	int end = dwarf_child(parent, child);

	while (!end && dwarf_haspc(child, pc) <= 0)
		end = dwarf_siblingof(child, child);
	return !end;
}

static bool find_function(struct module *m, Dwarf_Addr address)
{
	if (m->unit && dwarf_haspc(&m->function, address - m->bias) > 0)
		return true;
	for (m->unit = NULL; (m->unit = dwfl_module_nextcu(m->dwfl, m->unit, &m->bias));)
		if (dwarf_haspc(m->unit, address - m->bias) > 0 &&
		    find_child(m->unit, address - m->bias, &m->function))
			return true;
	return false;
}

/* With the folder that it was compiled in. Such a name lasts until we exit. */
static const char *full_name(Dwarf_Die *unit, const char *file)
{
	Dwarf_Attribute attribute;
	const char *in = dwarf_formstring(dwarf_attr(unit, DW_AT_comp_dir, &attribute));
	char *path;

	if (!file || *file == '/' || !in)
		return file ?: "?";
	if (asprintf(&path, "%s/%s", in, file + (strncmp(file, "./", 2) ? 0 : 2)) < 0)
		err(1, "out of memory");
	return path;
}

static Dwarf_Word attribute_of(Dwarf_Die *die, unsigned int name)
{
	Dwarf_Attribute attribute;
	Dwarf_Word value = 0;

	dwarf_formudata(dwarf_attr(die, name, &attribute), &value);
	return value;
}

/* Add the places within @scope, which is in @function. The innermost comes first. */
static int add_places(struct module *m, Dwarf_Die *scope, const char *function, Dwarf_Addr pc,
		      struct place *places)
{
	const char *inner;
	Dwarf_Files *files;
	Dwarf_Line *line;
	Dwarf_Die child;
	int n, number;

	if (!find_child(scope, pc, &child)) {
		line = dwarf_getsrc_die(m->unit, pc);
		if (!line || dwarf_lineno(line, &number) || !number)
			return 0;
		*places = (struct place){
			function, full_name(m->unit, dwarf_linesrc(line, NULL, NULL)), number
		};
		return 1;
	}
	inner = dwarf_tag(&child) == DW_TAG_inlined_subroutine ? dwarf_diename(&child) : NULL;
	n = add_places(m, &child, inner ?: function, pc, places);
	/* GCC describes the second half of a function that it has split as a call of itself. */
	if (!inner || !strcmp(inner, function) || dwarf_getsrcfiles(m->unit, &files, NULL))
		return n;
	n -= n == MAX_PLACES;
	places[n] = (struct place){
		function,
		full_name(m->unit,
			  dwarf_filesrc(files, attribute_of(&child, DW_AT_call_file), NULL, NULL)),
		attribute_of(&child, DW_AT_call_line),
	};
	return n + 1;
}

static int places_at(struct module *m, Dwarf_Addr address, struct place *places)
{
	if (!find_function(m, address))
		return 0;
	return add_places(m, &m->function, dwarf_diename(&m->function) ?: "?", address - m->bias,
			  places);
}

/* The name of the @i-th symbol, if that is a function. */
static const char *function_symbol(struct module *m, int i, GElf_Sym *symbol, GElf_Addr *address)
{
	const char *name = dwfl_module_getsym_info(m->dwfl, i, symbol, address, NULL, NULL, NULL);

	return name && GELF_ST_TYPE(symbol->st_info) == STT_FUNC && symbol->st_size ? name : NULL;
}

/* Static functions may share a name, and then the one that best fits the size is meant. */
int dwarf_places(const struct address *at, struct place *places)
{
	struct module *m = module_named(at->module);
	GElf_Addr address, start = 0;
	long long best = 0;
	const char *name;
	GElf_Sym symbol;

	for (int i = 0; m && m->dwfl && i < dwfl_module_getsymtab(m->dwfl); i++) {
		name = function_symbol(m, i, &symbol, &address);
		if (name && !strcmp(name, at->symbol) && (long long)symbol.st_size <= at->size &&
		    (long long)symbol.st_size > best) {
			best = symbol.st_size;
			start = address;
		}
	}
	return at->offset >= 0 && at->offset < best ? places_at(m, start + at->offset, places) : 0;
}

static bool same_places(const struct place *a, int n, const struct place *b, int m)
{
	for (int i = 0; n == m && i < n; i++)
		if (a[i].line != b[i].line || strcmp(a[i].file, b[i].file))
			return false;
	return n == m;
}

static void write_function(struct module *m, const char *symbol, GElf_Addr start, size_t size)
{
	struct place places[MAX_PLACES], next[MAX_PLACES];
	const Dwarf_Line *row = NULL, *last;
	int n = 0, nr_next = 0;
	size_t from = 0;

	for (size_t at = 0; at <= size; at++) {
		last = row;
		row = at < size && find_function(m, start + at) ?
		      dwarf_getsrc_die(m->unit, start + at - m->bias) : NULL;
		if (row == last)
			continue;
		nr_next = row ? places_at(m, start + at, next) : 0;
		if (same_places(places, n, next, nr_next))
			continue;
		for (int i = 0; i < n; i++)
			printf("[%s] %s %zu %zu %zu %s %lld %s\n", m->name, symbol, size, from, at,
			       places[i].function, places[i].line, places[i].file);
		memcpy(places, next, nr_next * sizeof(*next));
		n = nr_next;
		from = at;
	}
}

/* lines.c has the format. */
void write_table(const char *path)
{
	struct module *m;
	GElf_Addr address;
	const char *name;
	GElf_Sym symbol;

	if (!open_module(path))
		errx(1, "%s is not a kernel module, or is cut short", path);
	m = &modules[nr_modules - 1];
	for (int i = 0; i < dwfl_module_getsymtab(m->dwfl); i++) {
		name = function_symbol(m, i, &symbol, &address);
		/* On riscv64 a function's debug information begins after the nops for ftrace. */
		if (name && (find_function(m, address) ||
			     find_function(m, address + symbol.st_size - 1)))
			write_function(m, name, address, symbol.st_size);
	}
}
