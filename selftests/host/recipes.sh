# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
# shellcheck disable=SC2016
# The ways in which authors lay out and build their modules, with gokalloc.mk and dropin.mk.

RECIPE=$'GOKALLOC_DROPIN := y\n-include $(GOKALLOC_DIR)/include/gokalloc.mk'

# write FILE LINE...: in WORK
write() {
	mkdir -p "$(dirname "$WORK/$1")"
	printf '%s\n' "${@:2}" >"$WORK/$1"
}

# write_module FILE [LINE] [LICENCE]: a module that allocates 1,250 bytes, and keeps them
write_module() {
	write "$1" '#include <linux/module.h>' '#include <linux/slab.h>' "${2:-}" \
		'static void *kept;' \
		'static int go(void) { kept = kmalloc(1250, GFP_KERNEL); return kept ? 0 : -ENOMEM; }' \
		'static void stop(void) { kfree(kept); }' 'module_init(go);' 'module_exit(stop);' \
		'MODULE_DESCRIPTION("try");' "MODULE_LICENSE(${3:-\"GPL\"});"
}

# built [MAKE-ARGUMENT...]: in WORK, and with nothing to say
built() {
	(cd "$WORK" && quietly kmake M="$WORK" "$@" modules)
}

# calls FUNCTION MODULE
calls() {
	"${CROSS}nm" -u "$WORK/$2.ko" | grep -w "$1" >/dev/null
}

moves() {
	calls gok_dropin_alloc "$1"
}

stays() {
	[[ -e $WORK/$1.ko && $("${CROSS}nm" -u "$WORK/$1.ko") != *gok* ]]
}

an_untouched_tree_moves() {
	new_work recipe
	write Kbuild 'obj-m += top.o sub/' 'NOSTDINC_FLAGS += -DMINE' 'KBUILD_EXTRA_SYMBOLS :='
	write sub/Makefile 'obj-m += low.o' 'low-y := deep/part.o'
	write_module top.c
	write_module sub/deep/part.c
	built MAKEFILES="$TREE/include/dropin.mk"
	moves top
	moves sub/low
	built
	stays top
	stays sub/low
	kmake M="$WORK" MAKEFILES="$TREE/include/dropin.mk" clean
	[[ -z $(find "$WORK" -name '*gokalloc*') ]]
}

the_recipe_may_stand_in_a_subfolder() {
	new_work recipe
	write Kbuild 'obj-m += top.o sub/'
	write sub/Kbuild 'obj-m += low.o' "$RECIPE"
	write_module top.c
	write_module sub/low.c
	for _ in first again; do
		built GOKALLOC_DIR="$TREE"
		stays top
		moves sub/low
		touch "$WORK/sub/low.c"
	done
}

a_sibling_need_not_be_gpl() {
	new_work recipe
	write Kbuild 'obj-m += free.o kept.o sub/' 'CFLAGS_kept.o += -DGOKALLOC_KEEP_KMALLOC' "$RECIPE"
	write sub/Kbuild 'obj-m += shut.o'
	write_module free.c '' '"Dual MIT/GPL"'
	write_module kept.c '' '"Proprietary"'
	write_module sub/shut.c '#define TERMS "MIT"' TERMS
	[[ $(kmake M="$WORK" GOKALLOC_DIR="$TREE" modules 2>&1) == *' shut is not under the GPL'*c ]]
	moves free
	stays kept
	stays sub/shut
}

# As dropin.rst has it.
one_source_builds_both_ways() {
	new_work recipe
	write Kbuild 'obj-m += mine.o' "$(page_block dropin.rst GOKALLOC_OPTIONAL)"
	write_module mine.c "$(page_block dropin.rst '#ifndef GOK_KMALLOC')"$'\n
		void *keep(void);\nvoid *keep(void) { return GOK_KMALLOC(kzalloc(8, GFP_KERNEL)); }'
	built GOKALLOC_DIR="$TREE"
	moves mine
	built GOKALLOC_DIR=
	stays mine
	mkdir "$WORK/unbuilt"
	cp -rL "$TREE/include" "$WORK/unbuilt/"
	kmake M="$WORK" GOKALLOC_DIR="$WORK/unbuilt" modules 2>&1 | says 'not built .* stays on kmalloc'
	stays mine
	quietly kmake M="$WORK" GOKALLOC_DIR= clean
}

gokalloc_s_symbols_may_be_given_too() {
	local path

	new_work recipe
	write Kbuild 'obj-m += mine.o' "$RECIPE"
	write_module mine.c
	ln -s "$TREE" "$WORK/link"
	cp "$TREE/Module.symvers" "$WORK/copy"
	: >"$WORK/other"
	# The last is another module's, beside which gokalloc's are still needed.
	for path in "$TREE/Module.symvers" "$TREE/include/..//Module.symvers" \
		"$WORK/other $WORK/link/Module.symvers" "$WORK/copy" "$WORK/other"; do
		built GOKALLOC_DIR="$TREE" KBUILD_EXTRA_SYMBOLS="$path"
		moves mine
	done
	write Kbuild 'obj-m += mine.o' "$RECIPE" "KBUILD_EXTRA_SYMBOLS += $TREE/Module.symvers"
	built GOKALLOC_DIR="$TREE"
	write Kbuild 'obj-m += mine.o' "KBUILD_EXTRA_SYMBOLS := $WORK/link/Module.symvers"
	built MAKEFILES="$TREE/include/dropin.mk"
	moves mine
}

a_late_switch_is_named() {
	new_work recipe
	write Kbuild 'obj-m += mine.o' "$(tac <<<"$RECIPE")"
	write_module mine.c
	kmake M="$WORK" GOKALLOC_DIR="$TREE" modules 2>&1 | says 'GOKALLOC_DROPIN has no effect'
}

# DKMS sets KERNELRELEASE for the package's own Makefile, which kbuild then reads too.
make_outside_kbuild_does_nothing() {
	new_work recipe
	write Makefile 'obj-m += mine.o' "$RECIPE" 'all: ; @echo "[$(gokalloc_dropin)]"'
	[[ $(make -s -C "$WORK" KERNELRELEASE=6.1.0 GOKALLOC_DIR="$TREE" 2>&1) == '[]' ]]
}

# sh leaves the ~ to make.
a_tilde_is_the_home_folder() {
	new_work recipe
	mkdir -p "$WORK/stage/usr/share/gokalloc"
	HOME=$WORK sh -c 'make -s -C "$0" uninstall DESTDIR=~/stage' "$TOP"
	[[ ! -e $WORK/stage/usr/share/gokalloc ]]
	{ HOME=$WORK sh -c 'make -s -C "$0" KERNEL= KDIR=~/linux' "$TOP" 2>&1 || true; } |
		says "no kernel headers in $WORK/linux"
}

stage_recipes() {
	local test

	build_module
	for test in an_untouched_tree_moves the_recipe_may_stand_in_a_subfolder \
		a_sibling_need_not_be_gpl one_source_builds_both_ways a_late_switch_is_named \
		make_outside_kbuild_does_nothing gokalloc_s_symbols_may_be_given_too \
		a_tilde_is_the_home_folder; do
		[[ ! $test =~ ${FILTER:-.} ]] || check "${test//_/ }" $test
	done
}
