# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash

# convert_trace FILE DIR: make DIR/ops and DIR/summary with DIR/trace2ops.
# A compressed file is known by its first bytes, whatever its name.
convert_trace() {
	local tool='cat'

	[[ -r $1 && ! -d $1 ]] || die "cannot read the trace $1"
	case $(od -An -tx1 -N4 -- "$1" | tr -d ' ') in
	1f8b*) tool='zcat' ;;
	fd377a58) need xz-utils && tool=xzcat ;;
	28b52ffd) need zstd && tool=zstdcat ;;
	esac
	"$tool" <"$1" >"$2/trace.txt" || die "$1 is damaged or cut short"
	"$2/trace2ops" "$2/trace.txt" "$2/ops" "$1" >"$2/summary" || exit
	rm "$2/trace.txt"
}
