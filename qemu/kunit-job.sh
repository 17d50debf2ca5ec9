#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
# In the guest: load a gokalloc.ko that has its KUnit suites, and print their KTAP.

cd /sys/kernel/debug 2>/dev/null || :
for setting in task-filter=1 verbose=0 times=-1 probability=100 ignore-gfp-wait=0 \
	ignore-gfp-highmem=0 min-order=0; do
	for knob in "failslab/${setting%=*}" "fail_page_alloc/${setting%=*}"; do
		[ ! -e "$knob" ] || echo "${setting#*=}" >"$knob"
	done
done
[ ! -e /modules/kunit.ko ] || insmod /modules/kunit.ko
dmesg -c >/dev/null
insmod /modules/gokalloc.ko || exit
dmesg -c | sed 's/^\[[ 0-9.]*\] //' | grep -v '^debugfs: out of\|^workqueue: Failed'
rmmod gokalloc || exit

# No error path may have lost anything. kmemleak reports what is 5 s old, on a second scan.
[ -e kmemleak ] && echo scan=off 2>/dev/null >kmemleak || exit 0
sleep 5
echo scan >kmemleak
echo scan >kmemleak
! grep . kmemleak
