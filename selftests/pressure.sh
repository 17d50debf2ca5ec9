#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
# Scarce and fragmented memory.

# shellcheck source=selftests/lib.sh
. ./lib.sh

# Memory in blocks of 1 MiB and more, in frames.
high_orders() {
	awk '{ n += $13 * 256 + $14 * 512 + $15 * 1024 } END { print n }' /proc/buddyinfo
}

high_orders_come_back() {
	reload
	before=$(high_orders)
	run step_fill
	run step_fill
	expect "$(high_orders)" -lt $((before - 6000))
	run step_free
	echo 1 >$G/test/shrink
	# Frames that the kernel keeps per CPU cannot merge until they are drained.
	echo 1 >/proc/sys/vm/compact_memory
	expect "$(high_orders)" -gt $((before - 3000))
}

with_every_other_frame_pinned() {
	reload
	kills=$(vmstat oom_kill)
	run step_pin_every_other_frame
	trap 'run step_unpin' EXIT
	sleep 1
	stalls=$(vmstat compact_stall) wakes=$(vmstat pageoutrun)
	run step_small_objects_need_only_frames
	run step_big_objects_are_mapped
	run step_reserve_serves_atomic_calls
	expect "$(vmstat compact_stall) $(vmstat pageoutrun)" = "$stalls $wakes"
	expect "$(vmstat oom_kill)" -eq "$kills"
	balanced default
	balanced test
}

with_a_full_page_cache() {
	[ -e /sys/module/loop ] || insmod "$MODULES/loop.ko" 2>/dev/null || skip
	reload
	truncate -s "$(value MemTotal /proc/meminfo)K" /tmp/sparse
	loop=$(losetup -f)
	losetup "$loop" /tmp/sparse
	trap 'exec 7<&-; losetup -d "$loop"; rm /tmp/sparse' EXIT
	# A block device's cache lasts while it is open.
	exec 7<"$loop"
	dd if="$loop" of=/dev/null bs=1M 2>/dev/null
	expect "$(value Buffers /proc/meminfo)" -gt $(($(value MemTotal /proc/meminfo) / 3))
	run step_cycle_workspaces
}

start
# shellcheck disable=SC2046
finish high_orders_come_back $(cases memory_) with_every_other_frame_pinned with_a_full_page_cache
