#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# run.sh [COMMAND]: boot a guest with gokalloc and the modules of the folder MODULE
# loaded. Run the command there and exit with its status, or give a prompt.
# The guest's /share starts as a copy of the folder SHARE, and what changes there is copied back.

# shellcheck source=qemu/guest.sh
. "$(dirname "$0")/guest.sh"

MODULE=${MODULE:-}
SHARE=${SHARE:-$PWD/share}

# Kbuild takes no path with a space, and the user's folder should stay clean: build a copy.
build_user_module() {
	local copy=$TREE/user

	[[ -e $MODULE/Kbuild || -e $MODULE/Makefile ]] ||
		die "MODULE=$MODULE is not a folder with a Kbuild file"
	MODULE=$(realpath "$MODULE")
	[[ $(cat "$copy.from" 2>/dev/null) == "$MODULE" ]] || rm -rf "$copy"
	echo "$MODULE" >"$copy.from"
	rsync -aL --delete "$MODULE/" "$copy/" \
		--exclude={.git,.build,.gokalloc,'*.o','*.ko','*.mod','*.mod.c','.*.cmd'}
	# Or kbuild would link in the symbol versions of the last build.
	find "$copy" \( -name '*.ko' -o -name Module.symvers \) -delete
	say "Building $MODULE"
	kmake M="$copy" GOKALLOC_DIR="$TREE" KCFLAGS=-g modules 2>&1 | to_user_paths >&2 ||
		die "the build of $MODULE failed"
	mapfile -t OWN < <(find "$copy" -name '*.ko' | sort)
	((${#OWN[@]})) || die "$MODULE built no module: its Kbuild needs a line such as obj-m += name.o"
}

to_user_paths() {
	local line

	while IFS= read -r line; do
		printf '%s\n' "${line//"$TREE/user"/"$MODULE"}"
	done
}

# gokalloc's lines of the kernel log, with a file and line behind each frame that has one.
show_reports() {
	sed -n 's/\r$//; s/^\[[ 0-9.]*\] \(gokalloc: \)/\1/p' "$GUEST/console.log" |
		grep -vE 'taints kernel|tainting kernel' |
		"$TOP/tools/goklines.sh" --annotate "$GUEST/root/lines" || true
}

(($# == 0)) || [[ $1 ]] || die "say what to run, as in: make run MODULE=folder CMD='gokstat --once'"
need gcc make libc6-dev libelf1 cpio rsync binutils
use_kernel "${KERNEL:-6.12}"
build_module
OWN=()
[[ -z $MODULE ]] || build_user_module
build_program tools/gokstat

new_guest run
CPUS=2 TIMEOUT=${GOKALLOC_TIMEOUT:-0}
add_modules "$TREE/gokalloc.ko" "${OWN[@]}"
[[ $MODULE ]] || add_examples
add bin "$TREE/tools/gokstat/gokstat"
mkdir "$GUEST/root/share"
[[ ! -d $SHARE ]] || cp -r "$SHARE/." "$GUEST/root/share/"
OBJDUMP=${CROSS}objdump "$TOP/tools/goklines.sh" "${OWN[@]}" | to_user_paths >"$GUEST/root/lines"
{
	[[ ! -s $GUEST/root/lines ]] || echo 'export GOKSTAT_LINES=/lines'
	for file in gokalloc.ko "${OWN[@]}"; do
		# shellcheck disable=SC2046
		[[ $file == gokalloc.ko ]] || add_stock_modules $(depends "$file")
		echo "dmesg -c >/dev/null; modload '/modules/${file##*/}' || { dmesg; exit 125; }"
	done
} >"$GUEST/root/load"

status=0
if (($#)); then
	say "Booting the guest"
	printf '%s\n' "$1" >"$GUEST/root/command"
	run_guest '. /load; cd /share; sh /command; echo "guest: status $?" >/dev/kmsg' || status=125
	((status)) || status=$(sed -n 's/.*guest: status \([0-9]*\).*/\1/p' "$GUEST/console.log")
else
	say "Booting the guest. Its kernel log is in $GUEST/console.log"
	read -r rows columns < <(stty size 2>/dev/null || echo 24 80)
	cat >"$GUEST/root/job" <<-JOB
		stty sane rows $rows cols $columns
		. /load
		echo "gokalloc is loaded, and modules are in /modules. Try: gokstat. To leave: exit"
		echo "Files that you save in /share come out when you leave."
		cd /sys/kernel/debug/gokalloc && sh
	JOB
	qemu stdio,signal=off
fi
fetch_share "$SHARE"
show_reports >&2
exit "$status"
