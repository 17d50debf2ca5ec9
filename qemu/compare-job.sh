#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
# compare-job.sh measure|audit MODULE..., in the guest: one boot of "make compare".
# It prints rows for verdict.awk, or else why it failed.

GAUGE=/sys/module/gok_gauge/parameters/gauge
G=/sys/kernel/debug/gokalloc

# as_user FILE: the user's commands, whose output matters only if they fail
as_user() {
	# shellcheck source=/dev/null
	(cd /share && . "$1") >/tmp/output 2>&1 && return
	echo "The command failed with status $?. It ended:"
	tail -n 20 /tmp/output
	exit 1
}

# For RCU, the scavenger and the kernel's own caches. It costs the host no time.
rest() {
	sleep 30
}

measure() {
	rest
	echo >$GAUGE
	# shellcheck source=/dev/null
	. /load
	as_user /command
	rest
	read -r figures <$GAUGE
	echo "$BUILD $SEED $figures"
}

# Add a row of the modules' calls and live bytes, for what moved and what stayed.
sample() {
	for name in $MODULES; do
		cat "$G/$name/stats"
	done 2>/dev/null | awk '{ n[$1] += $2 } END {
		printf "sample %.0f %.0f %.0f %.0f %.0f %.0f\n", n["allocs"], n["stayed_for_flags"],
		       n["stayed_on_kmalloc"], n["stayed_in_kmem_cache"], n["live_bytes"],
		       n["stayed_live_bytes"] }' >>/tmp/samples
}

audit() {
	# A heap's counts go with its module.
	# shellcheck disable=SC2317
	rmmod() {
		sample
		busybox rmmod "$@"
	}
	echo 1 >/sys/module/gokalloc/parameters/audit
	(while sleep 0.2; do sample; done) &
	# shellcheck source=/dev/null
	. /load
	sample
	as_user /command
	kill $!
	sample
	rest
	# That finds what the kernel's kfree_rcu() took, and unloading finds the leaks.
	for name in $MODULES; do
		[ ! -e "$G/$name" ] || echo 1 >"$G/$name/shrink"
	done
	for _ in $MODULES; do
		for name in $MODULES; do
			busybox rmmod "$name" 2>/dev/null
		done
	done
	cat /tmp/samples
}

job=$1
shift
MODULES=$*
# Until the kernel's generator is seeded, SLUB pays many times over to shuffle each new slab.
head -c 1 /dev/random >/dev/null
insmod /modules/gok_gauge.ko || exit
echo >$GAUGE
# gokalloc itself comes first.
eval "$(head -n 1 /prepare)"
read -r _ _ bytes <$GAUGE
echo "shared $bytes"
eval "$(tail -n +2 /prepare)"
as_user /setup
# The kernel warns when its kfree() is given one of our objects.
[ -z "$MAY_WARN" ] || echo 'guest: expect splat' >/dev/kmsg
"$job"
echo 'guest: end of splat' >/dev/kmsg
