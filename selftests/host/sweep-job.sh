#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
# sweep-job.sh PARAMETER...: in a guest that counts instructions, run the interrupt sweep.

# A sample would change a call's length from one try to the next.
insmod /modules/gokalloc.ko profile_rate=0 guard_rate=0 || exit
insmod /modules/gok_sweep.ko "$@" || exit
dmesg | sed -n 's/.*gok_sweep: //p' | awk '{ sub(/ok /, "ok " NR " "); print "# " $0 }'
