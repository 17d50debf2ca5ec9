#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# kernel.sh KERNEL: get a kernel ready and print its folder, which holds
#   vmlinuz    the image
#   build      the tree that modules build against
#   toolchain  a /usr to build with, if the host's is too old
#   modules    its own modules, if it is one of Debian's
#   busybox    a static binary for its architecture
# KERNEL is a name below or the path of a built tree. The name "source" gives
# the folder of Debian's 6.12 source instead.

# shellcheck source=qemu/lib.sh
. "$(dirname "$0")/lib.sh"
# shellcheck source=qemu/debian.sh
. "$TOP/qemu/debian.sh"

HOST=bookworm:amd64

# cached NAME COMMAND...: print the folder that COMMAND, given it, fills once.
cached() {
	locked "$1" fill "$CACHE/$1" "${@:2}" >&2
	echo "$CACHE/$1"
}

fill() {
	[[ ! -e $1/ready ]] || return 0
	rm -rf "$1"
	mkdir -p "$1"
	"${@:2}" "$1"
	touch "$1/ready"
}

get_busybox() {
	open_archive "bookworm:$1"
	step "Fetching busybox" "$2/log" unpack "bookworm:$1" "$2" download busybox-static
}

link_busybox() {
	local own=${BUSYBOX:-}

	[[ $own || $DEBIAN ]] || own=$(command -v busybox) || true
	if [[ $own || ! $DEBIAN ]]; then
		[[ $own && $(ldd "$own" 2>&1) != *'=>'* ]] ||
			die "the guest needs a static busybox: install one, or name it as BUSYBOX=/path"
		ln -sfn "$(realpath "$own")" "$2/busybox"
		return
	fi
	ln -sfn "$(cached "busybox-$1" get_busybox "$1")/bin/busybox" "$2/busybox"
}

get_toolchain() {
	mkdir -p "$2"/usr/{bin,sbin,lib,lib64}
	ln -s usr/{bin,sbin,lib,lib64} "$2"
	step "Fetching the compiler of ${1%:*}" "$2/log" unpack "$1" "$2" \
		install -y --download-only --no-install-recommends \
		bash dash coreutils diffutils findutils grep sed mawk make gcc libc6-dev \
		libssl3t64 pahole
	ln -s mawk "$2/usr/bin/awk"
}

# get_stock ARCHIVE HEADERS-METAPACKAGE DIR
get_stock() {
	local archive=$1 dir=$3 newest release image package parts kbuild tree

	open_archive "$archive"
	newest=$(newest_kernel "$archive" "$2")
	read -r release image <<<"$newest"
	parts=$(for package in "linux-headers-$release" "$image"; do
		echo "$package"
		kernel_parts "$archive" "$package"
	done | sort -u)
	kbuild=$(grep kbuild <<<"$parts") || die "linux-headers-$release names no build tools"
	# shellcheck disable=SC2046
	step "Fetching Linux $release" "$dir/log" \
		unpack "$archive" "$dir/root" download $(grep -v kbuild <<<"$parts")
	# The build tools run on the host, whatever the kernel is for.
	open_archive "${archive%:*}:amd64"
	step "Fetching its build tools" "$dir/log" \
		unpack "${archive%:*}:amd64" "$dir/root" download "$kbuild"

	tree=$dir/root/usr/src/linux-headers-$release
	sed -i "s|\([ =]\)/usr/src/|\1$dir/root/usr/src/|" "$tree/Makefile"
	# With no vmlinux, kbuild skips BTF and so needs no pahole.
	rm -f "$tree/vmlinux"
	ln -s "$tree" "$dir/build"
	ln -s "$(find "$dir/root" -type f -name 'vmlinuz*' -print -quit)" "$dir/vmlinuz"
	ln -s "$(find "$dir/root" -type d -path "*/lib/modules/$release" -print -quit)" \
		"$dir/modules"
	link_busybox "${archive#*:}" "$dir"
	[[ $archive == bookworm:* ]] ||
		ln -s "$(cached "toolchain-${archive%:*}" get_toolchain "$archive")/usr" \
			"$dir/toolchain"
}

