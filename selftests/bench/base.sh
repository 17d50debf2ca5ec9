# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
# Measuring another commit, BASE, beside this checkout. Both get this checkout's benchmark.

# Sets BASE_TREE.
build_base() {
	local commit

	need git
	commit=$(git -C "$TOP" rev-parse -q --verify --end-of-options "$BASE^{commit}") ||
		die "BASE=$BASE names no commit of this repository"
	BASE_TREE=$TREE-$commit
	if [[ ! -e $BASE_TREE/gokalloc.ko ]]; then
		mkdir -p "$BASE_TREE"
		git -C "$TOP" archive "$commit" Kbuild dkms.conf gokalloc include | tar -x -C "$BASE_TREE"
		step "Building $BASE" "$BASE_TREE/build.log" kmake M="$BASE_TREE" modules
	fi
	mkdir -p "$BASE_TREE/selftests/bench"
	ln -sf "$HERE"/{Kbuild,*.[ch]} "$BASE_TREE/selftests/bench/"
	step "Building the benchmark for $BASE" "$BASE_TREE/build.log" \
		kmake M="$BASE_TREE/selftests/bench" GOKALLOC_DIR="$BASE_TREE" modules
}

# count_beside_base SECTION: whose rows this checkout has just made
count_beside_base() {
	add_build "$BASE_TREE"
	run_section "$1" "$TREE/bench-$1.base" "$BASE"
	echo
	awk -v base="$BASE" -f "$HERE/beside.awk" "$TREE/bench-$1".{base,rows}
	echo
}

# Real time, in BOOTS boots. Those of BASE alternate with ours, so that both meet the same noise.
race_boots() {
	local boot

	rm -f "$TREE"/bench-real.*
	for ((boot = 0; boot < BOOTS; boot++)); do
		add_build "$TREE"
		run_section real "$TREE/bench-real.boot$boot"
		[[ ${BASE:-} ]] || continue
		add_build "$BASE_TREE"
		run_section real "$TREE/bench-real.base$boot" "$BASE"
	done
	echo
	awk -v base="${BASE:-}" -v rows="$TREE/bench-real.rows" -f "$HERE/real.awk" "$TREE"/bench-real.b*
	echo
}
