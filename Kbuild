# SPDX-License-Identifier: GPL-2.0
obj-m += gokalloc.o

ccflags-y += -I$(src)/include -I$(src)/gokalloc -D'pr_fmt(fmt)="gokalloc: " fmt'
CFLAGS_gokalloc/api/main.o += -DGOK_VERSION='$(shell sed -n 's/^PACKAGE_VERSION=//p' $(src)/dkms.conf)'

# The layers, from the bottom up. Each calls only those before it.
layers := span/sizeclass base/lock base/trace base/sanitize base/fixalloc pages/arena pages/summary pages/pagealloc pages/space
layers += pages/backing pages/range pages/pagecache pages/supply span/span cache/central cache/depot cache/bin cache/crowd cache/spare cache/tiny
layers += object/object span/walk object/site object/profile object/report object/debug object/inject api/node reclaim/reclaim reclaim/scavenger
layers += api/alloc api/free api/rcu inspect/stats inspect/verify inspect/tables inspect/debugfs api/hotplug api/heap
layers += api/malloc api/bulk api/realloc api/stack api/collect api/dropin api/main
gokalloc-y := $(layers:%=gokalloc/%.o)

ifeq ($(GOKALLOC_KUNIT),y)
gokalloc-y += $(patsubst $(src)/%.c,%.o,$(wildcard $(src)/gokalloc/tests/*.c))
endif
