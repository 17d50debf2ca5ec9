# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
# Real modules from Debian's source, unchanged, built in drop-in mode.

REAL_DIRS=(fs/fat fs/squashfs)
REAL_FILES=(drivers/md/dm-crypt.c crypto/xts.c)
REAL_MODULES=(fat vfat squashfs dm-crypt xts)

build_real_modules() {
	local dir=$TREE/real source path

	source=$(kernel_source)
	mkdir -p "$dir"
	for path in "${REAL_DIRS[@]}" "${REAL_FILES[@]}"; do
		cp -rpu "$source/$path" "$dir/"
	done
	cat >"$dir/Kbuild" <<-KBUILD
		obj-m += fat/ squashfs/ dm-crypt.o xts.o
		ccflags-y += -I$source/drivers/md
		GOKALLOC_DROPIN := y
		include \$(GOKALLOC_DIR)/include/gokalloc.mk
	KBUILD
	# As they are built in the kernel: without W=1.
	build_client real W=
}

# A guest with both builds of each module, and what it takes to work them.
new_real_guest() {
	local name

	need squashfs-tools
	build_module
	build_real_modules
	new_guest real
	add_stock_modules "${REAL_MODULES[@]}" loop dm-mod nls_cp437 nls_ascii ecb
	mkdir "$GUEST/root"/{stock,dropin}
	for name in "${REAL_MODULES[@]}"; do
		mv "$GUEST/root/modules/$name.ko" "$GUEST/root/stock/"
		add_modules "$(find "$TREE/real" -name "$name.ko")"
		mv "$GUEST/root/modules/$name.ko" "$GUEST/root/dropin/"
	done
	add_modules "$TREE/gokalloc.ko"
	add . "$TOP/selftests/host/modules-job.sh"
	gcc -static -O2 -Wall -Werror -o "$GUEST/root/bin/dmtable" "$TOP/selftests/host/dmtable.c"
	mksquashfs "$(kernel_source)/mm" "$GUEST/root/files.squashfs" -quiet -no-progress
	CPUS=2 MEMORY=512
}

stage_real_modules() {
	new_real_guest
	run_tests 'sh /modules-job.sh test'
}
