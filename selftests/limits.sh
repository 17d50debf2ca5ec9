#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
# What a limit and a reserve promise, and what caches may keep.

# shellcheck source=selftests/lib.sh
. ./lib.sh

a_trickle_keeps_little_of_a_burst() {
	reload scavenge_interval_ms=100 scavenge_cpu_percent=100
	run step_a_trickle_keeps_little_of_a_burst
	balanced test
}

a_small_heap_is_small() {
	trap 'dmesg | sed -n "s/.*gok_test: 100/# 100/p"' EXIT
	run step_small_heap
}

# The timer interrupts many different stacks. On PREEMPT_RT it runs in a thread.
a_timer_is_one_site() {
	reload profile_rate=1
	taskset 1 sh -c "echo step_start_ticking >$CLIENT/run
		find /sys/devices /proc/sys -type f | head -n 1000 | xargs ls -l >/dev/null 2>&1" || :
	run step_stop_ticking
	expect "$(grep -c '@ 0x' $G/test/profile)" -le 3
	expect "$(stat failures)" -eq 0
	expect "$(stat metadata_bytes)" -lt 100000
}

start
# shellcheck disable=SC2046
finish $(cases limit_) a_trickle_keeps_little_of_a_burst a_small_heap_is_small a_timer_is_one_site
