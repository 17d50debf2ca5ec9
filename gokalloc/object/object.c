// SPDX-License-Identifier: GPL-2.0
/* From any address to the object there, reading metadata alone. */
#include "cache/reserve.h"
#include "object/object.h"
#include "pages/block.h"

/* Describe what is, or last was, in a slot. A tiny block is described whole. */
void gok_object_in(struct gok_span *span, unsigned int index, struct gok_object *obj)
{
	obj->account = gok_span_account(span);
	obj->span = span;
	obj->index = index;
	obj->state = READ_ONCE(span->state[index]);
	obj->ptr = gok_slot_address(span, index);
	obj->size = span->size;
	if (unlikely(gok_span_is_mapped(span)) && (obj->state & GOK_LIVE) &&
	    gok_range_is_lost(span->base))
		obj->state |= GOK_DISOWNED;
	if (unlikely(span->guarded)) {
		obj->ptr += gok_span_track(span, index)->offset;
		obj->size = gok_span_track(span, index)->size;
	}
}

/* The caller holds RCU. If the object is live and the caller's, @obj outlasts that. */
enum gok_verdict gok_object_at(const void *p, struct gok_object *obj)
{
	unsigned long entry = gok_arena_entry(p), index;
	struct gok_span *span = gok_entry_span(entry);
	bool live;

	obj->span = NULL;
	if (!span) {
		obj->account = (struct gok_account *)entry;
		return entry ? GOK_FREED : GOK_FOREIGN;
	}
	obj->account = gok_span_account(span);
	index = gok_slot_index(span, p);
	if (index >= READ_ONCE(span->nelems))
		return GOK_STRAY;

	gok_object_in(span, index, obj);
	live = obj->state & GOK_LIVE;
	if (gok_class_is_packed(span->class) && !(live && gok_tiny_find(p, obj)))
		return GOK_FREED;
	if (p == obj->ptr)
		return live ? GOK_OBJECT : GOK_FREED;
	return live && (size_t)(p - obj->ptr) < obj->size ? GOK_INSIDE : GOK_STRAY;
}

/*
 * Change the state of a slot that the caller does not hold, if it is still as @obj has it.
 * The descriptor may have become another span's, in which the byte is no state. That cannot be
 * so of the first, nor while the span is in the care of a cache whose lock we hold.
 * The caller holds RCU.
 */
bool gok_change_state(const struct gok_object *obj, u8 state)
{
	struct gok_span *span = obj->span;
	struct gok_cache *owner = READ_ONCE(span->cache);
	unsigned long flags = gok_lock_to_read(&owner->lock);
	bool done = false;

	if (!obj->index || (READ_ONCE(span->cache) == owner &&
			    READ_ONCE(span->bucket) != GOK_DETACHED && obj->index < span->nelems))
		done = cmpxchg_relaxed(&span->state[obj->index], obj->state, state) == obj->state;
	gok_unlock(&owner->lock, flags);
	return done;
}

/* Visit the live objects that start in a piece. The caller holds RCU, and @fn may free them. */
void gok_visit_piece_objects(const struct gok_piece *piece, gok_object_fn fn, void *arg)
{
	struct gok_span *span = piece->span;
	struct gok_object obj;
	unsigned int index;

	for (index = piece->from; index < piece->to && index < READ_ONCE(span->nelems); index++) {
		if (!(READ_ONCE(span->state[index]) & GOK_LIVE))
			continue;
		gok_object_in(span, index, &obj);
		if (obj.state & GOK_PACKED)
			gok_tiny_visit(&obj, fn, arg);
		else
			fn(&obj, arg);
	}
}

struct visitor {
	gok_object_fn fn;
	void *arg;
};

static void visit_piece(const struct gok_piece *piece, void *arg)
{
	struct visitor *visitor = arg;

	gok_visit_piece_objects(piece, visitor->fn, visitor->arg);
}

/* The same for a whole heap. Sleeps between pieces. */
void gok_visit_objects(struct gok_objects *objects, gok_object_fn fn, void *arg)
{
	struct visitor visitor = { fn, arg };

	gok_visit_pieces(objects->caches.spans->pages, visit_piece, &visitor);
}

int gok_objects_init(struct gok_objects *objects, struct gok_spans *spans)
{
	spans->account->objects = objects;
	objects->small_max = GOK_MAX_SMALL;
	return gok_caches_init(&objects->caches, spans) ?: gok_diagnosis_init(objects) ?:
	       gok_reserve_create(&objects->caches);
}

void gok_objects_destroy(struct gok_objects *objects)
{
	gok_diagnosis_destroy(objects);
	gok_caches_destroy(&objects->caches);
}
