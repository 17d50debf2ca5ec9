#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
# Bad pointers and damaged objects: what is refused, and what the log says.

# shellcheck source=selftests/lib.sh
. ./lib.sh

L='.gokalloc: +'

# Reloading resets the rate limit.
with_heap() {
	reload "$@"
	run step_new_heap
}

a_report_has_kind_heap_class_and_stack() {
	with_heap
	run step_double_free
	logged "gokalloc: double free: gokfree\(\) refused [^|]*${L}heap test, class (72, 104|10, 128)-byte object${L}in [^|]* at:${L}step_double_free\+"
	run step_bad_pointers
	logged "interior pointer: gokfree[^|]*${L}heap test, class[^|]*${L}in [^|]*${L}culprit_frees"
	logged "foreign pointer: gokfree[^|]*${L}in [^|]*${L}culprit_frees"
	logged "use after free: goksize\(\) refused"
	expect "$(stat bad_frees)" -eq 3
	expect "$(stat bad_frees default)" -eq 1
}

reports_are_limited_but_all_counted() {
	with_heap
	run step_flood
	expect "$(stat bad_frees default)" -eq 1000
	expect "$(dmesg | grep -c 'foreign pointer')" -le 40
}

a_debug_heap_names_both_stacks() {
	with_heap debug=other,test
	expect "$(stat flags)" -eq 1
	expect "$(stat flags default)" -eq 0
	run step_double_free
	logged "double free.*allocated at:${L}culprit_allocates\+.*freed at:${L}culprit_frees\+"
}

a_debug_heap_finds_stray_writes() {
	# KASAN would report them first; sanitizers.sh checks that.
	! (run step_need_KASAN) || skip
	with_heap 'debug=*'
	run step_overflow
	logged "gokalloc: overflow: byte 100 of .*allocated at:${L}culprit_allocates"
	run step_underflow
	logged "gokalloc: underflow: byte -1 of"
	run step_write_after_free
	logged "gokalloc: write after free: byte 5 of .*freed at:${L}culprit_frees"
	expect "$(stat corruptions)" -eq 3
	balanced test
}

the_default_heap_can_be_a_debug_heap() {
	reload debug=default
	run api_bulk
	expect "$(stat flags default)" -eq 1
	balanced default
}

start
# shellcheck disable=SC2046
finish $(cases misuse_) a_report_has_kind_heap_class_and_stack \
	reports_are_limited_but_all_counted a_debug_heap_names_both_stacks \
	a_debug_heap_finds_stray_writes the_default_heap_can_be_a_debug_heap
