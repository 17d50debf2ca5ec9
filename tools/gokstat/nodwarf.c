// SPDX-License-Identifier: GPL-2.0
/* What stands in for dwarf.c in a build with LIBDW=n, which takes its lines from a table alone. */
#include "gokstat.h"

bool open_module(const char *path)
{
	return false;
}

void open_installed(const char *name,
		    const char *folder, bool live)
{
}

int dwarf_places(const struct address *at,
		 struct place *places)
{
	return 0;
}

void write_table(const char *path)
{
	errx(1, "cannot read %s: this gokstat was built without libdw", path);
}
