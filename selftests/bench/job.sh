#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
# job.sh SECTION: the guest's half of the benchmark. bench.sh formats its rows.
set -e
# shellcheck source=selftests/bench/job-lib.sh
. /job-lib.sh
HEAP=/sys/kernel/debug/gokalloc/default
TRACING=/sys/kernel/tracing
TIME_LOCKS=/sys/module/gokalloc/parameters/time_locks
BENCH=/sys/module/gok_bench/parameters
MIB=1048576

load() {
	insmod /modules/gokalloc.ko
	insmod /modules/gok_bench.ko "$@"
}

unload() {
	rmmod gok_bench gokalloc
}

heap_stat() {
	sed -n "s/^$1 //p" $HEAP/stats
}

# row NAME WORKLOAD ALLOCATORS LEAST MOST LIVE OPS [SEED]: "name allocator ns cycles", times 100
row() {
	wanted "$1" || return 0
	for allocator in loop $3; do
		ops=$(($7 * scale))
		# It is a hundred times slower, and one pass over the live objects is enough.
		[ "$allocator" != vmalloc ] || ops=$(($6 > 1000 ? $6 : 1000))
		bench "$2" "$allocator" "$4" "$5" "$6" $ops "$threads" "${8:-1}"
		echo "$1 $allocator $first $second"
	done
}

six_workloads() {
	row pair pair "gokalloc named kmalloc kmem_cache kvmalloc $slow" 72 72 1 50000
	row batch batch "gokalloc named kmalloc kmem_cache kvmalloc $slow" 200 200 6000 24000
	row churn churn "gokalloc named kmalloc kvmalloc $slow" 8 1500 8000 50000
	row remote remote "gokalloc named kmalloc kmem_cache kvmalloc $slow" 136 136 3000 24000
	row mid churn "gokalloc named kmalloc kvmalloc $slow" 8192 32768 300 20000
	row large churn "gokvalloc named kmalloc kvmalloc vmalloc" 33000 $MIB 48 4000
}

# first NAME ALLOCATORS LEAST MOST LIVE CALLS: churn in a new heap, from its first call on
first() {
	wanted "$1" || return 0
	load
	sleep 2
	row "$1" first "$2" "$3" "$4" "$5" $((($6 - $5) / 4))
	unload
}

# With init_on_alloc, as distributions boot.
section_zeroed() {
	scale=1 threads=1
	load
	sleep 2
	for size in 16 72 136 256 1100; do
		row pair-$size pair "gokalloc named kmalloc" $size $size 1 50000
	done
	row batch batch "gokalloc named kmalloc" 200 200 6000 24000
	row churn-8..256 churn "gokalloc named kmalloc" 8 256 8000 50000
	row churn churn "gokalloc named kmalloc" 8 1500 8000 50000
	row object-cache pair "gok_cache kmem_cache" 104 104 1 50000
	unload
}

section_speed() {
	scale=1 threads=1 slow=vmalloc
	first churn-first "gokalloc kmalloc" 8 1500 4000 30000
	first mid-first "gokalloc kmalloc" 8192 32768 300 30000
	first large-first "gokvalloc kvmalloc" 33000 $MIB 48 5000
	load
	sleep 2
	six_workloads
	row constant constant "gokalloc kmalloc kmem_cache" 72 72 1 50000
	row bulk-16 bulk "gokalloc kmem_cache" 72 72 16 32000
	row bulk-256 bulk "gokalloc kmem_cache" 72 72 256 32000
	row stack-16K pair "stack kmalloc" 16384 16384 1 20000
	row tiny-3 pair "tiny kmalloc" 3 3 1 20000
	row zeroed pair "gokzalloc kzalloc" 72 72 1 50000
	row object-cache pair "gok_cache kmem_cache" 104 104 1 50000
	row pair-1100 pair "gokalloc kmalloc" 1100 1100 1 50000
	row batch-40x20000 batch "gokalloc kmalloc" 40 40 20000 40000
	row batch-200x60000 batch "gokalloc kmalloc" 200 200 60000 60000
	row batch-1000x6000 batch "gokalloc kmalloc" 1000 1000 6000 24000
	row batch-4000x2000 batch "gokalloc kmalloc" 4000 4000 2000 8000
	row batch-1000x80000 batch "gokalloc kmalloc" 1000 1000 80000 80000
	row batch-4000x20000 batch "gokalloc kmalloc" 4000 4000 20000 20000
	row churn-16..4000x50000 churn "gokalloc kmalloc" 16 4000 50000 50000 2
	row churn-8..300x500 churn "gokalloc kmalloc" 8 300 500 50000 3
	row remote-600x10000 remote "gokalloc kmalloc" 600 600 10000 20000
	row mid-x2000 churn "gokalloc kmalloc" 8192 32768 2000 20000 4
	row large-40K..300Kx500 churn "gokvalloc kvmalloc" 40000 300000 500 4000 5
	row large-33K..2Mx20 churn "gokvalloc kvmalloc" 33000 $((2 * MIB)) 20 4000 6
	unload
}