# get_source ARCHIVE PACKAGE DIR
get_source() {
	need xz-utils
	open_archive "$1"
	field "$1" "$2" Version >"$3/version"
	step "Fetching $2" "$3/log" unpack "$1" "$3/deb" download "$2"
	step "Unpacking it" "$3/log" tar -xf "$3/deb/usr/src/$2.tar.xz" -C "$3" --strip-components=1
	rm -r "$3/deb"
}

# get_uml_source DIR: the first release with both SMP and sheaves, corrected for timing
get_uml_source() {
	local patch

	need patch
	get_source trixie:amd64 linux-source-7.3 "$1"
	for patch in "$TOP"/qemu/uml/*.patch; do
		patch -s -d "$1" -p1 <"$patch"
	done
}

# configure ARCH SOURCE CONFIG TREE
configure() {
	local make=(make ARCH="$1" -C "$2" O="$4") lost

	"${make[@]}" tinyconfig
	echo "$3" >>"$4/.config"
	"${make[@]}" olddefconfig
	lost=$(grep '^CONFIG' <<<"$3" | grep -vxFf "$4/.config") || return 0
	die "the configuration lost" "$lost"
}

# get_built ARCH IMAGE SOURCE CONFIG DIR
get_built() {
	need gcc make bc bison flex libc6-dev libelf-dev
	step "Configuring ${5##*/}" "$5/log" configure "$1" "$3" "$4" "$5/build"
	step "Building ${5##*/} (once; it takes several minutes)" "$5/log" \
		make ARCH="$1" -C "$5/build" -j"$(nproc)" "${2##*/}" modules
	ln -s "build/$2" "$5/vmlinuz"
	link_busybox amd64 "$5"
}

linux_source() {
	cached source get_source $HOST linux-source-6.12
}

# built NAME FRAGMENT...
built() {
	local name=$1 target=(x86 arch/x86/boot/bzImage) source config hash
	shift

	if [[ $name == uml ]]; then
		hash=$(cat "$TOP"/qemu/uml/*.patch | sha256sum)
		source=$(cached "source-uml-${hash:0:12}" get_uml_source)
		target=(um linux)
	else
		source=$(linux_source)
	fi
	config=$(cd "$TOP/qemu/config" && grep -hE 'CONFIG_\w+(=| is not set)' "${@/%/.config}")
	hash=$(cat "$source/version" - <<<"$config${hash:-}" | sha256sum)
	cached "linux-$name-${hash:0:12}" get_built "${target[@]}" "$source" "$config"
}

own_tree() {
	local tree dir arch=amd64 image=arch/x86/boot/bzImage

	tree=$(realpath "$1")
	[[ ! $tree =~ $UNSAFE_PATH ]] || die "Kbuild cannot use a kernel tree at $tree: move it to a plain path"
	[[ -e $tree/Module.symvers ]] || die "$1 has no Module.symvers: run make there first"
	! grep -q '^CONFIG_ARM64=y' "$tree/.config" || arch=arm64 image=arch/arm64/boot/Image
	! grep -q '^CONFIG_UML=y' "$tree/.config" || image=linux
	[[ -e $tree/$image ]] || die "$1 has no $image: run make there first"
	dir=$CACHE/linux-own-$(sha256sum <<<"$tree" | cut -c 1-12)
	mkdir -p "$dir"
	ln -sfn "$tree" "$dir/build"
	ln -sfn "$tree/$image" "$dir/vmlinuz"
	link_busybox $arch "$dir"
	echo "$dir"
}

stock() {
	cached "linux-$1" get_stock "$2" "$3"
}

case ${1:-} in
6.1) stock "$1" $HOST linux-headers-amd64 ;;
6.12) stock "$1" $HOST linux-headers-6.12-amd64 ;;
6.12-rt) stock "$1" $HOST linux-headers-6.12-rt-amd64 ;;
backports | 7.3) stock backports trixie:amd64 linux-headers-amd64/trixie-backports ;;
arm64) stock "$1" bookworm:arm64 linux-headers-6.12-arm64 ;;
debug) built "$1" base lockdep kasan ;;
kcsan) built "$1" base kcsan ;;
debug-rt) built "$1" base lockdep rt ;;
uml) built "$1" uml ;;
source) linux_source ;;
*)
	[[ -d ${1:-} ]] || die "KERNEL=${1:-} is neither a built kernel tree nor one of:" \
		"6.1 6.12 6.12-rt backports arm64 debug debug-rt kcsan uml"
	own_tree "$1"
	;;
esac
