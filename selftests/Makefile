# SPDX-License-Identifier: GPL-2.0
# "make" builds gokalloc.ko and the modules that the tests load, for KDIR's kernel or
# the running one. KSFT is tools/testing/selftests in a kernel's source. The tests
# look for the modules in $GOKALLOC_MODULES, or else beside them, or in /modules.

TEST_PROGS := api.sh contexts.sh heaps.sh limits.sh model.sh promises.sh misuse.sh debugfs.sh \
	      loading.sh pressure.sh reclaim.sh oom.sh cgroup.sh observe.sh dropin.sh kfree.sh \
	      slabs.sh guard.sh leaks.sh stale.sh nolock.sh upkeep.sh examples.sh torture.sh \
	      sanitizers.sh
MODULES := gokalloc.ko gok_test.ko gok_model.ko gok_torture.ko gok_dropin.ko gok_accounted.ko \
	   gok_slabs.ko
TEST_FILES := lib.sh $(MODULES)

ifndef KSFT
KSFT := $(firstword $(dir $(wildcard $(addsuffix /tools/testing/selftests/lib.mk,\
	../../.. $(if $(KDIR),$(KDIR) $(KDIR)/source)))))
KSFT := $(or $(KSFT),$(shell ../qemu/kernel.sh source)/tools/testing/selftests)
endif

# For run_tests, which runs the scripts where they lie. Outside a kernel tree its runner
# does not find our settings.
export KSFT
export kselftest_override_timeout ?= $(shell sed -n 's/^timeout=//p' settings)
EXTRA_CLEAN := $(MODULES)

all: $(if $(MODULES),modules)

include $(KSFT)/lib.mk

modules:
	$(MAKE) -C .. test-modules
	cp ../gokalloc.ko client/*.ko dropin/*.ko .

.PHONY: modules
