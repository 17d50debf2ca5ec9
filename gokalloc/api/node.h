/* SPDX-License-Identifier: GPL-2.0 */
#ifndef GOK_NODE_H
#define GOK_NODE_H

#include "api/instance.h"

int gok_memory_node(int nid);
size_t gok_nodes_bytes(void);
int gok_nodes_create(struct gok_heap *heap);
void gok_nodes_release_frames(struct gok_heap *heap);
void gok_nodes_free(struct gok_heap *heap);

#endif /* GOK_NODE_H */
