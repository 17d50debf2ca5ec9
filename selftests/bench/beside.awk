# SPDX-License-Identifier: GPL-2.0
# Two files of counted rows, the base's and then ours. A row is flagged if it is 5% worse.

FNR == 1 { side++ }
$2 == "loop" { loop = $3; if (side == 2) order[++n] = $1; next }
$2 ~ /^(gok|tiny|stack)/ { cost[side, $1] = ($3 - loop) / 100; next }
$2 != "named" && !((side, $1) in peer) { peer[side, $1] = ($3 - loop) / 100 }

END {
	printf "%-21s %15s %15s %7s\n", "", substr(base, 1, 15), "this checkout", "change"
	for (i = 1; i <= n; i++) {
		row = order[i]
		change = cost[2, row] / cost[1, row] - 1
		printf "%-21s %8.0f  %5.2f %8.0f  %5.2f %+6.0f%%%s\n", row, cost[1, row],
		       cost[1, row] / peer[1, row], cost[2, row], cost[2, row] / peer[2, row],
		       100 * change, (change >= 0.05 ? "  WORSE" : "")
		worse += change >= 0.05
	}
	printf "%d of %d rows take 5%% more instructions than on %s\n", worse, n, base
}
