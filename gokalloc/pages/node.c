// SPDX-License-Identifier: GPL-2.0
/*
 * Which node a call's memory should come from.
 *
 * As with SLUB, a slot that the CPU has at hand is used whatever the task's NUMA policy, which
 * decides where the rest come from. A cpuset may change the policy's nodes as we read them, so
 * each answer is only where to look first. The last attempt leaves the choice to alloc_pages().
 */
#include <linux/mempolicy.h>

#include "base/compat.h"
#include "pages/node.h"

/*
 * The nearest node with kernel memory. For @lasting metadata, that must be memory
 * that was there at boot, so that a hot-added node can go offline again.
 */
int gok_nearest_node(int nid, bool lasting)
{
	struct zoneref *z;

	if (!node_online(nid))
		nid = first_online_node;
	gok_for_each_fallback(z, nid)
		if (zonelist_zone_idx(z) <= ZONE_NORMAL && (!lasting || gok_boot_pages(z->zone)))
			return zonelist_node_idx(z);
	return first_node(node_states[N_NORMAL_MEMORY]);
}

#ifdef CONFIG_NUMA
/* The node for a task that has a policy, or NUMA_NO_NODE if that is always the @local one. */
int gok_policy_node(int local)
{
	struct mempolicy *policy = current->mempolicy;
	struct zoneref *z;
	int nid;

	switch (policy->mode) {
	case MPOL_LOCAL:
		return NUMA_NO_NODE;
	case MPOL_BIND:
	case MPOL_PREFERRED:
	case MPOL_PREFERRED_MANY:
		gok_for_each_fallback(z, local) {
			nid = zonelist_node_idx(z);
			if (zonelist_zone_idx(z) <= ZONE_NORMAL && node_isset(nid, policy->nodes))
				return nid == local ? NUMA_NO_NODE : nid;
		}
		return NUMA_NO_NODE;
	default:
		/* Taking turns could fall in step with a module's own order of calls. */
		nid = node_random(&policy->nodes);
		if (nr_online_nodes == 1 || (unsigned int)nid >= nr_node_ids)
			return NUMA_NO_NODE;
		return gok_memory_node(nid);
	}
}

/* Whether the policy of a task that has one lets it fall back on @nid. */
bool gok_policy_allows(int nid)
{
	return current->mempolicy->mode != MPOL_BIND || node_isset(nid, current->mempolicy->nodes);
}
#endif
