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
	unload
	gokstat --once 2>&1 | has 'not loaded'
	load
}

start
finish every_object_is_sampled_at_rate_1 rate_0_is_off interrupts_are_sampled \
	names_outlast_their_module tracepoints_fire gokstat_shows_a_live_heap
