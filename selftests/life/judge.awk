# SPDX-License-Identifier: GPL-2.0
# The rows of job.sh, as a table with a verdict for each plan. With -v guard=1 it only
# names the plans that met the targets for memory, huge pages and NULLs.

function ratio(column) {
	# kmalloc may fit a few objects into slabs that it had already.
	return ours[column] / (theirs[column] ? theirs[column] : 4096)
}

function miss(what) {
	missed = missed " " what
}

# The median, least and most of one ratio over the seeds.
function spread(column, name,    i, j, v) {
	for (i = 1; i <= seeds; i++) {
		for (j = i; j > 1 && v[j - 1] > ratios[i, column]; j--)
			v[j] = v[j - 1]
		v[j] = ratios[i, column]
	}
	printf "%-13s %6.2f %6.2f %6.2f %7d\n", name, v[int((seeds + 1) / 2)], v[1], v[seeds],
	       seed_misses[name]
}

BEGIN {
	PEAK = 4; REST = 5; HUGE = 6; COST = 7; WORST = 8; NULLS = 9; MIB = 2^20
	split("peak rest huge instructions worst", names)
	if (!guard)
		printf "kmalloc, then gokalloc\n%-11s %4s %13s %13s %10s %14s %17s %9s  %s\n", "plan",
		       "CPUs", "peak, MiB", "at rest, MiB", "huge pages", "instructions, M", "worst call",
		       "NULLs", "missed"
}

$1 == "#" { story[$2] = story[$2] "    " substr($0, length($2) + 4) "\n"; next }
$2 == "kmalloc" { split($0, theirs) }
$2 != "gokalloc" { next }

{
	split($0, ours)
	missed = ""
	if (ours[PEAK] > 1.25 * theirs[PEAK] + $3 * MIB / 2)
		miss("peak")
	if (ours[REST] > ($1 ~ /^cache-/ ? 1.06 * theirs[REST] : 1.1 * theirs[REST] + $3 * MIB / 8))
		miss("rest")
	if (ratio(HUGE) < 0.9)
		miss("huge")
	if (ours[NULLS] && !theirs[NULLS])
		miss("nulls")
	if (guard) {
		if (!missed)
			print $1
		next
	}
	if (ratio(COST) >= 1)
		miss("instructions")
	if (ratio(WORST) > 2)
		miss("worst")
	printf "%-11s %4d %6.1f %6.1f %6.1f %6.1f %5d %4d %7.1f %7.1f %8d %8d %4d %4d %s\n", $1, $3,
	       theirs[PEAK] / MIB, ours[PEAK] / MIB, theirs[REST] / MIB, ours[REST] / MIB,
	       theirs[HUGE], ours[HUGE], theirs[COST] / 1e6, ours[COST] / 1e6, theirs[WORST],
	       ours[WORST], theirs[NULLS], ours[NULLS], missed
	if (missed)
		bad[++nr_bad] = $1
	if ($1 !~ /^[0-9]/)
		next
	seeds++
	null_misses += missed ~ / nulls/
	for (column = PEAK; column <= WORST; column++) {
		ratios[seeds, column] = ratio(column)
		seed_misses[names[column - 3]] += index(missed " ", " " names[column - 3] " ") > 0
	}
}

END {
	for (i = 1; i <= nr_bad; i++)
		printf "%smake bench BENCH=life FILTER='^%s$'%s\n%s", i == 1 ? "\nTo run a miss alone:\n" : "",
		       bad[i], bad[i] ~ /^[0-9]/ ? " SEED=" bad[i] : "", story[bad[i]]
	if (!seeds)
		exit
	printf "\ngokalloc over kmalloc, for %d seeds\n%-13s %6s %6s %6s %7s\n", seeds, "", "median",
	       "least", "most", "misses"
	for (column = PEAK; column <= WORST; column++)
		spread(column, names[column - 3])
	printf "%-34s %7d\n", "nulls", null_misses
}
