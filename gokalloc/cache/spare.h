/* SPDX-License-Identifier: GPL-2.0 */
#ifndef GOK_LARGE_H
#define GOK_LARGE_H

#include "span/span.h"

/* The least stack that has a span to itself. */
#define GOK_MIN_LARGE_STACK	(GOK_MIN_STACK << GOK_NR_STACK_ORDERS)

/* Eight lists for each power of two, up to a chunk. */
#define GOK_POOL_STEPS_SHIFT	3
#define GOK_NR_POOL_LISTS	(((GOK_CHUNK_SHIFT - 2) << GOK_POOL_STEPS_SHIFT) + 1)

/* One node's recently freed large spans, of objects and stacks alike. */
struct gok_large_pool {
	struct gok_lock lock;
	unsigned long filled;	/* a bit for each list that is not empty */
	unsigned int hand;	/* the list that last gave up a span */
	size_t bytes;
	unsigned long seen;	/* lock count at the last scavenge */
	struct hlist_head lists[GOK_NR_POOL_LISTS];
};

struct gok_span *gok_large_alloc(struct gok_node *node, unsigned int class,
				 const struct gok_need *need);
void gok_large_free(struct gok_span *span);
bool gok_large_resize(struct gok_span *span, size_t size);
bool gok_large_pool_flush(struct gok_large_pool *pool);
bool gok_large_pool_trim(struct gok_large_pool *pool, bool all);

#endif /* GOK_LARGE_H */
