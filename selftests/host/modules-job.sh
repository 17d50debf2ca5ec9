#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
# In the guest: do the same work on the stock and the drop-in build of each
# module. With "test", compare the results. With "weigh", print what each holds
# at the height of its work, which needs slub_debug=U for the stock build.
set -e
G=/sys/kernel/debug/gokalloc
KEY=000102030405060708090a0b0c0d0e0ff0e1d2c3b4a5968778695a4b3c2d1e0f

digest() {
	(cd "$1" && find . -type f -print0 | sort -z | xargs -0 md5sum | md5sum)
}

work_squashfs() {
	mount -t squashfs -o ro,loop /files.squashfs /mnt
	digest /mnt
	[ -e /tmp/files ] || cp -r /mnt/damon /tmp/files
	at_the_height
	umount -d /mnt
}

work_vfat() {
	truncate -s 40M /tmp/disk
	mkdosfs /tmp/disk
	mount -t vfat -o loop,iocharset=ascii /tmp/disk /mnt
	for i in 1 2 3; do
		cp -r /tmp/files "/mnt/A folder with a long name $i"
	done
	rm -r /mnt/*1
	mv /mnt/*2 /mnt/renamed
	umount -d /mnt
	mount -t vfat -o loop,iocharset=ascii /tmp/disk /mnt
	digest /mnt
	at_the_height
	umount -d /mnt
	rm /tmp/disk
}

# The cipher is spelled out so that it goes through the xts module.
work_crypt() {
	truncate -s 2M /tmp/disk
	losetup /dev/loop7 /tmp/disk
	dmtable secret 4096 crypt "capi:xts(ecb(aes-generic))-plain64 $KEY 0 /dev/loop7 0"
	dd if=/files.squashfs of=/dev/dm-0 bs=64k count=16 conv=fsync 2>/dev/null
	dd if=/dev/dm-0 bs=64k count=16 iflag=direct 2>/dev/null | md5sum
	at_the_height
	dmtable secret
	losetup -d /dev/loop7
	md5sum </tmp/disk
	rm /tmp/disk
}

# Bytes in kmalloc's caches, and objects, whose allocating function is in module $1.
kmalloc_holds() {
	for cache in /sys/kernel/debug/slab/kmalloc-*; do
		awk -v size="$(cat "/sys/kernel/slab/${cache##*/}/object_size")" -v module="[$1]" \
			'$1 ~ /^[0-9]+$/ && $3 == module { print $1, $1 * size }' "$cache/alloc_traces"
	done | awk '{ n += $1; bytes += $2 } END { print n + 0, bytes + 0 }'
}

heap_stat() {
	sed -n "s/^$2 //p" "$G/$1/stats"
}

at_the_height() {
	[ "$goal" = weigh ] || return 0
	for name in $names; do
		if [ "$build" = stock ]; then
			kmalloc_holds "$name" >"/tmp/kmalloc.$name"
		else
			echo 1 >"$G/$name/shrink"
			echo "$name $(cat "/tmp/kmalloc.$name") $(heap_stat "$name" live_objects)" \
				"$(heap_stat "$name" live_bytes) $(heap_stat "$name" held_bytes)" >&4
		fi
	done
}

# with BUILD WORK MODULE...
with() {
	build=$1 work=$2
	shift 2
	names=$(echo "$*" | tr - _)
	for module; do
		insmod "/$build/$module.ko"
	done
	"work_$work" >"/tmp/result.$build"
	allocs=0
	for name in $(echo "$names" | tr ' ' '\n' | tac); do
		if [ "$build" = dropin ]; then
			allocs=$((allocs + $(heap_stat "$name" allocs)))
			grep -qx ok "$G/$name/verify"
		fi
		# A file system or a cipher lets go of its module a little later.
		rmmod "$name" 2>/dev/null || { sleep 1 && rmmod "$name"; }
	done
}

compare() {
	with stock "$@"
	with dropin "$@"
	count=$((count + 1))
	[ "$goal" = test ] || return 0
	if [ -s /tmp/result.stock ] && cmp /tmp/result.stock /tmp/result.dropin &&
		[ "$allocs" -gt 0 ] && ! dmesg | grep 'gokalloc: .*\(leaked\|refused\)'; then
		echo "# ok $count $* ($allocs allocations)"
	else
		echo "# not ok $count $*"
	fi
}

goal=$1 count=0
exec 4>&1
for module in gokalloc loop dm-mod nls_cp437 nls_ascii ecb; do
	[ ! -e /modules/$module.ko ] || insmod /modules/$module.ko
done
compare squashfs squashfs
compare vfat fat vfat
compare crypt xts dm-crypt
