/* SPDX-License-Identifier: GPL-2.0 */
#ifndef GOK_GUARD_H
#define GOK_GUARD_H

#include "object/object.h"

#define GOK_QUARANTINE_SLOTS	256

/* Guarded slots that have been freed, and may not be used again just yet. */
struct gok_quarantine {
	struct gok_lock lock;
	unsigned int oldest, count;
	unsigned int stale;		/* slots that were here at the last ageing */
	size_t bytes, large_bytes;
	u16 per_class[GOK_MAX_CLASSES];
	void *slots[GOK_QUARANTINE_SLOTS];
};

int gok_guard_init(struct gok_objects *objects);
int gok_guard_set_rate(struct gok_objects *objects, unsigned int rate);
size_t gok_guard_give_slot(const struct gok_object *obj);
const char *gok_guard_verify(const struct gok_object *obj);
void *gok_guard_arm_nolock(void *slot, size_t offset, size_t size);

#endif /* GOK_GUARD_H */
