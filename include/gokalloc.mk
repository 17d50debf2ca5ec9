# SPDX-License-Identifier: GPL-2.0
# For a client's Kbuild:
#
#	include $(GOKALLOC_DIR)/include/gokalloc.mk
#
# Before that line it may set:
#
#	GOKALLOC_DROPIN := y		move the module's kmalloc calls to gokalloc
#	GOKALLOC_DROPIN_CACHES := y	and its own kmem_caches
#	GOKALLOC_DROPIN_ACCOUNTED := y	and its __GFP_ACCOUNT calls
#	GOKALLOC_OPTIONAL := y		stay on kmalloc if gokalloc is not built for this kernel
#
# GOKALLOC_DIR is a checkout in which make has run, or /usr/share/gokalloc.
#
# Through MAKEFILES, this is also read before kbuild's own makefiles: for the subfolders, and
# for dropin.mk. kbuild or the client may reset any variable after that. So flags are added
# to targets by pattern, and all that costs time or can fail waits until an object is built.

gokalloc_self := $(abspath $(lastword $(MAKEFILE_LIST)))
gokalloc_top := $(abspath $(dir $(gokalloc_self))..)

# A client may have one file for both make and kbuild, and DKMS sets KERNELRELEASE for both.
ifneq ($(and $(KERNELRELEASE),$(srctree)),)

# A comment behind a value leaves spaces in it.
gokalloc_switch = $(if $(filter-out y n,$($(1)))$(word 2,$($(1))),$(error \
	$(1) is "$(strip $($(1)))": use y or n),$(if $(filter y,$($(1))),$(1)))
gokalloc_names := GOKALLOC_DROPIN GOKALLOC_DROPIN_CACHES GOKALLOC_DROPIN_ACCOUNTED
gokalloc_switches = $(strip $(foreach name,$(gokalloc_names),$(call gokalloc_switch,$(name))))
gokalloc_on := $(gokalloc_switches)

ifneq ($(filter-out GOKALLOC_DROPIN,$(firstword $(gokalloc_on))),)
$(error $(firstword $(gokalloc_on)) needs GOKALLOC_DROPIN := y)
endif

# A checkout has the symbols of its last build; an installed copy, each kernel's.
gokalloc_symvers := $(firstword $(wildcard $(gokalloc_top)/Module.symvers \
	$(gokalloc_top)/../../../var/lib/gokalloc/$(KERNELRELEASE)/Module.symvers))

# modpost refuses to read a symbol twice, and the client may name that file too, or a copy of it.
# So look at what its files hold. An addition to KBUILD_EXTRA_SYMBOLS could not read that variable.
gokalloc_symbols_given = $(shell grep -lsw gok_heap_create $(KBUILD_EXTRA_SYMBOLS) /dev/null)

ifndef gokalloc_has_symbols
gokalloc_has_symbols := y
%.symvers: private override modpost-args += \
	$(if $(KBUILD_EXTMOD),$(if $(gokalloc_symbols_given),,$(addprefix -i ,$(gokalloc_symvers))))
endif

# The rest is for Makefile.build, which alone is given this variable.
ifneq ($(origin need-modorder),undefined)

ifneq ($(gokalloc_on),)
export $(gokalloc_on)
include $(gokalloc_top)/include/dropin/rules.mk
endif

ifndef gokalloc_has_flags
gokalloc_has_flags := y
gokalloc_inherited := $(filter %/include/gokalloc.mk %/include/dropin.mk,$(MAKEFILES))
ifeq ($(gokalloc_inherited),)
override MAKEFILES += $(gokalloc_self)
endif
export MAKEFILES $(if $(GOKALLOC_OPTIONAL),GOKALLOC_OPTIONAL)

gokalloc_not_built = gokalloc is not built for Linux $(KERNELRELEASE)
gokalloc_check_built = $(if $(gokalloc_symvers),,$(if $(call gokalloc_switch,GOKALLOC_OPTIONAL),\
	$(warning warning: $(gokalloc_not_built), so this stays on kmalloc),\
	$(error $(gokalloc_not_built): run make in its checkout, \
		or "dkms autoinstall -k $(KERNELRELEASE)" if it is installed)))

gokalloc_check_order = $(foreach name,$(filter-out $(gokalloc_on),$(gokalloc_switches)),\
	$(warning warning: $(name) has no effect, since it is set after gokalloc.mk is included))

# modpost reads the top Kbuild file alone, and then its own saved command if it has run before.
# That is how the line in a subfolder's Kbuild reaches it.
gokalloc_tell_modpost = $(if $(gokalloc_inherited)$(if $(KBUILD_EXTMOD),,in-tree),,\
	$(if $(filter $(abspath $(obj)),$(abspath $(extmod_prefix).)),,\
	$(shell : >>$(extmod_prefix)Module.symvers; file=$(extmod_prefix).Module.symvers.cmd; \
		grep -qs '^-include ' $$file || echo '-include $(gokalloc_self)' >>$$file)))

gokalloc_once = $(eval gokalloc_once :=)$(strip \
	$(gokalloc_check_built)$(gokalloc_check_order)$(gokalloc_tell_modpost))

# With no drop-in mode, the words that a drop-in's source may have mean nothing.
gokalloc_flags = $(gokalloc_once) -I$(gokalloc_top)/include \
	$(or $(if $(gokalloc_on),$(gokalloc_dropin_flags)),\
		-D'GOK_KMALLOC(call)=(call)' -D'GOK_SETTLED(function)=')

# The headers of drop-in mode must be found before the kernel's, which they then include.
$(foreach kind,o s i lst symtypes,\
	$(eval %.$(kind): private override NOSTDINC_FLAGS += $$(gokalloc_flags)))
endif

endif

clean-files += gokalloc.dropin
endif
