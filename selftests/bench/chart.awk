# SPDX-License-Identifier: GPL-2.0
# The six workloads of bench-speed.rows as an SVG, each scaled to its peer.

function bar(y, share, colour, label) {
	printf "<rect x=\"200\" y=\"%d\" width=\"%.0f\" height=\"15\" fill=\"%s\"/>\n", y,
	       460 * share, colour
	printf "<text x=\"%.0f\" y=\"%d\">%s</text>\n", 206 + 460 * share, y + 12, label
}

$2 == "loop" { loop = $3; next }
{ cost[$1, $2] = ($3 - loop) / 100 }

END {
	n = split("pair batch churn remote mid large", names)
	split("one of 72 B|6,000 of 200 B|8 to 1,500 B|freed on another CPU|8 to 32 KiB|" \
	      "33 KB to 1 MiB", notes, "|")
	printf "<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"800\" height=\"%d\" ", 56 + 44 * n
	print "font-family=\"sans-serif\" font-size=\"13\">"
	print "<rect width=\"100%\" height=\"100%\" fill=\"white\"/>"
	print "<text x=\"16\" y=\"24\" font-weight=\"bold\">Instructions per allocation and free, " \
	      "Linux 6.12 under QEMU (shorter is better)</text>"
	for (i = 1; i <= n; i++) {
		y = 44 * i
		peer = names[i] == "large" ? "kvmalloc" : "kmalloc"
		ours = cost[names[i], peer == "kmalloc" ? "gokalloc" : "gokvalloc"]
		share = ours / cost[names[i], peer]
		printf "<text x=\"16\" y=\"%d\" font-weight=\"bold\">%s</text>\n", y + 12, names[i]
		printf "<text x=\"16\" y=\"%d\" fill=\"#555\">%s</text>\n", y + 29, notes[i]
		bar(y, share, "#0072b2", sprintf("gokalloc %.0f (%.2f)", ours, share))
		bar(y + 17, 1, "#bbbbbb", sprintf("%s %.0f", peer, cost[names[i], peer]))
	}
	print "</svg>"
}
