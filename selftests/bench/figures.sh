#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# Redraw the README's pictures: the demo's heap, and the workloads in real time.

# shellcheck source=qemu/stages.sh
. "$(dirname "$0")/../../qemu/stages.sh"

KERNEL=uml BENCH=real BOOTS=5 BASE='' TRACE='' FILTER='' "$TOP/selftests/bench/bench.sh"
use_kernel uml
awk -f "$TOP/selftests/bench/chart.awk" "$TREE/bench-real.rows" >"$TOP/Documentation/speed.svg"

use_kernel 6.12
build_module
build_client Documentation/examples
build_program tools/gokstat
new_guest figures
add_modules "$TREE/gokalloc.ko" "$TREE/Documentation/examples/packets.ko"
save_debugfs 'insmod /modules/gokalloc.ko; insmod /modules/packets.ko'
"$TREE/tools/gokstat/gokstat" --dir "$GUEST/saved" --svg packets >"$TOP/Documentation/heap-map.svg"
say "Wrote Documentation/speed.svg and Documentation/heap-map.svg"
