// SPDX-License-Identifier: GPL-2.0
/* A heap's per-node parts. Every possible node has them, since memory may come later. */
#include <linux/topology.h>

#include "api/node.h"
#include "object/profile.h"

/* @nid if it has memory, else the nearest node that does. */
int gok_memory_node(int nid)
{
	int best = first_node(node_states[N_NORMAL_MEMORY]), other;

	if (nid == NUMA_NO_NODE)
		return best;
	if (node_state(nid, N_NORMAL_MEMORY))
		return nid;
	for_each_node_state(other, N_NORMAL_MEMORY)
		if (node_distance(nid, other) < node_distance(nid, best))
			best = other;
	return best;
}

size_t gok_nodes_bytes(void)
{
	return kmalloc_size_roundup(nr_node_ids * sizeof(struct gok_node *)) +
	       num_possible_nodes() * kmalloc_size_roundup(sizeof(struct gok_node));
}

static void init_node(struct gok_node *node, struct gok_heap *heap, int nid)
{
	node->heap = heap;
	gok_space_init(&node->space, heap, &heap->account, nid);
	gok_span_pools_init(node);
	gok_fixalloc_init(&node->descs[GOK_MAGAZINE_POOL], sizeof(struct gok_magazine), nid,
			  &heap->account);
	gok_fixalloc_init(&node->descs[GOK_SAMPLE_POOL], sizeof(struct gok_sample), nid,
			  &heap->account);
	gok_fixalloc_init(&node->central_pool, L1_CACHE_ALIGN(sizeof(struct gok_central)), nid,
			  &heap->account);
	gok_lock_init(&node->large.lock);
}

/* On failure the caller still calls gok_nodes_free(). */
int gok_nodes_create(struct gok_heap *heap)
{
	struct gok_node *node;
	int nid;

	heap->nodes = kcalloc(nr_node_ids, sizeof(*heap->nodes), GFP_KERNEL);
	if (!heap->nodes)
		return -ENOMEM;
	for_each_node(nid) {
		node = kzalloc_node(sizeof(*node), GFP_KERNEL, gok_memory_node(nid));
		if (!node)
			return -ENOMEM;
		init_node(node, heap, nid);
		heap->nodes[nid] = node;
	}
	return 0;
}

void gok_nodes_release_frames(struct gok_heap *heap)
{
	int nid;

	for_each_node(nid)
		gok_release_all(&heap->nodes[nid]->space);
}

static void free_node(struct gok_node *node)
{
	unsigned int pool;

	for (pool = 0; pool < GOK_NR_DESC_POOLS; pool++)
		gok_fixalloc_destroy(&node->descs[pool]);
	gok_fixalloc_destroy(&node->central_pool);
	gok_fixalloc_destroy(&node->space.nodes);
	kfree(node);
}

void gok_nodes_free(struct gok_heap *heap)
{
	int nid;

	for_each_node(nid)
		if (heap->nodes && heap->nodes[nid])
			free_node(heap->nodes[nid]);
	kfree(heap->nodes);
}
