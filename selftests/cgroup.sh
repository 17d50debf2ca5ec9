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

is_uncharged() {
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

other_heaps_charge_nobody() {
	new_tenant step_fill
	is_uncharged
	run step_free
}

start
finish the_creator_pays_whoever_makes_it_grow the_cgroup_may_go_first other_heaps_charge_nobody
