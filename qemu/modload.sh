#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
# modload FILE [PARAMETER...], in the guest: insmod, after the modules that it needs. Those are
# looked for beside it, and then in /modules.
# modload --needs <FILE, anywhere: list those modules.

# A soft dependency is as a rule the name of a cipher, whose plain module has a suffix.
needs() {
	tr '\0' '\n' | grep -aE '^(depends|softdep)=' | sed -n 's/^depends=//p
		s/ *post:.*//; /^softdep=pre: */{ s///; s/[^ ][^ ]*/& &_generic/g; p; }' |
		tr ' ' , | tr , '\n'
}

is_loaded() {
	grep -q "^$(basename "$1" .ko | tr - _) " /proc/modules
}

if [ "$1" = --needs ]; then
	needs
	exit
fi
! is_loaded "$1" || exit 0
for name in $(needs <"$1"); do
	for file in "${1%/*}/$name.ko" "/modules/$name.ko"; do
		[ ! -e "$file" ] || modload "$file" || exit
	done
done
insmod "$@"
