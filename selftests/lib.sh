# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=sh
# What the test scripts share. A test is a function that runs under "set -e", or
# the name of a case in the client module. Each script loads the modules afresh.

# shellcheck source=/dev/null
. "${KSFT:-..}/kselftest/ktap_helpers.sh"

MODULES=/modules
[ ! -e gokalloc.ko ] || MODULES=$PWD
MODULES=${GOKALLOC_MODULES:-$MODULES}
G=/sys/kernel/debug/gokalloc
T=/sys/kernel/tracing
CLIENT=/sys/module/gok_test/parameters
PARAMS=/sys/module/gokalloc/parameters
# The kernel tells each program the size of a page, under the key 6.
PAGE=$(od -An -tu8 -w16 /proc/self/auxv | awk '$1 == 6 { print $2 }')
FRAMES_A_PAGE=$((PAGE / 4096))

# Most tests look at the very slot, size or page that an object gets, which a guarded one has not.
# A script that does not sets GUARD: to a rate, or to nothing for the default.
load() {
	rate=${GUARD-0}
	insmod "$MODULES/gokalloc.ko" ${rate:+guard_rate=$rate} "$@"
	insmod "$MODULES/gok_test.ko"
}

unload() {
	for module in drip gok_accounted gok_dropin gok_slabs gok_model gok_torture gok_test gokalloc; do
		[ ! -d /sys/module/$module ] || rmmod $module
	done
}

reload() {
	unload
	load "$@"
}

skip() {
	exit "$KSFT_SKIP"
}

fail() {
	echo "# $*" >&2
	exit 1
}

# expect TEST-EXPRESSION
expect() {
	[ "$@" ] || fail "expected $*"
}

# refused COMMAND...: it must fail
refused() {
	! "$@" 2>/dev/null || fail "expected a failure: $*"
}

# has PATTERN [FILE]: a line must match
has() {
	grep -qE -- "$@" || fail "no line matches $*"
}

# logged PATTERN: since this test began. Lines are joined with |.
logged() {
	dmesg | sed 's/^\[[ 0-9.]*\] //' | tr '\n' '|' | has "$1"
}

# value NAME FILE
value() {
	awk -v name="$1" '$1 == name || $1 == name ":" { print $2; found = 1 } END { exit !found }' "$2"
}

# stat NAME [HEAP]
stat() {
	value "$1" "$G/${2:-test}/stats"
}

vmstat() {
	echo 1 >/proc/sys/vm/stat_refresh
	value "$1" /proc/vmstat
}

# Free frames, with those on the buddy allocator's per-CPU lists.
free_frames() {
	echo 1 >/proc/sys/vm/stat_refresh
	awk -v each=$FRAMES_A_PAGE '$1 == "count:" { n += $2 } $1 == "pages" && $2 == "free" { n += $3 }
		END { print n * each }' /proc/zoneinfo
}

# eventually COMMAND...: it must succeed within 20 s
eventually() {
	for _ in $(seq 100); do
		! "$@" || return 0
		sleep 0.2
	done
	fail "never happened: $*"
}

# A heap's parts must add up, and it must be sound. The scavenger may cut in
# between two files, so a sum is wrong only if the heap then stands still.
balanced() {
	for _ in $(seq 10); do
		snapshot=$(cat "$G/$1/stats")
		parts=$(awk '/_bytes / { n += $2 } END { print n }' "$G/$1/fragmentation")
		whole=$(echo "$snapshot" | awk '/^held_bytes/ { n += $2 } /^live_bytes/ { n -= $2 }
			END { print n }')
		[ "$parts" -ne "$whole" ] || break
		sleep 0.5
		[ "$(cat "$G/$1/stats")" != "$snapshot" ] || break
	done
	expect "$parts" -eq "$whole"
	expect "$(cat "$G/$1/verify")" = ok
}

# run CASE: a case of the client module
run() {
	echo "$1" >$CLIENT/run
	read -r verdict <$CLIENT/run
	[ "$verdict" != skip ] || skip
	expect "$verdict" = pass
}

run_and_verify() {
	run "$1"
	expect "$(cat $G/default/verify)" = ok
}

# splatting COMMAND...: the kernel may complain meanwhile
splatting() {
	echo 'guest: expect splat' >/dev/kmsg
	"$@"
	echo 'guest: end of splat' >/dev/kmsg
}

# oopsing COMMAND...: the kernel may kill a thread meanwhile
oopsing() {
	echo 0 >/proc/sys/kernel/panic_on_oops
	trap 'echo 1 >/proc/sys/kernel/panic_on_oops; echo "guest: end of splat" >/dev/kmsg' EXIT
	splatting "$@"
	echo 1 >/proc/sys/kernel/panic_on_oops
}

# meminfo NAME: in KiB
meminfo() {
	echo 1 >/proc/sys/vm/stat_refresh
	value "$1" /proc/meminfo
}

# set_other_cpus 1|0: online or offline
set_other_cpus() {
	for online in /sys/devices/system/cpu/cpu[1-9]*/online; do
		[ ! -e "$online" ] || echo "$1" >"$online"
	done
}

# Move this script to a memory cgroup with no limit, if it can. The root is never charged.
join_a_cgroup() {
	mkdir -p /tmp/cgroup
	[ -e /tmp/cgroup/cgroup.procs ] || mount -t cgroup2 none /tmp/cgroup || return 0
	grep -qw memory /tmp/cgroup/cgroup.controllers || return 0
	echo +memory >/tmp/cgroup/cgroup.subtree_control
	mkdir -p /tmp/cgroup/gokalloc
	echo $$ >/tmp/cgroup/gokalloc/cgroup.procs
}

# Whether a drop-in's calls move on this kernel, by what it is built and booted with.
dropins_move() {
	! grep -qw __kasan_slab_free /proc/kallsyms && ! grep -q 'sl[au]b_debug' /proc/cmdline
}

# cases PREFIX: their names. If there are none to be had, it gives one that must fail.
cases() {
	echo "$1" >$CLIENT/cases
	grep . $CLIENT/cases || echo "$1has_no_list"
}

start() {
	ktap_print_header
	if [ "$(id -u)" != 0 ] || [ ! -e "$MODULES/${1:-gok_test}.ko" ]; then
		ktap_skip_all "needs root, and ${1:-gok_test}.ko in $MODULES"
		skip
	fi
	# Else an event patches the scheduler while other CPUs run it, which QEMU can trip over.
	[ ! -e $T/options/record-cmd ] || echo 0 >$T/options/record-cmd
	unload
	load || ktap_exit_fail_msg "cannot load the modules"
}

# finish TEST...: run them, or only $GOKALLOC_TEST; report, and exit
finish() {
	[ -z "${GOKALLOC_TEST:-}" ] || set -- "$GOKALLOC_TEST"
	ktap_set_plan $#
	for name; do
		dmesg -c >/dev/null
		echo "guest: $name" >/dev/kmsg
		(
			set -e
			if command -v "$name" >/dev/null; then "$name"; else run_and_verify "$name"; fi
		)
		case $? in
		0) ktap_test_pass "$name" ;;
		"$KSFT_SKIP") ktap_test_skip "$name" ;;
		*)
			dmesg | tail -n 25 | sed 's/^/# /'
			# It may have failed while a splat was expected.
			echo 'guest: end of splat' >/dev/kmsg
			ktap_test_fail "$name"
			;;
		esac
	done
	unload || ktap_exit_fail_msg "cannot unload the modules"
	ktap_finished
}
