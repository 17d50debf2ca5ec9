/* SPDX-License-Identifier: GPL-2.0 */
/*
 * What Go's runtime has beyond a malloc: tiny objects (tiny.c), stacks (stack.c), and typed
 * objects with their collector (layout.c, collect.c). This header is all that the core sees.
 *
 * Tiny objects share the slots of a packed class. Such a slot's state has GOK_PACKED, and the
 * core then asks here which objects are in it.
 */
#ifndef GOK_RUNTIME_HOOKS_H
#define GOK_RUNTIME_HOOKS_H

#include "span/span.h"

struct gok_caches;
struct gok_object;
struct gok_type;

/* The slot that a CPU is cutting tiny objects from. It lies in the CPU's cache, under the gate. */
struct gok_tiny {
	void *block;			/* NULL if none */
	atomic_t *word;
	unsigned int left;		/* bytes */
};

void *gok_tiny_alloc(struct gok_caches *caches, size_t size, struct gok_need *need, bool alone);
bool gok_tiny_drain(struct gok_tiny *tiny, struct gok_slot *slot);
bool gok_tiny_find(const void *p, struct gok_object *obj);
void gok_tiny_visit(struct gok_object *block, void (*fn)(struct gok_object *, void *), void *arg);
bool gok_tiny_free(const struct gok_object *obj);
void gok_tiny_free_fast(const void *p, struct gok_span *span, unsigned long caller);

void gok_layout_set(struct gok_span *span, unsigned int index, const struct gok_type *type);

#endif /* GOK_RUNTIME_HOOKS_H */
