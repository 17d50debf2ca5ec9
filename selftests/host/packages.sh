# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
# Both ways to install, each in a scratch Debian root. Making one needs root.

# shellcheck source=qemu/debian.sh
. "$TOP/qemu/debian.sh"

SCRATCH_PACKAGES=dkms,gcc,gdb-minimal,git,kmod,libc6-dev,libdw-dev,libelf1,libzstd-dev,make,openssl
SCRATCH_PACKAGES+=,python3-drgn,xz-utils
# A root that was made from another list is of no use.
SCRATCH=$CACHE/scratch-root-$(sha256sum <<<"$SCRATCH_PACKAGES" | cut -c 1-12)

make_scratch_root() {
	need debootstrap
	[[ -e $SCRATCH/ready ]] && return
	rm -rf "$SCRATCH"
	step "Making a scratch root" "$CACHE/log/debootstrap.log" unshare -m debootstrap \
		--variant=minbase --include="$SCRATCH_PACKAGES" bookworm "$SCRATCH" "$(mirror "$DEBIAN")"
	touch "$SCRATCH/ready"
}

kernel_release() {
	basename "$(readlink "$KERNEL_DIR/modules")"
}

# Unpack the headers of the kernel in use in the root, with no kernel package.
add_kernel() {
	cp -a "$KERNEL_DIR"/root/usr/src "$ROOT/usr/"
	cp -a "$KERNEL_DIR"/root/usr/lib/linux-kbuild-* "$ROOT/usr/lib/"
	sed -i "s|$KERNEL_DIR/root||" "$ROOT/usr/src/linux-headers-$RELEASE/Makefile"
	mkdir -p "$ROOT/lib/modules/$RELEASE/kernel"
	ln -s "/usr/src/linux-headers-$RELEASE" "$ROOT/lib/modules/$RELEASE/build"
	cp "$KERNEL_DIR"/modules/modules.builtin* "$ROOT/lib/modules/$RELEASE/"
	touch "$ROOT/lib/modules/$RELEASE/modules.order"
}