section_nolock() {
	scale=1 threads=1
	load
	sleep 2
	row pair pair "gok_nolock kmalloc_nolock" 72 72 1 50000
	row pair-8K pair "gok_nolock kmalloc_nolock" 8192 8192 1 50000
	row churn churn "gok_nolock kmalloc_nolock" 8 1500 8000 50000
	row batch-32 batch "gok_nolock kmalloc_nolock" 200 200 32 32000
	row batch-6000 batch "gok_nolock kmalloc_nolock" 200 200 6000 24000
	unload
}

# race NAME SHAPE ALLOCATOR LEAST MOST LIVE OPS THREADS: "name ours theirs ratio least most"
race() {
	wanted "$1" || return 0
	name=$1 shape=$2
	shift 2
	bench "race-$shape" "$@" "${SEED:-1}"
	echo "$name $first $second $third"
}

# bounded LIMIT-MIB RESERVE-MIB NAME SHAPE ALLOCATOR...: a race of such a heap. With small
# sizes a second race, against the default heap, adds its ratio to the row.
bounded() {
	wanted "$3" || return 0
	echo $(($1 * MIB)) >$BENCH/limit
	echo $(($2 * MIB)) >$BENCH/reserve
	shift 2
	row=$(race "$@")
	if [ "$3" = named ]; then
		echo 1 >$BENCH/against_default
		row="$row $(race "$@" | cut -d ' ' -f 4)"
		echo 0 >$BENCH/against_default
	fi
	echo "$row"
}

section_real() {
	load
	race pair pair gokalloc 72 72 1 2000000 1
	race churn churn gokalloc 8 1500 8000 2000000 1
	race churn-2cpu churn gokalloc 8 1500 8000 2000000 2
	race cold churn gokalloc 16 512 4000000 1000000 1
	race cold-2cpu churn gokalloc 16 512 2000000 1000000 2
	race batch-aged batch gokalloc 200 200 6000 1200000 1
	race batch-big batch gokalloc 1000 1000 200000 400000 1
	race pipe pipe gokalloc 136 136 1 1024000 2
	race mid churn gokalloc 8192 32768 300 500000 1
	race mid-2cpu churn gokalloc 8192 32768 300 500000 2
	race large churn gokvalloc 33000 $MIB 48 100000 1
	race large-2cpu churn gokvalloc 33000 $MIB 48 50000 2

	race larson larson gokalloc 8 1000 5000 1000000 2
	race xmalloc xmalloc gokalloc 16 512 1 1024000 2
	race cache-scratch scratch gokalloc 8 8 1 500000 2
	race cache-pair pair gok_cache 104 104 1 2000000 1
	race cache-churn-2cpu churn gok_cache 104 104 8000 2000000 2
	race cache-batch batch gok_cache 104 104 6000 1200000 1

	# Other sizes and live counts.
	race churn-16..4000x50000 churn gokalloc 16 4000 50000 1000000 1
	race churn-8..300x500-2cpu churn gokalloc 8 300 500 2000000 2
	race batch-40x20000 batch gokalloc 40 40 20000 1200000 1
	race pipe-600 pipe gokalloc 600 600 1 1024000 2
	race mid-x2000-2cpu churn gokalloc 8192 32768 2000 300000 2
	race large-40K..300Kx500 churn gokvalloc 40000 300000 500 100000 1

	# A small heap has small bins, so these two get new heaps, with no limit.
	bounded 0 0 small-heap-2cpu churn named 1024 8192 300 500000 2
	bounded 0 0 small-heap-mid-2cpu churn named 8192 32768 60 500000 2

	# Limits and reserves, with under half of the limit live.
	bounded 7 0 limit-7M-pair pair named 72 72 1 2000000 1
	bounded 7 0 limit-7M-churn churn named 8 1500 8000 2000000 1
	bounded 7 0 limit-7M-churn-2cpu churn named 8 1500 4000 2000000 2
	bounded 7 0 limit-7M-batch batch named 200 200 6000 1200000 1
	bounded 7 0 limit-7M-pipe pipe named 136 136 1 1024000 2
	bounded 1 0 limit-1M-churn churn named 8 300 3000 2000000 1
	bounded 256 0 limit-256M-pair pair named 72 72 1 2000000 1
	bounded 256 0 limit-256M-churn churn named 8 1500 8000 2000000 1
	bounded 256 0 limit-256M-mid churn named 8192 32768 300 500000 1
	bounded 256 0 limit-256M-large churn named_v 33000 $MIB 48 100000 1
	bounded 32 0 limit-32M-large churn named_v 33000 $MIB 48 100000 1
	bounded 32 0 limit-32M-large-2cpu churn named_v 33000 $MIB 24 50000 2
	bounded 64 0 limit-64M-large churn named_v 33000 $MIB 48 100000 1
	bounded 12 0 limit-12M-mid churn named 8192 32768 300 500000 1
	bounded 0 4 reserve-pair pair named 72 72 1 2000000 1
	bounded 0 4 reserve-churn churn named 8 1500 8000 2000000 1
	bounded 0 4 reserve-large churn named_v 33000 $MIB 48 100000 1
	bounded 7 7 all-reserve-pair pair named 72 72 1 2000000 1
	bounded 7 7 all-reserve-churn churn named 8 1500 8000 200000 1
	unload
}

