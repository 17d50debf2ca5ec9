// SPDX-License-Identifier: GPL-2.0
/* From any address to the object there, reading metadata alone. */
#include "api/instance.h"
#include "object/object.h"
#include "cache/tiny.h"

/* Describe what is, or last was, in a slot. A tiny block is described whole. */
void gok_object_in(struct gok_span *span, unsigned int index, struct gok_object *obj)
{
	obj->heap = span->node->heap;
	obj->span = span;
	obj->index = index;
	obj->state = READ_ONCE(span->state[index]);
	obj->ptr = gok_slot_address(span, index);
	obj->size = span->size;
	if (unlikely(obj->heap->debug)) {
		obj->ptr += gok_span_track(span, index)->offset;
		obj->size = gok_span_track(span, index)->size;
	}
}

static enum gok_verdict narrow_to_tiny(const void *p, struct gok_object *obj)
{
	u32 word = atomic_read(gok_tiny_word(obj->span, obj->index));
	unsigned int offset = p - obj->ptr, start;
	u32 below = word & GENMASK(offset, 0);

	if (!below)
		return GOK_FREED;
	start = __fls(below);
	obj->ptr += start;
	obj->size = gok_tiny_size(word, start);
	if (offset >= start + obj->size)
		return GOK_FREED;
	return offset == start ? GOK_OBJECT : GOK_INSIDE;
}

/* The caller holds RCU. If the object is live and the caller's, @obj outlasts that. */
enum gok_verdict gok_object_at(const void *p, struct gok_object *obj)
{
	long entry = gok_arena_entry(p);
	struct gok_span *span = gok_entry_span(entry);
	unsigned long index;

	obj->span = NULL;
	if (!span) {
		obj->heap = gok_entry_idle_heap(entry);
		return obj->heap ? GOK_FREED : GOK_FOREIGN;
	}
	obj->heap = span->node->heap;
	index = gok_slot_index(span, p);
	if (index >= READ_ONCE(span->nelems))
		return GOK_STRAY;

	gok_object_in(span, index, obj);
	if (span->class == GOK_TINY_CLASS)
		return obj->state ? narrow_to_tiny(p, obj) : GOK_FREED;
	if (p == obj->ptr)
		return obj->state ? GOK_OBJECT : GOK_FREED;
	return obj->state && (size_t)(p - obj->ptr) < obj->size ? GOK_INSIDE : GOK_STRAY;
}

/* Visit a span's live objects. The caller holds RCU, and @fn may free them. */
void gok_visit_objects(struct gok_span *span, void (*fn)(struct gok_object *, void *), void *arg)
{
	struct gok_object obj;
	unsigned int index;
	u32 word, live;

	for (index = 0; index < READ_ONCE(span->nelems); index++) {
		if (!READ_ONCE(span->state[index]))
			continue;
		gok_object_in(span, index, &obj);
		if (!(obj.state & GOK_TINY)) {
			fn(&obj, arg);
			continue;
		}
		word = atomic_read(gok_tiny_word(span, index));
		for (live = word & GOK_TINY_LIVE; live; live &= live - 1) {
			obj.ptr = gok_slot_address(span, index) + __ffs(live);
			obj.size = gok_tiny_size(word, __ffs(live));
			fn(&obj, arg);
		}
	}
}
