# SPDX-License-Identifier: GPL-2.0
# For a client's Kbuild:
#
#	include $(GOKALLOC_DIR)/include/gokalloc.mk
#
# Before that line it may set:
#
#	GOKALLOC_DROPIN := y		move the module's kmalloc calls to gokalloc
#	GOKALLOC_DROPIN_CACHES := y	and its own kmem_caches
#	GOKALLOC_SETTLED := names	imports not to warn of, or "all"
#
# GOKALLOC_DIR is a checkout in which make has run, or /usr/share/gokalloc.

# A client may have one file for both make and kbuild; only kbuild sets this.
ifneq ($(KERNELRELEASE),)

gokalloc_top := $(abspath $(dir $(lastword $(MAKEFILE_LIST)))..)

gokalloc_cleaning := $(filter clean __clean,$(MAKECMDGOALS))$(filter %/Makefile.clean,$(MAKEFILE_LIST))

# A checkout has the symbols of its last build; an installed copy, each kernel's.
gokalloc_symvers := $(firstword $(wildcard $(gokalloc_top)/Module.symvers \
	$(gokalloc_top)/../../../var/lib/gokalloc/$(KERNELRELEASE)/Module.symvers))

ifneq ($(gokalloc_symvers),)
KBUILD_EXTRA_SYMBOLS += $(gokalloc_symvers)
else ifeq ($(gokalloc_cleaning),)
$(error gokalloc is not built for Linux $(KERNELRELEASE): run make in its checkout, \
	or "dkms autoinstall -k $(KERNELRELEASE)" if it is installed)
endif

subdir-ccflags-y += -I$(gokalloc_top)/include

# A comment behind a value leaves spaces in it.
gokalloc_switch = $(if $(filter-out y n,$($(1)))$(word 2,$($(1))),$(error \
	$(1) is "$(strip $($(1)))": use y or n),$(filter y,$($(1))))

ifneq ($(call gokalloc_switch,GOKALLOC_DROPIN_CACHES),)
ifeq ($(call gokalloc_switch,GOKALLOC_DROPIN),)
$(error GOKALLOC_DROPIN_CACHES needs GOKALLOC_DROPIN := y)
endif
subdir-ccflags-y += -DGOKALLOC_DROPIN_CACHES
endif

ifneq ($(call gokalloc_switch,GOKALLOC_DROPIN),)
gokalloc_kept := $(abspath $(obj))/.gokalloc/$(KERNELRELEASE)
ifeq ($(gokalloc_cleaning),)
ifneq ($(shell sh $(gokalloc_top)/include/dropin/keep-macros.sh $(srctree)/include \
	$(gokalloc_kept) && echo done),done)
$(error gokalloc cannot write $(gokalloc_kept))
endif
endif
clean-files += .gokalloc

# Our headers must be found before the kernel's, which they then include.
NOSTDINC_FLAGS += -I$(gokalloc_top)/include/dropin -I$(gokalloc_kept)/include

always-y += gokalloc.dropin
.SECONDEXPANSION:
$(obj)/gokalloc.dropin: $$(filter %.o,$$(obj-m))
	@NM="$(NM)" SETTLED="$(GOKALLOC_SETTLED)" \
		sh $(gokalloc_top)/include/dropin/check-imports.sh $^ && touch $@
clean-files += gokalloc.dropin
endif

endif
