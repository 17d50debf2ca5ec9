#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
# insmod and rmmod.

# shellcheck source=selftests/lib.sh
. ./lib.sh

unloading_gives_back_every_frame() {
	unload
	before=$(free_frames)
	load
	run step_fill
	run step_leak_in_default_heap
	expect "$(free_frames)" -lt $((before - 12000))
	unload
	logged 'heap default leaked 2 objects'
	# The slack is for the kernel's own caches; 64 MiB is 16384 frames.
	eventually nearly_as_free "$before"
	expect ! -e $G
	load
}

nearly_as_free() {
	[ "$(free_frames)" -gt $(($1 - 800)) ]
}

a_client_pins_the_module() {
	refused rmmod gokalloc
}

start
finish unloading_gives_back_every_frame a_client_pins_the_module
