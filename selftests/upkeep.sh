#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
# A heap's past, and its upkeep, must not count against its users or the rest of the machine.
# The tests of this that count instructions are in host/bounds-job.sh.

# shellcheck source=selftests/lib.sh
. ./lib.sh

has_scavenged() {
	[ "$(stat scavenger_bytes)" -gt 20000000 ]
}

# resumes_after INTERVAL: the heap gets no call once the interval is set back
resumes_after() {
	reload scavenge_interval_ms=100 scavenge_cpu_percent=100
	echo "$1" >$PARAMS/scavenge_interval_ms
	run step_fill
	run step_free
	expect "$(stat scavenger_bytes)" -eq 0
	echo 100 >$PARAMS/scavenge_interval_ms
	eventually has_scavenged
}

the_scavenger_resumes_after_an_interval_of_0() {
	resumes_after 0
}

the_scavenger_resumes_after_an_interval_of_a_day() {
	resumes_after 86400000
}

start
# shellcheck disable=SC2046
finish $(cases upkeep_) the_scavenger_resumes_after_an_interval_of_0 \
	the_scavenger_resumes_after_an_interval_of_a_day
