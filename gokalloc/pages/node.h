/* SPDX-License-Identifier: GPL-2.0 */
#ifndef GOK_NODE_H
#define GOK_NODE_H

#include <linux/mmzone.h>
#include <linux/nodemask.h>
#include <linux/sched.h>

/* The zones that kmalloc_node() would try, in its order. */
#define gok_for_each_fallback(z, nid)						\
	for (z = NODE_DATA(nid)->node_zonelists[ZONELIST_FALLBACK]._zonerefs;	\
	     READ_ONCE(z->zone); z++)

int gok_nearest_node(int nid, bool lasting);

/* The node that kmalloc_node() would try first. */
static inline int gok_memory_node(int nid)
{
	return likely(node_state(nid, N_NORMAL_MEMORY)) ? nid : gok_nearest_node(nid, false);
}

#ifdef CONFIG_NUMA
/* Whether this is a task that has a NUMA policy. Only the task itself changes that. */
static inline bool gok_has_policy(void)
{
	return unlikely(current->mempolicy) && in_task();
}

int gok_policy_node(int local);
bool gok_policy_allows(int nid);
#else
static inline bool gok_has_policy(void) { return false; }
static inline int gok_policy_node(int local) { return NUMA_NO_NODE; }
static inline bool gok_policy_allows(int nid) { return true; }
#endif

#endif /* GOK_NODE_H */
