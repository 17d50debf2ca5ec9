#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# Show that each deliberate fault fails a test. A patch starts with the line
# "Fails: KERNEL WHERE TEST", where WHERE is kunit, machine or a kselftest's script.
# It is applied to a copy of the checkout. A crash or a hang is not a failed test.

# shellcheck source=qemu/lib.sh
. "$(dirname "$0")/../../qemu/lib.sh"

COPY=$BUILD/faults

# is_caught PATCH
is_caught() {
	local log=$BUILD/fault-${1##*/}.log kernel where test stage=selftests filter

	read -r _ kernel where test <"$1"
	filter=$where:$test
	[[ $where != @(kunit|machine) ]] || stage=$where filter=$test
	# Its first build may take longer than a test is given.
	"$TOP/qemu/kernel.sh" "$kernel" >/dev/null 2>"$log" || return 1
	# By content, and with new times, so that make rebuilds just what the last patch touched.
	rsync -rlpc --delete --exclude={.git,.build} "$TOP/" "$COPY/"
	patch -s -F 0 -d "$COPY" -p1 --no-backup-if-mismatch <"$1" >"$log" 2>&1 || return 1
	KERNEL=$kernel FILTER=$filter timeout 400 "$COPY/qemu/test.sh" "$stage" >"$log" 2>&1 && return 1
	grep -qE "not ok [0-9]+ (- )?$test\b" "$log" && ! grep -qE '^error: the (kernel|guest)' "$log"
}

need rsync patch
mkdir -p "$COPY"
caught=0 missed=0
for patch in "$TOP"/selftests/faults/*.patch; do
	[[ ${patch##*/} =~ ${FILTER:-.} ]] || continue
	if is_caught "$patch"; then
		echo "ok ${patch##*/} fails $(head -n 1 "$patch" | cut -d ' ' -f 4)"
		caught=$((caught + 1))
	else
		echo "not ok ${patch##*/}; see $BUILD/fault-${patch##*/}.log"
		missed=$((missed + 1))
	fi
done
echo "$caught faults caught, $missed missed"
((caught && !missed))
