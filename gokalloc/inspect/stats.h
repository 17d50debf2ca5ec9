/* SPDX-License-Identifier: GPL-2.0 */
#ifndef GOK_STATS_H
#define GOK_STATS_H

#include "object/object.h"

/* One small class, over all the caches. */
struct gok_class_stats {
	u64 allocs, frees;
	u64 spans, frames;
	u64 slots;		/* live + cached + free */
	u64 live, cached, free;
};

/* A whole heap. The live, idle and metadata bytes and the four below make up the held bytes. */
struct gok_census {
	struct gok_stats stats;
	u64 rounding_bytes;	/* in live slots, outside any object */
	u64 tail_bytes;
	u64 free_slot_bytes;
	u64 cache_bytes;
	u64 small_allocs, central_locks, stacks, large_spare_bytes, mapped_bytes;
};

void gok_class_stats(struct gok_objects *objects, unsigned int class,
		     struct gok_class_stats *stats);
void gok_census(struct gok_objects *objects, struct gok_census *census);
u64 gok_heap_locks(struct gok_objects *objects);
u64 gok_other_locks(struct gok_objects *objects);

#endif /* GOK_STATS_H */
