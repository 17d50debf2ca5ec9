#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
# In the guest: the same real work on each build of a module. Prints rows of "build
# work phase figure", where the figure is the guest's instructions, or bytes in use.
set -e
# shellcheck source=selftests/bench/job-lib.sh
. /job-lib.sh

# phase NAME COMMAND...: it includes the 12 s after, in which RCU and the scavenger finish.
phase() {
	name=$1
	shift
	bench busy loop
	start=$first
	"$@" >/dev/null
	peak=$(in_use)
	sleep 12
	bench busy loop
	[ -z "$quiet" ] || return 0
	echo "$build $work $name $((first - start))"
}

in_use() {
	echo $((before - $(free_bytes)))
}

weigh() {
	[ "$quiet" ] || echo "$build $work $1 $2"
}

# fill_and_halve COMMAND: with /tmp/add as its last argument, and then with /tmp/delete
fill_and_halve() {
	before=$(free_bytes)
	phase add "$@" /tmp/add
	weigh peak "$peak"
	weigh full "$(in_use)"
	phase delete "$@" /tmp/delete
	weigh rest "$(in_use)"
}

# lists COUNT ADD DELETE: a line of each format for each number, and every other deletion
lists() {
	awk -v n="$1" -v add="$2" -v del="$3" 'BEGIN {
		for (i = 1; i <= n; i++) {
			printf add "\n", int(i / 65536), int(i / 256) % 256, i % 256, i >"/tmp/add"
			if (i % 2)
				printf del "\n", int(i / 65536), int(i / 256) % 256, i % 256, i >"/tmp/delete"
		}
	}'
}

change_set() {
	exercise ipset 131072 "${1#/tmp/}"
}

ipset_work() {
	ipset create set "$1" maxelem 200000 initval 0x12345678
	fill_and_halve change_set
	ipset destroy set
}

work_ipset() { ipset_work hash:ip; }
work_ipset_net() { ipset_work hash:net; }

work_flower() {
	rule='dev d0 ingress protocol ip pref 1'
	lists 20000 "filter add $rule handle 0x%02x%02x%02x flower skip_hw dst_ip %d" \
		"filter del $rule handle 0x%02x%02x%02x flower"
	awk '{ n = $NF; $NF = "10.0." int(n / 256) "." n % 256; print }' /tmp/add >/tmp/rules
	mv /tmp/rules /tmp/add
	/usr/bin/ip link add d0 type dummy
	/usr/bin/tc qdisc add dev d0 ingress
	fill_and_halve /usr/bin/tc -batch
	/usr/bin/ip link del d0
}

work_vxlan() {
	lists 30000 'fdb add 02:00:00:%02x:%02x:%02x dev v0 dst 192.0.2.1' \
		'fdb del 02:00:00:%02x:%02x:%02x dev v0'
	/usr/bin/ip link add v0 type vxlan id 1 dstport 4789
	fill_and_halve bridge -batch
	/usr/bin/ip link del v0
}

list_folders() {
	for _ in 1 2 3; do
		ls /mnt/*/*
	done
}

work_overlay() {
	if [ ! -e /tmp/lower ]; then
		for folder in $(seq 100); do
			mkdir -p "/tmp/lower/a/$folder"
			seq 200 | sed "s|.*|/tmp/lower/a/$folder/file-number-&.txt|" | xargs touch
		done
	fi
	mkdir -p /tmp/top
	mount -t tmpfs top /tmp/top
	mkdir /tmp/top/upper /tmp/top/work
	(cd /tmp/lower && find . -type d) | (cd /tmp/top/upper && xargs mkdir -p)
	before=$(free_bytes)
	mount -t overlay -o lowerdir=/tmp/lower,upperdir=/tmp/top/upper,workdir=/tmp/top/work o /mnt
	phase look-up find /mnt -size +1
	phase list list_folders
	phase copy-up chmod -R 600 /mnt/a/1 /mnt/a/2 /mnt/a/3 /mnt/a/4 /mnt/a/5
	weigh peak "$peak"
	weigh full "$(in_use)"
	umount /mnt /tmp/top
}

# compare WORK MODULE...: the first run of each build only warms the kernel's own caches.
compare() {
	work=$1
	shift
	wanted "$work" || return 0
	for build in stock dropin; do
		for quiet in 1 ''; do
			for module; do
				modload "/$build/$module.ko"
			done
			sleep 12
			echo 2 >/proc/sys/vm/drop_caches
			"work_$work"
			sleep 12
			# shellcheck disable=SC2046
			rmmod $(printf '%s\n' "$@" | tac)
		done
	done
}

insmod /modules/gokalloc.ko
insmod /modules/gok_bench.ko
modload /modules/sch_ingress.ko
modload /modules/dummy.ko
compare ipset ip_set ip_set_hash_ip
compare ipset_net ip_set ip_set_hash_net
compare flower cls_flower
compare vxlan vxlan
compare overlay overlay
