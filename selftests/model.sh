#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
# The promises of a limit and of a reserve, against a model. To repeat a seed that
# failed: make selftests FILTER=model SEED=number SEEDS=1

# shellcheck source=selftests/lib.sh
. ./lib.sh

GUARD=20

# The scavenger is off, since no promise may depend on it.
every_null_is_allowed() {
	reload scavenge_interval_ms=0
	trap 'dmesg | sed -n "s/.*gok_model: /# /p"' EXIT
	seed=${MODEL_SEED:-1} end=$((${MODEL_SEED:-1} + ${MODEL_SEEDS:-4})) failed=0
	# The files that a seed reads keep a page each until insmod ends, so go 50 at a time.
	while [ "$seed" -lt $end ]; do
		insmod "$MODULES/gok_model.ko" seed="$seed" seeds=$((end - seed < 50 ? end - seed : 50))
		[ "$(cat /sys/module/gok_model/parameters/passed)" = Y ] || failed=1
		rmmod gok_model
		seed=$((seed + 50))
	done
	expect $failed -eq 0
}

start gok_model
join_a_cgroup
finish every_null_is_allowed
