# SPDX-License-Identifier: GPL-2.0
CFLAGS ?= -O2 -g
SOURCES := main.c read.c view.c map.c pprof.c

gokstat: $(SOURCES) gokstat.h
	$(CC) -std=gnu11 -D_GNU_SOURCE -Wall -Wextra $(CPPFLAGS) $(CFLAGS) $(LDFLAGS) -o $@ $(SOURCES) -lm

clean:
	rm -f gokstat

.PHONY: clean
