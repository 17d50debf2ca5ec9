# SPDX-License-Identifier: GPL-2.0
obj-m += gokalloc.o

ccflags-y += -I$(src)/include -I$(src)/gokalloc -D'pr_fmt(fmt)="gokalloc: " fmt'
CFLAGS_gokalloc/api/main.o += -DGOK_VERSION='$(shell sed -n 's/^PACKAGE_VERSION=//p' $(src)/dkms.conf)'

# The tiers, from the bottom up. Each includes only those before it, which "make lint" checks.
tiers := base pages span cache object reclaim inspect api
objects = $(patsubst $(src)/%.c,%.o,$(sort $(wildcard $(src)/gokalloc/$(1)/*.c)))
gokalloc-y := $(foreach tier,$(tiers),$(call objects,$(tier)))

ifeq ($(GOKALLOC_KUNIT),y)
gokalloc-y += $(call objects,tests)
endif
