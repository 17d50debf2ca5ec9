/* SPDX-License-Identifier: GPL-2.0 */
#ifndef GOK_LARGE_H
#define GOK_LARGE_H

#include "span.h"

/* Stacks of 32 KiB to 1 MiB are pooled; a bigger one costs more to fill than to find. */
#define GOK_MIN_POOLED_STACK	(GOK_MIN_STACK << GOK_NR_STACK_ORDERS)
#define GOK_NR_POOLED_ORDERS	6

/* One node's free large stacks, by log2 of their size. */
struct gok_stack_pool {
	struct gok_lock lock;
	struct hlist_head free[GOK_NR_POOLED_ORDERS];
	size_t bytes;
	unsigned long seen;	/* lock count at the last scavenge */
};

struct gok_span *gok_large_alloc(struct gok_node *node, unsigned int class,
				 const struct gok_need *need, bool stack);
void gok_large_free(struct gok_span *span, bool stack);
bool gok_large_resize(struct gok_span *span, size_t size);
bool gok_stack_pool_trim(struct gok_stack_pool *pool, bool all);

#endif /* GOK_LARGE_H */
