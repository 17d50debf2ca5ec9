#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
# dkms-symvers.sh keep|drop RELEASE: put Module.symvers where gokalloc.mk looks.
# DKMS runs "keep" in the build folder.
set -e
dir=/var/lib/gokalloc/$2

if [ "$1" = keep ]; then
	install -D -m 644 Module.symvers "$dir/Module.symvers"
else
	rm -f "$dir/Module.symvers"
	[ ! -d "$dir" ] || rmdir --ignore-fail-on-non-empty "$dir" /var/lib/gokalloc
fi
