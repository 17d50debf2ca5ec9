#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
# Objects from gokalloc's own calls, in the hands of the kernel's own kfree(). The kernel may warn of it.

# shellcheck source=selftests/lib.sh
. ./lib.sh

L='.gokalloc: +'

leaves_a_trace() {
	(run step_need_a_trace_of_kfree)
}

hand_over() {
	splatting run "$1"
	expect -z "$(dmesg | grep 'Bad page')"
}

nothing_else_is_harmed() {
	reload
	before=$(meminfo SUnreclaim)
	hand_over step_give_the_kernel_ten
	echo 1 >$G/test/shrink
	balanced test
	if leaves_a_trace; then
		expect "$(stat bad_frees) $(stat kernel_frees)" = "10 10"
		logged "the kernel's kfree\(\) was given 10 objects of heap test.*with kmalloc"
		echo 1 >$G/test/shrink
		expect "$(stat bad_frees)" -eq 10
	fi
	run step_drop_heap
	if leaves_a_trace; then
		expect -z "$(dmesg | grep leaked)"
	else
		logged "leaked 10 objects.*Or the kernel's kfree\(\) was given them"
	fi
	expect "$(meminfo SUnreclaim)" -gt $((before - 2000))
}

the_heap_s_end_reports_it_too() {
	leaves_a_trace || skip
	reload
	hand_over step_give_the_kernel_ten
	run step_drop_heap
	logged "was given 10 objects"
	expect -z "$(dmesg | grep leaked)"
}

kfree_rcu_and_vfree_are_harmless() {
	reload
	hand_over step_give_the_kernel_the_rest
	balanced test
	splatting run step_drop_heap
	expect -z "$(dmesg | grep 'Bad page')"
	logged "the kernel's vfree\(\) was given an object of heap test"
}

the_audit_blames_no_neighbour_for_a_kfree_rcu() {
	reload audit=1
	hand_over step_give_kfree_rcu_the_second_of_each_page
	expect -z "$(dmesg | grep 'double free')"
	splatting run step_drop_heap
}

the_audit_names_both_ends() {
	reload
	echo 1 >$PARAMS/audit
	hand_over step_give_the_kernel_ten
	logged "audit: the kernel's kfree\(\) was given[^|]*${L}heap test[^|]*${L}allocated at:${L}culprit_makes\+.*at:${L}culprit_hands_over\+.*with kmalloc"
	echo 1 >$G/test/shrink
	expect "$(stat bad_frees)" -eq 10
	echo 0 >$PARAMS/audit
	run step_drop_heap
	expect -z "$(dmesg | grep leaked)"
}

# The kernel's kfree_rcu() has no tracepoint, so only the later scan can name its object.
the_audit_names_the_source_of_a_kfree_rcu() {
	leaves_a_trace || skip
	reload audit=1
	hand_over step_give_the_kernel_the_rest
	splatting run step_drop_heap
	logged "was given 1 objects[^|]*${L}probably allocated at:${L}culprit_makes\+"
}

hand_over_and_unload() {
	insmod "$MODULES/gok_dropin.ko" hand_over=1
	rmmod gok_dropin
	run step_fill
	sleep 6
}

a_free_may_come_after_the_module_has_gone() {
	dropins_move || skip
	reload
	hand_over_and_unload
	expect -z "$(dmesg | grep 'Bad page')"
	balanced test
	run step_free
}

start
finish nothing_else_is_harmed the_heap_s_end_reports_it_too kfree_rcu_and_vfree_are_harmless \
	the_audit_names_both_ends the_audit_names_the_source_of_a_kfree_rcu \
	the_audit_blames_no_neighbour_for_a_kfree_rcu a_free_may_come_after_the_module_has_gone
