// SPDX-License-Identifier: GPL-2.0
/* An Oops gets a line for each register that points into a heap, by the name that it has there. */
#include <linux/kdebug.h>
#include <linux/notifier.h>
#include <linux/ptrace.h>

#include "diagnose/dump.h"

#ifdef CONFIG_UML
/* It has no die(). */
void gok_oops_init(void) { }
void gok_oops_exit(void) { }
#else

/* In the order of struct pt_regs. */
static const char names[][4] = {
#if defined(CONFIG_X86_64)
	"R15", "R14", "R13", "R12", "RBP", "RBX", "R11", "R10", "R09", "R08", "RAX", "RCX", "RDX",
	"RSI", "RDI",
#elif defined(CONFIG_ARM64)
	"x0", "x1", "x2", "x3", "x4", "x5", "x6", "x7", "x8", "x9", "x10", "x11", "x12", "x13",
	"x14", "x15", "x16", "x17", "x18", "x19", "x20", "x21", "x22", "x23", "x24", "x25", "x26",
	"x27", "x28", "x29",
#else
	"epc", "ra", "sp", "gp", "tp", "t0", "t1", "t2", "s0", "s1", "a0", "a1", "a2", "a3", "a4",
	"a5", "a6", "a7", "s2", "s3", "s4", "s5", "s6", "s7", "s8", "s9", "s10", "s11", "t3", "t4",
	"t5", "t6",
#endif
};

static_assert(ARRAY_SIZE(names) * sizeof(long) <= sizeof(struct pt_regs));

static int on_die(struct notifier_block *block, unsigned long event, void *data)
{
	/* If we should fault after all, that Oops goes unexplained, and so do all after it. */
	static DEFINE_PER_CPU(int, explaining);
	const struct die_args *args = data;
	const void *last = NULL;
	unsigned int i;

	if (event != DIE_OOPS || !args->regs || this_cpu_xchg(explaining, true))
		return NOTIFY_DONE;
	for (i = 0; i < ARRAY_SIZE(names); i++)
		gok_explain(names[i], ((void **)args->regs)[i], &last);
	this_cpu_write(explaining, false);
	return NOTIFY_DONE;
}

static struct notifier_block die_notifier = { .notifier_call = on_die };

void gok_oops_init(void)
{
	register_die_notifier(&die_notifier);
}

void gok_oops_exit(void)
{
	unregister_die_notifier(&die_notifier);
}
#endif
