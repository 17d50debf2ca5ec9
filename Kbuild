# SPDX-License-Identifier: GPL-2.0
# Outside a kernel tree it is always a module, and GOKALLOC_KUNIT=y adds its tests.
ifneq ($(KBUILD_EXTMOD),)
CONFIG_GOKALLOC := m
CONFIG_GOKALLOC_KUNIT_TEST := $(GOKALLOC_KUNIT)
endif
obj-$(CONFIG_GOKALLOC) += gokalloc.o

# Before Linux 6.10, $(src) is relative to the source tree in a build inside one.
top := $(if $(wildcard $(src)/dkms.conf),$(src),$(srctree)/$(src))

ccflags-y += -I$(top)/include -I$(top)/gokalloc -D'pr_fmt(fmt)="gokalloc: " fmt'
CFLAGS_gokalloc/main.o += -DGOK_VERSION='$(shell sed -n 's/^PACKAGE_VERSION=//p' $(top)/dkms.conf)'

# The core's tiers, from the bottom up. Each includes only those before it, and of a feature only
# its hooks.h. "make lint" checks that.
tiers := base pages span cache object reclaim api
features := nolock runtime diagnose inspect dropin
objects = $(patsubst $(top)/%.c,%.o,$(sort $(wildcard $(top)/gokalloc/$(1)/*.c)))
gokalloc-y := $(foreach folder,$(tiers) $(features),$(call objects,$(folder))) gokalloc/main.o

# What no call of a client's waits for is built to be small.
cold := $(call objects,inspect) $(addprefix gokalloc/,$(addprefix diagnose/,debug.o dump.o kfree.o \
	leak.o leaks.o oops.o pprof.o report.o) \
	$(addprefix dropin/,audit.o classes.o module.o probe.o stayed.o) \
	api/heap.o base/trace.o cache/made.o cache/trim.o reclaim/pressure.o)
# With -Os, GCC no longer aligns functions, and other architectures' ftrace needs that.
ifdef CONFIG_X86_64
$(foreach object,$(cold),$(eval CFLAGS_$(object) += -Os))
endif

ifeq ($(CONFIG_GOKALLOC_KUNIT_TEST),y)
# The suites run in link order, which follows the tiers.
suites := base pagealloc pages sizeclass span central bin large tiny object reclaim inspect api
gokalloc-y += $(suites:%=gokalloc/tests/%.o)
endif

# compat.h includes what the probes have found, so they come before any object.
probed := gokalloc/base/probed.h
targets += $(probed)
ccflags-y += -I$(obj)/gokalloc/base
$(addprefix $(obj)/,$(gokalloc-y)): $(obj)/$(probed)

quiet_cmd_gok_probe = PROBE   $@
      cmd_gok_probe = $(CONFIG_SHELL) $(word 2,$^) $< $(CC) $(c_flags) -DGOK_FOR=$(KERNELRELEASE) >$@
$(obj)/$(probed): $(top)/gokalloc/base/probes/probes.c $(top)/gokalloc/base/probes.sh FORCE
	$(call if_changed_dep,gok_probe)
