# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
# The lint stage. Every build already has W=1, and fails on any warning.

# sources PATTERN...: files of the checkout, less what a build left there
sources() {
	local pattern

	for pattern; do
		find . \( -name .build -o -name .git \) -prune -o -type f -name "$pattern" \
			! -name '*.mod.c' ! -name probed.h -printf '%P\n'
	done
}

# Without a git directory it skips spdxcheck.py, which needs more Python modules.
checkpatch() {
	local source

	source=$(kernel_source)
	GIT_DIR=/nonexistent xargs -P 2 -n 40 "$source/scripts/checkpatch.pl" --root "$source" \
		--quiet --terse --no-summary --show-types --strict --ignore "MACRO_ARG_REUSE,MACRO_ARG_PRECEDENCE,$1" -f
}

# Only these may have version tests, macros that count arguments or fill tables, or TRACE_EVENT's layout.
lint_checkpatch() {
	local special=(gokalloc/base/compat.h gokalloc/span/sizeclass.c include/linux/gokalloc/type.h
		include/trace/events/gokalloc.h include/dropin/linux/*.h
		include/linux/gokalloc/dropin_caches.h gokalloc/base/probes/probes.c)

	sources '*.c' '*.h' | grep -vxF "${special[@]/#/-e}" -e tools/gokstat/dwarf.c | checkpatch ''
	# The names of libdw and libzstd are not ours to choose.
	checkpatch CAMELCASE <<<tools/gokstat/dwarf.c
	printf '%s\n' "${special[@]}" | checkpatch "LINUX_VERSION_CODE,CONSTANT_COMPARISON,\
MACRO_ARG_UNUSED,COMPLEX_MACRO,OPEN_ENDED_LINE,PARENTHESIS_ALIGNMENT"
}

lint_shellcheck() {
	sources '*.sh' | xargs shellcheck -x .ci/run
}

# The stages are all sourced into one shell, where a second function of a name replaces the first.
lint_stages() {
	! grep -l 'shell=bash' qemu/*.sh selftests/host/*.sh selftests/life/host.sh |
		xargs grep -ohE '^\w+\(\)' | sort | uniq -d | grep .
}

lint_flake8() {
	sources '*.py' | xargs flake8 --max-line-length 100
}

lint_mypy() {
	mypy --strict --cache-dir "$BUILD/mypy" tools/*.py
}

lint_kernel_doc() {
	sources '*.c' '*.h' | xargs "$(kernel_source)/scripts/kernel-doc" -none -Wall -Werror
}

# Debian's sparse has its own complaints about the kernel's headers; only ours count.
lint_sparse() {
	local dir output

	for dir in "$TREE" "$TREE/Documentation/examples"; do
		output=$(kmake M="$dir" GOKALLOC_DIR="$TREE" W=1 C=2 modules 2>&1)
		! grep -E "^$TREE/.*(warning|error):" <<<"$output" || return 1
	done
	printf '%s\n' tools/gokstat/*.c |
		xargs -n 1 sparse -Wsparse-error -D_GNU_SOURCE -DVERSION='"0"' -Wno-unknown-attribute
}

# A file may include its own tier's headers, and those of the tiers before it in Kbuild.
lint_tiers() {
	local tier allowed=

	# shellcheck disable=SC2013
	for tier in $(sed -n 's/^tiers := //p' Kbuild); do
		allowed+=${allowed:+|}$tier
		! grep -n '^#include "' "gokalloc/$tier"/*.[ch] |
			grep -vE "\"(($allowed)/\w+|\w+/hooks)\.h\"" || return 1
	done
	[[ $allowed ]]
}

# A patch whose context has changed could land in another function, and break the wrong thing.
lint_faults() {
	local patch

	for patch in selftests/faults/*.patch; do
		patch -s -F 0 -p1 --dry-run --batch --forward <"$patch" || die "$patch no longer applies"
	done
}

stage_lint() {
	local linter

	need patch perl shellcheck flake8 mypy python3-drgn sparse libdw-dev libzstd-dev
	build_module
	# The linters never sleep, so they can fill the time that the guests of other stages leave.
	renice "$(nice -n 7 nice)" $BASHPID >/dev/null
	cd "$TOP" || return
	for linter in tiers faults checkpatch shellcheck stages flake8 mypy kernel_doc sparse; do
		check $linter lint_$linter
	done
}
