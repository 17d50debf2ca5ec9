# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=sh
# What the jobs of the benchmarks share.

RUN=/sys/kernel/debug/gok_bench/run
ONLY=${ONLY:-.}
PAGE=$(od -An -tu8 -w16 /proc/self/auxv | awk '$1 == 6 { print $2 }')

# bench COMMAND...: on CPU 0, with the result in first, second and third (the rest)
bench() {
	taskset 1 sh -c "echo $* >$RUN"
	read -r first second third <$RUN || :
}

# wanted NAME: whether it matches FILTER
wanted() {
	echo "$1" | grep -qE "$ONLY"
}

# Bytes that the page allocator has free, with those on its per-CPU lists.
free_bytes() {
	echo 1 >/proc/sys/vm/stat_refresh
	awk -v page="$PAGE" '$1 == "count:" { n += $2 } $1 == "pages" && $2 == "free" { n += $3 }
		END { printf "%.0f\n", n * page }' /proc/zoneinfo
}

# Until the kernel's generator is seeded, SLUB pays many times over to shuffle each new slab.
head -c 1 /dev/random >/dev/null
