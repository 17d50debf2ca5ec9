# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
# Real modules from Debian's source, unchanged, built in drop-in mode.

# Each is a folder that has a Makefile, or the source files of one module.
declare -A REAL_SOURCES=(
	[fat]=fs/fat [vfat]=fs/fat [squashfs]=fs/squashfs [overlay]=fs/overlayfs [minix]=fs/minix
	[isofs]=fs/isofs [udf]=fs/udf [exfat]=fs/exfat [erofs]=fs/erofs [configfs]=fs/configfs
	[binfmt_misc]=fs/binfmt_misc.c
	[brd]=drivers/block/brd.c [loop]=drivers/block/loop.c [null_blk]=drivers/block/null_blk
	[zram]=drivers/block/zram [dm-crypt]=drivers/md/dm-crypt.c [dm-delay]=drivers/md/dm-delay.c
	[dm-snapshot]="drivers/md/dm-snap.c drivers/md/dm-exception-store.c
		drivers/md/dm-snap-transient.c drivers/md/dm-snap-persistent.c"
	[veth]=drivers/net/veth.c [macvlan]=drivers/net/macvlan.c [vxlan]=drivers/net/vxlan
	[cls_flower]=net/sched/cls_flower.c [sch_htb]=net/sched/sch_htb.c
	[ip_set]="net/netfilter/ipset/ip_set_core.c net/netfilter/ipset/ip_set_getport.c
		net/netfilter/ipset/pfxlen.c"
	[ip_set_hash_ip]=net/netfilter/ipset/ip_set_hash_ip.c
	[ip_set_hash_net]=net/netfilter/ipset/ip_set_hash_net.c
	[xts]=crypto/xts.c [cmac]=crypto/cmac.c [xcbc]=crypto/xcbc.c [cts]=crypto/cts.c
	[lrw]=crypto/lrw.c
	[vgem]=drivers/gpu/drm/vgem [bochs]=drivers/gpu/drm/tiny/bochs.c
)

# real_folder DIR NAME...: a folder of those modules, which knows nothing of gokalloc
real_folder() {
	local dir=$1 source name files

	source=$(kernel_source)
	mkdir -p "$dir"
	# overlayfs includes it from the folder above its own.
	ln -sf "$source/fs/internal.h" "$dir/"
	for name in "${@:2}"; do
		read -rd '' -a files <<<"${REAL_SOURCES[$name]}" || true
		cp -rpu "${files[@]/#/$source/}" "$dir/"
		if [[ ${files[0]} != *.c ]]; then
			echo "obj-m += ${files[0]##*/}/"
			continue
		fi
		echo "obj-m += $name.o"
		echo "ccflags-y += -I$source/${files[0]%/*}"
		files=("${files[@]##*/}")
		((${#files[@]} == 1)) || echo "$name-y := ${files[*]/%.c/.o}"
	done | sort -u >"$dir/Kbuild"
}

# add_real_modules NAME...: as drop-ins in the guest's /dropin, with what they need
add_real_modules() {
	local name file

	real_folder "$TREE/real" "$@"
	# As they are built in the kernel: without W=1.
	build_client real W= MAKEFILES="$TREE/include/dropin.mk"
	for name; do
		file=$(find "$TREE/real" -name "$name.ko")
		add dropin "$file"
		# shellcheck disable=SC2046
		add_stock_modules $(needs "$file")
	done
}

add_helper() {
	gcc -static -O2 -Wall -Werror -o "$GUEST/root/bin/$1" "$TOP/selftests/host/$1.c"
}

# A guest with each module as a drop-in. Debian's own builds are in /modules.
new_real_guest() {
	need squashfs-tools
	build_module
	new_guest real
	add_real_modules "$@"
	add_stock_modules "$@" loop dm-mod nls_cp437 nls_ascii ecb algif_hash
	add_modules "$TREE/gokalloc.ko"
	add . "$TOP"/selftests/host/modules-{job,work}.sh
	add_helper dmtable
	add_helper exercise
	mksquashfs "$(kernel_source)/mm" "$GUEST/root/files.squashfs" -quiet -no-progress
	CPUS=2 MEMORY=512
}

stage_real_modules() {
	new_real_guest squashfs fat vfat xts dm-crypt cmac vgem
	run_tests 'sh /modules-job.sh squashfs vfat crypt cmac vgem'
}

# image NAME MIB COMMAND...: an empty file system
image() {
	truncate -s "$2M" "$GUEST/root/$1.img"
	"${@:3}" "$GUEST/root/$1.img" >/dev/null
}

stage_survey() {
	local files

	need genisoimage udftools exfatprogs erofs-utils ipset iproute2
	new_real_guest "${!REAL_SOURCES[@]}"
	files=$(kernel_source)/mm
	image minix 8 mkfs.minix -3
	image udf 8 mkudffs
	image exfat 8 mkfs.exfat
	genisoimage -quiet -R -o "$GUEST/root/isofs.img" "$files"
	mkfs.erofs --quiet -zlz4 "$GUEST/root/erofs.img" "$files"
	add_stock_modules sch_ingress dummy nls_utf8 algif_skcipher crc32c_generic
	add_programs ipset tc bridge ip
	MEMORY=768 QEMU_ARGS=(-device bochs-display)
	run_tests "sh /modules-job.sh ${FILTER:-}"
}
