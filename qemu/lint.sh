# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
# The lint stage. Every build already has W=1, and fails on any warning.

# sources PATTERN...: files of the checkout, less what a build left there
sources() {
	local pattern

	for pattern; do
		find . \( -name .build -o -name .git \) -prune -o -type f -name "$pattern" \
			! -name '*.mod.c' -printf '%P\n'
	done
}

# The exceptions, with their reasons, are in .checkpatch.conf.
lint_checkpatch() {
	sources '*.c' '*.h' '*.sh' Kbuild Makefile '*.mk' |
		xargs -P 2 -n 40 "$(kernel_source)/scripts/checkpatch.pl" --root "$(kernel_source)" -f
}

lint_shellcheck() {
	sources '*.sh' | xargs shellcheck -x .ci/run
}

lint_kernel_doc() {
	sources '*.c' '*.h' | xargs "$(kernel_source)/scripts/kernel-doc" -none -Wall -Werror
}

# Debian's sparse has its own complaints about the kernel's headers; only ours count.
lint_sparse() {
	local dir output

	for dir in . Documentation/examples; do
		output=$(kmake M="$TREE/$dir" GOKALLOC_DIR="$TREE" C=2 modules 2>&1)
		! grep -E "^$TREE/.*(warning|error):" <<<"$output" || return 1
	done
	sparse -Wsparse-error -D_GNU_SOURCE -Wno-unknown-attribute tools/gokstat/*.c
}

stage_lint() {
	local linter

	need perl shellcheck sparse
	build_module
	cd "$TOP" || return
	for linter in checkpatch shellcheck kernel_doc sparse; do
		check $linter lint_$linter
	done
}
