#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
# Heaps that are charged to a memory cgroup.

# shellcheck source=selftests/lib.sh
. ./lib.sh

ROOT=/tmp/cgroup
OUTER=$ROOT/outer
TENANT=$OUTER/tenant

# The task that makes the heap has gone before the heap grows.
new_tenant() {
	mkdir -p $ROOT
	[ -e $ROOT/cgroup.procs ] || mount -t cgroup2 none $ROOT || skip
	grep -qw memory $ROOT/cgroup.controllers || skip
	echo +memory >$ROOT/cgroup.subtree_control
	mkdir -p $TENANT
	echo +memory >$OUTER/cgroup.subtree_control
	echo 16M >$TENANT/memory.max
	sh -c "echo \$\$ >$TENANT/cgroup.procs; echo $1 >$CLIENT/run"
}

charged_mib() {
	echo $(($(cat $OUTER/memory.current) >> 20))
}

# Each CPU keeps a charge of up to 64 pages in hand, until the cgroup is squeezed.
is_uncharged() {
	echo 0 >$OUTER/memory.high
	echo max >$OUTER/memory.high
	[ "$(charged_mib)" -lt 2 ]
}

the_creator_pays_whoever_makes_it_grow() {
	new_tenant step_new_accounted_heap
	run step_grow_11_mib_from_elsewhere
	expect "$(charged_mib)" -ge 11
	run step_grow_until_refused
	run step_drop_heap
	eventually is_uncharged
}

the_cgroup_may_go_first() {
	new_tenant step_new_accounted_heap
	run step_fill_a_little
	rmdir $TENANT
	expect "$(charged_mib)" -ge 4
	run step_fill_a_little
	run step_drop_heap
	eventually is_uncharged
}

# in_cgroup FOLDER COMMAND
in_cgroup() {
	sh -c "echo \$\$ >$1/cgroup.procs; exec $2"
}

# The second time the heap's own cgroup has gone, and its parent has the limit.
idle_memory_gives_way_to_a_process() {
	reload scavenge_interval_ms=0
	new_tenant step_new_accounted_heap
	trap 'echo max >$OUTER/memory.max' EXIT
	echo 64M >$TENANT/memory.max
	for folder in $TENANT $OUTER/other; do
		run step_fill
		run step_free
		expect "$(charged_mib)" -ge 28
		in_cgroup "$folder" 'dd if=/dev/zero of=/dev/null bs=48M count=1' 2>/dev/null
		mkdir -p $OUTER/other
		rmdir "$folder"
		echo 64M >$OUTER/memory.max
	done
	run step_drop_heap
}

other_heaps_charge_nobody() {
	new_tenant step_fill
	is_uncharged
	run step_free
}

start
finish the_creator_pays_whoever_makes_it_grow the_cgroup_may_go_first \
	idle_memory_gives_way_to_a_process other_heaps_charge_nobody
