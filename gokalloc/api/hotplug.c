// SPDX-License-Identifier: GPL-2.0
/* CPUs that come and go. Both callbacks run while the CPU does not. */
#include <linux/cpu.h>

#include "api/hotplug.h"
#include "api/node.h"
#include "reclaim/scavenger.h"
#include "reclaim/reclaim.h"

static enum cpuhp_state hotplug_state __read_mostly;

static struct gok_node *home_of(struct gok_heap *heap, unsigned int cpu)
{
	return heap->nodes[gok_memory_node(cpu_to_node(cpu))];
}

/* A hot-added CPU's node is not known before this. Its caches are empty. */
static int cpu_prepare(unsigned int cpu, struct hlist_node *link)
{
	struct gok_heap *heap = hlist_entry(link, struct gok_heap, cpuhp);
	struct gok_cpu *c = per_cpu_ptr(heap->cpu, cpu);

	WRITE_ONCE(c->cache.node, home_of(heap, cpu));
	gok_pagecache_move(&c->pages, c->cache.node);
	return 0;
}

static int cpu_dead(unsigned int cpu, struct hlist_node *link)
{
	struct gok_heap *heap = hlist_entry(link, struct gok_heap, cpuhp);

	gok_trim_offline_cpu(heap, cpu);
	gok_scavenger_wake(heap);
	return 0;
}

int gok_hotplug_init(void)
{
	int state = cpuhp_setup_state_multi(CPUHP_BP_PREPARE_DYN, "mm/gokalloc:prepare",
					    cpu_prepare, cpu_dead);

	hotplug_state = state;
	return min(state, 0);
}

void gok_hotplug_exit(void)
{
	cpuhp_remove_multi_state(hotplug_state);
}

/* Give each CPU its home node. */
void gok_cpus_init(struct gok_heap *heap)
{
	int cpu;

	for_each_possible_cpu(cpu) {
		struct gok_cpu *c = per_cpu_ptr(heap->cpu, cpu);

		c->cache.node = home_of(heap, cpu);
		gok_pagecache_init(&c->pages, c->cache.node);
	}
}

void gok_hotplug_add(struct gok_heap *heap)
{
	cpuhp_state_add_instance_nocalls(hotplug_state, &heap->cpuhp);
}

void gok_hotplug_remove(struct gok_heap *heap)
{
	cpuhp_state_remove_instance_nocalls(hotplug_state, &heap->cpuhp);
}