section_wall() {
	scale=4 slow=
	load
	sleep 2
	for threads in 1 2; do
		six_workloads | sed "s/ /-${threads}cpu /"
	done
	unload
}

locks() {
	echo $(($(heap_stat central_locks) + $(heap_stat heap_locks) + $(heap_stat other_locks)))
}

# scale_row NAME COMMAND...: from a cold heap, so filling it is counted too
scale_row() {
	load
	bench "$2" gokalloc "$3" "$4" "$5" "$6" "$(nproc)"
	echo "$1 $(($(heap_stat allocs) + $(heap_stat frees))) $(locks) $(heap_stat central_locks)" \
		"$(heap_stat heap_locks) $(heap_stat pagecache_hits) $(heap_stat pagecache_misses)"
	unload
}

section_scale() {
	scale_row churn churn 8 1500 8000 100000
	scale_row remote remote 136 136 3000 30000
	scale_row mid churn 8192 32768 300 20000
	scale_row large churn 33000 $MIB 24 10000
}

section_tails() {
	for allocator in gokalloc kmalloc; do
		for mib in 100 1024; do
			load
			echo 1 >$TIME_LOCKS
			bench prepare $allocator $((mib * 4000))
			bench tails $allocator 8 1500 $((mib * MIB))
			share="$(heap_stat metadata_bytes) $(heap_stat held_bytes)"
			# Time the scavenger's stretches too.
			bench release $allocator
			sleep 15
			echo "$allocator $mib $first $second $third $(cat $TIME_LOCKS) $share"
			unload
		done
	done
}

keep_cpus() {
	for cpu in $(seq "$1" 63); do
		echo 0 >"/sys/devices/system/cpu/cpu$cpu/online"
	done
}

# shrinker_row MIB: a heap of that size, in which every chunk keeps an object
shrinker_row() {
	load
	bench prepare gokalloc $(($1 * 16))
	bench fill gokalloc 65536 65536 $(($1 * MIB))
	echo 2 >/proc/sys/vm/drop_caches
	bench thin gokalloc 16
	bench busy gokalloc
	start=$first
	taskset 1 sh -c 'echo 2 >/proc/sys/vm/drop_caches'
	bench busy gokalloc
	echo "shrinker $1 $(((first - start) / ($(heap_stat shrinker_bytes) / 4096)))"
	unload
}

section_flat() {
	life=/sys/module/gok_life/parameters/run
	for cpus in 64 16 2; do
		keep_cpus $cpus
		load
		insmod /modules/gok_life.ko
		for allocator in gokalloc kmalloc; do
			echo interleave $allocator >$life
			echo "interleave $cpus $allocator $(cut -d ' ' -f 5 $life)"
		done
		rmmod gok_life
		unload
	done
	keep_cpus 1
	shrinker_row 64
	shrinker_row 1536
	load
	for allocator in gokvalloc kvmalloc; do
		bench ranges $allocator 65536 65536 8000
		echo "ranges $allocator $first $second"
		echo 1 >$HEAP/shrink
	done
	unload
}

# The same boot with fewer and fewer CPUs.
section_limit() {
	for cpus in 64 16 2; do
		keep_cpus $cpus
		load limit=$((16 * MIB))
		sleep 20
		for size in 1000 40000; do
			bench refuse named "$size"
			echo "$cpus $size $first $second"
		done
		unload
	done
}

section_calls() {
	load
	sleep 20
	for build in stock dropin; do
		insmod /$build/gok_calls.ko
		rmmod gok_calls
		dmesg -c | sed -n "s/.*gok_calls: \([^ ]* [0-9]*\)$/$build \1/p"
	done
	unload
}

