/* SPDX-License-Identifier: GPL-2.0 */
#ifndef GOK_CENTRAL_H
#define GOK_CENTRAL_H

#include "span/span.h"

#define GOK_NR_BUCKETS	4

/* The shared pool of one class on one node. One lock covers its spans and its depot. */
struct gok_central {
	struct gok_lock lock;
	struct llist_head depot;	/* magazines that no CPU has */
	unsigned int depot_count;
	unsigned int depot_limit;	/* grows with overflow that is then missed */
	unsigned int overflows;		/* since the depot last ran dry */
	struct hlist_head partial[GOK_NR_BUCKETS];	/* fullest first; full spans are unlisted */
	unsigned long spans, frames, slots, free;
	unsigned long allocs, frees;	/* those that passed no CPU cache */
	unsigned long seen;		/* lock count at the last scavenge */
};

static inline unsigned int gok_bucket(const struct gok_span *span)
{
	if (span->nfree == span->nelems)
		return GOK_DETACHED;
	return span->nfree ? span->nfree * GOK_NR_BUCKETS / span->nelems : GOK_UNLISTED;
}

struct gok_central *gok_central_peek(struct gok_node *node, unsigned int class);
unsigned int gok_central_take(struct gok_central *central, struct gok_slot *slots,
			      unsigned int want);
unsigned int gok_central_grow(struct gok_node **nodep, unsigned int class, gfp_t gfp,
			      struct gok_slot *slots, unsigned int want);
void gok_central_return(struct gok_central *central, const struct gok_slot *slot, unsigned int n,
			struct hlist_head *dead);
void gok_central_bury(struct hlist_head *dead);
void gok_central_free(struct gok_span *span, struct gok_slot slot);
void gok_central_count(struct gok_node *node, unsigned int class);

#endif /* GOK_CENTRAL_H */
