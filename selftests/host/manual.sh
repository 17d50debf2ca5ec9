# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
# The README and the manual, followed as they are printed.

# code_block LANGUAGE N: the README's Nth block in that language
code_block() {
	awk -v want="\`\`\`$1" -v n="$2" '/^```/ { inside = $0 == want && ++seen == n; next } inside' \
		"$TOP/README.md"
}

# as_user COMMANDS: in the checkout, with no setting of ours but where files come out
as_user() {
	(cd "$TOP" && env -u FILTER KERNEL="${KERNEL:-}" SHARE="$WORK/share" GOKALLOC_TIMEOUT=300 \
		bash -ec "$1" 2>&1)
}

# The folder "mine" of the README is here one with a space in its path.
readme_works() {
	local commands output

	code_block c 1 >"$WORK/my module/mine.c"
	code_block make "$1" >"$WORK/my module/Kbuild"
	commands=$(code_block sh 2)
	output=$(as_user "${commands//MODULE=mine/MODULE=\'$WORK/my module\'}") || { echo "$output"; return 1; }
	grep -E '^mine +1 ' <<<"$output"
	grep -E "gokalloc: +(mine_init|init_module).* at $WORK/my module/mine.c:15" <<<"$output"
}

# Run each "$ command" of a page. Each line shown under it must be in its output,
# where any number stands for any other, and "..." for anything.
page_works() {
	local line command='' output=''

	while IFS= read -r line; do
		if [[ $line == '  $ '* || $command == *\\ ]]; then
			[[ $command == *\\ ]] && command=${command%\\}${line#"${line%%[! ]*}"} || command=${line#  $ }
			[[ $command == *\\ ]] && continue
			command=${command// share\// \"\$SHARE\"/}
			output=$(as_user "$command") || { echo "$command: $output"; return 1; }
		elif [[ $command && $line == '  '?* ]]; then
			line=$(sed -E 's/[][()+*?^$|]/\\&/g; s/ +/ +/g; s/^ \+//; s/\.\.\./.*/g
				/\.c:[0-9]+$/!s/[0-9][0-9a-fx.]*[KM]?/[0-9][0-9a-fx.]*[KM]?/g' <<<"$line")
			grep -E -- "$line" <<<"$output" || { echo "no $line in: $output"; return 1; }
		elif [[ $line ]]; then
			command=
		fi
	done <"$TOP/Documentation/$1"
	[[ $output ]]
}

# run_fails PATTERN STATUS SOURCE COMMAND
run_fails() {
	local output status=0

	printf '%s\n' '#include <linux/module.h>' "$3" 'MODULE_LICENSE("GPL");' >"$WORK/my module/mine.c"
	output=$(MODULE="$WORK/my module" SHARE=$WORK/share "$TOP/qemu/run.sh" "$4" 2>&1) || status=$?
	grep -E "$1" <<<"$output" && ((status == $2))
}

missing_tools_are_listed() {
	grep 'please install these programs: no-such-tool' \
		<<<"$(DEBIAN='' need make no-such-tool 2>&1 || true)"
}

stage_manual() {
	need golang-go
	WORK=$TREE/manual
	rm -rf "$WORK"
	mkdir -p "$WORK/my module"
	check "the README's module runs" readme_works 1
	check "and runs as a drop-in" build_is_silent '#include <linux/slab.h>
		static int go(void) { return !gokalloc_owns(kmalloc(1, GFP_KERNEL)); }
		module_init(go);' \
		"$(code_block make 2 | grep GOKALLOC_DROPIN)"
	check "a failed build shows its error" run_fails "my module/mine.c:2.*error" 1 'int x = y;' true
	check "a failed load shows its error" run_fails 'mine says no' 125 \
		'static int no(void) { pr_err("mine says no\n"); return -ENODEV; } module_init(no);' true
	# shellcheck disable=SC2016
	check "the command's status comes back" run_fails '^42$' 7 '' 'echo $((6 * 7)); exit 7'
	check "finding-leaks.rst can be followed" page_works finding-leaks.rst
	check "another distribution is told what to install" missing_tools_are_listed
}

stage_htmldocs() {
	need python3-sphinx perl
	check "the manual builds with no warning" env KERNEL_SOURCE="$(kernel_source)" \
		PYTHONDONTWRITEBYTECODE=1 sphinx-build -q -E -W --keep-going "$TOP/Documentation" \
		"$BUILD/html"
	say "The manual is $BUILD/html/index.html"
}

# As installing.rst has it. The tree is made of hard links, which "sed -i" leaves alone.
stage_in_tree() {
	local linux=$CACHE/in-tree

	need python3 bc bison flex rsync
	rm -rf "$linux"
	cp -al "$(kernel_source)" "$linux"
	rsync -a --exclude={.git,.build} "$TOP/" "$linux/mm/gokalloc/"
	sed -i '$a source "mm/gokalloc/gokalloc/Kconfig"' "$linux/mm/Kconfig"
	# shellcheck disable=SC2016
	sed -i '$a obj-$(CONFIG_GOKALLOC) += gokalloc/' "$linux/mm/Makefile"
	check "kunit.py runs the suites" env -C "$linux" tools/testing/kunit/kunit.py run \
		--kunitconfig=mm/gokalloc 'gokalloc_*'
	rm -rf "$linux"
}
