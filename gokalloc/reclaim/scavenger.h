/* SPDX-License-Identifier: GPL-2.0 */
#ifndef GOK_SCAVENGE_H
#define GOK_SCAVENGE_H

#include "api/instance.h"

int gok_scavenger_init(void);
void gok_scavenger_exit(void);
int gok_scavenger_start(struct gok_heap *heap);
void gok_scavenger_stop(struct gok_heap *heap);
void gok_scavenger_queue(struct gok_heap *heap);

/*
 * Memory reaches a cache or goes idle only through a slow path, and each one
 * ends here. The scavenger then runs until it finds nothing left to watch.
 */
static inline void gok_scavenger_wake(struct gok_heap *heap)
{
	/*
	 * Either a starting pass sees what we cached, or we see that it has
	 * started. Pairs with smp_mb() in set_work_pool_and_clear_pending().
	 */
	smp_mb();
	if (unlikely(!gok_peek(delayed_work_pending(&heap->scavenger))))
		gok_scavenger_queue(heap);
}

#endif /* GOK_SCAVENGE_H */