new_scratch_root() {
	((!EUID)) || die "making a scratch root needs root"
	RELEASE=$(kernel_release)
	VERSION=$(sed -n 's/^PACKAGE_VERSION="\(.*\)"/\1/p' "$TOP/dkms.conf")
	# Not in TREE, where use_kernel would take its absolute links for broken ones and delete them.
	ROOT=$BUILD/root-${KERNEL_DIR##*/}
	locked scratch-root make_scratch_root
	rm -rf "$ROOT"
	cp -a "$SCRATCH" "$ROOT"
	add_kernel
	mkdir "$ROOT/client"
	cp "$TOP/Documentation/examples/hello.c" "$ROOT/client/"
	printf '%s\n' 'obj-m += hello.o' 'include /usr/share/gokalloc/include/gokalloc.mk' \
		>"$ROOT/client/Kbuild"
}

# The settings of this run, such as KERNEL, are not for a make in the root.
in_root() {
	# shellcheck disable=SC2016
	env -i PATH="$PATH" HOME=/root \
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

# The installed module has its symbols and no DWARF. Its copy is where drgn looks, which is the
# module's own path below /usr/lib/debug. gdb and gokstat are given only the installed one.
debug_information_is_apart() {
	in_root "module=\$(modinfo -k $RELEASE -n gokalloc)
		test \$(readelf -SW \$module | grep -c ' [.]debug_') = 0
		nm \$module | grep -m 1 ' t gok_'
		readelf -n \$module | grep 'Build ID' >/tmp/id
		readelf -n /usr/lib/debug\$module | grep -Ff /tmp/id
		gdb -nx -batch -ex 'info line gok_heap_create' \$module | grep 'api/heap[.]c'
		gokstat --table \$module >/tmp/table
		grep -m 1 'api/heap[.]c' /tmp/table"
}

source_is_whole() {
	diff <(git -C "$TOP" ls-files -co --exclude-standard gokalloc | sort) \
		<(cd "$ROOT/usr/src/gokalloc-$VERSION" && find gokalloc -type f | sort)
}

signed_module_is_installed_whole() {
	in_root "cd /tmp/clone
		openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=test -keyout /tmp/key -out /tmp/cert 2>/dev/null
		/lib/modules/$RELEASE/build/scripts/sign-file sha256 /tmp/key /tmp/cert gokalloc.ko
		make -s install KVER=$RELEASE DESTDIR=/tmp/signed
		modinfo -F signer /tmp/signed/lib/modules/$RELEASE/updates/gokalloc.ko | grep -x test
		cmp gokalloc.ko /tmp/signed/lib/modules/$RELEASE/updates/gokalloc.ko"
}

# nothing_is_left_by COMMAND
nothing_is_left_by() {
	in_root "$1"
	! find "$ROOT"/{usr,var/lib} -name '*gokalloc*' -o -name 'gokstat*' -o -lname '*gokalloc*' -o \
		-path '*/usr/lib/debug/*' -empty | grep .
}

# dkms_skips CONFIG-LINE [DKMS-ARGUMENTS]: 77 is its status for a kernel that a module excludes
dkms_skips() {
	in_root "rm -rf /tmp/tree
		cp -a /usr/src/linux-headers-$RELEASE /tmp/tree
		echo '$1' >>/tmp/tree/.config
		dkms build --force gokalloc/$VERSION --kernelsourcedir /tmp/tree ${2:--k $RELEASE-other} && exit 1
		test \$? = 77"
}

stage_packages() {
	check "the packages are lintian-clean" "$TOP/debian/make-deb.sh"

	new_scratch_root
	cp "$BUILD"/deb/{gokalloc-dkms,gokstat}_*.deb "$ROOT/tmp/"
	check "the packages install" in_root "dpkg -i /tmp/*.deb
		dkms autoinstall -k $RELEASE
		dkms status | grep '$RELEASE.*installed'"
	check "they have all of the module's source, and no more" source_is_whole
	check "the module is stripped, and debuggers find the rest" debug_information_is_apart
	check "it is signed" in_root "modinfo -k $RELEASE -F signer gokalloc | grep DKMS"
	in_root "dkms install --force gokalloc/$VERSION -k $RELEASE >/dev/null"
	check "a client works on the packages, after a reinstall" client_works
	check "DKMS skips a big-endian kernel" dkms_skips CONFIG_CPU_BIG_ENDIAN=y
	check "and one with tagged pointers" dkms_skips CONFIG_KASAN_HW_TAGS=y
	check "and another architecture" dkms_skips '' "-k $RELEASE-other -a s390x"
	check "and an old kernel" dkms_skips '' '-k 5.10.0-30-amd64'
	check "purging leaves nothing" nothing_is_left_by 'dpkg -P gokalloc-dkms gokstat'

	new_scratch_root
	git clone -q --bare "$TOP" "$ROOT/tmp/gokalloc.git"
	check "a clone installs" in_root "git clone -q file:///tmp/gokalloc.git /tmp/clone
		make -s -j$(nproc) -C /tmp/clone install KVER=$RELEASE"
	check "a client works on that" client_works
	check "its module is stripped, and debuggers find the rest" debug_information_is_apart
	check "uninstalling leaves nothing" nothing_is_left_by 'make -s -C /tmp/clone uninstall'
	check "DESTDIR is obeyed" nothing_is_left_by "cd /tmp/clone
		make -s install KVER=$RELEASE DESTDIR=/tmp/stage
		ls /tmp/stage/lib/modules/$RELEASE/updates/gokalloc.ko* /tmp/stage/usr/sbin/gokstat
		ls /tmp/stage/usr/lib/debug/lib/modules/$RELEASE/updates/gokalloc.ko
		make -s uninstall DESTDIR=/tmp/stage
		test -z \"\$(find /tmp/stage -name 'gok*' -o -type l)\""
	check "a signed module keeps its signature" signed_module_is_installed_whole
	rm -rf "$ROOT"
}
