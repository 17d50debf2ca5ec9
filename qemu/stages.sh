# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
# The stages of test.sh. Each runs with a kernel in use, and adds to TALLY.

# shellcheck source=qemu/guest.sh
. "$(dirname "${BASH_SOURCE[0]}")/guest.sh"
# shellcheck source=qemu/lint.sh
. "$TOP/qemu/lint.sh"
# shellcheck source=selftests/host/stages.sh
. "$TOP/selftests/host/stages.sh"
# shellcheck source=selftests/life/host.sh
. "$TOP/selftests/life/host.sh"

# check NAME COMMAND...: a test that runs on the host
check() {
	local status=0

	("${@:2}") &
	wait $! || status=1
	echo "$((!status)) $status 0" >>"$TALLY"
	((status)) && echo "not ok $1" || echo "ok $1"
}

# A bare word is part of a suite's name if one has it, and else of a case's.
kunit_glob() {
	if [[ $1 == *[.*?]* ]]; then
		echo "$1"
	elif sed -n 's/^[A-Z]*_SUITE(\(\w*\).*/gokalloc_\1/p' "$TOP"/gokalloc/tests/*.c | grep -qF "$1"; then
		echo "*$1*"
	else
		echo "*.*$1*"
	fi
}

stage_kunit() {
	grep -q '^CONFIG_KUNIT=' "$KERNEL_DIR/build/.config" || die "this kernel lacks CONFIG_KUNIT"
	build_module GOKALLOC_KUNIT=y
	new_guest kunit
	add_modules "$TREE/gokalloc.ko"
	has_config KUNIT || add_modules "$KERNEL_DIR/build/lib/kunit/kunit.ko"
	# It doubles the time, so the everyday run goes without.
	[[ ! ${EVERY_SCRIPT:-} ]] || CMDLINE=kmemleak=on
	[[ -z ${FILTER:-} ]] || CMDLINE+=" kunit.filter_glob=$(kunit_glob "$FILTER")"
	run_tests "$(<"$TOP/qemu/kunit-job.sh")"
}

# A guest with the kselftests, installed by their own makefile, and their runner.
new_selftest_guest() {
	local ksft

	ksft=$(kernel_source)/tools/testing/selftests
	[[ -e $ksft/kselftest/ktap_helpers.sh ]] ||
		die "$ksft has no kselftest/ktap_helpers.sh: the tests need the source of a newer kernel"
	build_module
	build_client selftests/client
	new_guest "$1"
	add_modules "$TREE/gokalloc.ko" "$TREE"/selftests/client/*.ko
	add kselftest "$ksft/run_kselftest.sh" "$ksft/kselftest"
	need rsync
	make -s -C "$TREE/selftests" KSFT="$ksft" MODULES= install \
		INSTALL_PATH="$GUEST/root/kselftest/gokalloc"
	make -s -C "$TREE/selftests" KSFT="$ksft" COLLECTION=gokalloc emit_tests \
		>"$GUEST/root/kselftest/kselftest-list.txt"
	! is_slow || TORTURE='TORTURE_OPS=20000 TORTURE_TIMER_US=20000 TORTURE_PAUSE=2'
}

is_slow() {
	has_config LOCKDEP || has_config KCSAN
}

# These scripts wait for timers and workers, or scan for leaks. In counted time and with fixed
# random numbers, the host's load cannot reorder their events. The others need CPUs that race.
COUNTED='model|pressure|reclaim|stale|nolock|upkeep|leaks'

# boot_selftests LIST [VARIABLE=VALUE]: those scripts, if there are any
boot_selftests() {
	[[ $1 ]] || return 0
	echo "$1" >"$GUEST/root/kselftest/kselftest-list.txt"
	run_tests "${TORTURE:-} ${*:2} MODEL_SEED=${SEED:-} MODEL_SEEDS=${SEEDS:-} /kselftest/run_kselftest.sh"
}

# run_selftests [PATTERN[:TEST]]: the scripts whose names match, or one test of them
run_selftests() {
	local scripts=${1%%:*} all=$GUEST/all-scripts only='' list status=0

	[[ $1 != *:* ]] || only=GOKALLOC_TEST=${1#*:}
	[[ -e $all ]] || cp "$GUEST/root/kselftest/kselftest-list.txt" "$all"
	list=$(grep -E ":.*(${scripts:-.})" "$all") || die "no kselftest matches $scripts"
	can_count_many_cpus || { boot_selftests "$list" "$only"; return; }
	boot_selftests "$(grep -vE "$COUNTED" <<<"$list")" "$only" || status=1
	local ACCEL=icount QEMU_ARGS=("${QEMU_ARGS[@]}" -seed 1 -rtc "base=2000-01-01,clock=vm")
	boot_selftests "$(grep -E "$COUNTED" <<<"$list" | grep -v leaks)" "$only" COUNTED_TIME=1 || status=1
	# With this, no stale pointer in freed memory hides a leak.
	CMDLINE="$CMDLINE init_on_free=1" boot_selftests "$(grep leaks <<<"$list")" "$only" || status=1
	return $status
}

# run_script SCRIPT [VARIABLE=VALUE...]: without the runner, and so without its time limit
run_script() {
	run_tests "cd /kselftest/gokalloc && ${*:2} sh $1 | sed 's/^/# /'"
}

# Between them, the kernels cover four and five levels of paging, and one node and three.
stage_selftests() {
	local only=${FILTER:-} everyday='api|contexts|promises|dropin|kfree|slabs|torture'

	new_selftest_guest selftests
	build_client selftests/dropin
	build_program tools/gokstat
	add_modules "$TREE"/selftests/dropin/*.ko
	add bin "$TREE/tools/gokstat/gokstat"
	add_stock_modules loop
	MEMORY=512 CMDLINE=kasan_multi_shot
	case ${KERNEL_DIR##*/} in
	linux-6.12)
		everyday=.
		add_examples
		three_nodes
		;;
	linux-6.1)
		# Debian's default hides an ignored __GFP_ZERO.
		CMDLINE+=' init_on_alloc=0'
		;;
	linux-backports)
		CPU_MODEL=max,erms=off,fsrm=off
		# RCU's callbacks are lazy only on such CPUs.
		CMDLINE+=' rcu_nocbs=all'
		three_nodes
		;;
	linux-7.2 | linux-clang-*)
		only=${only:-api|contexts|promises|misuse|debugfs|observe|dropin|kfree|slabs|guard|nolock|torture}
		;;
	linux-uml-*)
		# It has no NUMA, hotplug, tracing or unwinder.
		only=${only:-api|heaps|limits|model|promises|debugfs|nolock}
		;;
	linux-debug-*)
		# The rest add nothing under the debug checks, and take minutes there.
		[[ ${EVERY_SCRIPT:-} ]] || only=${only:-api|guard|torture}
		only=${only:-api|contexts|limits|model|promises|misuse|pressure|dropin|kfree|slabs|guard|leaks|nolock|torture}
		MEMORY=384
		;;
	esac
	# In the everyday run only 6.12 has every script, and the others those where kernels differ.
	[[ ${EVERY_SCRIPT:-} || ${KERNEL:-} ]] || only=${only:-$everyday}
	has_config KASAN || sed -i /sanitizers/d "$GUEST/root/kselftest/kselftest-list.txt"
	run_selftests "$only"
}

