#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
# job.sh empty|full PLAN:ALLOCATOR...: the guest's half. It plays each with the page cache as
# named, and prints a row of figures, and once what the plan is.
set -e
RUN=/sys/module/gok_life/parameters/run

# A block device's cache lasts while it is open.
open_disk() {
	insmod /modules/loop.ko
	truncate -s "$(awk '/MemTotal/ { print $2 }' /proc/meminfo)K" /tmp/disk
	losetup /dev/loop0 /tmp/disk
	exec 7</dev/loop0
}

# What one play leaves in the kernel's caches must not serve the next.
reset_machine() {
	echo 3 >/proc/sys/vm/drop_caches
	for cache in /sys/kernel/slab/kmalloc-[0-9]*; do
		echo 1 >"$cache/shrink"
	done
	[ "$page_cache" = empty ] || dd if=/dev/loop0 of=/dev/null bs=1M 2>/dev/null
	sleep 12
	dmesg -c >/dev/null
}

page_cache=$1
shift
# The watchdog's timers are half of what an idle second costs the emulator.
[ ! -e /proc/sys/kernel/watchdog_thresh ] || echo 60 >/proc/sys/kernel/watchdog_thresh
insmod /modules/gokalloc.ko
insmod /modules/gok_life.ko
[ "$page_cache" = empty ] || open_disk
# Until the kernel's generator is seeded, SLUB pays many times over to shuffle each new slab.
head -c 1 /dev/random >/dev/null
for play; do
	plan=${play%:*} allocator=${play#*:}
	reset_machine
	sh -c "echo $plan $allocator >$RUN"
	echo "$plan $allocator $(cat $RUN)"
	[ "$allocator" = kmalloc ] || dmesg | sed -n "s/.*gok_life: /# $plan /p"
done
