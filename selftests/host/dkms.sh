# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
# Other people's modules under DKMS: Debian's own packages, in the scratch root of packages.sh.

DKMS_PACKAGES=(v4l2loopback-dkms openvpn-dco-dkms dm-writeboost-dkms acpi-call-dkms evdi-dkms
	rapiddisk-dkms)

# dkms_build NAME/VERSION [VARIABLE]: have DKMS build it afresh, and print what its modules need
dkms_build() {
	in_root "dkms remove $1 --all >/dev/null 2>&1 || true
		${2:-} dkms install --force $1 -k $RELEASE >/tmp/log 2>&1 ||
			{ cat /tmp/log /var/lib/dkms/$1/build/make.log >&2; false; }
		test ! -e /.gokalloc
		modinfo -F depends /var/lib/dkms/$1/$RELEASE/*/module/*.ko*"
}

dkms_moves() {
	dkms_build "$@" | says gokalloc
}

dkms_stays() {
	local needed

	needed=$(dkms_build "$@")
	[[ $needed != *gokalloc* ]]
}

# add_recipe NAME/VERSION: as dropin.rst has it, in each file that names a module
add_recipe() {
	local folder=$ROOT/usr/src/${1/\//-} file

	grep -rlE --include={Kbuild,Makefile} '^\s*obj-(m|\$).*\.o' "$folder" | while read -r file; do
		printf '\n%s\n' "$(page_block dropin.rst GOKALLOC_OPTIONAL)" >>"$file"
	done
	page_block dropin.rst BUILD_DEPENDS >>"$folder/dkms.conf"
}

# A new kernel has come, and DKMS builds everything for it in an order of its own.
autoinstall_moves_all() {
	local package

	for package in "$@" "gokalloc/$VERSION"; do
		in_root "dkms unbuild $package -k $RELEASE >/dev/null"
	done
	in_root "dkms autoinstall -k $RELEASE >/tmp/log 2>&1 || { cat /tmp/log; false; }"
	for package; do
		in_root "modinfo -F depends /var/lib/dkms/$package/$RELEASE/*/module/*.ko*" | says gokalloc
	done
}

stage_dkms() {
	local package packages=() VERSION

	VERSION=$(sed -n 's/^PACKAGE_VERSION="\(.*\)"/\1/p' "$TOP/dkms.conf")
	"$TOP/debian/make-deb.sh"
	new_scratch_root
	open_archive bookworm:amd64
	step "Fetching the packages" "$TREE/dkms.log" \
		unpack bookworm:amd64 "$ROOT" download "${DKMS_PACKAGES[@]}"
	mapfile -t packages < <(cd "$ROOT/usr/src" && dirname -- */dkms.conf | sed -E 's|-([0-9])|/\1|')
	check "all the packages are there" test ${#packages[@]} -eq ${#DKMS_PACKAGES[@]}
	cp "$BUILD"/deb/gokalloc-dkms_*.deb "$ROOT/tmp/"
	in_root "dpkg -i /tmp/*.deb; dkms install gokalloc/$VERSION -k $RELEASE" >"$TREE/dkms.log"
	for package in "${packages[@]}"; do
		check "$package moves untouched" dkms_moves "$package" \
			MAKEFILES=/usr/share/gokalloc/include/dropin.mk
		add_recipe "$package"
	done
	check "with the recipe, all move on a new kernel" autoinstall_moves_all "${packages[@]}"
	in_root 'dpkg -P gokalloc-dkms' >"$TREE/dkms.log"
	for package in "${packages[@]}"; do
		check "$package builds without gokalloc" dkms_stays "$package"
	done
	rm -rf "$ROOT"
}
