#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
# In the guest: fill some heaps, and save what gokalloc says of them. The dump comes next.
set -e

insmod /modules/qemu_fw_cfg.ko
# Without the scavenger, the figures stay as they are.
insmod /modules/gokalloc.ko scavenge_interval_ms=0 guard_rate=0
cd /sys/kernel/debug/gokalloc

insmod /modules/gok_slabs.ko
echo 1 >gok_slabs/track
echo leave_16_mib >/sys/module/gok_slabs/parameters/run
left=$(cat /sys/module/gok_slabs/parameters/left)
rmmod gok_slabs

insmod /modules/specimen.ko
echo 1 >tracked/track
echo 3 >sampled/guard
echo 1 >/sys/module/specimen/parameters/fill

mkdir -p /share
dmesg -c >/share/log
echo "$left" >/sys/module/specimen/parameters/explain
echo 0 >/sys/module/specimen/parameters/explain
dmesg >/share/answers
for heap in */; do
	mkdir "/share/$heap"
	cp "$heap/stats" "$heap/sizeclasses" "$heap/caches" "/share/$heap"
done
