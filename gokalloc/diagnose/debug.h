/* SPDX-License-Identifier: GPL-2.0 */
#ifndef GOK_DEBUG_H
#define GOK_DEBUG_H

#include "object/object.h"

#define GOK_QUARANTINE_SLOTS	256

/* A debug heap's quarantine: freed slots that may not be used again just yet. */
struct gok_quarantine {
	struct gok_lock lock;
	unsigned int oldest, count;
	unsigned int stale;		/* slots that were here at the last ageing */
	size_t bytes, large_bytes;
	u16 per_class[GOK_NR_CLASSES];
	void *slots[GOK_QUARANTINE_SLOTS];
};

void *gok_debug_arm_nolock(void *slot, size_t offset, size_t size);

#endif /* GOK_DEBUG_H */
