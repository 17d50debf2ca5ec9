#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
# The kernel's debug checks, on gokalloc objects. Each needs its option in the kernel.

# shellcheck source=selftests/lib.sh
. ./lib.sh

D=/sys/kernel/debug

# provokes OPTION CASE PATTERN: on a kernel with OPTION, CASE must log that splat
provokes() {
	run "step_need_$1"
	run step_new_heap
	splatting run "$2"
	logged "$3"
}

kmemleak_scans_our_objects() {
	echo scan=off 2>/dev/null >$D/kmemleak || skip
	run step_new_heap
	run step_point_at_kmalloc
	# It reports only what is 5 s old, and unchanged between two scans.
	sleep 5
	echo scan >$D/kmemleak
	echo scan >$D/kmemleak
	expect "$(sed -n 's/^unreferenced.*(size \(.*\)):/\1/p' $D/kmemleak | sort -u)" = 2048
}

# kmemleak has the address of every object.
kmemleak_s_records_hide_no_leak() {
	echo scan=off 2>/dev/null >$D/kmemleak || skip
	run step_new_heap
	run step_leak_from_a_new_stack
	echo scan >$G/test/leaks
	has '^unreachable objects=[1-6][0-9] ' $G/test/leaks
}

# It names the bug by what lies next, which here is a free slot.
kasan_sees_an_overflow() {
	provokes KASAN step_overflow 'BUG: KASAN: (slab-out-of-bounds|use-after-free) in (poke|step_overflow)'
}

kasan_sees_a_use_after_free() {
	provokes KASAN step_write_after_free 'BUG: KASAN: use-after-free in (poke|step_write)'
}

debugobjects_sees_a_live_timer() {
	provokes DEBUG_OBJECTS_FREE step_free_a_live_timer 'ODEBUG: free active .* timer_list'
}

clients_can_use_the_kernel_s_fault_injection() {
	[ -d $D/fail_gokalloc ] || skip
	for setting in verbose=0 space=550 times=1 probability=100; do
		echo "${setting#*=}" >"$D/fail_gokalloc/${setting%=*}"
	done
	run step_bulk_fails_whole
	echo 0 >$D/fail_gokalloc/probability
}

# Before any other report, since each turns lockdep off.
lockdep_sees_a_held_lock() {
	provokes LOCKDEP step_free_a_held_lock 'WARNING: held lock freed'
}

start
finish kmemleak_scans_our_objects kmemleak_s_records_hide_no_leak lockdep_sees_a_held_lock \
	kasan_sees_an_overflow kasan_sees_a_use_after_free debugobjects_sees_a_live_timer \
	clients_can_use_the_kernel_s_fault_injection
