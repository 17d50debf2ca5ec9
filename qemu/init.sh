#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
# The guest's init: run /job on a serial port of its own, log a verdict, stop.

/bin/busybox --install -s /bin
export PATH=/usr/bin:/bin
mount -t devtmpfs dev /dev
mount -t proc proc /proc
mount -t sysfs sys /sys
mount -t debugfs debug /sys/kernel/debug 2>/dev/null
mount -t tracefs trace /sys/kernel/tracing 2>/dev/null
ln -s /proc/self/fd /dev/fd
ln -s /proc/self/fd/1 /dev/stdout

# The port for /share is slow, so only what the job changes is to go back.
find /share -type f -exec md5sum {} + >/share.sums 2>/dev/null

# The kernel passes job_tty on from its command line. Holding the port open
# keeps its settings. A session's end throws away what the port has not yet
# sent, so the session ends with stty, which waits for that.
tty=/dev/${job_tty:?}
exec 3<>"$tty"
stty -onlcr <&3
# shellcheck disable=SC2016
setsid -c sh -c 'trap : INT; sh /job; status=$?; stty -onlcr; exit $status' <&3 >&3 2>&3
status=$?

md5sum -c /share.sums 2>/dev/null | sed -n 's/: OK$//p' | tr '\n' '\0' | xargs -0r rm
if [ -n "$(find /share ! -type d 2>/dev/null)" ]; then
	exec 4<>"/dev/${share_tty:?}"
	stty raw <&4
	tar -cz -C /share . >&4
	stty raw <&4
fi

echo "guest: verdict $status" >/dev/kmsg
# A threaded console may be behind.
sleep 0.3
"${job_end:-reboot}" -f
