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

a_failed_init_leaves_no_heap() {
	refused insmod "$MODULES/gok_dropin.ko" fail=1
	expect ! -e $G/gok_dropin
}

a_debug_heap_can_be_chosen_by_name() {
	echo gok_dropin >$PARAMS/debug
	insmod "$MODULES/gok_dropin.ko" leak=1
	expect "$(stat corruptions gok_dropin)" -eq 0
	rmmod gok_dropin
	logged '1 objects, 300 bytes, allocated at:.gokalloc: +(unported_init|init_module)'
}

start gok_dropin
finish every_call_finds_its_allocator unloading_reports_leaks a_failed_init_leaves_no_heap \
	a_debug_heap_can_be_chosen_by_name
