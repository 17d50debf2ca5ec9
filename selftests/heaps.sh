#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
# Named heaps, and what they say of their leaks.

# shellcheck source=selftests/lib.sh
. ./lib.sh

leaks_are_reported_by_size() {
	for _ in first reloaded; do
		run step_hold_a_mix
		run step_drop_the_mix
		logged 'heap test leaked 606 objects, [0-9]+ bytes:.gokalloc:   3 large, 4366336 bytes in all'
		logged '600 of (208|256) bytes.*1 tiny, 3 bytes in all.*1 of 4096 bytes \(stacks\)'
		rmmod gok_test
		insmod "$MODULES/gok_test.ko"
	done
}

a_debug_heap_reports_leaks_by_stack() {
	run step_new_debug_heap
	run step_hold_a_mix
	balanced test
	run step_drop_the_mix
	logged '600 objects, 120000 bytes, allocated at:.gokalloc: +step_hold_a_mix\+'
	logged '1 objects, 3 bytes, allocated at:'
}

destroy_is_safe_against_readers() {
	for file in spans verify profile pages fragmentation; do
		(while [ ! -e /tmp/stop ]; do cat $G/test/$file >/dev/null 2>&1 || :; done) &
	done
	for _ in 1 2 3; do
		run step_hold_a_mix
		exec 7<$G/test/spans
		run step_drop_heap
		refused cat <&7
	done
	touch /tmp/stop
	wait
	rm /tmp/stop
	expect ! -e $G/test
}

start
# shellcheck disable=SC2046
finish $(cases heap_) leaks_are_reported_by_size a_debug_heap_reports_leaks_by_stack \
	destroy_is_safe_against_readers
