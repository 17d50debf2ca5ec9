#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
# Interrupts, NUMA nodes and CPU hotplug.

# shellcheck source=selftests/lib.sh
. ./lib.sh

CPU1=/sys/devices/system/cpu/cpu1/online

an_offline_cpu_strands_nothing() {
	[ -e $CPU1 ] || skip
	echo 0 >$CPU1
	reload scavenge_interval_ms=0
	echo 1 >$CPU1
	taskset 2 sh -c "echo step_fill_cache >$CLIENT/run"
	expect "$(awk 'NR > 1 { n += $7 } END { print n }' $G/test/sizeclasses)" -gt 0
	echo 0 >$CPU1
	echo 1 >$CPU1
	expect "$(cat $G/test/sizeclasses $G/test/pools | awk '{ n += $5 } END { print n }')" -eq 0
	balanced test
}

start
echo 5 >$PARAMS/scavenge_interval_ms
# shellcheck disable=SC2046
finish $(cases context_) an_offline_cpu_strands_nothing
