#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
# In a guest that counts instructions: the bounds on what a heap may cost others.
# To repeat a seed that failed: SEED=number SEEDS=1 qemu/test.sh bounds

# shellcheck source=selftests/lib.sh
. ./lib.sh

GUARD=

# timed PARAMETER...: the model, under its stopwatch
timed() {
	insmod "$MODULES/gok_model.ko" timed=1 "$@"
	passed=$(cat /sys/module/gok_model/parameters/passed)
	rmmod gok_model
	dmesg -c | sed -n 's/.*gok_model: /# /p'
	[ "$passed" = Y ]
}

# timed_seeds COUNT
timed_seeds() {
	seed=${MODEL_SEED:-1} end=$((${MODEL_SEED:-1} + $1)) failed=0
	while [ "$seed" -lt $end ]; do
		timed seed="$seed" seeds=$((end - seed < 50 ? end - seed : 50)) || failed=1
		seed=$((seed + 50))
	done
	expect $failed -eq 0
}

# Only with one CPU is every instruction counted.
alone() {
	trap 'set_other_cpus 1' EXIT
	set_other_cpus 0
}

calls_are_short_on_one_cpu() {
	alone
	timed_seeds "${MODEL_SEEDS:-3}"
}

calls_are_short_on_all_cpus() {
	timed_seeds $(((${MODEL_SEEDS:-3} + 2) / 3))
}

a_huge_call_is_short_among_idle_runs() {
	alone
	timed scene=short_runs
}

a_huge_call_is_short_after_batches() {
	timed scene=batches
}

a_huge_call_is_short_in_a_used_reserve() {
	alone
	timed scene=kept_spans
}

a_nolock_call_is_short_in_a_sparse_heap() {
	alone
	timed scene=nolock_in_a_task
}

a_nolock_refill_is_short_in_a_sparse_heap() {
	alone
	timed scene=nolock_with_irqs_off
}

a_preempted_shrink_holds_up_no_nolock_call() {
	preempt=/sys/kernel/debug/sched/preempt
	[ -e $preempt ] || skip
	was=$(sed 's/.*(\(.*\)).*/\1/' $preempt)
	trap 'echo "$was" >$preempt' EXIT
	echo full >$preempt
	run step_nolock_calls_beside_a_preempted_shrink
	dmesg | sed -n 's/.*gok_test: \(the shrink\)/# \1/p'
}

# The limit is too small for every CPU to have a cache. Idle time costs this guest nothing.
a_late_cpu_gets_a_cache() {
	run step_each_cpu_makes_a_call
	sleep 60
	hits=$(stat cache_hits) misses=$(stat cache_misses)
	run step_the_last_cpu_makes_10000_pairs
	expect $(($(stat cache_misses) - misses)) -le 100
	expect $(($(stat cache_hits) - hits)) -ge 9900
}

# Those of CPU 0 so far, in thousands.
instructions() {
	awk '$1 == "now" { now = $3 } $1 == ".idle_sleeptime" { printf "%d\n", (now - $3) / 1000; exit }' \
		/proc/timer_list
}

# Ask the shrinkers 200 times, as reclaim does, once they have nothing left to give. Reading
# through a full page cache would ask them too, but its cost varies by more than theirs.
cost_of_asking() {
	echo 4 >/proc/sys/vm/drop_caches
	echo 2 >/proc/sys/vm/drop_caches
	before=$(instructions)
	for _ in $(seq 200); do
		echo 2 >/proc/sys/vm/drop_caches
	done
	echo $(($(instructions) - before))
}

quiet_heaps_cost_reclaim_nothing() {
	reload
	trap 'run step_destroy_1000_heaps; set_other_cpus 1' EXIT
	set_other_cpus 0
	without=$(cost_of_asking)
	run step_make_1000_heaps
	sleep 60
	with=$(cost_of_asking)
	echo "# $with thousand instructions with the heaps, and $without without"
	expect "$with" -le $((without + without / 10))
}

start gok_model
join_a_cgroup
finish calls_are_short_on_one_cpu calls_are_short_on_all_cpus \
	a_huge_call_is_short_among_idle_runs a_huge_call_is_short_after_batches \
	a_huge_call_is_short_in_a_used_reserve \
	a_nolock_call_is_short_in_a_sparse_heap a_nolock_refill_is_short_in_a_sparse_heap \
	a_preempted_shrink_holds_up_no_nolock_call a_late_cpu_gets_a_cache \
	quiet_heaps_cost_reclaim_nothing
