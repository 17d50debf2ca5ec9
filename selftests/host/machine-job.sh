#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
# In a guest whose node 1 has CPU 1, which is nohz_full, and a DIMM that is still offline.

# shellcheck source=selftests/lib.sh
. ./lib.sh

CPU1=/sys/devices/system/cpu/cpu1/online
DIMM=$(echo /sys/devices/system/node/node1/memory[0-9]*/state)

a_cpu_that_is_only_possible_costs_little() {
	expect "$(cat /sys/devices/system/cpu/possible)" = 0-31
	run step_new_heap
	expect "$(stat held_bytes)" -lt $((16384 + 32 * 256))
}

cached() {
	awk 'NR > 1 { n += $7 } END { print n }' $G/test/sizeclasses
}

the_scavenger_leaves_an_isolated_cpu_alone() {
	reload scavenge_interval_ms=50
	echo 1 >$T/events/workqueue/workqueue_execute_start/enable
	taskset 2 sh -c "echo step_fill_cache >$CLIENT/run"
	sleep 1
	echo 0 >$T/events/enable
	has gokalloc $T/trace
	refused grep gokalloc $T/per_cpu/cpu1/trace
	expect "$(stat scavenger_runs)" -gt 0
	expect "$(cached)" -gt 0
	echo 1 >$G/test/shrink
	expect "$(cached)" -eq 0
}

goes_offline() {
	echo 1 >$G/default/shrink
	echo 2 >/proc/sys/vm/drop_caches
	echo offline 2>/dev/null >"$DIMM"
}

hot_added_memory_can_go_again() {
	reload
	echo 0 >$CPU1
	trap 'echo 1 >$CPU1' EXIT
	echo online_kernel >"$DIMM"
	run step_use_the_last_node
	eventually goes_offline
}

memory_goes_and_comes_during_scans() {
	run step_open_places
	echo 1 >$G/test/track
	run step_keep_and_lose
	(for _ in 1 2 3; do echo scan >$G/test/leaks; done) &
	while kill -0 $! 2>/dev/null; do
		echo online_movable >"$DIMM"
		eventually goes_offline
	done
	wait $!
	has lose_rings $G/test/leaks
	run step_close_places
}

a_node_that_gains_memory_is_used() {
	taskset 2 sh -c "echo api_dup >$CLIENT/run"
	echo online_kernel >"$DIMM"
	taskset 2 sh -c "echo step_memory_is_local >$CLIENT/run"
	expect "$(cat $CLIENT/run)" = pass
}

start
finish a_cpu_that_is_only_possible_costs_little the_scavenger_leaves_an_isolated_cpu_alone \
	memory_goes_and_comes_during_scans hot_added_memory_can_go_again a_node_that_gains_memory_is_used
