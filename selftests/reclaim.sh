#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
# The scavenger and the shrinker.

# shellcheck source=selftests/lib.sh
. ./lib.sh

only_metadata_is_left() {
	[ "$(stat held_bytes)" -eq "$(stat metadata_bytes)" ] && [ "$(stat held_bytes)" -lt 200000 ]
}

is_asleep() {
	runs=$(stat scavenger_runs)
	sleep 0.7
	[ "$(stat scavenger_runs)" -eq "$runs" ]
}

the_scavenger_returns_everything_and_then_sleeps() {
	reload scavenge_interval_ms=100 scavenge_cpu_percent=50
	run step_fill
	run step_free
	eventually only_metadata_is_left
	eventually is_asleep
	expect "$(stat scavenger_bytes)" -gt 20000000
	expect "$(stat scavenger_runs default)" -eq 0
	balanced test
}

the_scavenger_spares_a_steady_load() {
	reload scavenge_interval_ms=200
	run step_steady_load_keeps_its_memory
	expect "$(stat scavenger_runs)" -gt 0
}

the_shrinker_returns_what_kreclaimable_counts() {
	reload scavenge_interval_ms=0
	before=$(vmstat nr_kernel_misc_reclaimable)
	run step_fill
	run step_free
	expect "$(vmstat nr_kernel_misc_reclaimable)" -gt $((before + 3500 / FRAMES_A_PAGE))
	echo 2 >/proc/sys/vm/drop_caches
	eventually only_metadata_is_left_after_reclaim
	expect "$(stat shrinker_bytes)" -gt 20000000
	expect "$(vmstat nr_kernel_misc_reclaimable)" -eq "$before"
}

only_metadata_is_left_after_reclaim() {
	echo 2 >/proc/sys/vm/drop_caches
	only_metadata_is_left
}

start
finish the_scavenger_returns_everything_and_then_sleeps the_scavenger_spares_a_steady_load \
	the_shrinker_returns_what_kreclaimable_counts
