#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# demo.sh [shell]: show gokalloc at work in a guest, or give a prompt there.

# shellcheck source=qemu/guest.sh
. "$(dirname "$0")/guest.sh"

need gcc make libc6-dev libelf1 cpio qemu-system-x86
use_kernel "${KERNEL:-6.12}"
build_module
build_client Documentation/examples
build_program tools/gokstat
new_guest demo
add_modules "$TREE/gokalloc.ko" "$TREE"/Documentation/examples/*.ko
add bin "$TREE/tools/gokstat/gokstat"
CPUS=2

if [[ ${1:-} != shell ]]; then
	say "Booting the guest"
	run_guest "$(<"$TOP/qemu/demo-job.sh")"
	exit
fi

say "Booting the guest. Its kernel log is in $GUEST/console.log"
read -r rows columns < <(stty size 2>/dev/null || echo 24 80)
TIMEOUT=0
cat >"$GUEST/root/job" <<JOB
stty sane rows $rows cols $columns
insmod /modules/gokalloc.ko
echo "gokalloc is loaded. Try: insmod /modules/packets.ko; gokstat. To leave: exit"
cd /sys/kernel/debug/gokalloc && sh
JOB
qemu stdio,signal=off
