# SPDX-License-Identifier: GPL-2.0
# KSFT is tools/testing/selftests in a kernel source tree. The tests look for
# gokalloc.ko and its clients in $GOKALLOC_MODULES (default /modules).

TEST_PROGS := api.sh contexts.sh heaps.sh misuse.sh debugfs.sh loading.sh \
	      pressure.sh reclaim.sh observe.sh dropin.sh examples.sh torture.sh sanitizers.sh
TEST_FILES := lib.sh

include $(KSFT)/lib.mk
