#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# Build the packages from a copy of the checkout, in .build/deb, and run lintian.

# shellcheck source=qemu/lib.sh
. "$(dirname "$0")/../qemu/lib.sh"

need build-essential debhelper dh-dkms libdw-dev libzstd-dev lintian
rm -rf "$BUILD/deb"
mkdir -p "$BUILD/deb/gokalloc"
tar -c -C "$TOP" --exclude=.git --exclude=.build . | tar -x -C "$BUILD/deb/gokalloc"
cd "$BUILD/deb/gokalloc"
step "Building the packages" ../build.log dpkg-buildpackage -b -uc -us
step "Running lintian" ../lintian.log lintian --allow-root --fail-on error,warning ../*.changes
ls "$BUILD"/deb/*.deb
