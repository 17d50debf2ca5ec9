/* SPDX-License-Identifier: GPL-2.0 */
#ifndef GOK_DEPOT_H
#define GOK_DEPOT_H

#include "cache/central.h"

#define GOK_MAGAZINE_SLOTS	62
/* What a node's depots keep even while other classes need new spans. */
#define GOK_DEPOT_FLOOR		SZ_4M

/* An array of free slots of one class and node. It moves between CPUs whole. */
struct gok_magazine {
	struct llist_node link;
	unsigned int count;			/* stale while loaded */
	unsigned int class;
	struct gok_slot slots[GOK_MAGAZINE_SLOTS];
};

struct gok_magazine *gok_magazine_new(struct gok_node *node, unsigned int class);
struct gok_magazine *gok_depot_get(struct gok_node *node, unsigned int class, unsigned int want,
				   gfp_t gfp, struct gok_slot *slot);
void gok_depot_put(struct gok_node *node, struct gok_magazine *mag);
void gok_magazine_flush(struct gok_node *node, struct gok_magazine *mag);
bool gok_depot_alloc(struct gok_node *node, unsigned int class, gfp_t gfp, struct gok_slot *slot);
void gok_depots_shed(struct gok_node *node, unsigned long frames);
bool gok_depot_trim(struct gok_node *node, unsigned int class, bool all);

#endif /* GOK_DEPOT_H */
