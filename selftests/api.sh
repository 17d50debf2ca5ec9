#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
# The calls of the public header, one at a time.

# shellcheck source=selftests/lib.sh
. ./lib.sh

bulk_is_all_or_none() {
	echo 6 >$G/default/fail_nth
	run step_bulk_fails_whole
	expect "$(cat $G/default/fail_nth)" -eq 0
}

dma_gets_one_log_line() {
	reload
	run api_limits
	expect "$(dmesg | grep -c 'gokalloc: .*gok_test.* asked for __GFP_DMA')" -eq 2
}

caches_have_rows() {
	run step_hold_a_cache
	has '^ +141 +104 +[0-9]+ +[0-9]+ +[0-9]+ +500 +[0-9]+ +500 +0 .* my_things$' $G/test/caches
	balanced test
	if command -v gokstat >/dev/null; then
		gokstat --once test | has ' my_things +500 '
	fi
	run step_drop_the_cache
	logged 'cache my_things leaked 500 objects'
	expect "$(wc -l <$G/test/caches)" -eq 1
}

start
# shellcheck disable=SC2046
finish $(cases api_) $(cases typed_) $(cases kmem_) caches_have_rows bulk_is_all_or_none dma_gets_one_log_line
