/* SPDX-License-Identifier: GPL-2.0 */
#ifndef GOK_CENTRAL_H
#define GOK_CENTRAL_H

#include "span.h"

#define GOK_MAGAZINE_SLOTS	62
#define GOK_NR_BUCKETS		4

/* An array of free slots of one class and node. It moves between CPUs whole. */
struct gok_magazine {
	struct llist_node link;
	unsigned int count;			/* stale while loaded */
	unsigned int class;
	struct gok_slot slots[GOK_MAGAZINE_SLOTS];
};

/* The shared pool of one class on one node. */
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
struct gok_magazine *gok_magazine_new(struct gok_node *node, unsigned int class);

struct gok_magazine *gok_central_get(struct gok_node *node, unsigned int class, unsigned int want,
				     gfp_t gfp, struct gok_slot *slot);
void gok_central_put(struct gok_node *node, struct gok_magazine *mag);
void gok_central_flush(struct gok_node *node, struct gok_magazine *mag);
bool gok_central_alloc(struct gok_node *node, unsigned int class, gfp_t gfp, struct gok_slot *slot);
void gok_central_free(struct gok_span *span, struct gok_slot slot);
void gok_central_count(struct gok_node *node, unsigned int class);
bool gok_central_trim(struct gok_node *node, unsigned int class, bool all);

#endif /* GOK_CENTRAL_H */
