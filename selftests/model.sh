#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
# The promises of a limit and of a reserve, against a model. To repeat a seed that
# failed: make selftests FILTER=model SEED=number SEEDS=1

# shellcheck source=selftests/lib.sh
. ./lib.sh

# What the scavenger is giving back at that moment is out of an atomic call's reach.
every_null_is_allowed() {
	reload scavenge_interval_ms=0
	trap 'dmesg | sed -n "s/.*gok_model: /# /p"' EXIT
	insmod "$MODULES/gok_model.ko" seed="${MODEL_SEED:-1}" seeds="${MODEL_SEEDS:-4}"
	expect "$(cat /sys/module/gok_model/parameters/passed)" = Y
}

start gok_model
finish every_null_is_allowed
