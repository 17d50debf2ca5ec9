# SPDX-License-Identifier: GPL-2.0
CFLAGS ?= -O2 -g
OUT ?= gokstat
SOURCES := main.c read.c view.c map.c pprof.c lines.c leaks.c track.c baseline.c text.c

# LIBDW=n leaves out the reading of modules, as for a static build. Tables of lines still work.
ifeq ($(LIBDW),n)
SOURCES += nodwarf.c
else
SOURCES += dwarf.c
LDLIBS += -ldw -lelf -lzstd
endif

VERSION := $(shell sed -n 's/^PACKAGE_VERSION=//p' ../../dkms.conf)

$(OUT): $(SOURCES) gokstat.h ../../dkms.conf
	$(CC) -std=gnu11 -D_GNU_SOURCE -DVERSION='$(VERSION)' -Wall -Wextra -Wno-unused-parameter \
		$(CPPFLAGS) $(CFLAGS) $(LDFLAGS) -o $@ $(SOURCES) $(LDLIBS) -lm

clean:
	rm -f gokstat

.PHONY: clean
