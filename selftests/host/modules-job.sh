#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
# modules-job.sh [WORK...], in the guest: do the same work on Debian's build of a module
# and on the drop-in build, with the audit on. The results must be the same.

# shellcheck source=selftests/host/modules-work.sh
. /modules-work.sh

G=/sys/kernel/debug/gokalloc
AUDIT=/sys/module/gokalloc/parameters/audit

heap_stat() {
	sed -n "s/^$2 //p" "$G/$1/stats"
}

# scan_until_done MODULE...: while they work, and once after that, none may seem to leak.
scan_until_done() {
	last=no
	while [ $last = no ]; do
		[ ! -e /tmp/done ] || last=yes
		for name in $(printf '%s\n' "$@" | tr - _); do
			echo scan >"$G/$name/leaks"
			grep -q '^unreachable objects=0 ' "$G/$name/leaks" ||
				{ sed 's/^/# /' "$G/$name/leaks" && return 1; }
		done
		sleep 0.5
	done
}

# with FOLDER WORK MODULE...
with() (
	set -e
	folder=$1 work=$2
	shift 2
	for module; do
		modload "/$folder/$module.ko"
	done
	rm -f /tmp/done
	[ "$folder" != dropin ] || scan_until_done "$@" &
	scanner=$!
	trap 'touch /tmp/done' EXIT
	"work_$work" >"/tmp/result.$folder"
	touch /tmp/done
	wait $scanner
	for name in $(printf '%s\n' "$@" | tr - _ | tac); do
		if [ "$folder" = dropin ]; then
			echo 1 >"$G/$name/shrink"
			cat "$G/$name/stats" >>/tmp/counts
			grep -qx ok "$G/$name/verify"
		fi
		# A file system or a cipher lets go of its module a little later.
		rmmod "$name" 2>/dev/null || { sleep 2 && rmmod "$name"; }
	done
)

# total PATTERN: of those keys, over the modules of this work
total() {
	awk -v keys="$1" '$1 ~ keys { n += $2 } END { print n + 0 }' /tmp/counts
}

# compare WORK MODULE...: with "hands_over=y" before it, the kernel must have freed some objects.
compare() {
	echo " ${WANTED:-$1} " | grep -q " $1 " || return 0
	count=$((count + 1)) verdict=ok
	rm -f /tmp/counts /tmp/result.*
	with modules "$@"
	status=$?
	dmesg -c >/dev/null
	with dropin "$@"
	status=$((status + $?))
	[ $status -eq 0 ] && [ -s /tmp/result.modules ] && cmp /tmp/result.modules /tmp/result.dropin &&
		{ [ -z "$hands_over" ] || [ "$(total ^kernel_frees)" -gt 0 ]; } &&
		! dmesg | grep -E 'gokalloc: .*(leaked|refused|never|audit|stays)|Bad page|BUG' ||
		verdict='not ok'
	[ "$verdict" = ok ] || dmesg | grep gokalloc: | head -n 40 | sed 's/^/# /'
	echo "# $verdict $count $* ($(total ^allocs) moved, $(total '^stayed_(for|on|in)') stayed," \
		"$(total ^kernel_frees) freed by the kernel)"
}

WANTED=$* count=0 hands_over=''
insmod /modules/gokalloc.ko
echo 1 >$AUDIT
for module in dm-mod nls_cp437 nls_ascii nls_utf8 ecb algif_hash algif_skcipher sch_ingress dummy \
	crc32c_generic; do
	[ ! -e /modules/$module.ko ] || modload /modules/$module.ko
done
compare loop loop
modload /modules/loop.ko
mkdir /tmp/files
seq 1 40 | while read -r n; do
	seq $((n * n * 9)) >"/tmp/files/file number $n"
done
compare squashfs squashfs
compare vfat fat vfat
compare minix minix
compare udf udf
compare exfat exfat
compare isofs isofs
compare erofs erofs
compare overlay overlay
compare binfmt binfmt_misc
compare brd brd
compare null_blk configfs null_blk
compare zram zram
compare crypt xts dm-crypt
compare delay dm-delay
compare snapshot dm-snapshot
compare veth veth
compare macvlan macvlan
compare vxlan vxlan
compare flower cls_flower
compare htb sch_htb
compare ipset ip_set ip_set_hash_ip ip_set_hash_net
compare cts cts
compare lrw lrw
compare bochs bochs
# The kernel frees what these two made as they unload, so it must not be logged as leaked.
compare cmac cmac
compare xcbc xcbc
hands_over=y
compare vgem vgem
