#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
# What a module that works on kmalloc relies on.

# shellcheck source=selftests/lib.sh
. ./lib.sh

a_full_node_still_has_the_fast_path() {
	run step_use_a_full_node
	expect "$(stat cache_misses)" -lt 10
}

# near KIB KIB: the kernel's own slabs come and go by a little
near() {
	expect "$1" -gt $(($2 - 3000)) -a "$1" -lt $(($2 + 3000))
}

meminfo_counts_what_is_held() {
	unload
	used=$(meminfo SUnreclaim) idle=$(vmstat nr_kernel_misc_reclaimable)
	load scavenge_interval_ms=0
	run step_leak_in_default_heap
	near "$(meminfo SUnreclaim)" $((used + 32768))
	run step_free_a_range
	near $(($(vmstat nr_kernel_misc_reclaimable) * PAGE / 1024)) $((idle * PAGE / 1024 + 32768))
	unload
	near "$(meminfo SUnreclaim)" "$used"
	expect "$(vmstat nr_kernel_misc_reclaimable)" -eq "$idle"
	load
}

start
# shellcheck disable=SC2046
finish $(cases promise_) a_full_node_still_has_the_fast_path meminfo_counts_what_is_held
