# SPDX-License-Identifier: GPL-2.0
CFLAGS ?= -O2 -g
SOURCES := main.c read.c view.c map.c pprof.c lines.c leaks.c text.c

VERSION := $(shell sed -n 's/^PACKAGE_VERSION=//p' ../../dkms.conf)

gokstat: $(SOURCES) gokstat.h ../../dkms.conf
	$(CC) -std=gnu11 -D_GNU_SOURCE -DVERSION='$(VERSION)' -Wall -Wextra $(CPPFLAGS) $(CFLAGS) \
		$(LDFLAGS) -o $@ $(SOURCES) -lm

clean:
	rm -f gokstat

.PHONY: clean
