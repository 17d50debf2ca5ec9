#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
# In the guest: the tour that "make demo" gives.
set -e
heap=/sys/kernel/debug/gokalloc/packets

insmod /modules/gokalloc.ko
insmod /modules/packets.ko
echo "
Linux $(uname -r) has loaded gokalloc.ko, and a client:
Documentation/examples/packets.c. It made a heap capped at 16 MiB, queued 4000
packets of mixed sizes there, and freed 1000 of them.

# gokstat --once packets
(what the heap holds, and then its size classes, largest first)"
gokstat --once packets
echo "
# gokstat --map packets"
stty rows 24 cols 80
gokstat --map packets
echo "
# head -n 6 $heap/fragmentation
(these and the $(sed -n 's/^live_bytes //p' $heap/stats) live bytes make up \
all $(sed -n 's/^held_bytes //p' $heap/stats) bytes held)"
head -n 6 $heap/fragmentation
echo "
# cat $heap/verify"
grep -x ok $heap/verify
rmmod packets gokalloc
! dmesg | grep 'gokalloc: heap' || exit 1
echo "
Both modules unloaded with no leak. \"make shell\" gives you a prompt here."
