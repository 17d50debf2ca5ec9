#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
# bugs-job.sh BUG WAY BOUND FUNCTION: provoke a bug of bugs.sh in growing rounds, until gokalloc
# has named FUNCTION or BOUND is reached. All that counts goes to the log, which outlives a crash.
#
# A bug has two functions: NAME_setup, and NAME, which provokes it so many times.

BUG=$1 WAY=$2 BOUND=$3 FUNCTION=$4
HEAPS=/sys/kernel/debug/gokalloc

# At the level of an error, so that it reaches a console that shows no warnings.
log() {
	echo "<3>$*" >/dev/kmsg
}

# The shell would prefer BusyBox's own.
tc() {
	/usr/bin/tc "$@"
}

load() {
	for name; do
		insmod "/bug/$name.ko" || exit
	done
}

# repeat COUNT COMMAND...
repeat() {
	left=$1
	shift
	while [ $((left -= 1)) -ge 0 ]; do
		"$@" || exit
	done
}

# tc_repeat COUNT LINE...: each line is tried, even after one that the kernel refuses.
# tc grows with every line of a batch, so a batch is kept short.
tc_repeat() {
	count=$1 status=0
	shift
	while [ "$count" -gt 0 ]; do
		batch=$((count < 512 ? count : 512))
		count=$((count - batch))
		yes "$(printf '%s\n' "$@")" | head -n $((batch * $#)) | tc -force -batch - || status=1
	done 2>/tmp/refused
	return $status
}

# tc_refused COUNT REASON LINE: each must get as far as the error path that has the bug.
tc_refused() {
	tc_repeat "$1" "$3"
	[ "$(grep -c "$2" /tmp/refused)" = "$1" ]
}

netdevsim_leak_setup() {
	load netdevsim
}

device_with_cookie() {
	echo 1 0 >/sys/bus/netdevsim/new_device &&
		echo deadbeef >/sys/kernel/debug/netdevsim/netdevsim1/trap_flow_action_cookie &&
		echo 1 >/sys/bus/netdevsim/del_device
}

netdevsim_leak() {
	repeat "$1" device_with_cookie
}

police_leak_setup() {
	load act_police
}

police_leak() {
	tc_refused "$1" 'not allowed on fallback' \
		'actions add action police rate 1mbit burst 10k conform-exceed pass / goto chain 1'
}

multiq_double_free_setup() {
	load sch_multiq
}

# The loopback device has only one queue.
multiq_double_free() {
	tc_refused "$1" 'not supported' 'qdisc add dev lo root multiq'
}

multiq_overflow_setup() {
	load sch_multiq
	/usr/bin/ip link add v0 numtxqueues 8 type veth peer name v1 numrxqueues 8 &&
		ethtool -L v0 tx 6 && tc qdisc add dev v0 root handle 1: multiq
}

set_bands() {
	for bands; do
		ethtool -L v0 tx "$bands" && tc qdisc change dev v0 root handle 1: multiq || return
	done
}

# Three bands go, and the array for them has room for the two that were not in use.
multiq_overflow() {
	repeat "$1" set_bands 3 6
}

recent_overflow_setup() {
	insmod /bug/xt_recent.ko ip_pkt_list_tot=1 &&
		XTABLES_LOCKFILE=/tmp/lock iptables-legacy -A INPUT -m recent --set
}

see_address_twice() {
	for change in + + -; do
		echo "${change}127.0.0.2" >/proc/net/xt_recent/DEFAULT || return
	done
}

recent_overflow() {
	repeat "$1" see_address_twice
}

# The second filter keeps the classifier in place.
fw_use_after_free_setup() {
	load sch_drr cls_fw
	tc qdisc add dev lo root handle 1: drr &&
		tc filter add dev lo parent 1: prio 1 handle 2 fw indev lo
}

# The filter's deletion lowers a count in the class, which has gone.
fw_use_after_free() {
	filter='dev lo parent 1: prio 1 handle 1 fw'
	tc_repeat "$1" 'class add dev lo classid 1:1 drr' "filter add $filter classid 1:1" \
		"filter replace $filter indev lo" 'class del dev lo classid 1:1' "filter del $filter"
}

u32_use_after_free_setup() {
	load sch_drr cls_u32
	ip link set lo up
}

# The packet is queued in the class, which has gone. A sound module drops it.
ping_deleted_class() {
	filter='dev lo parent 1: prio 1 protocol ip handle 800::1 u32 match u32 0 0'
	tc_repeat 1 'qdisc add dev lo root handle 1: drr' 'class add dev lo classid 1:1 drr' \
		"filter add $filter classid 1:1" "filter replace $filter" \
		'class del dev lo classid 1:1' || return
	ping -c 1 -W 1 127.0.0.1 >/dev/null 2>&1
	tc qdisc del dev lo root
}

u32_use_after_free() {
	repeat "$1" ping_deleted_class
}

# Ask what a user would. With no tracking, a leak has a stack only if it was sampled or guarded.
look() {
	for heap in "$HEAPS"/*/; do
		cat "$heap/verify" >/dev/null
		echo 1 >"$heap/shrink"
	done
	case $BUG in
	*-leak)
		gokstat --leaks --wait=0 >/tmp/leaks
		[ $? != 1 ] || exit
		while IFS= read -r line; do
			log "gokstat: $line"
		done </tmp/leaks
		;;
	esac
	dmesg | grep -qE "gok(alloc|stat): +${FUNCTION}[+.]"
}

trap '[ $? = 0 ] || tail -n 4 /tmp/refused; dmesg -n 7' EXIT
: >/tmp/refused
for file in /modules/*.ko; do
	modload "$file" || exit
done
provoke=$(echo "$BUG" | tr - _)
"${provoke}_setup" || exit
case $WAY in
guard | fixed)
	for heap in "$HEAPS"/*/; do
		echo 1 >"$heap/guard" || exit
	done
	;;
esac

made=0 total=1
while [ $total -le "$BOUND" ]; do
	log "bugs: up to $total"
	"$provoke" $((total - made)) || exit
	[ "$WAY" = kmalloc ] || ! look || break
	# Thousands of warnings would take minutes on a serial port.
	[ $total -lt 64 ] || ! dmesg | grep -q WARNING: || dmesg -n 4
	made=$total total=$((total * 4))
done
log "bugs: done"
