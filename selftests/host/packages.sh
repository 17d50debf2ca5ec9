# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
# Both ways to install, each in a scratch Debian root. Making one needs root.

# shellcheck source=qemu/debian.sh
. "$TOP/qemu/debian.sh"

make_scratch_root() {
	need debootstrap
	[[ -e $CACHE/scratch-root/ready ]] && return
	rm -rf "$CACHE/scratch-root"
	step "Making a scratch root" "$CACHE/log/debootstrap.log" unshare -m debootstrap \
		--variant=minbase --include=dkms,gcc,git,kmod,libc6-dev,libelf1,make,xz-utils \
		bookworm "$CACHE/scratch-root" "$(mirror "$DEBIAN")"
	touch "$CACHE/scratch-root/ready"
}

# It has the guest kernel's headers unpacked in it, and no kernel package.
new_scratch_root() {
	((!EUID)) || die "making a scratch root needs root"
	RELEASE=$(basename "$(readlink "$KERNEL_DIR/modules")")
	ROOT=$TREE/root
	locked scratch-root make_scratch_root
	rm -rf "$ROOT"
	cp -a "$CACHE/scratch-root" "$ROOT"
	cp -a "$KERNEL_DIR"/root/usr/src "$ROOT/usr/"
	cp -a "$KERNEL_DIR"/root/usr/lib/linux-kbuild-* "$ROOT/usr/lib/"
	sed -i "s|$KERNEL_DIR/root||" "$ROOT/usr/src/linux-headers-$RELEASE/Makefile"
	mkdir -p "$ROOT/lib/modules/$RELEASE/kernel" "$ROOT/client"
	ln -s "/usr/src/linux-headers-$RELEASE" "$ROOT/lib/modules/$RELEASE/build"
	cp "$KERNEL_DIR"/modules/modules.builtin* "$ROOT/lib/modules/$RELEASE/"
	touch "$ROOT/lib/modules/$RELEASE/modules.order"
	cp "$TOP/Documentation/examples/hello.c" "$ROOT/client/"
	printf '%s\n' 'obj-m += hello.o' 'include /usr/share/gokalloc/include/gokalloc.mk' \
		>"$ROOT/client/Kbuild"
}

in_root() {
	# shellcheck disable=SC2016
	unshare -m sh -c 'mount -t proc proc "$0/proc" && exec chroot "$0" sh -ec "$1"' "$ROOT" "$1"
}

# Build the example against what is installed, and have modprobe pull gokalloc in for it.
client_works() {
	in_root "make -s -C /lib/modules/$RELEASE/build M=/client modules
		install -D /client/hello.ko /lib/modules/$RELEASE/extra/hello.ko
		depmod $RELEASE
		modinfo -k $RELEASE gokalloc | grep -c '^version: *[0-9]\|^parm: *profile_rate' | grep -x 2
		gokstat --help >/dev/null"
	new_guest installed
	add "lib/modules/$RELEASE" "$ROOT/lib/modules/$RELEASE"/{updates,extra,modules.dep}
	run_guest 'modprobe hello && grep ^gokalloc /proc/modules && dmesg | grep "hello: 72 bytes"'
}

# nothing_is_left_by COMMAND
nothing_is_left_by() {
	in_root "$1"
	! find "$ROOT"/{usr,var/lib} -name '*gokalloc*' -o -name 'gokstat*' | grep .
}

# dkms_skips CONFIG-LINE [DKMS-ARGUMENT]: 77 is its status for a kernel that a module excludes
dkms_skips() {
	in_root "rm -rf /tmp/tree
		cp -a /usr/src/linux-headers-$RELEASE /tmp/tree
		echo '$1' >>/tmp/tree/.config
		dkms build --force \$(dkms status | sed 's/[,:].*//; q') -k $RELEASE-other \
			--kernelsourcedir /tmp/tree ${2:-} && exit 1
		test \$? = 77"
}

stage_packages() {
	check "the packages are lintian-clean" "$TOP/debian/make-deb.sh"

	new_scratch_root
	cp "$BUILD"/deb/{gokalloc-dkms,gokstat}_*.deb "$ROOT/tmp/"
	check "the packages install" in_root "dpkg -i /tmp/*.deb
		dkms autoinstall -k $RELEASE
		dkms status | grep '$RELEASE.*installed'"
	check "a client works on the packages" client_works
	check "DKMS skips a big-endian kernel" dkms_skips CONFIG_CPU_BIG_ENDIAN=y
	check "and one with tagged pointers" dkms_skips CONFIG_KASAN_HW_TAGS=y
	check "and another architecture" dkms_skips '' '-a s390x'
	check "purging leaves nothing" nothing_is_left_by 'dpkg -P gokalloc-dkms gokstat'

	new_scratch_root
	git clone -q --bare "$TOP" "$ROOT/tmp/gokalloc.git"
	check "a clone installs" in_root "git clone -q file:///tmp/gokalloc.git /tmp/clone
		make -s -j$(nproc) -C /tmp/clone install KVER=$RELEASE"
	check "a client works on that" client_works
	check "uninstalling leaves nothing" nothing_is_left_by 'make -s -C /tmp/clone uninstall'
	check "DESTDIR is obeyed" nothing_is_left_by "cd /tmp/clone
		make -s install KVER=$RELEASE DESTDIR=/tmp/stage
		ls /tmp/stage/lib/modules/$RELEASE/updates/gokalloc.ko* /tmp/stage/usr/sbin/gokstat
		make -s uninstall DESTDIR=/tmp/stage
		test -z \"\$(find /tmp/stage -name 'gok*')\""
	rm -rf "$ROOT"
}
