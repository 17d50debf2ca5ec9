#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
# The OOM killer. Its reports have call traces, so each kill counts as a splat.

# shellcheck source=selftests/lib.sh
. ./lib.sh

# victim COMMAND...: start it as the killer's first choice
victim() {
	sh -c 'echo 1000 >/proc/self/oom_score_adj; exec "$@"' sh "$@" >/dev/null 2>&1 &
	victim=$!
	eventually grep -qx 1000 /proc/$victim/oom_score_adj
}

was_killed() {
	! wait "$victim" 2>/dev/null
}

kill_by_sysrq() {
	victim sleep 30
	echo f >/proc/sysrq-trigger
	was_killed
}

the_notifier_empties_heaps_and_then_names_them() {
	[ -e /proc/sysrq-trigger ] || skip
	reload scavenge_interval_ms=0
	run step_leak_in_default_heap
	run step_fill
	run step_free
	splatting kill_by_sysrq
	expect "$(stat held_bytes)" -eq "$(stat metadata_bytes)"
	splatting kill_by_sysrq
	logged 'out of memory: heap default holds 32[0-9]{3} KiB.gokalloc: out of memory: heap test'
}

nofail_has_the_killer_help() {
	reload
	before=$(meminfo AnonPages)
	# What the victim holds in the CMA area is of no use to the kernel's own allocations.
	size=$((65536 + $(meminfo CmaTotal || echo 0)))
	victim sh -c "dd if=/dev/zero bs=${size}K count=1 | sleep 60"
	eventually has_grown_by $((size - 5000))
	splatting run step_nofail_with_no_memory
	logged 'Killed process'
	killall sleep 2>/dev/null || :
}

has_grown_by() {
	[ "$(meminfo AnonPages)" -gt $((before + $1)) ]
}

exhaust_memory() {
	victim dd if=/dev/zero of=/dev/null bs="$(($(meminfo MemTotal) - 4000))K"
	was_killed
}

a_busy_heap_does_not_put_off_a_kill() {
	reload
	run step_start_ticking
	run step_count_oom_calls
	# No timer, shrinker or notifier may outlast the module, whatever happens.
	(splatting exhaust_memory) || :
	echo step_stop_ticking >$CLIENT/run
	run step_the_kill_was_prompt
	logged 'Killed process'
}

start
finish the_notifier_empties_heaps_and_then_names_them nofail_has_the_killer_help \
	a_busy_heap_does_not_put_off_a_kill