# The first load of a drop-in makes the kernel's caches, which all later ones share.
section_dropin() {
	load
	insmod /dropin/gok_sizes.ko most=8192
	rmmod gok_sizes
	for sizes in 8-511 24-323 17-128 8-1500 513-2048 1500-4096 4097-8192 8193-32768 \
		8-8 16-16 32-32 64-64 256-256 1024-1024 4096-4096 8192-8192; do
		wanted $sizes || continue
		for build in stock dropin; do
			# Or kmalloc would start with the slabs that its last row left.
			for cache in /sys/kernel/slab/kmalloc-*/shrink; do
				echo 1 >"$cache"
			done
			sleep 30
			before=$(free_bytes)
			insmod /$build/gok_sizes.ko least="${sizes%-*}" most="${sizes#*-}"
			sleep 30
			bytes=$((before - $(free_bytes)))
			rmmod gok_sizes
			dmesg -c | awk -v row="$build $sizes" -v bytes=$bytes \
				'/gok_sizes: [0-9]+ [0-9]+$/ { print row, $(NF - 1), bytes - $NF }'
		done
	done
	unload
}

section_collect() {
	load
	for nodes in 1000000 10000000; do
		for width in 1 4; do
			bench collect gokalloc $width $width $nodes
			echo "$nodes $width $first $second"
		done
	done
	unload
}

# scan_row NAME: "scan name millions-of-instructions", and the first line of the result
scan_row() {
	bench busy gokalloc
	start=$first
	echo scan >$HEAP/leaks
	bench busy gokalloc
	echo "scan $1 $(((first - start) / 1000000)) $(head -n 1 $HEAP/leaks | tr '=' ' ')"
}

section_leaks() {
	scale=1 threads=1
	for track in 0 1; do
		load
		echo $track >$HEAP/track
		sleep 2
		row "pair-$track" pair gokalloc 72 72 1 50000
		row "churn-$track" churn gokalloc 8 1500 8000 50000
		unload
	done
	for mib in 100 1024; do
		load
		bench prepare gokalloc $((mib * 4000))
		bench fill gokalloc 8 1500 $((mib * MIB))
		scan_row "$mib 0"
		bench lose gokalloc 1000
		scan_row "$mib $first"
		unload
	done
}

# The kernel has traced since boot. Add file work, and network namespaces if it has those.
record_trace() {
	mount -t tmpfs tmp /mnt
	cp -a /bin /modules /mnt/
	find /sys/devices /proc/sys -type f | head -n 1500 | xargs cat >/dev/null 2>&1 || :
	for _ in 1 2 3 4 5 6 7 8; do
		[ -e /proc/self/ns/net ] || break
		unshare -n sh -c 'ip link set lo up'
		unshare -n sh -c 'ip link set lo up; sleep 1000' &
	done
	sleep 2
	echo 0 >$TRACING/tracing_on
	echo 0 >$TRACING/options/hash-ptr
	trace2ops $TRACING/trace /ops >/summary
	echo 0 >$TRACING/events/enable
	echo 4 >$TRACING/buffer_size_kb
	sleep 2
}

section_trace() {
	[ -e /ops ] || record_trace
	read -r slots bytes objects </summary
	sed '1d; s/^/# /' /summary
	# Repeat it until 50 MiB is live, unless that takes over 100 million steps.
	copies=$((50 * MIB / bytes + 1)) most=$((800000000 / $(stat -c %s /ops) + 1))
	[ $copies -le $most ] || copies=$most
	for allocator in gokalloc kmalloc; do
		load trace_bytes="$(stat -c %s /ops)"
		cat /ops >/sys/kernel/debug/gok_bench/trace
		bench prepare $allocator $((slots + copies * objects + 1))
		before=$(free_bytes)
		bench replay $allocator "$slots" "$slots" $copies
		echo "$allocator $copies $((copies * bytes)) $((before - $(free_bytes)))"
		unload
	done
}

section_return() {
	load
	bench prepare gokalloc 200000
	before=$(free_bytes)
	for how in shrink idle; do
		bench fill gokalloc 8 65536 $((200 * MIB))
		peak=$((before - $(free_bytes)))
		bench release gokalloc
		if [ $how = shrink ]; then echo 1 >$HEAP/shrink; else sleep 30; fi
		echo "$how $peak $((before - $(free_bytes))) $(heap_stat held_bytes)"
	done
	for allocator in tiny kmalloc; do
		bench prepare $allocator 100000
		before=$(free_bytes)
		bench fill $allocator 3 3 300000
		echo "$allocator 100000 $((before - $(free_bytes)))"
	done
	unload
}

"section_$1"
