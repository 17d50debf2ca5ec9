// SPDX-License-Identifier: GPL-2.0
/*
 * The meter of "make compare", for a guest with one CPU whose emulator counts instructions.
 * Reading the parameter gives the instructions since it was last written, and by how many
 * bytes the kernel's memory has grown: at the most, and now.
 *
 * It asks neither allocator. The guest keeps user pages in ZONE_MOVABLE, so the kernel's
 * memory is what the other zones have lost. That is at a peak only just before a free.
 */
#include <linux/mm.h>
#include <linux/module.h>
#include <linux/tracepoint.h>

#include "../busy.h"

static long first_free, least_free;
static u64 start;

static long free_frames(void)
{
	struct zone *zones = NODE_DATA(0)->node_zones, *zone;
	long frames = 0;

	for (zone = zones; zone < zones + ZONE_MOVABLE; zone++)
		if (managed_zone(zone))
			frames += zone_page_state(zone, NR_FREE_PAGES) +
				  raw_cpu_ptr(zone->per_cpu_pageset)->count +
				  raw_cpu_ptr(zone->per_cpu_zonestats)->vm_stat_diff[NR_FREE_PAGES];
	return frames;
}

static void before_free(void *unused, struct page *page, unsigned int order)
{
	unsigned long flags;

	if (page_zonenum(page) == ZONE_MOVABLE)
		return;
	local_irq_save(flags);
	least_free = min(least_free, free_frames());
	local_irq_restore(flags);
}

static int reset(const char *value, const struct kernel_param *param)
{
	local_irq_disable();
	first_free = free_frames();
	least_free = first_free;
	local_irq_enable();
	start = busy_ns();
	return 0;
}

static int show(char *buffer, const struct kernel_param *param)
{
	long now = free_frames();

	return sysfs_emit(buffer, "%llu %ld %ld\n", busy_ns() - start,
			  (first_free - min(least_free, now)) * (long)PAGE_SIZE,
			  (first_free - now) * (long)PAGE_SIZE);
}

static const struct kernel_param_ops gauge_ops = { .set = reset, .get = show };
module_param_cb(gauge, &gauge_ops, NULL, 0600);

static void attach(struct tracepoint *tracepoint, void *err)
{
	if (!strcmp(tracepoint->name, "mm_page_free"))
		*(int *)err = tracepoint_probe_register(tracepoint, before_free, NULL);
}

/* It has no exit, and stays until the guest ends. */
static int __init gauge_init(void)
{
	int err = -ENOENT;

	for_each_kernel_tracepoint(attach, &err);
	return err;
}
module_init(gauge_init);

MODULE_DESCRIPTION("Counts a guest's instructions, and weighs its kernel");
MODULE_LICENSE("GPL");
