// SPDX-License-Identifier: GPL-2.0
/* From any address to the object there, reading metadata alone. */
#include "cache/reserve.h"
#include "cache/tiny.h"
#include "object/debug.h"

/* Describe what is, or last was, in a slot. A tiny block is described whole. */
void gok_object_in(struct gok_span *span, unsigned int index, struct gok_object *obj)
{
	obj->account = gok_span_account(span);
	obj->span = span;
	obj->index = index;
	obj->state = READ_ONCE(span->state[index]);
	obj->ptr = gok_slot_address(span, index);
	obj->size = span->size;
	if (unlikely(obj->account->flags & GOK_HEAP_DEBUG) && !gok_class_is_made(span->class)) {
		obj->ptr += gok_span_track(span, index)->offset;
		obj->size = gok_span_track(span, index)->size;
	}
}

static enum gok_verdict narrow_to_tiny(const void *p, struct gok_object *obj)
{
	u32 word = atomic_read(gok_tiny_word(obj->span, obj->index));
	unsigned int offset = p - obj->ptr, start;
	u32 below = word & GENMASK(offset % GOK_TINY_SIZE, 0);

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
	if (span->class == GOK_TINY_CLASS)
		return live ? narrow_to_tiny(p, obj) : GOK_FREED;
	if (p == obj->ptr)
		return live ? GOK_OBJECT : GOK_FREED;
	return live && (size_t)(p - obj->ptr) < obj->size ? GOK_INSIDE : GOK_STRAY;
}

/*
 * Change the state of a slot that the caller does not hold, if it is still as @obj has it.
 * The descriptor may have become another span's, in which the byte is no state. That cannot be
 * so of the first, nor while the span is in the care of a cache whose lock we hold.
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
	u32 word, live;

	for (index = piece->from; index < piece->to && index < READ_ONCE(span->nelems); index++) {
		if (!(READ_ONCE(span->state[index]) & GOK_LIVE))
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

static size_t fast_max(struct gok_objects *objects)
{
	return objects->quarantine || READ_ONCE(objects->tracked) ||
	       atomic_read(&objects->fail_nth) ? 0 : GOK_MAX_SMALL;
}

/* Open or close the fast path, after a change to anything that needs to see every call. */
void gok_objects_review(struct gok_objects *objects)
{
	size_t max;

	/* Of two changes at once, whoever stores last then sees both. */
	do {
		max = fast_max(objects);
		xchg(&objects->fast_max, max);
	} while (max != fast_max(objects));
}

int gok_objects_init(struct gok_objects *objects, struct gok_spans *spans)
{
	struct gok_account *account = spans->account;
	int err;

	gok_sites_init(&objects->sites, account);
	err = gok_caches_init(&objects->caches, spans);
	if (err)
		return err;
	if (account->flags & GOK_HEAP_DEBUG) {
		objects->quarantine = gok_meta_zalloc(account, sizeof(*objects->quarantine));
		if (!objects->quarantine)
			return -ENOMEM;
		gok_lock_init(&objects->quarantine->lock);
	}
	gok_objects_review(objects);
	return gok_reserve_create(&objects->caches);
}

void gok_objects_destroy(struct gok_objects *objects)
{
	if (!objects->caches.account)
		return;
	gok_meta_free(objects->caches.account, objects->quarantine, sizeof(*objects->quarantine));
	gok_sites_destroy(&objects->sites);
	gok_caches_destroy(&objects->caches);
}
