#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
# Guarded objects in an ordinary heap, and what an address is said to be.

# shellcheck source=selftests/lib.sh
. ./lib.sh

GUARD=
L='.gokalloc: +'

# Reloading resets the rate limit on reports.
with_heap() {
	reload "$@"
	run step_new_heap
}

# run_times COUNT STEP
run_times() {
	echo "$1" >$CLIENT/count
	run "$2"
}

# KASAN would report each of these writes itself.
needs_silent_writes() {
	! (run step_need_KASAN) || skip
}

# Of 300,000 objects, none is guarded once in 10^15 runs.
the_defaults_name_an_overflow() {
	needs_silent_writes
	with_heap
	run_times 300000 step_write_past_each
	logged "overflow: byte 100 of [^|]*${L}heap test.*allocated at:${L}victim_is_made"
	expect "$(stat corruptions)" -eq "$(stat guarded_allocs)"
	balanced test
}

has_corruptions() {
	[ "$(stat corruptions)" -gt 0 ]
}

# Nothing is done to bring the report about.
the_defaults_name_a_write_after_free() {
	needs_silent_writes
	with_heap
	run_times 300000 step_write_into_each_after_its_free
	eventually has_corruptions
	logged "write after free: byte 7 of .*allocated at:${L}victim_is_made.*freed at:${L}victim_is_freed"
	run step_free_what_is_held
}

# guarded_of RATE COUNT KIND: how many were guarded
guarded_of() {
	[ "$3" -eq 2 ] && heap=default || heap='test'
	echo "$3" >$CLIENT/kind
	echo "$1" >"$G/$heap/guard"
	before=$(stat guarded_allocs "$heap")
	run_times "$2" step_use_each_of_a_kind
	echo $(($(stat guarded_allocs "$heap") - before))
}

a_running_heap_guards_all_or_none_of_each_kind() {
	with_heap
	for kind in $(seq 0 7); do
		expect "$(guarded_of 1 300 "$kind")" -eq 300
		expect "$(guarded_of 0 300 "$kind")" -eq 0
	done
	expect "$(stat corruptions) $(stat live_objects)" = "0 0"
	balanced test
	balanced default
}

# The bounds are seven standard deviations out.
about_one_in_the_rate_is_guarded() {
	with_heap
	for kind in 0 1 2 3; do
		n=$(guarded_of 10 8000 $kind)
		expect "$n" -ge 610 -a "$n" -le 990
	done
	balanced test
}

# The bound has what the sample's spans and metadata come to.
the_sample_keeps_to_its_memory() {
	for live in 500 20000; do
		with_heap scavenge_interval_ms=0
		run_times $live step_churn_a_mix
		echo "# $(stat guarded_allocs) guarded in $(stat guarded_bytes) bytes of $(stat held_bytes)"
		expect "$(stat guarded_allocs)" -gt 0
		expect "$(stat guarded_bytes)" -le $(($(stat held_bytes) / 100 + 32768 + 2 * PAGE))
		balanced test
		run step_free_what_is_held
		echo 1 >$G/test/shrink
		expect "$(stat guarded_bytes)" -eq 0
	done
}

verify_checks_the_live_ones() {
	needs_silent_writes
	with_heap guard_rate=1
	expect "$(cat $G/test/guard)" -eq 1
	run step_write_past_a_live_one
	has '^overflow of a live 100-byte object' $G/test/verify
	logged "overflow: byte 100 of .*allocated at:${L}victim_is_made"
	run step_free_what_is_held
	balanced test
}

a_guarded_object_can_always_shrink() {
	with_heap guard_rate=1
	run step_shrink_each_in_a_full_heap
	run step_free_what_is_held
	expect "$(stat corruptions)" -eq 0
}

a_sample_is_resized_as_any_object_is() {
	with_heap guard_rate=2
	run step_resize_each_in_place
	expect "$(stat guarded_allocs)" -gt 20 -a "$(stat corruptions)" -eq 0
}

# The profiler should take about 117 of them.
tiny_objects_are_still_profiled() {
	with_heap profile_rate=1024
	expect "$(guarded_of 4096 20000 7)" -gt 40
	expect "$(sed -n '1s/.*\[\([0-9]*\):.*/\1/p' $G/test/profile)" -gt 40
}

bad_writes_change_nothing() {
	with_heap debug=default
	for word in -1 on 4294967296 ''; do
		refused sh -c "echo '$word' >$G/test/guard"
	done
	refused sh -c "echo 0 >$G/default/guard"
	expect "$(cat $G/test/guard) $(cat $G/default/guard)" = "$(cat $PARAMS/guard_rate) 1"
}

an_address_is_explained() {
	with_heap guard_rate=1
	run step_dump_objects
	logged "points 8 bytes into a live 100-byte object of heap test${L}allocated at:${L}victim_is_made"
	logged "points 2 bytes past the end of a live 100-byte object"
	logged "points 24 bytes into a freed 100-byte object.*freed at:${L}victim_is_freed"
	dmesg -c >/dev/null
	echo 0 >$G/test/guard
	run step_dump_what_is_not_ours
	expect -z "$(dmesg | grep gokalloc:)"
	run step_dump_objects
	logged "points 8 bytes into a live (104|128)-byte object.*points 24 bytes into a freed"
}

an_oops_explains_its_registers() {
	! grep -q 'User Mode' /proc/cpuinfo || skip
	with_heap guard_rate=1
	oopsing run step_oops_with_a_freed_object
	logged "gokalloc: [A-Za-z0-9]{2,3} points 24 bytes into a freed 100-byte object of heap test"
	logged "allocated at:${L}victim_is_made.*freed at:${L}victim_is_freed"
}

start
finish the_defaults_name_an_overflow the_defaults_name_a_write_after_free \
	a_running_heap_guards_all_or_none_of_each_kind about_one_in_the_rate_is_guarded \
	the_sample_keeps_to_its_memory verify_checks_the_live_ones \
	a_sample_is_resized_as_any_object_is tiny_objects_are_still_profiled \
	a_guarded_object_can_always_shrink bad_writes_change_nothing an_address_is_explained \
	an_oops_explains_its_registers
