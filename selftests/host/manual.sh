# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
# The README and the manual, followed as they are printed.

# code_block LANGUAGE N: the README's Nth block in that language
code_block() {
	awk -v want="\`\`\`$1" -v n="$2" '/^```/ { inside = $0 == want && ++seen == n; next } inside' \
		"$TOP/README.md"
}

# page_block PAGE TEXT: the first literal block of a page of the manual that has that text
page_block() {
	awk -v RS= -v text="$2" '/^  / && index($0, text) { gsub(/\n  /, "\n"); print substr($0, 3); exit }' \
		"$TOP/Documentation/$1"
}

# as_user COMMANDS: in the checkout, with no setting of ours but where files come out
as_user() {
	(cd "$TOP" && env -u FILTER KERNEL="${KERNEL:-}" SHARE="$WORK/share" GOKALLOC_TIMEOUT=1200 \
		bash -ec "$1" 2>&1)
}

# says PATTERN... <OUTPUT
says() {
	local output pattern

	output=$(cat)
	for pattern; do
		grep -E -- "$pattern" <<<"$output" || { echo "no $pattern in: $output"; return 1; }
	done
}

# The README's other command, "make test", is what this is part of.
demo_works() {
	as_user "$(code_block sh 1 | grep -v '^make test')" | says '^packets +3000 ' 'with no leak'
}

# The folder "mine" is here one with a space in its path.
readme_works() {
	local commands

	code_block c 1 >"$WORK/my module/mine.c"
	code_block make 1 >"$WORK/my module/Kbuild"
	commands=$(code_block sh 3)
	as_user "${commands//MODULE=mine/MODULE=\'$WORK/my module\'}" | says '^buffers +1 ' \
		"gokalloc: +(mine_init|init_module).* at $WORK/my module/mine.c:15"
}

