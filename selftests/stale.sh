#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
# The scan for leaks on a machine that has been in use, and what it says of structures.

# shellcheck source=selftests/lib.sh
. ./lib.sh

GUARD=
LEAKS=$G/test/leaks

# field LINE NAME [FILE]: of the lines that start with that word, or 0
field() {
	awk -v line="$1" -v name="$2=" '$1 == line {
		for (i = 2; i <= NF; i++) if (index($i, name) == 1) n += substr($i, length(name) + 1)
	} END { print n + 0 }' "${3:-$LEAKS}"
}

# Their dentries and inodes leave pointers to the pages that the heap is about to get.
age_the_machine() {
	mkdir -p /tmp/files
	mount -t tmpfs -o nr_inodes=0 none /tmp/files
	trap 'umount /tmp/files' EXIT
	for n in $(seq 20000); do
		: >"/tmp/files/$n"
	done
	find /tmp/files -type f ! -name '*[05]0' -exec rm {} +
}

# lose_more COUNT STEP: while the heap is tracked; and then scan
lose_more() {
	echo "$1" >$CLIENT/lose
	echo 1 >$G/test/track
	run "$2"
	echo 0 >$G/test/track
	echo scan >$LEAKS
	echo "# $2: of $(field unreachable searched), $(field unreachable objects) lost," \
		"$(field unreachable indirect) of them indirectly, and $(field possible objects) possibly"
}

lose() {
	run step_new_heap
	lose_more "$@"
}

nine_in_ten_are_found_after_many_files() {
	age_the_machine
	lose 1000 step_lose_singles
	expect "$(field unreachable objects)" -ge 900
	expect "$(field unreachable indirect)" -eq 0
}

# A single word can hide all of a ring, and that is luck. So each try leaves its ring where it
# is, and the next lies where other words would have to point.
rings_are_found_after_many_files() {
	age_the_machine
	for size in 100 1000; do
		lose $size step_lose_a_ring
		tries=1
		until [ "$(field stack tracked)" -eq $size ]; do
			expect $((tries += 1)) -le 10
			lose_more $size step_lose_a_ring
		done
		lost=$(field unreachable objects)
		expect $(((lost - $(field unreachable indirect)) * size)) -eq "$lost"
	done
}

roots_are_told_from_what_they_point_to() {
	lose 200 step_lose_parents
	grep -B 1 new_parent $LEAKS >/tmp/parents
	grep -B 1 new_item $LEAKS >/tmp/children
	expect "$(field stack objects /tmp/parents)" -ge 180 -a "$(field stack indirect /tmp/parents)" -eq 0
	expect "$(field stack objects /tmp/children)" -ge 180
	expect "$(field stack indirect /tmp/children)" -eq "$(field stack objects /tmp/children)"
}

an_excused_object_is_not_reported_but_is_read() {
	lose 200 step_excuse_parents
	has '^unreachable objects=0 .* searched=400 .* excused=200$' $LEAKS
	expect "$(stat bad_frees) $(field possible objects)" = "0 0"
	balanced test
}

# The table has the same words before the tracking and after it, though the heap may change.
a_pointer_that_is_stored_again_is_not_lost() {
	for between in true "echo 1 >$G/test/shrink" "run step_new_heap"; do
		run step_new_heap
		run step_fill_a_table
		run step_free_the_table
		eval "$between"
		echo 1 >$G/test/track
		run step_fill_a_table
		echo scan >$LEAKS
		echo "# $(field possible objects) of 64 possibly lost"
		has '^unreachable objects=0 .* searched=64 ' $LEAKS
		run step_free_the_table
	done
}

one_scan_serves_all_heaps() {
	lose 100 step_lose_singles
	has '^unscanned' $G/default/leaks
	run step_lose_singles
	echo all >$G/default/leaks
	expect "$(field unreachable searched)" -eq 200
	expect "$(field unreachable read_bytes)" -eq "$(field unreachable read_bytes $G/default/leaks)"
}

start
finish nine_in_ten_are_found_after_many_files rings_are_found_after_many_files \
	roots_are_told_from_what_they_point_to an_excused_object_is_not_reported_but_is_read \
	a_pointer_that_is_stored_again_is_not_lost one_scan_serves_all_heaps
