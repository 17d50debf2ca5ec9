#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
# In the guest: load a gokalloc.ko that has its KUnit suites, and print their KTAP.

cd /sys/kernel/debug || exit
for knob in failslab/ignore-gfp-wait failslab/verbose fail_page_alloc/ignore-gfp-wait \
	fail_page_alloc/ignore-gfp-highmem fail_page_alloc/min-order fail_page_alloc/verbose; do
	[ ! -e $knob ] || echo 0 >$knob
done
[ ! -e /modules/kunit.ko ] || insmod /modules/kunit.ko
dmesg -c >/dev/null
insmod /modules/gokalloc.ko || exit
dmesg -c | sed 's/^\[[ 0-9.]*\] //'
rmmod gokalloc
