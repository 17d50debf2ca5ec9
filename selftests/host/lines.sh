# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
# Source lines, from a module's file to a report. The tests name a line by its comment.

LINES_SOURCE=$TOP/selftests/host/culprit/culprit.c

# at WORD: the end of the place that has that comment
at() {
	echo "culprit\\.c:$(grep -n "/\\* $1 \\*/" "$LINES_SOURCE" | cut -d : -f 1)"
}

goklines() {
	LANGUAGE=fr "$WORK/tools/goklines.sh" "$@"
}

# The log has the stacks of the culprit's mistakes, as the kernel printed them.
log_gets_its_lines() {
	says "outer\\+.* at [^ ]*$(at 'in a helper'), inlined at [^ ]*$(at 'calls the helper')\$" \
		"split[.]part[.0-9]*\\+.* at [^ ,]*$(at 'in the second half')\$" \
		"RIP: .*crash.* at [^ ]*$(at faults)\$" | cut -c 1-100
}

# file_gives_the_table FILE: as goklines.sh makes it, and as gokstat takes the file itself
file_gives_the_table() {
	goklines "$1" | cmp - "$WORK/table"
	host_gokstat --annotate --lines="$1" <"$WORK/log" | log_gets_its_lines
}

# refuses PATTERN COMMAND...
refuses() {
	local output

	output=$("${@:2}" 2>&1 >/dev/null </dev/null) && return 1
	grep -E "$1" <<<"$output"
}

crlf_log_gets_its_lines() {
	sed 's/$/\r/' "$WORK/table" >"$WORK/crlf table"
	sed 's/$/\r/' "$WORK/log" | goklines --annotate "$WORK/crlf table" | log_gets_its_lines
}

# In a private mount, the compressed module lies where the running kernel's do.
installed_module_is_found() {
	mkdir -p "$WORK/lib/modules/$(uname -r)/updates"
	cp "$WORK/culprit.ko.xz" "$WORK/lib/modules/$(uname -r)/updates/"
	# shellcheck disable=SC2016
	unshare -rm sh -c 'mount -t overlay none -o "lowerdir=$0/lib:/lib/" /lib/ && "$1" --annotate' \
		"$WORK" "$TREE/tools/gokstat/gokstat-host" <"$WORK/log" | log_gets_its_lines
}

# leaks_status STATUS PATTERN ARGUMENT...: of the saved scan
leaks_status() {
	local status=0 output

	output=$(host_gokstat --leaks --dir "$WORK/share/saved" "${@:3}" culprit 2>&1) || status=$?
	grep -E "$2" <<<"$output" && ((status == $1))
}

check_files() {
	local file

	cp "$1" "$WORK/culprit.ko"
	cd "$WORK" || return
	goklines culprit.ko >table
	xz -k culprit.ko
	zstd -q culprit.ko
	cp culprit.ko 'another name'
	objcopy --only-keep-debug culprit.ko culprit.ko.debug
	objcopy --strip-debug culprit.ko stripped.ko
	objcopy --add-gnu-debuglink=culprit.ko.debug stripped.ko linked.ko
	head -c 3000 culprit.ko >short.ko
	for file in culprit.ko{,.xz,.zst,.debug} 'another name' linked.ko; do
		check "$file gives the lines" file_gives_the_table "$file"
	done
	check "a log and a table with CRLF give them" crlf_log_gets_its_lines
	check "an installed module is found" installed_module_is_found
	check "a stripped file is named" refuses 'stripped.ko has no debug information' goklines stripped.ko
	check "so is a missing one" refuses 'missing.ko: No such file' goklines missing.ko
	check "and one that is cut short" refuses 'short.ko' goklines short.ko
	check "and a table that is none" refuses 'neither a module nor a table' goklines --annotate log
}

# The second baseline is of another build, and was saved on Windows.
check_baselines() {
	cp share/report same
	sed 's/+0x[0-9a-f]*/.isra.0+0x1/; s/$/\r/; 1s/^/\xef\xbb\xbf/' same >rebuilt
	sed 's/^    outer/    other/' same >older
	sed '1a These are possibly lost.' same >doubtful
	check "a leak fails the scan" leaks_status 3 "has leaked .*"
	check "a saved scan gets its lines from the module" leaks_status 3 "$(at 'in a helper')" \
		--lines=culprit.ko.zst
	check "a known leak does not" leaks_status 0 'no new leak' --baseline=same
	check "nor after a rebuild" leaks_status 0 'no new leak' --baseline=rebuilt
	check "a new one does" leaks_status 3 '^    outer' --baseline=older
	check "and so does one that was only possible" leaks_status 3 '^    outer' --baseline=doubtful
	check "a table may come through a pipe" leaks_status 3 "$(at 'in a helper')" \
		--lines=<(goklines culprit.ko.zst)
	check "a baseline that is none is named" leaks_status 1 'log is no report' --baseline=log
}

# run_gives COMMAND...: on what make run printed
run_gives() {
	"$@" <"$WORK/output"
}

stage_lines() {
	need xz-utils zstd binutils libdw-dev libzstd-dev
	new_work lines
	cp -r "$TOP"/{tools,dkms.conf} "$WORK/"
	# shellcheck disable=SC2016
	KERNEL=$KERNEL_NAME MODULE=${LINES_SOURCE%/*} SHARE=$WORK/share "$TOP/qemu/run.sh" '
		cd /sys/kernel/debug/gokalloc; echo 1 >culprit/guard; echo 1 >culprit/track
		echo mistakes >/sys/module/culprit/parameters/make
		gokstat --leaks --wait=0 culprit >/share/report; cp -r . /share/saved
		echo 0 >/proc/sys/kernel/panic_on_oops; echo "guest: expect splat" >/dev/kmsg
		sh -c "echo oops >/sys/module/culprit/parameters/make"
		echo "guest: end of splat" >/dev/kmsg; dmesg >/share/log' >"$WORK/output" 2>&1
	cp "$WORK/share/log" "$WORK/"
	check "make run gives each frame its lines" run_gives log_gets_its_lines
	check "and a tail call its frame" run_gives says "free_twice.* at .*$(at 'a tail call')"
	check "a report in the guest has them" grep "$(at 'in a helper'), inlined" "$WORK/share/report"
	check_files "$(find "$TREE"/user-as-is-* -name culprit.ko)"
	check_baselines
}