# For a kernel that lacks what the kselftests need: they build, and the examples run.
stage_clients() {
	build_module
	build_client selftests/client
	build_client selftests/dropin
	new_guest clients
	add_modules "$TREE/gokalloc.ko" "$TREE"/selftests/client/gok_torture.ko
	add_examples
	# shellcheck disable=SC2016
	check "the examples and the torture module run" run_guest 'set -e
		for name in gokalloc hello packets words rings calculator gok_torture; do
			insmod /modules/$name.ko
		done
		dmesg | grep "gok_torture: seed"'
}

# prints PATTERN COMMAND...
prints() {
	local output

	output=$("${@:2}" 2>&1) && grep -E "$1" <<<"$output" && return
	echo "$output"
	return 1
}

# What a user tries first, on another architecture.
stage_demo() {
	check "make run finds a leak with gokstat" prints 'route_probe.*drip.c:[0-9]+' \
		env KERNEL="$KERNEL_NAME" MODULE="$TOP/Documentation/examples/drip" "$TOP/qemu/run.sh" \
		'gokstat --once drip && gokstat --map drip && { gokstat --leaks drip || :; }'
	[[ $ARCH == aarch64 ]] || return 0
	# With 16 KiB pages much of the trace is large objects, which cost both the same.
	check "the trace holds no more than on kmalloc" \
		prints "kmalloc = (0$(! has_config ARM64_16K_PAGES || echo '|1[.]0[0-4]'))" \
		env KERNEL="$KERNEL_NAME" BENCH=trace "$TOP/selftests/bench/bench.sh"
}

# A boot of their own: kmemleak is slow, and the reports they provoke turn lockdep off.
stage_sanitizers() {
	new_selftest_guest sanitizers
	CPUS=2 MEMORY=256 CMDLINE='kasan_multi_shot kmemleak=on'
	run_selftests sanitizers
}

# First the kind of slab_debug that leaves objects as far apart as they were, and then all of it.
stage_slab_debug() {
	local test

	new_selftest_guest slab_debug
	build_client selftests/dropin
	add_modules "$TREE"/selftests/dropin/*.ko
	CPUS=2 MEMORY=384
	for test in F:a_debugged_kernel_is_left_to_itself FZPU:any_call_is_right_on_any_object; do
		CMDLINE=slub_debug=${test%:*}
		run_selftests "slabs:${test#*:}"
	done
}

# Hundreds of seeds, where the everyday run has a few. The runner would not wait for them.
stage_model() {
	new_selftest_guest model
	MEMORY=256 CMDLINE=init_on_alloc=0
	run_script model.sh "MODEL_SEED=${SEED:-1}" "MODEL_SEEDS=${SEEDS:-300}"
}

stage_torture() {
	new_selftest_guest torture
	if [[ ${OPS:-} ]]; then
		TORTURE+=" TORTURE_OPS=$OPS TORTURE_SEED=${SEED:-1}"
		TIMEOUT=0
		say "Torturing with $OPS operations; SEED=${SEED:-1} repeats the choices"
	fi
	! has_config KCSAN || TORTURE="echo on >/sys/kernel/debug/kcsan; $TORTURE"
	[[ $ARCH == um ]] || three_nodes
	run_selftests torture
}
