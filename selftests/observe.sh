#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
# The profiler, the tracepoints and gokstat.

# shellcheck source=selftests/lib.sh
. ./lib.sh

every_object_is_sampled_at_rate_1() {
	reload profile_rate=1
	run step_hold_a_mix
	has '^heap profile: 60[56]: [0-9]+ \[1[12][0-9][0-9]: [0-9]+\] @ heap/2$' $G/test/profile
	has '^600: [0-9]+ \[600: [0-9]+\] @ 0x' $G/test/profile
	has '^#.0x[0-9a-f]+.step_hold_a_mix\+0x.* \[gok_test\]$' $G/test/profile
	balanced test
}

rate_0_is_off() {
	reload profile_rate=0
	run step_fill
	expect "$(cat $G/test/profile)" = 'heap profile: 0: 0 [0: 0] @ heap/0'
}

interrupts_are_sampled() {
	reload profile_rate=1
	run step_sample_an_interrupt
	has 'one_shot_fires|one_of_each' $G/test/profile
	has 'hrtimer' $G/test/profile
}

names_outlast_their_module() {
	reload
	run step_leak_in_default_heap
	rmmod gok_test
	# Another module may now come to the same addresses.
	insmod "$MODULES/gok_torture.ko" ops=2000
	rmmod gok_torture
	has 'step_leak_in_default_heap\+0x.* \[gok_test\]' $G/default/profile
}

# estimate COLUMN: of the profile's live objects and bytes, and then all of them, as its readers scale
estimate() {
	tr -d '[]:' <$G/test/profile | awk -v column="$1" '
		function decay(x, i) { x = 1 / (1 + x / 1024); for (i = 0; i < 10; i++) x *= x; return x }
		NR == 1 { rate = substr($NF, 6) / 2; at = column - 1 + column % 2; next }
		/@/ && $at { n += rate > 1 ? $column / (1 - decay($(at + 1) / $at / rate)) : $column }
		END { printf "%d\n", n }'
}

in_use() {
	estimate 2
}

# Of the small ones there are about 770 samples, so the bounds are over five deviations out.
a_stack_of_two_sizes_is_counted_right() {
	reload profile_rate=65536
	run step_make_two_sizes_from_one_stack
	expect "$(estimate 3)" -gt 314000 -a "$(estimate 3)" -lt 472000
	expect "$(estimate 4)" -gt $((86 << 20)) -a "$(estimate 4)" -lt $((106 << 20))
}

a_sample_keeps_its_weight_when_the_rate_changes() {
	reload profile_rate=65536
	run step_hold_a_mix
	before=$(in_use)
	expect "$before" -gt 0
	for rate in 0 1 4096 16777216; do
		echo $rate >$PARAMS/profile_rate
		expect "$(in_use)" -eq "$before"
	done
	echo 1 >$PARAMS/profile_rate
	run step_leak_from_a_new_stack
	added=$(($(in_use) - before))
	expect $added -le $((65536 + before / 40)) -a $added -ge $((32768 - before / 40))
	has 'step_leak_from_a_new_stack' $G/test/profile
}

# A limit leaves room for few stacks, and a debug heap keeps its own beside the profile's.
stacks_with_nothing_live_make_way() {
	for heap in '0 0' '0 4194304' '1 0'; do
		reload profile_rate=1
		echo "${heap% *}" >$CLIENT/heap_flags
		echo "${heap#* }" >$CLIENT/heap_limit
		run step_open_places
		run step_leak_from_a_new_stack
		run step_call_from_many_stacks
		cat $G/test/profile >/tmp/profile
		expect "$(grep -c '^0: 0 .* @ 0xf' /tmp/profile)" -gt 100
		has '^heap profile: 64: [0-9]+ \[82[0-9][0-9]: ' /tmp/profile
		has '^0: 0 .* @ 0x0$' /tmp/profile
		run step_leak_from_another
		cat $G/test/profile >/tmp/profile
		has step_leak_from_a_new_stack /tmp/profile
		has step_leak_from_another /tmp/profile
		balanced test
		run step_close_places
		logged 'allocated at:.gokalloc: +step_leak_from_a_new_stack'
		dmesg -c >/dev/null
	done
}

the_peak_stays_until_it_is_reset() {
	reload
	run step_fill
	full=$(stat held_bytes)
	expect "$(stat minute_ago_held_bytes)" -eq 0
	run step_free
	echo 1 >$G/test/shrink
	expect "$(stat held_bytes)" -lt $((full / 4))
	expect "$(stat peak_held_bytes)" -ge "$full" -a "$(stat peak_held_bytes)" -lt $((full + full / 8))
	refused sh -c "echo 1 >$G/test/peak"
	expect "$(cat $G/test/peak)" -ge "$full"
	echo 0 >$G/test/peak
	expect "$(cat $G/test/peak)" -lt $((full / 4))
}

tracepoints_fire() {
	[ -d $T/events ] || skip
	reload
	echo >$T/trace
	echo 1 >$T/events/gokalloc/enable
	run step_fill_cache
	echo 1 >$G/test/shrink
	echo 0 >$T/events/gokalloc/enable
	cat $T/trace >/tmp/trace
	has 'gokalloc_alloc: call_site=one_of_each.* ptr=[^ ]+ bytes_req=100 bytes_alloc=(104|128) gfp_flags=GFP_ATOMIC node=-1 heap=test' /tmp/trace
	expect "$(grep -c ' gokalloc_alloc:' /tmp/trace) $(grep -c ' gokalloc_free: call_site=' /tmp/trace)" = "7 7"
	for event in span_alloc span_release grow scavenge; do
		has "gokalloc_$event: pfn=0x[0-9a-f]+ frames=[0-9]+ node=[0-9] heap=test" /tmp/trace
	done
}

gokstat_shows_a_live_heap() {
	command -v gokstat >/dev/null || skip
	reload scavenge_interval_ms=0
	run step_hold_a_mix
	gokstat --once >/tmp/view
	has '^test +606 ' /tmp/view
	expect "$(wc -L </tmp/view)" -le 80
	gokstat --json test | has "\"held_bytes\": $(stat held_bytes),"
	gokstat --map test | has 'idle'
	has '^test .* [0-9.]+[KM] +\+[0-9.]+[KM]$' /tmp/view
	unload
	gokstat --once 2>&1 | has 'not loaded'
	load
}

gokstat_shows_a_cache_as_one() {
	command -v gokstat >/dev/null || skip
	reload
	run step_open_places
	run step_keep_and_lose
	gokstat --once test >/tmp/view
	has '^test +a_café_with_a_long_name +80 ' /tmp/view
	expect "$(sed -n '/CLASS/s/ MEMORY.*//p' /tmp/view | wc -c)" -eq \
		"$(sed -nE '/café/s/é/e/; /cafe/s/ .{6} .{6} .{4} .{5}$//p' /tmp/view | wc -c)"
	gokstat --json test | has '"name": "a_café_with_a_long_name"'
	run step_close_places
	run step_hold_a_cache
	gokstat --map test | sed '1d; /idle/,$d' | has '^[kK.]*K[kK.]*$'
	run step_drop_the_cache
}

start
finish every_object_is_sampled_at_rate_1 rate_0_is_off interrupts_are_sampled \
	names_outlast_their_module a_sample_keeps_its_weight_when_the_rate_changes \
	a_stack_of_two_sizes_is_counted_right stacks_with_nothing_live_make_way \
	the_peak_stays_until_it_is_reset tracepoints_fire \
	gokstat_shows_a_live_heap gokstat_shows_a_cache_as_one
