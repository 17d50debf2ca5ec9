# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
# The traces that users bring to "make bench TRACE=".

# shellcheck source=selftests/bench/trace.sh
. "$TOP/selftests/bench/trace.sh"

ALLOC='sh-1 [000] ..... 1.0: kmalloc: call_site=f+0x1/0x2 ptr=00000000d8130c9f bytes_req=72 bytes_alloc=96'
KFREE='sh-1 [000] ..... 1.1: kfree: call_site=f+0x1/0x2 ptr=00000000aaaaaaaa'

# trace_says PATTERN FILTER LINE...
trace_says() {
	: >"$TREE/summary"
	printf '%s\n' "${@:3}" | $2 >"$TREE/a trace"
	{ (convert_trace "$TREE/a trace" "$TREE") 2>&1 || true; cat "$TREE/summary"; } >"$TREE/said"
	grep -E "$1" "$TREE/said"
}

stage_traces() {
	local tool

	need xz-utils zstd
	gcc -O2 -Wall -Werror -o "$TREE/trace2ops" "$TOP/selftests/bench/trace2ops.c"
	for tool in cat gzip xz zstd; do
		check "a trace through $tool is read" trace_says '^2 72 1$' "$tool" "$ALLOC" "$KFREE"
	done
	check "the fields option is read" trace_says '^2 72 1$' cat "${ALLOC/=72/=0x48 (72)}" "$KFREE"
	check "lost events get a warning" trace_says 'lost 2714 events.*buffer' cat "$ALLOC" \
		'CPU:0 [LOST 2714 EVENTS]' "$KFREE"
	check "so do trace-cmd's" trace_says 'lost 12 events' cat 'CPU:1 [12 EVENTS DROPPED]' "$ALLOC" "$KFREE"
	check "and perf's" trace_says 'lost 31 events' cat "$ALLOC" \
		'sh 1 [000] 1.05: PERF_RECORD_LOST lost 31' "$KFREE"
	check "and an overrun" trace_says 'lost 2714 events' gzip \
		'# entries-in-buffer/entries-written: 2853/5567   #P:2' "$ALLOC" "$KFREE"
	check "no frees is refused" trace_says 'frees were not recorded' cat "$ALLOC"
	check "unhashed pointers are named" trace_says 'hash-ptr' cat \
		"${ALLOC/00000000d8130c9f/(____ptrval____)}"
	check "an empty file is named" trace_says 'a trace is empty' cat ''
	check "trace.dat is named" trace_says 'binary trace.dat' cat $'\x17\x08Dtracing6'
}