# Run each "$ command" of an indented text. Each line shown under it must be in its output,
# where any number stands for any other, and "..." for anything.
text_works() {
	local line command='' output=''

	while IFS= read -r line; do
		if [[ $line == '  $ '* || $command == *\\ ]]; then
			[[ $command == *\\ ]] && command=${command%\\}${line#"${line%%[! ]*}"} || command=${line#  $ }
			[[ $command == *\\ ]] && continue
			command=${command// share\// \"\$SHARE\"/}
			output=$(as_user "$command") || { echo "$command: $output"; return 1; }
		elif [[ $command && $line == '  '?* ]]; then
			line=$(sed -E 's/[][()+*?^$|]/\\&/g; s/ +/ +/g; s/^ \+//; s/\.\.\./.*/g
				/\.c:[0-9]+$/!s/[0-9][0-9a-fx.]*[KM]?/[0-9][0-9a-fx.]*[KM]?/g
				s/\+0x[0-9a-f]+\/0x[0-9a-f]+/+0x[0-9a-fx\/]+/' <<<"$line")
			says "$line" <<<"$output"
		elif [[ $line ]]; then
			command=
		fi
	done <"$1"
	[[ $output ]]
}

page_works() {
	text_works "$TOP/Documentation/$1"
}

readme_output_is_real() {
	awk '/^```/ { inside = $0 == "```console"; print "."; next } inside && NF { print "  " $0 }' \
		"$TOP/README.md" >"$WORK/console"
	text_works "$WORK/console"
}

# run_fails PATTERN STATUS SOURCE COMMAND
run_fails() {
	local output status=0

	printf '%s\n' '#include <linux/module.h>' "$3" 'MODULE_LICENSE("GPL");' >"$WORK/my module/mine.c"
	output=$(MODULE="$WORK/my module" SHARE=$WORK/share "$TOP/qemu/run.sh" "$4" 2>&1) || status=$?
	grep -E "$1" <<<"$output" && ((status == $2))
}

# While the guest runs, the host edits a file that the guest has a copy of.
only_changed_files_come_back() {
	local share="$WORK/my share"

	mkdir -p "$share/a folder"
	echo old | tee "$share"/{"a folder/changed",edited} >/dev/null
	# shellcheck disable=SC2016
	SHARE=$share MODULE='' "$TOP/qemu/run.sh" \
		'echo ready; sed -i s/old/new/ */changed; seq 200000 >made; sleep 2' |
		{ grep -m 1 ready && echo mine >"$share/edited" && cat; }
	[[ $(cat "$share"/{"a folder/changed",edited}) == $'new\nmine' ]]
	seq 200000 | cmp - "$share/made"
}

missing_tools_are_listed() {
	stops_with '. qemu/lib.sh; need make no-such-tool' 'Install what Debian calls' '^  no-such-tool$'
}

new_work() {
	WORK=$TREE/$1
	rm -rf "$WORK"
	mkdir -p "$WORK/my module"
}

stage_manual() {
	need golang-go
	new_work manual
	check "the demo runs" demo_works
	check "the README's module runs" readme_works
	check "its other commands print what it shows" readme_output_is_real
	check "a failed build shows its error" run_fails "my module/mine.c:2.*error" 1 'int x = y;' true
	check "a failed load shows its error" run_fails 'mine says no' 125 \
		'static int no(void) { pr_err("mine says no\n"); return -ENODEV; } module_init(no);' true
	# shellcheck disable=SC2016
	check "the command's status comes back" run_fails '^42$' 7 '' 'echo $((6 * 7)); exit 7'
	check "only changed files come back" only_changed_files_come_back
	check "running.rst can be followed" page_works running.rst
	check "comparing.rst can be followed" page_works comparing.rst
	check "finding-bugs.rst can be followed" page_works finding-bugs.rst
}

# As distributions.rst has it: on a distribution that we do not know, with nothing in the cache.
stage_other_host() {
	new_roots other-host
	new_root ID=unknown
	# shellcheck disable=SC2317
	as_user() {
		on_distribution "export KERNEL=$KERNEL_DIR/build SHARE=$WORK/share; $1"
	}
	check "another distribution is told what to install" missing_tools_are_listed
	check "the README's module runs on the user's tree" readme_works
	check "and so do the kselftests" as_user 'make selftests FILTER=debugfs'
}

# scripts_start MAKE...: in a user namespace, where they are not root and so load nothing
scripts_start() {
	unshare --map-user=1 --map-group=1 "$@" run_tests MODULES= 2>&1 |
		says 'timeout (set )?to 900' 'SKIP needs root' '^ok [0-9]+ .*sanitizers' | sort -u
}

stage_kselftest_targets() {
	local make

	new_work kselftest
	rsync -a --exclude={.git,.build} "$TOP/" "$WORK/checkout/"
	make=(make -s -j"$(nproc)" -C "$WORK/checkout/selftests" KERNEL= KDIR="$KERNEL_DIR/build"
		CONFIG_DEBUG_INFO= CONFIG_DEBUG_INFO_BTF_MODULES=)
	check "make -C selftests builds and installs" "${make[@]}" install INSTALL_PATH="$WORK/installed"
	check "the modules are installed" ls "$WORK"/installed/{api.sh,gok{alloc,_test,_dropin}.ko}
	check "run_tests starts each script" scripts_start "${make[@]}"
	"${make[@]}" clean
	check "clean removes the modules" test ! -e "$WORK/checkout/selftests/gokalloc.ko"
}

stage_htmldocs() {
	need python3-sphinx perl
	check "the manual builds with no warning" env KERNEL_SOURCE="$(kernel_source)" \
		PYTHONDONTWRITEBYTECODE=1 sphinx-build -q -E -W --keep-going "$TOP/Documentation" \
		"$BUILD/html"
	say "The manual is $BUILD/html/index.html"
}

# kunit.py reads only the results. Its own configuration makes the PCI driver warn at boot.
has_no_splat() {
	grep -aq 'KTAP version' "$1"
	! sed '/WARNING:.* um_pci_init+/,/end trace/d' "$1" | grep -aE -A 40 "^WARNING:|$SPLAT"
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
	check "and the kernel logs no splat" has_no_splat "$linux/.kunit/test.log"
	rm -rf "$linux"
}
