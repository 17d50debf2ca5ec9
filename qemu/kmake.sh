#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# kmake.sh KERNEL-DIR ARGUMENT...: run make in a prepared kernel's build tree.

# shellcheck source=qemu/lib.sh
. "$(dirname "$0")/lib.sh"

kernel=$1
shift
target_of "$kernel/build/.config"
make=(make -s -j"$(nproc)" -C "$kernel/build" CONFIG_DEBUG_INFO_BTF_MODULES= "${KBUILD[@]}")
[[ -e $kernel/toolchain ]] || exec "${make[@]}" "$@"

# A private mount of the newer /usr needs no root, and leaves every path as it is.
unshare -rm true || die "this kernel's compiler needs user namespaces, which are disabled"
# shellcheck disable=SC2016
exec unshare -rm sh -c 'mount --bind "$0" /usr && PATH=/usr/bin LC_ALL=C LANG=C exec "$@"' \
	"$kernel/toolchain" "${make[@]}" "$@"
