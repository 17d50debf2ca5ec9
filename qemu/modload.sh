#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
# modload FILE [PARAMETER...], in the guest: insmod, after the modules that it needs.
# Those are looked for beside it, and then in /modules.

is_loaded() {
	grep -q "^$(basename "$1" .ko | tr - _) " /proc/modules
}

for name in $(tr '\0' '\n' <"$1" | sed -n 's/^depends=//p' | tr , ' '); do
	for file in "${1%/*}/$name.ko" "/modules/$name.ko"; do
		is_loaded "$name" || [ ! -e "$file" ] || modload "$file" || exit
	done
done
is_loaded "$1" || insmod "$@"
