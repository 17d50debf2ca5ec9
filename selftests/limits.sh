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
	# Those kernels are so slow that the softirq is also run from other places.
	[ ! -e /proc/lockdep ] || skip
	reload profile_rate=1
	taskset 1 sh -c "echo step_start_ticking >$CLIENT/run
		find /sys/devices /proc/sys -type f | head -n 1000 | xargs ls -l >/dev/null 2>&1" || :
	run step_stop_ticking
	expect "$(grep -c '@ 0x' $G/test/profile)" -le 3
	expect "$(stat failures)" -eq 0
	expect "$(stat metadata_bytes)" -lt 100000
}

irq_works() {
	awk '$1 == "IWI:" { for (i = 2; i <= NF; i++) n += $i; found = 1 } END { print n; exit !found }' \
		/proc/interrupts
}

# Of 10,000 calls. The kernel raises a few of its own meanwhile.
a_reserve_raises_no_interrupts() {
	run step_new_heap_that_is_all_reserve
	before=$(irq_works) || skip
	run step_make_many_pairs
	expect "$(irq_works)" -lt $((before + 500))
}

# sets TEXT BYTES
sets() {
	printf '%b' "$1" >$G/test/limit
	expect "$(cat $G/test/limit)" = "$2"
	expect "$(stat limit)" = "$2"
}

the_limit_file_takes_sizes_and_nothing_else() {
	run step_new_heap
	expect "$(cat $G/test/limit)" = 0
	sets '3000000\n' 3000000
	sets '0900k' 921600
	sets ' 2G\r\n' 2147483648
	sets '0\n' 0
	sets '16M\n' 16777216
	for text in '\n' M -1 +1 1.5M '1 M' 1MB 1T 0x10 '1\n2' '1\00002' 18446744073709551616 \
		17179869184G 00000000000000000000000000000000001; do
		printf '%b' "$text" | dd of=$G/test/limit 2>&1 | has 'Invalid argument'
		expect "$(cat $G/test/limit)" = 16777216
	done
	run step_new_heap_that_is_all_reserve
	refused sh -c "echo 512K >$G/test/limit"
}

is_within_its_limit() {
	[ "$(stat held_bytes)" -le "$(stat limit)" ]
}

a_heap_that_was_capped_comes_down_as_objects_go() {
	reload scavenge_interval_ms=100 scavenge_keep_percent=1000000
	run step_fill
	echo 8M >$G/test/limit
	refused is_within_its_limit
	run step_free
	eventually is_within_its_limit
	balanced test
}

start
# shellcheck disable=SC2046
finish $(cases limit_) a_trickle_keeps_little_of_a_burst a_small_heap_is_small a_timer_is_one_site \
	a_reserve_raises_no_interrupts the_limit_file_takes_sizes_and_nothing_else \
	a_heap_that_was_capped_comes_down_as_objects_go
