# SPDX-License-Identifier: GPL-2.0
# The part of gokalloc.mk that builds a folder's modules as drop-ins.

ifndef gokalloc_has_rules
gokalloc_has_rules := y
gokalloc_dropin := $(gokalloc_top)/include/dropin

gokalloc_kept ?= $(abspath $(obj))/.gokalloc/$(KERNELRELEASE)
export gokalloc_kept := $(gokalloc_kept)
gokalloc_keep_macros = $(if $(shell \
	sh $(gokalloc_dropin)/keep-macros.sh $(srctree)/include $(gokalloc_kept) && echo done),,\
	$(error gokalloc cannot write $(gokalloc_kept)))

# Modules and objects are named as in the Kbuild file.
gokalloc_modules = $(patsubst $(obj)/%,%,$(basename $(filter %.o,$(obj-m))))
gokalloc_objects = $(or $(strip $($(1)-objs) $($(1)-y) $($(1)-m)),$(1).o)

# gokalloc's symbols are for GPL modules. Any other is left alone, with a word unless its
# author has kept it on kmalloc.
gokalloc_is_barred = $(if $(shell cd $(firstword $(wildcard $(src) $(srctree)/$(src))) && \
	sh $(gokalloc_dropin)/licence.sh $(patsubst %.o,%.c,$(gokalloc_objects))),$(1)$(if $(findstring \
	GOKALLOC_KEEP_KMALLOC,$(ccflags-y) $(foreach o,$(gokalloc_objects),$(CFLAGS_$(o)))),,\
	$(warning warning: $(1) is not under the GPL, so it stays on kmalloc)))

# The modules that move. The first use sets gokalloc_barred too.
gokalloc_moving = $(eval gokalloc_moving := $(if $(and $(gokalloc_on),$(gokalloc_symvers)),\
	$(eval gokalloc_barred := $(foreach m,$(gokalloc_modules),$(call gokalloc_is_barred,$(m))))\
	$(filter-out $(gokalloc_barred),$(gokalloc_modules))))$(gokalloc_moving)
gokalloc_stays = $(gokalloc_moving:%=)$(if $(gokalloc_symvers),\
	$(filter $(target-stem).o,$(foreach m,$(gokalloc_barred),$(call gokalloc_objects,$(m)))),all)

# Headers under the module's folder are its own. That is the folder in which make was started,
# if the module lies within it. A folder that holds the kernel too tells us nothing.
gokalloc_extmod := $(abspath $(or $(srcroot),$(KBUILD_EXTMOD)))
gokalloc_if_apart = $(if $(filter $(1)/%,$(addsuffix /,$(abspath $(srctree) $(objtree)))),,$(1))
gokalloc_home := $(if $(KBUILD_EXTMOD),$(or \
	$(if $(filter $(PWD)/%,$(gokalloc_extmod)/),$(call gokalloc_if_apart,$(firstword $(PWD)))),\
	$(call gokalloc_if_apart,$(gokalloc_extmod))))

# From Linux 6.13 the compiler runs in the module's folder, and srcroot is set.
gokalloc_dropin_flags = $(if $(strip $(gokalloc_stays)),,\
	$(gokalloc_keep_macros)$(eval gokalloc_keep_macros :=)\
	-I$(gokalloc_dropin) -I$(gokalloc_kept)/include $(gokalloc_on:%=-D%) \
	$(if $(gokalloc_home),-DGOKALLOC_HOME='"$(gokalloc_home)/"' $(if $(srcroot),-DGOKALLOC_AT_HOME)))

.SECONDEXPANSION:
$(obj)/: $$(if $$(strip $$(gokalloc_moving)),$(obj)/gokalloc.dropin)
$(obj)/gokalloc.dropin: $$(foreach m,$$(gokalloc_moving),$(obj)/$$(m).o)
	@for o in $^; do ko=$${o#$(obj)/}; ko=$${ko%.o}.ko; \
		if $(NM) -u $$o | grep -q ' gok_dropin_.*ops$$'; then $(kecho) "  DROPIN  $$ko"; \
		else echo "$$ko stays on kmalloc: it is kept there, or its -I hides our headers" >&2; fi; done
	@NM="$(NM)" SETTLED="$(GOKALLOC_SETTLED)" sh $(gokalloc_dropin)/check-imports.sh $^ && touch $@
endif
