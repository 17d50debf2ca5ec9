# SPDX-License-Identifier: GPL-2.0
# The part of gokalloc.mk that builds a folder's modules as drop-ins.

ifndef gokalloc_has_rules
gokalloc_has_rules := y
gokalloc_dropin := $(gokalloc_top)/include/dropin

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

gokalloc_dropin_flags = $(if $(strip $(gokalloc_stays)),,-I$(gokalloc_dropin) $(gokalloc_on:%=-D%))

.SECONDEXPANSION:
$(obj)/: $$(if $$(strip $$(gokalloc_moving)),$(obj)/gokalloc.dropin)
$(obj)/gokalloc.dropin: $$(foreach m,$$(gokalloc_moving),$(obj)/$$(m).o)
	@for o in $^; do ko=$${o#$(obj)/}; ko=$${ko%.o}.ko; \
		if $(NM) -u $$o | grep -q ' gok_dropin_.*ops$$'; then $(kecho) "  DROPIN  $$ko"; \
		else echo "$$ko stays on kmalloc: it is kept there, or its -I hides our headers" >&2; fi; done
	@touch $@
endif
