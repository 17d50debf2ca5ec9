# SPDX-License-Identifier: GPL-2.0
# The rows of "name ours theirs ratio least most [default]" from each boot, as a table of medians.
# With several boots the range is of their ratios, and with one of its rounds'. The medians also
# go to the file "rows", for the chart.

function median(side, name, column,    i, j, n, sorted) {
	n = boots[side, name]
	for (i = 1; i <= n; i++) {
		for (j = i; j > 1 && sorted[j - 1] > figure[side, name, i, column]; j--)
			sorted[j] = sorted[j - 1]
		sorted[j] = figure[side, name, i, column]
	}
	least = sorted[1]
	most = sorted[n]
	return (sorted[int((n + 1) / 2)] + sorted[int(n / 2) + 1]) / 2
}

{
	side = FILENAME ~ /base[0-9]+$/ ? "base" : "ours"
	if (++boots[side, $1] == 1 && side == "ours")
		order[++count] = $1
	for (column = 2; column <= 7; column++)
		figure[side, $1, boots[side, $1], column] = $column + 0
}

END {
	print "Nanoseconds per allocation and free: medians of nine alternating rounds, and of the boots"
	printf "%-22s %9s %9s %6s  %-13s  %-10s  %s\n", "", "gokalloc", "peer", "ratio", "least to most",
	       "to default", base ? "ratio of " base : ""
	for (row = 1; row <= count; row++) {
		name = order[row]
		before = base ? sprintf("%.2f", median("base", name, 4) / 1000) : ""
		to_default = median("ours", name, 7)
		ours = median("ours", name, 2)
		theirs = median("ours", name, 3)
		ratio = median("ours", name, 4)
		if (boots["ours", name] == 1) {
			least = figure["ours", name, 1, 5]
			most = figure["ours", name, 1, 6]
		}
		printf "%-22s %9.1f %9.1f %6.2f  %5.2f to %-5.2f %-10s  %s\n", name, ours / 100,
		       theirs / 100, ratio / 1000, least / 1000, most / 1000,
		       to_default ? sprintf("%.2f", to_default / 1000) : "", before
		print name, ours, theirs, ratio, least, most >rows
	}
}
