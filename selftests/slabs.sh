#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
# Whatever the kernel may do with a kmalloc pointer is right on a drop-in's. Each case runs on
# kmalloc too, which shows that it asks no more than kmalloc gives. To try other seeds:
# make selftests FILTER=slabs:any_call_is_right_on_any_object SEED=number SEEDS=count

# shellcheck source=selftests/lib.sh
. ./lib.sh

SLABS=/sys/module/gok_slabs/parameters

# fresh [PARAMETER...]: gokalloc, and the drop-in on it
fresh() {
	reload "$@"
	insmod "$MODULES/gok_slabs.ko"
}

# try CASE
try() {
	CLIENT=$SLABS run "$1"
}

mine() {
	stat "$1" gok_slabs
}

needs_slabs() {
	dropins_move || skip
}

nothing_is_live() {
	[ "$(mine live_objects)" -eq 0 ]
}

# The kernel's kfree_rcu() may hold an object for 5 s.
all_is_well() {
	eventually nothing_is_live
	expect "$(mine bad_frees) $(mine corruptions)" = "0 0"
	balanced gok_slabs
}

# each_way COMMAND...: on kmalloc, and then on gokalloc
each_way() {
	fresh fail_slab_check=1
	"$@"
	expect "$(mine allocs)" -eq 0
	fresh scavenge_interval_ms=50
	"$@"
	! dropins_move || expect "$(mine allocs)" -gt 0
	all_is_well
}

try_each() {
	for each; do
		try "$each"
	done
}

the_kernel_s_calls_are_right() {
	each_way try_each a_key_is_wiped_alone a_table_is_resized_whole a_zeroed_table_grows_zeroed \
		each_object_is_slab_memory_in_one_folio each_object_is_aligned_as_kmalloc_s_are \
		kvmalloc_serves_every_size a_reference_keeps_a_large_object_s_bytes
}

a_socket_buffer_is_built_on_an_object() {
	each_way try a_socket_buffer_is_built_on_an_object
}

dump_an_object() {
	dmesg -c >/dev/null
	try an_object_is_dumped
	logged 'the object is slab [a-z]+alloc-[^|]* pointer offset [0-9]+'
}

an_object_is_dumped() {
	each_way dump_an_object
}

# On riscv64 a BUG() counts as an interrupt, and so always stops the machine.
needs_to_survive_a_bug() {
	[ "$(uname -m)" != riscv64 ] || skip
}

usercopy_is_hardened() {
	needs_to_survive_a_bug
	each_way oopsing try usercopy_is_hardened
	logged "exposure attempt detected from SLUB object 'gok_private'"
}

kmemdup_is_fortified() {
	needs_to_survive_a_bug
	each_way oopsing try kmemdup_is_fortified
	logged 'detected buffer overflow'
}

a_guard_page_follows_a_mapping() {
	fresh
	try a_guard_page_follows_a_mapping
}

slots_come_in_a_random_order() {
	each_way try slots_come_in_a_random_order
}

a_numa_policy_is_followed() {
	read -r self _ </proc/self/stat
	taskset -p 1 "$self" >/dev/null
	each_way try a_numa_policy_is_followed
}

# watch_for_stalls 1|0
watch_for_stalls() {
	[ ! -e /proc/sys/kernel/soft_watchdog ] || echo "$1" >/proc/sys/kernel/soft_watchdog
	echo $((!$1)) >/sys/module/rcupdate/parameters/rcu_cpu_stall_suppress
}

# The kernel sets memory aside for the image, and then stops at this level of test.
idle_memory_does_not_stop_hibernation() {
	grep -qsw disk /sys/power/state || skip
	[ -e /sys/power/pm_test ] || skip
	fresh scavenge_interval_ms=0
	echo freezer >/sys/power/pm_test
	trap 'echo none >/sys/power/pm_test; watch_for_stalls 1' EXIT
	delay=/sys/module/hibernate/parameters/pm_test_delay
	[ ! -e $delay ] || echo 0 >$delay
	for way in as_a_dropin directly; do
		try fill_and_free_$way
		# Without that setting the kernel ends by spinning for 5 s, or far longer on a busy host.
		[ -e $delay ] || watch_for_stalls 0
		echo disk >/sys/power/state
		watch_for_stalls 1
	done
}

mix() {
	for seed in $(seq "${MODEL_SEED:-1}" $((${MODEL_SEED:-1} + ${MODEL_SEEDS:-2} - 1))); do
		echo "$seed" >$SLABS/seed
		[ ! -e /proc/lockdep ] || echo 4000 >$SLABS/operations
		try any_call_is_right_on_any_object
	done
}

any_call_is_right_on_any_object() {
	GUARD=5
	each_way mix
	! dropins_move || expect "$(mine kernel_frees)" -gt 500 -a "$(mine guarded_allocs)" -gt 100
}

# The pass after next begins after the frees, whenever the last one did.
has_made_two_passes() {
	[ "$(mine scavenger_runs)" -ge $(($1 + 2)) ] || nothing_is_live
}

the_counts_catch_up_within_an_interval() {
	needs_slabs
	fresh scavenge_interval_ms=300
	try hand_over_some
	eventually has_made_two_passes "$(mine scavenger_runs)"
	expect "$(mine live_objects) $(mine kernel_frees) $(mine frees)" = "0 601 601"
	rmmod gok_slabs
	expect -z "$(dmesg | grep gokalloc:)"
}

# A thread that moved would hold as much again on another node.
stay_on_one_cpu() {
	read -r self _ </proc/self/stat
	taskset -p 1 "$self" >/dev/null
}

