#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
# A module that knows only kmalloc, built in drop-in mode.

# shellcheck source=selftests/lib.sh
. ./lib.sh

nothing_is_live() {
	[ "$(stat live_objects gok_dropin)" -eq 0 ]
}

every_call_finds_its_allocator() {
	insmod "$MODULES/gok_dropin.ko"
	eventually nothing_is_live
	expect "$(stat allocs gok_dropin)" -gt 50
	expect "$(stat bad_frees gok_dropin) $(stat bad_frees default) $(stat allocs default)" = "0 0 0"
	balanced gok_dropin
	rmmod gok_dropin
	expect ! -e $G/gok_dropin
}

unloading_reports_leaks() {
	insmod "$MODULES/gok_dropin.ko" leak=1
	rmmod gok_dropin
	logged 'heap gok_dropin leaked 1 objects'
}

an_array_that_overflows_is_null_in_silence() {
	insmod "$MODULES/gok_dropin.ko" overflow=1
	expect "$(stat bad_frees gok_dropin)" -eq 0
	rmmod gok_dropin
	expect -z "$(dmesg | grep -E 'WARNING|failure|leaked')"
}

a_failed_init_leaves_no_heap() {
	refused insmod "$MODULES/gok_dropin.ko" fail=1
	expect ! -e $G/gok_dropin
}

a_debug_heap_can_be_chosen_by_name() {
	echo gok_dropin >$PARAMS/debug
	insmod "$MODULES/gok_dropin.ko" leak=1
	expect "$(stat corruptions gok_dropin) $(stat bad_frees gok_dropin)" = "0 0"
	rmmod gok_dropin
	logged '1 objects, 300 bytes, allocated at:.gokalloc: +(unported_init|init_module)'
}

live_objects_outlive_their_cache() {
	# SLUB warns of it, as it would on kmalloc.
	splatting insmod "$MODULES/gok_dropin.ko" destroy_early=1
	logged 'gok_early: Slab cache still has objects'
	logged 'cache gok_early of heap gok_dropin still has objects'
	expect "$(dmesg | grep -c 'cache gok_early leaked 4 objects, which are left alone')" -eq 2
	echo 1 >$G/gok_dropin/shrink
	expect "$(stat bad_frees gok_dropin)" -eq 0
	balanced gok_dropin
	rmmod gok_dropin
	logged 'heap gok_dropin leaked 2 objects.*1 of 64 bytes .cache gok_early'
	expect -z "$(dmesg | grep 'never destroyed')"
}

the_heap_outlives_the_parameters() {
	insmod "$MODULES/gok_dropin.ko" greeting=hello
	rmmod gok_dropin
	logged 'the greeting is hello, and still ours'
	refused insmod "$MODULES/gok_dropin.ko" greeting=bye fail=1
	logged 'the greeting is bye, and still ours'
	# A bad parameter ends the load the other way round.
	refused insmod "$MODULES/gok_dropin.ko" greeting=
	logged 'the greeting is , and still ours'
	expect -z "$(dmesg | grep -E 'leaked|refused')"
	expect ! -e $G/gok_dropin
}

the_audit_counts_what_stayed() {
	echo 1 >$PARAMS/audit
	insmod "$MODULES/gok_dropin.ko"
	# One object is live. The kernel's bulk free has no tracepoint, and was given two small ones.
	beyond=$(($(stat stayed_live_bytes gok_dropin) - $(cat /sys/kernel/slab/kmalloc-1k/slab_size)))
	expect "$beyond" -ge 0 -a "$beyond" -le 76
	echo 0 >$PARAMS/audit
	expect "$(stat stayed_live_bytes gok_dropin)" -eq 0
	expect "$(stat stayed_for_flags gok_dropin)" -eq 6
	expect "$(stat stayed_on_kmalloc gok_dropin)" -ge 3 -a "$(stat stayed_on_kmalloc gok_dropin)" -le 6
	expect "$(stat stayed_in_kmem_cache gok_dropin)" -eq 2
	expect "$(stat stayed_for_size gok_dropin)" -gt 10
	rmmod gok_dropin
}

a_load_that_a_later_notifier_refuses_leaves_nothing() {
	for audit in 0 1; do
		reload audit=$audit
		run step_refuse_modules
		refused insmod "$MODULES/gok_dropin.ko"
		run step_allow_modules
		expect ! -e $G/gok_dropin
	done
	reload
}

accounted_calls_move_on_request_and_a_limit_holds_them() {
	insmod "$MODULES/gok_accounted.ko" gokalloc_limit=3M
	expect "$(stat limit gok_accounted)" -eq $((3 << 20))
	rmmod gok_accounted
	refused insmod "$MODULES/gok_accounted.ko" gokalloc_limit=3X
	refused insmod "$MODULES/gok_accounted.ko" gokalloc_limit=16K
	expect ! -e $G/gok_accounted
}

start gok_dropin
if ! dropins_move; then
	unload
	ktap_skip_all "drop-ins stay on kmalloc here"
	skip
fi
finish every_call_finds_its_allocator unloading_reports_leaks a_failed_init_leaves_no_heap \
	the_heap_outlives_the_parameters the_audit_counts_what_stayed a_debug_heap_can_be_chosen_by_name \
	an_array_that_overflows_is_null_in_silence \
	a_load_that_a_later_notifier_refuses_leaves_nothing \
	live_objects_outlive_their_cache \
	accounted_calls_move_on_request_and_a_limit_holds_them
