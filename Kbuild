# SPDX-License-Identifier: GPL-2.0
obj-m += gokalloc.o

ccflags-y += -I$(src)/include -D'pr_fmt(fmt)="gokalloc: " fmt'
CFLAGS_gokalloc/main.o += -DGOK_VERSION='$(shell sed -n 's/^PACKAGE_VERSION=//p' $(src)/dkms.conf)'

# The layers, from the bottom up. Each calls only those before it.
layers := sizeclass lock trace sanitize fixalloc arena summary pagealloc space
layers += backing range pagecache frames span central depot cache crowd large tiny
layers += object walk site profile report debug inject node trim scavenge
layers += alloc free rcu stats verify tables debugfs hotplug heap
layers += malloc bulk realloc stack collect dropin main
gokalloc-y := $(layers:%=gokalloc/%.o)

ifeq ($(GOKALLOC_KUNIT),y)
gokalloc-y += $(patsubst $(src)/%.c,%.o,$(wildcard $(src)/gokalloc/tests/*.c))
endif
