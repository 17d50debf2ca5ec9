#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
# The examples in Documentation/. Each checks its own result as it loads.

# shellcheck source=selftests/lib.sh
. ./lib.sh

# example NAME LOG-PATTERN
example() {
	insmod "$MODULES/$1.ko"
	rmmod "$1"
	logged "$2"
	expect -z "$(dmesg | grep -E 'leaked|refused')"
}

hello() { example hello 'hello: 72 bytes asked for, (72|128) usable'; }
packets() { example packets 'packets: 3000 queued'; }
words() { example words 'words: 9 words in 44 bytes'; }
calculator() { example calculator 'calculator: the sum is 500500, on a stack of 8192 bytes'; }
rings() { example rings 'rings: collected 3 of 6'; }

leaky() {
	insmod "$MODULES/leaky.ko"
	has 'session_open' $G/leaky/profile
	rmmod leaky
	logged 'heap leaky leaked 2000 objects'
}

start hello
finish hello packets words calculator rings leaky
