// SPDX-License-Identifier: GPL-2.0
/* What every report of misuse has in common: a count, a rate limit, and perhaps a panic. */
#include <linux/moduleparam.h>
#include <linux/ratelimit.h>

#include "base/log.h"

static bool panic_on_misuse;
module_param(panic_on_misuse, bool, 0644);
MODULE_PARM_DESC(panic_on_misuse, "Panic after reporting a bad pointer or a damaged object");

static DEFINE_RATELIMIT_STATE(report_limit, 5 * HZ, 20);

/* Count @n mistakes. If this returns true, print the report and call gok_report_end(). */
bool gok_report_begin(struct gok_account *account, enum gok_counter counter, unsigned long n)
{
	gok_count(account, counter, n);
	return (panic_on_misuse && n) || ___ratelimit(&report_limit, "gokalloc: reports");
}

void gok_report_end(void)
{
	if (panic_on_misuse)
		panic("gokalloc: panic_on_misuse is set\n");
}

/* A slot was cached twice, and the second copy has just been dropped. */
void gok_report_duplicate(struct gok_account *account, const void *p)
{
	if (!gok_report_begin(account, GOK_BAD_FREES, 1))
		return;
	pr_err("double free: two CPUs freed %p at once\n", p);
	pr_err("  heap %s; write 1 to its file guard to see their stacks\n", account->name);
	gok_report_end();
}
