# SPDX-License-Identifier: GPL-2.0
# Builds modules as drop-ins, with their caches, and with no change to their files:
#
#	make MAKEFILES=/usr/share/gokalloc/include/dropin.mk
#
# Every make of that build reads this first. The switches of gokalloc.mk may be given too.

GOKALLOC_DROPIN ?= y
GOKALLOC_DROPIN_CACHES ?= $(GOKALLOC_DROPIN)
GOKALLOC_DIR ?= $(gokalloc_top)
include $(dir $(lastword $(MAKEFILE_LIST)))gokalloc.mk

# Some makefiles find their own folder by the first word of this.
MAKEFILE_LIST :=
