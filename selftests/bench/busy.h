/* SPDX-License-Identifier: GPL-2.0 */
#ifndef GOK_BUSY_H
#define GOK_BUSY_H

#include <linux/kernel_stat.h>
#include <linux/tick.h>

/* The time that CPU 0 has not been idle. While the emulator counts, a ns is an instruction. */
static inline u64 busy_ns(void)
{
#ifdef CONFIG_NO_HZ_COMMON
	return ktime_get_ns() -
	       (get_cpu_idle_time_us(0, NULL) + get_cpu_iowait_time_us(0, NULL)) * NSEC_PER_USEC;
#else
	return ktime_get_ns();
#endif
}

#endif /* GOK_BUSY_H */
