/* SPDX-License-Identifier: GPL-2.0 */
/* Real NMIs for the tests: one CPU sends them to another, or to itself. Only x86 can. */
#ifndef GOK_NMI_H
#define GOK_NMI_H

#include <linux/nmi.h>
#include <linux/percpu.h>

#include "../../gokalloc/base/compat.h"

#if defined(CONFIG_X86_LOCAL_APIC) && defined(CONFIG_ACPI)
#include <asm/apic.h>

static void (*nmi_action)(void);
static DEFINE_PER_CPU(int, nmi_wanted);

/* Two that are sent together arrive as one, and one can outrun its flag. So all are ours. */
static int handle_nmi(unsigned int type, struct pt_regs *regs)
{
	if (xchg(this_cpu_ptr(&nmi_wanted), 0))
		nmi_action();
	return NMI_HANDLED;
}

static inline bool nmis_start(void (*action)(void))
{
	nmi_action = action;
	return !register_nmi_handler(NMI_LOCAL, handle_nmi, 0, KBUILD_MODNAME);
}

/* The caller has interrupts off, which keeps @cpu from going offline. */
static inline void send_nmi(int cpu)
{
	if (!cpu_online(cpu) || xchg(per_cpu_ptr(&nmi_wanted, cpu), 1))
		return;
	apic->send_IPI_mask(cpumask_of(cpu), NMI_VECTOR);
}

static inline void nmis_stop(void)
{
	synchronize_rcu();
	unregister_nmi_handler(NMI_LOCAL, KBUILD_MODNAME);
}
#else
static inline bool nmis_start(void (*action)(void)) { return false; }
static inline void send_nmi(int cpu) { }
static inline void nmis_stop(void) { }
#endif

#endif /* GOK_NMI_H */
