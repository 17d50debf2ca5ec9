/* SPDX-License-Identifier: GPL-2.0 */
#ifndef GOK_RESERVE_H
#define GOK_RESERVE_H

#include "cache/cache.h"

struct gok_reserve {
	struct gok_cache *cache;	/* owns the spans, and has the lock */
	struct gok_space *space;
	struct gok_fixalloc descs;	/* one for each frame */
};

int gok_reserve_create(struct gok_caches *caches);
void gok_reserve_destroy(struct gok_caches *caches);
int gok_reserve_add_class(struct gok_reserve *reserve, const struct gok_class *class);
bool gok_reserve_alloc(struct gok_reserve *reserve, const struct gok_class *class,
		       const struct gok_need *need, struct gok_slot *slot);
bool gok_reserve_take(struct gok_reserve *reserve, const struct gok_class *class,
		      struct gok_slot *slot);
bool gok_reserve_may_keep(struct gok_span *span);
void gok_reserve_tidy(struct gok_cache *cache, struct gok_central *central,
		      struct hlist_head *dead);
void gok_reserve_delete(struct gok_reserve *reserve, struct gok_span *span);

#endif /* GOK_RESERVE_H */
