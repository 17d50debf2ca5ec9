#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
# From a frame such as "session_open+0x3a/0x50 [leaky]" to its file and line, by way of gokstat.
# In a checkout, that is built first.
#
#	goklines.sh MODULE.ko... >table		for modules with debug information
#	dmesg | goklines.sh --annotate table
set -e

source=$(dirname "$(readlink -f "$0")")/gokstat
if [ -d "$source" ]; then
	make -s -C "$source" >&2
	PATH=$source
else
	PATH=$PATH:/usr/local/sbin:/usr/sbin
fi
[ "${1:-}" != --annotate ] || exec gokstat --annotate --lines="${2:?name a table}"
exec gokstat --table -- "$@"
