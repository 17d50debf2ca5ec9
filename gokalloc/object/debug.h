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

bool gok_debug_wanted(const char *name);
size_t gok_debug_pad(size_t size, size_t align, size_t most, size_t *offset);
void gok_debug_note_alloc(struct gok_span *span, unsigned int index, unsigned long caller);
void gok_debug_note_free(const struct gok_object *obj, unsigned long caller);
void *gok_debug_arm(void *slot, size_t offset, size_t size, unsigned long caller);
void *gok_debug_arm_nolock(void *slot, size_t offset, size_t size);
void gok_debug_free(const struct gok_object *obj, unsigned long caller);
bool gok_quarantine_drain(struct gok_objects *objects, bool stale_only);

#endif /* GOK_DEBUG_H */
