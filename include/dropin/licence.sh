# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
# licence.sh SOURCE...: print the licence of the module that has these files, if it is
# one that may not use gokalloc's symbols. It may be in a header or a macro of the same folder.

grep -qs MODULE_LICENSE "$@" || set -- ./*.h ./*/*.h
cat "$@" 2>/dev/null | sed -n 's/^[[:space:]]*MODULE_LICENSE *( *\(.*[^ ]\) *).*/\1/p' |
	while read -r licence; do
		case $licence in
		\"*) echo "$licence" ;;
		*) grep -rhE --include='*.[ch]' "^#[[:space:]]*define[[:space:]]+${licence}[[:space:]]" . ;;
		esac
	done | awk -F '"' '
		$2 ~ /^(GPL|Dual [A-Z]+\/GPL)/ { free = 1 }
		NF > 2 { other = $2 }
		END { if (!free) print other }'
