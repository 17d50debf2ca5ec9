/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The object tier deals with one object as its user sees it: it finds the object at an address,
 * and visits those of a heap. It reads only metadata to decide what a pointer is, so any pointer
 * is safe to ask about under RCU.
 */
#ifndef GOK_OBJECT_H
#define GOK_OBJECT_H

#include "base/sanitize.h"
#include "cache/cache.h"
#include "diagnose/hooks.h"
#include "span/walk.h"

/* The object tier's state. */
struct gok_objects {
	size_t fast_max;		/* small_max, or 0 to make every call miss */
	struct gok_caches caches;
	size_t small_max;		/* GOK_MAX_SMALL, or less for a drop-in */
	struct gok_diagnosis diag;
	struct gok_sweeper sweeper;
};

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
	struct gok_account *account;	/* NULL if foreign */
	struct gok_span *span;		/* NULL if the address is in no slot */
	void *ptr;
	size_t size;			/* usable */
	unsigned int index;
	u8 state;
};

typedef void (*gok_object_fn)(struct gok_object *obj, void *arg);

static inline struct gok_objects *gok_span_objects(const struct gok_span *span)
{
	return gok_span_account(span)->objects;
}

static inline struct gok_slot gok_object_slot(const struct gok_object *obj)
{
	return (struct gok_slot){
		gok_slot_address(obj->span, obj->index), &obj->span->state[obj->index]
	};
}

/* The bytes that may be in use. The kernel's krealloc() may have grown it into a red zone. */
static inline size_t gok_object_extent(const struct gok_object *obj)
{
	if (!obj->span->slab)
		return obj->size;
	return gok_slot_address(obj->span, obj->index + 1) - obj->ptr;
}

/* Have KASAN allow the first @size bytes. It cannot tell tiny neighbours apart. */
static inline void gok_object_allow(const struct gok_object *obj, size_t size)
{
	if (!(obj->state & GOK_PACKED))
		gok_kasan_allow(obj->ptr, size, ALIGN(obj->size, 8));
}

int gok_objects_init(struct gok_objects *objects, struct gok_spans *spans);
void gok_objects_destroy(struct gok_objects *objects);
void gok_object_in(struct gok_span *span, unsigned int index, struct gok_object *obj);
enum gok_verdict gok_object_at(const void *p, struct gok_object *obj);
bool gok_change_state(const struct gok_object *obj, u8 state);
void gok_visit_piece_objects(const struct gok_piece *piece, gok_object_fn fn, void *arg);
void gok_visit_objects(struct gok_objects *objects, gok_object_fn fn, void *arg);

#endif /* GOK_OBJECT_H */
