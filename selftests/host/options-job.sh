#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
# In a guest with no debugfs: run the API's cases, and then misuse it fatally.
set -e
run=/sys/module/gok_test/parameters/run

[ ! -e /sys/kernel/debug/gokalloc ]
insmod /modules/gokalloc.ko panic_on_misuse=1 guard_rate=0
insmod /modules/gok_test.ko
for case in api_zeroing api_freed_bytes_are_wiped_when_asked api_bulk heap_statistics_are_exact; do
	echo $case >$run
	grep -qx pass $run
done
echo all passed
sleep 0.2
echo step_double_free >$run
