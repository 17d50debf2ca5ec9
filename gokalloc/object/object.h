/* SPDX-License-Identifier: GPL-2.0 */
#ifndef GOK_OBJECT_H
#define GOK_OBJECT_H

#include "base/sanitize.h"
#include "span/span.h"

/* What an address turned out to be. */
enum gok_verdict {
	GOK_OBJECT,	/* the start of a live object */
	GOK_INSIDE,	/* within a live object */
	GOK_FREED,	/* where an object may have been */
	GOK_STRAY,	/* ours, but where no object starts or lives */
	GOK_FOREIGN,	/* not ours */
	GOK_MISMATCH,	/* a stack where an object belongs, or the reverse */
};

/* An object as its user sees it: a slot, less red zones, or part of a tiny block. */
struct gok_object {
	struct gok_heap *heap;	/* NULL if foreign */
	struct gok_span *span;	/* NULL if the address is in no slot */
	void *ptr;
	size_t size;		/* usable */
	unsigned int index;
	u8 state;
};

static inline struct gok_slot gok_object_slot(const struct gok_object *obj)
{
	return (struct gok_slot){
		gok_slot_address(obj->span, obj->index), &obj->span->state[obj->index]
	};
}

/* Have KASAN allow the first @size bytes. It cannot tell tiny neighbours apart. */
static inline void gok_object_allow(const struct gok_object *obj, size_t size)
{
	if (!(obj->state & GOK_TINY))
		gok_kasan_allow(obj->ptr, size, ALIGN(obj->size, 8));
}

void gok_object_in(struct gok_span *span, unsigned int index, struct gok_object *obj);
enum gok_verdict gok_object_at(const void *p, struct gok_object *obj);
void gok_visit_objects(struct gok_span *span, void (*fn)(struct gok_object *, void *), void *arg);

#endif /* GOK_OBJECT_H */
