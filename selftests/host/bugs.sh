# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
# Bugs that Linux has fixed, put back by the patches in bugs/. Does gokalloc name them?
# bugs-job.sh provokes them, and Documentation/real-bugs.rst has the results.

# The most provocations, the function that a report must have, and how that report starts.
declare -A BUG_REPORTS=(
	[netdevsim-leak]="1024 nsim_dev_trap_fa_cookie_write .* allocated at:"
	[police-leak]="16384 tcf_police_init .* allocated at:"
	[multiq-double-free]="16384 multiq_destroy double free:"
	[multiq-overflow]="64 multiq_tune overflow:"
	[recent-overflow]="16384 recent_entry_init (possible )?overflow:"
	[fw-use-after-free]="16384 drr_change_class write after free:"
	[u32-use-after-free]="16 drr_change_class .* into a freed "
)
# By the first word of a bug's name. Each is a module: a file, or a folder that has a Makefile.
declare -A BUG_SOURCES=(
	[netdevsim]=drivers/net/netdevsim [police]=net/sched/act_police.c
	[multiq]=net/sched/sch_multiq.c [recent]=net/netfilter/xt_recent.c
	[fw]="net/sched/cls_fw.c net/sched/sch_drr.c" [u32]="net/sched/cls_u32.c net/sched/sch_drr.c"
)
# A heap that guards every object needs no luck, and so fewer provocations.
GUARDED_BOUND=64

# build_bug BUG HOW: "kmalloc", "dropin", or "fixed", which is a drop-in without the patch
build_bug() {
	local dir=bugs/$1/$2 fresh=$TREE/bugs/fresh source path args=()

	source=$(kernel_source)
	rm -rf "$fresh"
	mkdir -p "$fresh" "$TREE/$dir"
	for path in ${BUG_SOURCES[${1%%-*}]}; do
		(cd "$source" && cp -r --parents "$path" "$fresh/")
		[[ $path == *.c ]] && echo "obj-m += ${path%.c}.o" || echo "obj-m += $path/"
	done >"$fresh/Kbuild"
	[[ $2 == fixed ]] ||
		patch -s -F 0 -p1 --batch --forward -d "$fresh" <"$TOP/selftests/host/bugs/$1.patch"
	# Only what has changed is built again.
	rsync -rc "$fresh/" "$TREE/$dir/"
	[[ $2 == kmalloc ]] || args=(MAKEFILES="$TREE/include/dropin.mk")
	# The flags are those of make run.
	build_client "$dir" W= CONFIG_NETDEVSIM=m KCFLAGS='-g -fno-optimize-sibling-calls' "${args[@]}"
}

# new_bug_guest BUG HOW
new_bug_guest() {
	local file

	build_bug "$@"
	new_guest bugs
	CPUS=2 MEMORY=256 TIMEOUT=400
	add . "$TOP/selftests/host/bugs-job.sh"
	add_programs tc
	while read -r file; do
		add bug "$file"
		objcopy --strip-debug "$GUEST/root/bug/${file##*/}"
		# shellcheck disable=SC2046
		add_stock_modules $(needs "$file")
	done < <(find "$TREE/bugs/$1/$2" -name '*.ko')
	add_modules "$TREE/gokalloc.ko"
	add bin "$TREE/tools/gokstat/gokstat"
	case $1 in
	multiq-overflow)
		add_stock_modules veth
		add_programs ip ethtool
		;;
	recent-overflow)
		add_stock_modules iptable_filter
		add_programs iptables-legacy
		cp --parents -t "$GUEST/root" /usr/lib/*/xtables/libxt_{recent,standard}.so
		;;
	esac
}

# bug_outcome FUNCTION START <LOG: what was named, or else what happened, and in which round
bug_outcome() {
	awk -v name="$1" -v start="$2" '
		function note(what, when) {
			if (!seen[what]++)
				events = events (events ? ", " : "") what " by " when
		}
		/^bugs: up to / { round = $4 }
		/^bugs: done/ { done = 1 }
		!round { next }
		# The sound cls_u32 trips FORTIFY_SOURCE too, on kmalloc as well.
		/^WARNING:/ && before !~ /^memcpy: .* field "&new->sel"/ { note("warning", round) }
		{ before = $0 }
		/^gok(alloc|stat): [^ ]/ { right = $0 ~ "^[a-z]+: " start }
		/^gok(alloc|stat):  / && right && $2 ~ "^" name "[+.]" && !named { named = round }
		/^gokalloc: [A-Z0-9]+ points / { explained = 1; next }
		/^gokstat: Heap .* has leaked/ && !leaked { leaked = round }
		/^gokalloc: .* (refused|was overwritten)/ && !reported { reported = round }
		/^Oops/ && !crashed { crashed = round }
		END {
			if (reported && reported != named)
				note("another report", reported)
			if (leaked && leaked != named)
				note("leak with no stack", leaked)
			if (named)
				last = "named by " named (named == crashed ? ", in an Oops" : "")
			else if (crashed)
				last = (explained ? "annotated" : "bare") " Oops by " crashed
			else if (!done)
				last = "stopped by " round + 0
			else
				last = (events ? "unnamed" : "silent") " for " round
			print last (events ? " (" events ")" : "")
		}'
}

# try_bug BUG WAY: set OUTCOME, and keep the log in TREE/bugs. Most of these guests are meant to fail.
try_bug() {
	local log=$TREE/bugs/$1-$2.log how=$2 bound name start modules problem

	read -r bound name start <<<"${BUG_REPORTS[$1]}"
	[[ $2 != @(defaults|guard) ]] || how=dropin
	[[ $2 != @(guard|fixed) ]] || bound=$((bound < GUARDED_BOUND ? bound : GUARDED_BOUND))
	new_bug_guest "$1" "$how"
	problem=$(run_guest "sh /bugs-job.sh $1 $2 $bound $name" 2>&1) && problem=
	mapfile -t modules < <(find "$TREE/bugs/$1/$how" -name '*.ko')
	host_gokstat --table "${modules[@]}" | sed "s|$TREE/bugs/$1/$how/||g" >"$TREE/bugs/lines"
	sed 's/\r$//; s/^\[[ 0-9.]*\] //' "$GUEST/console.log" |
		host_gokstat --annotate --lines="$TREE/bugs/lines" >"$log"
	OUTCOME=$(bug_outcome "$name" "$start" <"$log")
	[[ $OUTCOME != stopped* ]] || tail -n 8 <<<"$problem" >&2
	say "$1, $2: $OUTCOME"
}

outcome_is() {
	# shellcheck disable=SC2053
	[[ $OUTCOME == $1 ]]
}

stage_real_bugs() {
	local bug way cells=() format='%-18s | %-32s | %-44s | %s\n'

	need patch rsync binutils iproute2 iptables ethtool
	build_module
	build_program tools/gokstat
	for bug in $(printf '%s\n' "${!BUG_REPORTS[@]}" | sort | grep -E "${FILTER:-.}"); do
		cells+=("$bug")
		for way in kmalloc defaults guard; do
			try_bug "$bug" $way
			cells+=("$OUTCOME")
		done
		check "$bug is named with guard at 1" outcome_is "named*"
		try_bug "$bug" fixed
		check "$bug has no report once fixed" outcome_is "silent*"
	done
	((${#cells[@]})) || die "FILTER=$FILTER matches no bug of: ${!BUG_REPORTS[*]}"
	# shellcheck disable=SC2059
	printf "$format" bug kmalloc drop-in 'guard at 1' "${cells[@]}"
}
