# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
# The host's half of a long life: the machine that each plan needs, and its boot.

LIFE=$TOP/selftests/life
LIFE_CASES="bursts rare-bursts refill replace wander wander-big funnel interleave phases append
	cache-1416 cache-2200 grow"

# life_machine PLAN: "CPUs MiB init_on_alloc page-cache". A seed's low bits choose them.
life_machine() {
	local cache=empty

	case $1 in
	wander* | funnel | interleave) echo 16 1024 0 empty ;;
	rare-bursts) echo 2 512 0 empty ;;
	grow) echo 2 1024 1 empty ;;
	[a-z]*) echo 2 1024 0 empty ;;
	*)
		(($1 / 4 % 4 != 3)) || cache=full
		echo $((2 << $1 % 4)) 512 $(($1 / 4 % 4 == 2)) $cache
		;;
	esac
}

build_life() {
	[[ ${KERNEL_DIR##*/} != linux-6.1 ]] || die "6.1 cannot start a second CPU while counting"
	build_module
	build_client selftests/life
}

# life_boot NAME CPUS MIB INIT-ON-ALLOC PAGE-CACHE PLAN:ALLOCATOR...: it prints their rows.
life_boot() {
	new_guest "life-$1-$2-$4-$5"
	add_modules "$TREE/gokalloc.ko" "$TREE/selftests/life/gok_life.ko"
	[[ $5 == empty ]] || add_stock_modules loop
	add . "$LIFE/job.sh"
	CPUS=$2 MEMORY=$3 CMDLINE=init_on_alloc=$4 ACCEL=icount CX16=${LIFE_CX16:-on} TIMEOUT=3000
	run_guest "sh /job.sh ${*:5}" >/dev/null
	cat "$GUEST/output"
}

# life_rows PLAN...: a dozen seeds at most share a boot, since the emulator may fail in a long
# one. The named plans are large enough to leave marks on a machine, so each has a boot for
# each allocator. Two run at a time, since counting needs no quiet host.
life_rows() {
	local -A plays=()
	local plan allocator boot running=0

	for plan; do
		for allocator in kmalloc gokalloc; do
			[[ $plan == [0-9]* ]] && boot=seeds$((plan / 96)) || boot=$plan-$allocator
			plays[$boot $(life_machine "$plan")]+=" $plan:$allocator"
		done
	done
	for boot in "${!plays[@]}"; do
		((running++ < 2)) || wait -n
		# shellcheck disable=SC2086
		life_boot $boot ${plays[$boot]} &
	done
	for ((running = running < 2 ? running : 2; running; running--)); do
		wait -n
	done
}

# judge_life ROWS-FILE [AWK-OPTION...]: each plan's kmalloc row must come first.
judge_life() {
	sort -s -k 1,1V -k 2,2r "$1" | awk "${@:2}" -f "$LIFE/judge.awk"
}

# A few plans guard memory and huge pages, which do not depend on SLUB's speed.
stage_life() {
	local plans=(rare-bursts 1 5 17 33 49 65) rows=$TREE/life.rows plan

	build_life
	LIFE_CX16=off life_rows "${plans[@]}" >"$rows"
	judge_life "$rows"
	judge_life "$rows" -v guard=1 >"$rows.good"
	for plan in "${plans[@]}"; do
		check "plan $plan keeps to its memory and huge pages" grep -qx "$plan" "$rows.good"
	done
}
