/* SPDX-License-Identifier: GPL-2.0 */
/* What the page allocator has free, for the gauges that weigh a guest without asking gokalloc. */
#ifndef GOK_ZONES_H
#define GOK_ZONES_H

#include <linux/mm.h>

/* In pages, with those on the per-CPU lists. */
static inline long free_in_zone(struct zone *zone)
{
	long pages = zone_page_state_snapshot(zone, NR_FREE_PAGES);
	int cpu;

	for_each_online_cpu(cpu)
		pages += READ_ONCE(per_cpu_ptr(zone->per_cpu_pageset, cpu)->count);
	return pages;
}

#endif /* GOK_ZONES_H */
