#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
# From a frame such as "session_open+0x3a/0x50 [leaky]" to its file and line.
#
#	goklines.sh MODULE.ko... >table		for modules with debug information
#	dmesg | goklines.sh --annotate table
#
# The table has "[module] function+0xoffset line file" for the return address of
# every call. Where the call was inlined, the line is the function's own.
set -e

if [ "${1:-}" = --annotate ]; then
	TABLE=${2:?name a table} exec awk '
		BEGIN {
			while ((getline <ENVIRON["TABLE"]) > 0) {
				key = $1 " " $2
				number = $3
				sub(/^[^ ]+ [^ ]+ [^ ]+ /, "")
				place[key] = $0 ":" number
			}
		}
		{
			frame = NF > 1 ? $(NF - 1) : ""
			sub(/\/.*/, "", frame)
			print $0 (($NF " " frame) in place ? " at " place[$NF " " frame] : "")
		}'
fi

for file; do
	"${OBJDUMP:-objdump}" -t -dl --inlines --no-show-raw-insn "$file" |
		awk -v module="[$(basename "$file" .ko | tr - _)]" '
		function hex(text,   n, i) {
			for (i = 1; i <= length(text); i++)
				n = 16 * n + index("0123456789abcdef", substr(text, i, 1)) - 1
			return n
		}
		/^[0-9a-f]+ .* F / { aliases[$(NF - 2), hex($1)] = aliases[$(NF - 2), hex($1)] " " $NF }
		/^Disassembly of section/ { section = substr($4, 1, length($4) - 1) }
		# RISC-V keeps its local labels, which start with a dot.
		/^[0-9a-f]+ <[^.].*>:$/ { start = hex($1); count = split(aliases[section, start], names, " ") }
		/^(inlined by )?[\/.A-Za-z].*:[0-9]+( \(.*\))?$/ {
			place = $0
			sub(/^inlined by /, "", place)
			sub(/ \([^\/]*\)$/, "", place)
		}
		/^ *[0-9a-f]+:\t/ {
			offset = hex(substr($1, 1, length($1) - 1)) - start
			for (i = 1; called && i <= count; i++)
				printf "%s %s+0x%x %s\n", module, names[i], offset, called
			called = ""
			if ($2 ~ /^(call|bl|blr|jal|jalr)$/ && match(place, /:[0-9]+$/))
				called = substr(place, RSTART + 1) " " substr(place, 1, RSTART - 1)
		}'
done