# Over 200 MiB pass through. The heap holds 3 to 5 MB, by where its pages lie.
a_module_may_hand_over_all_that_it_makes() {
	needs_slabs
	fresh scavenge_interval_ms=0
	stay_on_one_cpu
	try hand_over_everything
	echo "# it held $(mine peak_held_bytes) bytes at most"
	expect "$(mine peak_held_bytes)" -lt $((8000000 + 200 * PAGE))
	echo 4M >$G/gok_slabs/limit
	try hand_over_a_full_heap
}

# A traced free is one that a sweep must finish alone, as it must with init_on_free or lockdep.
the_sweep_keeps_up_when_each_free_is_dear() {
	needs_slabs
	fresh scavenge_interval_ms=0
	[ -d $T/events/gokalloc ] || skip
	stay_on_one_cpu
	echo 1 >$T/events/gokalloc/gokalloc_free/enable
	try hand_over_small_objects
	echo 0 >$T/events/gokalloc/gokalloc_free/enable
	echo "# it held $(mine peak_held_bytes) bytes at most"
	expect "$(mine peak_held_bytes)" -lt $((2000000 + 40 * PAGE))
}

a_damaged_free_list_is_reported_and_not_followed() {
	needs_slabs
	fresh scavenge_interval_ms=0
	try write_after_the_kernel_s_free
	echo 1 >$G/gok_slabs/shrink
	logged 'write after free: byte [0-9]+ of .* heap gok_slabs'
	expect "$(mine corruptions) $(mine live_objects)" = "1 0"
}

a_debug_heap_allows_for_the_kernel() {
	needs_slabs
	fresh debug=gok_slabs scavenge_interval_ms=50
	try_each hand_over_some a_key_is_wiped_alone a_zeroed_table_grows_zeroed
	all_is_well
	try overflow_by_a_byte
	logged 'overflow: byte 100 of'
	try grow_twice
}

the_kernel_s_calls_are_right_on_guarded_objects() {
	needs_slabs
	GUARD=2
	fresh scavenge_interval_ms=50 panic_on_misuse=1
	try_each room_from_the_kernel_may_be_used a_full_table_grows_by_zeros
	try hand_over_some
	try_each a_key_is_wiped_alone a_table_is_resized_whole a_zeroed_table_grows_zeroed \
		each_object_is_slab_memory_in_one_folio each_object_is_aligned_as_kmalloc_s_are \
		a_socket_buffer_is_built_on_an_object
	expect "$(mine guarded_allocs)" -gt 100
	all_is_well
}

kmemleak_s_calls_excuse_an_object() {
	needs_slabs
	fresh
	echo 1 >$G/gok_slabs/track
	try keep_by_physical_address
	echo scan >$G/gok_slabs/leaks
	has '^unreachable objects=(9.|100) .* searched=300 .* excused=200$' $G/gok_slabs/leaks
	try free_by_physical_address
	all_is_well
}

a_scan_takes_no_free_of_the_kernel_s_for_a_leak() {
	needs_slabs
	fresh scavenge_interval_ms=0
	try hand_over_some
	echo scan >$G/gok_slabs/leaks
	has '^unreachable objects=0 ' $G/gok_slabs/leaks
}

# leave_and_return COMMAND...: the module leaks, and after that command its next load frees it all
leave_and_return() {
	try leave_16_mib
	left=$(cat $SLABS/left)
	rmmod gok_slabs
	logged 'heap gok_slabs leaked 8192 objects'
	"$@"
	insmod "$MODULES/gok_slabs.ko" left="$left"
	try hand_over_everything
	try free_what_was_left
	rmmod gok_slabs
}

has_free_frames() {
	[ "$(free_frames)" -gt "$1" ]
}

what_outlives_its_module_is_freed_in_the_end() {
	needs_slabs
	fresh scavenge_interval_ms=0
	before=$(free_frames)
	leave_and_return true
	eventually has_free_frames $((before - 2000))
}

what_outlives_gokalloc_stays_good() {
	needs_slabs
	fresh
	leave_and_return reload
	unload
	load
}

each_check_that_fails_leaves_the_module_on_kmalloc() {
	needs_slabs
	for check in $(seq 9); do
		unload
		dmesg -c >/dev/null
		fresh fail_slab_check="$check" audit=1
		try hand_over_some
		expect "$(mine allocs)" -eq 0 -a "$(mine stayed_on_kmalloc)" -ge 501
		expect "$(dmesg | grep -c gokalloc:)" -eq 1
		dmesg | sed -n 's/.*module gok_slabs stays on kmalloc: //p' >>/tmp/reasons
	done
	expect "$(sort -u /tmp/reasons | wc -l)" -eq 9
	rm /tmp/reasons
}

a_debugged_kernel_is_left_to_itself() {
	! dropins_move || skip
	fresh
	logged 'module gok_slabs stays on kmalloc: .*(KASAN|slab_debug)'
}

start gok_slabs
finish the_kernel_s_calls_are_right a_socket_buffer_is_built_on_an_object an_object_is_dumped \
	usercopy_is_hardened kmemdup_is_fortified a_guard_page_follows_a_mapping \
	slots_come_in_a_random_order a_numa_policy_is_followed idle_memory_does_not_stop_hibernation \
	any_call_is_right_on_any_object the_counts_catch_up_within_an_interval \
	a_module_may_hand_over_all_that_it_makes the_sweep_keeps_up_when_each_free_is_dear \
	a_damaged_free_list_is_reported_and_not_followed \
	a_debug_heap_allows_for_the_kernel a_scan_takes_no_free_of_the_kernel_s_for_a_leak \
	the_kernel_s_calls_are_right_on_guarded_objects kmemleak_s_calls_excuse_an_object \
	what_outlives_its_module_is_freed_in_the_end what_outlives_gokalloc_stays_good \
	each_check_that_fails_leaves_the_module_on_kmalloc a_debugged_kernel_is_left_to_itself
