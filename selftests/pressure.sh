#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
# Scarce and fragmented memory.

# shellcheck source=selftests/lib.sh
. ./lib.sh

# Memory in blocks of 1 MiB and more, in frames.
high_orders() {
	awk -v each=$FRAMES_A_PAGE '{ for (i = 5; i <= NF; i++) { block = each * lshift(1, i - 5)
		n += block >= 256 ? $i * block : 0 } } END { print n }' /proc/buddyinfo
}

high_orders_above() {
	echo 1 >/proc/sys/vm/stat_refresh
	[ "$(high_orders)" -gt "$1" ]
}

high_orders_come_back() {
	reload
	# Frames on the kernel's per-CPU lists cannot merge, so keep those short.
	echo 10000 >/proc/sys/vm/percpu_pagelist_high_fraction
	trap 'echo 0 >/proc/sys/vm/percpu_pagelist_high_fraction' EXIT
	before=$(high_orders)
	# The heap first takes whatever fragments earlier tests have left.
	for _ in 1 2 3 4 5; do
		run step_fill
		[ "$(high_orders)" -ge $((before - 8000)) ] || break
	done
	expect "$(high_orders)" -lt $((before - 8000))
	run step_free
	echo 1 >$G/test/shrink
	eventually high_orders_above $((before - 3000))
	echo "# $(high_orders) of $before frames are in high orders again"
}

holes_are_reused_and_accounted_for() {
	run step_refill_holes
	balanced test
	run step_drop_heap
}

# watch_orders 1|0: trace this shell's requests for blocks, or stop
watch_orders() {
	[ -d $T/events ] || return 0
	read -r pid _ </proc/self/stat
	[ "$1" = 0 ] || echo >$T/trace
	for event in kmem/mm_page_alloc vmscan/mm_vmscan_wakeup_kswapd; do
		echo "common_pid == $pid" >$T/events/$event/filter
		echo "$1" >$T/events/$event/enable
	done
}

# Opening the trace takes a block of order 3, so no frames may be pinned by now.
no_block_caused_reclaim() {
	[ -d $T/events ] || return 0
	# Leave out the slab allocator's, vmalloc's, and the stack depot's, which may be for any node.
	awk '/mm_page_alloc:/ && !/__GFP_COMP|__GFP_HIGHMEM/ && (/__GFP_THISNODE/ || !/__GFP_NORETRY/)' \
		$T/trace >/tmp/orders
	has __GFP_THISNODE /tmp/orders
	expect -z "$(grep -v order=0 /tmp/orders |
		grep -m 3 -E '(DIRECT|GFP)_RECLAIM|[=|]GFP_(KERNEL|ATOMIC|NOIO|NOFS)')"
	expect -z "$(grep 'wakeup_kswapd:.*__GFP_THISNODE' $T/trace | grep -m 3 -vE 'order=0|__GFP_COMP')"
}

with_every_other_frame_pinned() {
	reload
	kills=$(vmstat oom_kill)
	run step_pin_every_other_frame
	trap 'run step_unpin' EXIT
	watch_orders 1
	run step_small_objects_need_only_frames
	run step_big_objects_are_mapped
	watch_orders 0
	run step_reserve_serves_atomic_calls
	expect "$(vmstat oom_kill)" -eq "$kills"
	balanced default
	balanced test
	run step_unpin
	no_block_caused_reclaim
}

# grow_on_both DISK: each allocator meets a full page cache
grow_on_both() {
	for allocator in kmalloc gokalloc; do
		dd if="$1" of=/dev/null bs=1M 2>/dev/null
		run step_grow_without_waiting_on_$allocator
	done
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
	# kswapd's head start is under 20 ms for each node, which a busy host can take from it.
	# So a race that is lost once must be won twice.
	(grow_on_both "$loop") && return
	grow_on_both "$loop"
	grow_on_both "$loop"
}

start
# shellcheck disable=SC2046
finish high_orders_come_back holes_are_reused_and_accounted_for $(cases memory_) \
	with_every_other_frame_pinned with_a_full_page_cache
