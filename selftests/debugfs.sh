#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
# Each file in a heap's folder, against a heap whose contents are known.

# shellcheck source=selftests/lib.sh
. ./lib.sh

H=$G/test

# sum COLUMN FILE [CONDITION]
sum() {
	awk "NR > 1 && ${3:-1} { n += \$$1 } END { print n + 0 }" "$H/$2"
}

header() {
	expect "$(head -n 1 "$H/$1" | xargs)" = "$2"
	expect "$(awk '{ print NF }' "$H/$1" | sort -u | wc -l)" -eq 1
}

files_are_for_root_alone() {
	expect "$(find $H -type f | wc -l)" -eq 17
	expect -z "$(find $H -type f -perm +077)"
}

stats_file() {
	expect "$(head -n 10 $H/stats | cut -d ' ' -f 1 | xargs)" = "allocs frees failures bad_frees \
live_objects live_bytes held_bytes idle_bytes metadata_bytes released_bytes"
	expect "$(stat allocs) $(stat frees) $(stat live_objects)" = "1206 600 606"
	expect "$(stat live_stacks) $(stat tiny_bytes)" = "2 3"
	expect "$(stat mapped_bytes)" -eq 4198400 -o "$(stat mapped_bytes)" -eq 0
	for key in limit reserve flags large_pool_bytes large_pool_hits pagecache_hits remote_frees \
		central_locks heap_locks other_locks; do
		stat $key >/dev/null
	done
	expect "$(stat cache_hits)" -gt "$(stat cache_misses)"
}

sizeclasses_file() {
	header sizeclasses "class size span_bytes objects spans live cached allocs frees waste bytes scan"
	expect "$(wc -l <$H/sizeclasses)" -eq 74
	has '^ +5 +48 +8192 +170 ' $H/sizeclasses
	has '^ +67 +32768 +32768 +1 ' $H/sizeclasses
	has '^ +68 +40 +8192 +204 ' $H/sizeclasses
	expect "$(sum 6 sizeclasses) $(sum 12 sizeclasses)" = "601 1"
	expect "$(sum 6 pools)" -eq 2
}

spans_file() {
	header spans "frame frames node spanclass state live objects size"
	expect "$(sum 6 spans)" -eq 606
	expect $((($(sum 2 spans) + $(sum 2 idle)) * 4096)) -eq \
		$(($(stat held_bytes) - $(stat metadata_bytes)))
	has ' 25 +[0-9]+ +1 large +1 +1 +102400$| large +1 +1 +102400$' $H/spans
	has ' stack +1 +1 +65536$' $H/spans
	# Small reads restart the table's cursor at every row.
	expect "$(dd if=$H/spans bs=37 2>/dev/null | md5sum)" = "$(md5sum <$H/spans)"
}

fragmentation_file() {
	balanced test
	expect "$(value span_tail_bytes $H/fragmentation)" -gt 0
	expect "$(value rounding_bytes $H/fragmentation)" -eq 13
	expect $(($(sum 2 idle) * 4096)) -eq "$(stat idle_bytes)"
	expect "$(value largest_free_run $H/fragmentation)" -eq \
		"$(awk 'NR > 1 && $2 > n { n = $2 } END { print n + 0 }' $H/idle)"
	expect "$(awk '/^free_runs_/ { n += $2 } END { print n + 1 }' $H/fragmentation)" -eq \
		"$(wc -l <$H/idle)"
}

pages_file() {
	header pages "level node address frames start max end"
	expect "$(awk 'NR > 1 { print $4 }' $H/pages | sort -unr | xargs)" = \
		"2097152 262144 32768 4096 512"
	expect -z "$(awk 'NR > 1 && ($5 > $6 || $7 > $6 || $6 > $4)' $H/pages)"
}

shrink_file() {
	refused sh -c "echo 2 >$H/shrink"
	expect "$(value cache_bytes $H/fragmentation)" -gt 0
	echo 1 >$H/shrink
	expect "$(value cache_bytes $H/fragmentation)" -eq 0
	# No run of idle frames has a whole page in it.
	expect "$(sum 2 idle "int((\$1 + \$2) / $FRAMES_A_PAGE) * $FRAMES_A_PAGE - \$1 >= $FRAMES_A_PAGE")" -eq 0
	balanced test
}

start
echo 0 >$PARAMS/scavenge_interval_ms
run step_hold_a_mix
finish files_are_for_root_alone stats_file sizeclasses_file spans_file fragmentation_file \
	pages_file shrink_file
