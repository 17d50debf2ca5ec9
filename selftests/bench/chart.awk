# SPDX-License-Identifier: GPL-2.0
# The first fifteen rows of bench-real.rows as an SVG: gokalloc's time as a share of its peer's.

function x(share) {
	return 290 + 280 * share
}

BEGIN {
	n = split("pair: one of 72 B|churn: 8,000 of 8 to 1,500 B|churn, two CPUs|" \
		  "cold: churn among 4 million|cold, two CPUs|batch of 6,000 in an aged heap|" \
		  "batch of 200,000|pipe: one CPU makes, one frees|mid: 8 to 32 KiB|mid, two CPUs|" \
		  "large: 33 KB to 1 MiB|large, two CPUs|larson: objects change threads|" \
		  "xmalloc: every free is remote|cache-scratch: false sharing", names, "|")
	bottom = 62 + 22 * n
	printf "<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"900\" height=\"%d\" ", bottom + 30
	print "font-family=\"sans-serif\" font-size=\"13\">"
	print "<rect width=\"100%\" height=\"100%\" fill=\"white\"/>"
	print "<text x=\"16\" y=\"24\" font-weight=\"bold\">Real time per allocation and free, " \
	      "as a share of the kernel's (shorter is better)</text>"
	print "<text x=\"16\" y=\"43\" fill=\"#555\">User Mode Linux 7.3 against SLUB with sheaves. " \
	      "Bars are medians of five boots, and lines their range.</text>"
}

NR <= n {
	y = 40 + 22 * NR
	most = $6 > 1600 ? 1.6 : $6 / 1000
	printf "<text x=\"16\" y=\"%d\">%s</text>\n", y + 12, names[NR]
	printf "<rect x=\"%d\" y=\"%d\" width=\"%.0f\" height=\"15\" fill=\"%s\"/>\n", x(0), y,
	       x($4 / 1000) - x(0), $4 < 1000 ? "#56b4e9" : "#e69f00"
	printf "<path d=\"M%.0f %dH%.0f\" stroke=\"black\"/>\n", x($5 / 1000), y + 8, x(most)
	printf "<text x=\"745\" y=\"%d\">%.2f (%.0f / %.0f ns)</text>\n", y + 12, $4 / 1000, $2 / 100,
	       $3 / 100
}

END {
	printf "<path d=\"M%d 56V%d\" stroke=\"#555\" stroke-dasharray=\"4\"/>\n", x(1), bottom
	printf "<text x=\"%d\" y=\"%d\" text-anchor=\"middle\">the kernel</text>\n", x(1), bottom + 16
	print "</svg>"
}
