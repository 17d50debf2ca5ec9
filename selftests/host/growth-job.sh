#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
# In a guest whose idle time costs nothing.

# shellcheck source=selftests/lib.sh
. ./lib.sh

growth() {
	echo $(($(stat held_bytes) - $(stat minute_ago_held_bytes)))
}

# Each step leaks 64 KiB.
growth_is_of_the_last_minute() {
	run step_new_heap
	for _ in $(seq 50); do
		run step_leak_from_a_new_stack
		sleep 2
	done
	expect "$(growth)" -gt $((25 << 16)) -a "$(growth)" -lt $((35 << 16))
	sleep 100
	expect "$(growth)" -eq 0
}

start
finish growth_is_of_the_last_minute
