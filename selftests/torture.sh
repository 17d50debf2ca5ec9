#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
# The torture module, with CPU hotplug, debugfs readers, scans for leaks and reclaim around it.

# shellcheck source=selftests/lib.sh
. ./lib.sh

GUARD=50
OPS=${TORTURE_OPS:-200000}
SEED=${TORTURE_SEED:-1}

until_done() {
	while [ ! -e /tmp/done ]; do
		"$1"
		sleep "${TORTURE_PAUSE:-0.3}"
	done
}

# QEMU's firmware for RISC-V can wait for ever on a TLB flush that meets a CPU as it stops.
toggle_a_cpu() {
	[ "$(uname -m)" != riscv64 ] || return 0
	[ -e /sys/devices/system/cpu/cpu1/online ] || return 0
	echo 0 >/sys/devices/system/cpu/cpu1/online
	sleep 0.1
	echo 1 >/sys/devices/system/cpu/cpu1/online
}

# A heap may go as it is read, so only what verify says counts.
read_everything() {
	for heap in "$G"/*; do
		(cd "$heap" && cat stats sizeclasses pools caches spans idle pages fragmentation profile) \
			>/dev/null 2>&1 || :
		grep -v '^ok$' "$heap/verify" >>/tmp/broken 2>/dev/null || :
	done
}

# Nothing is lost, so only a collected heap may have objects that nothing reaches.
scan_for_leaks() {
	for heap in "$G"/*; do
		[ ! -e /tmp/done ] || return 0
		(cd "$heap" && flags=$(value flags stats) && [ $((flags & 2)) -eq 0 ] &&
			echo $((1 - $(cat track))) >track && echo scan >leaks &&
			sed '/^unreachable objects=0 /d; /^possible/,$d' leaks >>/tmp/broken) 2>/dev/null || :
	done
}

change_the_guard() {
	for heap in "$G"/*; do
		turn=$((${turn:-0} + 1))
		(echo $((turn % 7 * (turn % 7) * (turn % 7))) >"$heap/guard") 2>/dev/null || :
	done
}

reclaim() {
	echo 2 >/proc/sys/vm/drop_caches
}

torture() {
	echo "# seed $SEED, $OPS operations"
	echo 50 >$PARAMS/scavenge_interval_ms
	rm -f /tmp/done
	: >/tmp/broken
	for job in toggle_a_cpu read_everything scan_for_leaks change_the_guard reclaim; do
		until_done $job &
	done
	trap 'touch /tmp/done' EXIT
	insmod "$MODULES/gok_torture.ko" ops="$OPS" seed="$SEED" timer_us="${TORTURE_TIMER_US:-500}"
	touch /tmp/done
	wait
	rmmod gok_torture
	dmesg | sed -n 's/.*gok_torture: seed/# seed/p'
	expect -z "$(cat /tmp/broken)"
	expect -z "$(dmesg | grep 'gokalloc:')"
	balanced default
}

start gok_torture
finish torture
