/* SPDX-License-Identifier: GPL-2.0 */
#ifndef GOK_PAGECACHE_H
#define GOK_PAGECACHE_H

#include "pages/space.h"

struct gok_node;

/* Runs shorter than this come from the window. */
#define GOK_PAGECACHE_FRAMES	16

/* Descriptor pools: spans of several sizes, magazines and profile samples. */
#define GOK_NR_SPAN_POOLS	7
#define GOK_MAGAZINE_POOL	GOK_NR_SPAN_POOLS
#define GOK_SAMPLE_POOL		(GOK_MAGAZINE_POOL + 1)
#define GOK_NR_DESC_POOLS	(GOK_SAMPLE_POOL + 1)

/* What a CPU needs to make a span without a shared lock, all from its own node. */
struct gok_pagecache {
	struct gok_lock lock;	/* taken by others only to drain */
	unsigned long seen;	/* lock count at the last scavenge */
	struct gok_node *node;
	struct gok_window window;
	struct llist_head descs[GOK_NR_DESC_POOLS];
	u8 nr_descs[GOK_NR_DESC_POOLS];
};

unsigned long gok_pagecache_take(struct gok_node *node, unsigned long frames);
void gok_pagecache_put(struct gok_node *node, unsigned long first, unsigned long frames);
void *gok_desc_get(struct gok_node *node, unsigned int pool, gfp_t gfp);
void gok_desc_put(struct gok_heap *heap, void *desc);

void gok_pagecache_init(struct gok_pagecache *pc, struct gok_node *node);
void gok_pagecache_move(struct gok_pagecache *pc, struct gok_node *node);
bool gok_pagecache_trim(struct gok_pagecache *pc, bool all);
void gok_pagecache_return_windows(struct gok_heap *heap);

#endif /* GOK_PAGECACHE_H */
