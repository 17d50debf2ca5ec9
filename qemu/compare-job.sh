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

# row NAME KEY...: those figures, summed over the modules that are loaded
row() {
	for name in $MODULES; do
		cat "$G/$name/stats"
	done 2>/dev/null | awk -v words="$*" '{ n[$1] += $2 } END {
		count = split(words, word)
		for (i = 2; i <= count; i++)
			sums = sums sprintf(" %.0f", n[word[i]])
		print word[1] sums }' >>/tmp/rows
}

sample() {
	row sample live_bytes stayed_live_bytes
}

audit() {
	echo 1 >/sys/module/gokalloc/parameters/audit
	(while sleep 0.2; do sample; done) &
	# shellcheck source=/dev/null
	. /load
	! dmesg | grep "unknown parameter '.*' ignored" || exit 1
	sample
	as_user /command
	kill $!
	sample
	rest
	# Unloading finds the leaks.
	for _ in $MODULES; do
		for name in $MODULES; do
			rmmod "$name" 2>/dev/null
		done
	done
	# gokalloc has logged the counts of those that went. The others are in use.
	row calls allocs stayed_for_flags stayed_on_kmalloc stayed_in_kmem_cache stayed_for_size
	for name in $MODULES; do
		[ ! -e "$G/$name" ] || gokstat --leaks --wait=0 "$name" >/tmp/leaks ||
			sed '/^The scan covered/,$d; /^$/d; s/^/scan: /' /tmp/leaks >>/tmp/rows
	done
	cat /tmp/rows
}

job=$1
shift
MODULES=$*
# Until the kernel's generator is seeded, SLUB pays many times over to shuffle each new slab.
head -c 1 /dev/random >/dev/null
insmod /modules/gok_gauge.ko || exit
echo >$GAUGE
# gokalloc itself comes first, with what it makes once for all drop-ins.
eval "$(head -n 1 /prepare)"
insmod /modules/gok_first.ko || exit
read -r _ _ bytes <$GAUGE
echo "shared $bytes"
eval "$(tail -n +2 /prepare)"
as_user /setup
"$job"
