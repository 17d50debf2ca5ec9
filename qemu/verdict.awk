# SPDX-License-Identifier: GPL-2.0
# The table and the verdict of "make compare". It reads these rows:
#
#	kmalloc|gokalloc SEED INSTRUCTIONS PEAK REST
#	calls MOVED FOR-FLAGS KEPT IN-CACHES FOR-SIZE
#	sample MOVED-BYTES STAYED-BYTES
#	shared BYTES		what loading gokalloc.ko and a first drop-in took
#	gokalloc: ...		a line that it logged under the audit
#	scan: ...		a line about the leaks of a module that could not be unloaded

BEGIN {
	split("instructions,peak,at rest", names, ",")
	split("instructions,memory at the peak,memory at rest", phrases, ",")
}

$1 == "kmalloc" || $1 == "gokalloc" {
	seeds[$2]
	for (row = 1; row <= 3; row++)
		figure[$1, $2, row] = $(row + 2)
}

/^gokalloc: calls of / { $0 = "calls " $5 " " $7 " " $11 " " $14 " " $17 }

$1 == "calls" {
	calls += $2 + $3 + $4 + $5 + $6
	moved += $2; flagged += $3; kept += $4; cached += $5; large += $6
}

$1 == "sample" && $2 + $3 > live {
	live = $2 + $3
	live_moved = $2
}

$1 == "scan:" { reports = reports "\n " substr($0, 6) }

$1 == "shared" && (!shared || $2 < shared) { shared = $2 }

$1 == "gokalloc:" { reports = reports "\n  " $0 }

function median(side, row,   seed, n, i, sorted) {
	for (seed in seeds) {
		for (i = ++n; i > 1 && sorted[i - 1] > figure[side, seed, row]; i--)
			sorted[i] = sorted[i - 1]
		sorted[i] = figure[side, seed, row]
	}
	return (sorted[int((n + 1) / 2)] + sorted[int(n / 2) + 1]) / 2
}

function bytes(n) {
	if (n >= 2^20)
		return sprintf("%.2f MiB", n / 2^20)
	return n >= 1024 || n < 0 ? sprintf("%.0f KiB", n / 1024) : n " B"
}

function amount(n, row) {
	return row == 1 ? sprintf("%.1f M", n / 1e6) : bytes(n)
}

# It is 0 or 100 only if that is exact.
function percent(part, whole,   n) {
	n = int(100 * part / whole + 0.5)
	return (n == 0 && part ? "under 1" : n == 100 && part < whole ? "over 99" : n) "%"
}

# A difference counts if every seed has it, by 1% and by more than the guest's own doings.
function show_row(row,   theirs, ours, seed, a, b, noise, less, more, n, least, most, word) {
	theirs = median("kmalloc", row)
	ours = median("gokalloc", row)
	for (seed in seeds) {
		a = figure["kmalloc", seed, row]
		b = figure["gokalloc", seed, row]
		noise = row == 1 ? 2e6 : 128 * 1024
		noise = a / 100 > noise ? a / 100 : noise
		less += a - b > noise
		more += b - a > noise
		b = a > 0 ? b / a : 0
		least = !n || b < least ? b : least
		most = !n++ || b > most ? b : most
	}
	word = "none"
	if (less == n || more == n) {
		word = theirs > 0 ? percent(less ? theirs - ours : ours - theirs, theirs) : \
				    amount(less ? theirs - ours : ours - theirs, row)
		word = word (more ? " more" : row == 1 ? " fewer" : " less")
		if (less)
			gains = gains (gains ? ", " : "") word " " phrases[row]
		else
			losses = losses (losses ? ", " : "") word " " phrases[row]
		repaid += less && (row == 1 || theirs - ours > shared)
	} else if (2 * less > n || 2 * more > n) {
		word = "varies"
		if (2 * more > n)
			losses = losses (losses ? ", " : "") "more " phrases[row] " for most seeds"
	}
	slight += word == "none" && (ours > 1.05 * theirs || ours < 0.95 * theirs)
	printf "%-12s %12s %12s %6s  %-12s  %s\n", names[row], amount(theirs, row), amount(ours, row),
	       (theirs > 0 ? sprintf("%.2f", ours / theirs) : "-"),
	       (least > 0 ? sprintf("%.2f to %.2f", least, most) : "-"), word
}

function show_moved() {
	if (!calls) {
		print "The module made no call that could move."
		return
	}
	printf "gokalloc served %s of its %.0f calls", percent(moved, calls), calls
	if (live)
		printf ", and held %s of its %s of live bytes.\n", percent(live_moved, live), bytes(live)
	else
		print ". Nothing was live whenever it was sampled."
	if (flagged)
		printf "  %.0f stayed for __GFP_ACCOUNT or a DMA flag%s\n", flagged,
		       (ENVIRON["ACCOUNTED"] == "y" ? "." : ". ACCOUNTED=y would move the first kind.")
	if (large)
		printf "  %.0f stayed for their size: over two pages, or over one for kvmalloc().\n", large
	if (kept)
		printf "  %.0f were kept on kmalloc, as by GOK_KMALLOC().\n", kept
	if (cached)
		printf "  %.0f stayed in a kmem_cache that is the kernel's, or has a flag that keeps it%s\n",
		       cached, (ENVIRON["ACCOUNTED"] == "y" ? "." : \
				". ACCOUNTED=y would move its own accounted ones.")
}

function verdict() {
	if (!moved)
		return "gokalloc is not worth it: none of this work's allocations moved."
	if (gains && losses)
		return "gokalloc is worth it only if " gains " is worth " losses "."
	if (gains && !repaid)
		return "gokalloc is worth it only if it is loaded anyway: this work takes " gains "."
	if (gains)
		return "gokalloc is worth it: this work takes " gains "."
	if (losses)
		return "gokalloc is not worth it: this work takes " losses "."
	return "gokalloc is not worth it for speed or memory: it makes no difference to this work."
}

END {
	printf "%-12s %12s %12s %6s  %-12s  %s\n", "", "kmalloc", "gokalloc", "ratio", "by seed",
	       "difference"
	for (row = 1; row <= 3; row++)
		show_row(row)
	if (slight)
		print "A difference counts only if every seed has it, by 2 M instructions or 128 KiB."
	print "\nLoading gokalloc.ko takes " bytes(shared) " more, once for all modules."
	show_moved()
	print (reports ? "The audit found this:" reports : "The audit found nothing.")
	print "\n" verdict() (reports ? " But mend what the audit found." : "")
}
