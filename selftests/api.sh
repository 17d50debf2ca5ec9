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

start
# shellcheck disable=SC2046
finish $(cases api_) $(cases typed_) bulk_is_all_or_none dma_gets_one_log_line
