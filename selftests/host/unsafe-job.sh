#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
# Scans beside what cannot be undone, in a guest where KFENCE has unmapped some pages.

# shellcheck source=selftests/lib.sh
. ./lib.sh

# First, since a later mapping may meet the addresses of an earlier one in freed memory.
the_kernel_s_record_of_a_range_does_not_hide_it() {
	run step_open_places
	run step_keep_and_lose
	echo scan >$G/test/leaks
	has '^stack objects=[0-9]+ bytes=5[0-9]{6} ' $G/test/leaks
	run step_close_places
}

a_poisoned_page_is_not_read() {
	run step_new_heap
	echo 1 >$G/test/track
	run step_keep_in_one_page
	echo scan >$G/test/leaks
	has '^unreachable objects=0 ' $G/test/leaks
	# The kernel cannot free a page of ours, and says so, but it does mark it.
	echo $(($(cat $CLIENT/hidden_pfn) * 4096)) >/sys/devices/system/memory/hard_offline_page || :
	echo scan >$G/test/leaks
	has '^stack objects=(3[6-9]|40) ' $G/test/leaks
}

lockdown_refuses_a_scan() {
	mount -t securityfs none /sys/kernel/security
	exec 3>$G/test/leaks
	echo confidentiality >/sys/kernel/security/lockdown
	refused sh -c 'echo scan >&3'
	logged 'no scan for leaks: .*lockdown'
	gokstat --leaks 2>&1 | has 'lockdown'
}

start
finish the_kernel_s_record_of_a_range_does_not_hide_it a_poisoned_page_is_not_read \
	lockdown_refuses_a_scan
