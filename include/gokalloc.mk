# SPDX-License-Identifier: GPL-2.0
# For a client's Kbuild:
#
#	GOKALLOC_DROPIN := y	# optional
#	include $(GOKALLOC_DIR)/include/gokalloc.mk
#
# GOKALLOC_DIR is a checkout in which make has run, or /usr/share/gokalloc.

# A client may have one file for both make and kbuild; only kbuild sets this.
ifneq ($(KERNELRELEASE),)

gokalloc_top := $(abspath $(dir $(lastword $(MAKEFILE_LIST)))..)

# A checkout has the symbols of its last build; an installed copy, each kernel's.
gokalloc_symvers := $(firstword $(wildcard $(gokalloc_top)/Module.symvers \
	$(gokalloc_top)/../../../var/lib/gokalloc/$(KERNELRELEASE)/Module.symvers))

ifneq ($(gokalloc_symvers),)
KBUILD_EXTRA_SYMBOLS += $(gokalloc_symvers)
else ifeq ($(filter clean __clean,$(MAKECMDGOALS))$(filter %/Makefile.clean,$(MAKEFILE_LIST)),)
$(error gokalloc is not built for Linux $(KERNELRELEASE): run make in its checkout, \
	or "dkms autoinstall -k $(KERNELRELEASE)" if it is installed)
endif

subdir-ccflags-y += -I$(gokalloc_top)/include

ifeq ($(GOKALLOC_DROPIN),y)
# Our <linux/slab.h> must be found before the kernel's, which it then includes.
NOSTDINC_FLAGS += -I$(gokalloc_top)/include/dropin

always-y += gokalloc.dropin
.SECONDEXPANSION:
$(obj)/gokalloc.dropin: $$(filter %.o,$$(obj-m))
	@NM="$(NM)" sh $(gokalloc_top)/include/dropin/check-imports.sh $^ && touch $@
clean-files += gokalloc.dropin
endif

endif
