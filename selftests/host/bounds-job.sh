#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
# In a guest that counts instructions: the bounds on what a heap may cost others.
# To repeat a seed that failed: SEED=number SEEDS=1 qemu/test.sh bounds

# shellcheck source=selftests/lib.sh
. ./lib.sh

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

a_nolock_call_is_short_in_a_sparse_heap() {
	alone
	timed scene=nolock_in_a_task
}

a_nolock_refill_is_short_in_a_sparse_heap() {
	alone
	timed scene=nolock_with_irqs_off
}

start gok_model
join_a_cgroup
finish calls_are_short_on_one_cpu calls_are_short_on_all_cpus \
	a_huge_call_is_short_among_idle_runs a_huge_call_is_short_after_batches \
	a_nolock_call_is_short_in_a_sparse_heap a_nolock_refill_is_short_in_a_sparse_heap
