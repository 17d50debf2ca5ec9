// SPDX-License-Identifier: GPL-2.0
/* Resizing an object: in place if it can be, else by copying within its heap. */
#include <linux/export.h>

#include "api/realloc.h"
#include "cache/large.h"

/* Whether the object is where one of the new size might have been put. */
static bool may_stay(const struct gok_object *obj, const struct gok_request *req)
{
	size_t align = req->align ?: 1;

	/* A typed object cannot move, and keeps its type's alignment. */
	if (!gok_class_is_scan(obj->span->class))
		align = max(align, gok_natural_align(req->size));
	return (!gok_span_is_mapped(obj->span) || (req->flags & GOK_MAY_MAP)) &&
	       IS_ALIGNED((unsigned long)obj->ptr, align);
}

/* To the profiler and the tracepoints, this is a free and an allocation. */
static bool resize_large(struct gok_object *obj, const struct gok_request *req)
{
	struct gok_heap *heap = gok_account_heap(obj->account);
	size_t old = obj->size, kept = gok_frame_align(req->size);
	struct gok_span *span = obj->span;

	if (req->size > gok_max_size(req->flags) || kept > span->frames * GOK_FRAME_SIZE)
		return false;
	if (kept < old) {
		gok_kasan_open(obj->ptr, old);
		gok_check_unused(obj->ptr + kept, old - kept);
		/* kmalloc() would keep the tail, for kfree_sensitive() to wipe. */
		memzero_explicit(obj->ptr + kept, old - kept);
		gok_kasan_close(obj->ptr + kept, old - kept);
	}
	gok_large_resize(&heap->objects.caches, span, req->size);
	obj->size = span->size;

	kmemleak_free(obj->ptr);
	gok_kmemleak_alloc(obj->ptr, obj->size, req->gfp);
	gok_profile_forget(span, obj->ptr);
	gok_profile_record(span, span->state, obj->ptr, req->size,
			   gok_sample_due(obj->account, req->size) ? obj->size : 0, req->gfp,
			   req->caller);
	trace_gokalloc_free(obj->account->name, req->caller, obj->ptr);
	trace_gokalloc_alloc(obj->account->name, req->caller, obj->ptr, req->size, obj->size,
			     req->gfp, req->nid);
	gok_reclaim_note(&heap->reclaim);
	return true;
}

static bool resize_in_place(struct gok_object *obj, const struct gok_request *req)
{
	bool guarded = obj->span->guarded, scan = gok_class_is_scan(obj->span->class);
	size_t keep = min(obj->size, req->size);

	if (!req->size || (req->gfp & GOK_GFP_REFUSED) || !may_stay(obj, req))
		return false;
	if (gok_class_is_large(obj->span->class) && !guarded &&
	    gok_frame_align(req->size) != obj->size) {
		if (!resize_large(obj, req))
			return false;
	} else if (req->size > obj->size) {
		return false;
	}
	gok_object_allow(obj, obj->size);
	/* The collector reads all of a scan object's usable size. */
	if (want_init_on_alloc(req->gfp) || scan)
		memset(obj->ptr + keep, 0, obj->size - keep);
	gok_object_allow(obj, scan ? obj->size : req->size);
	return true;
}

static void *move(struct gok_object *obj, const struct gok_request *req)
{
	void *new = gok_alloc(gok_account_heap(obj->account), req);

	if (!new)
		return NULL;
	gok_object_allow(obj, obj->size);
	memcpy(new, obj->ptr, min(gok_guard_used(obj), req->size));
	/* krealloc() shrinks in place, so its callers count on no copy being left. */
	if (req->size && req->size <= obj->size)
		gok_free(obj->ptr, GOK_CALL_FREE_SENSITIVE, req->caller);
	else if (!gok_free_cached(obj->ptr, GOK_LIVE))
		gok_free(obj->ptr, GOK_CALL_FREE, req->caller);
	return new;
}

/*
 * A block or range goes back only whole, so an object that would use half or less moves out.
 * Where all are guarded, one moves whenever it can, to catch users of the old address.
 */
static bool should_move(const struct gok_object *obj, const struct gok_request *req)
{
	if (gok_class_is_scan(obj->span->class) || req->size > obj->size)
		return false;
	return (obj->span->guarded && gok_guards_all(obj->account)) ||
	       (obj->span->whole && gok_class_is_large(obj->span->class) && req->size < obj->size &&
		2 * gok_frames_for(req->size) <= obj->span->frames);
}

/* @p is neither NULL nor ZERO_SIZE_PTR. */
void *gok_realloc(const void *p, struct gok_request *req)
{
	struct gok_object obj;
	void *new;

	if (!gok_check(p, GOK_CALL_REALLOC, req->caller, &obj))
		return NULL;
	if (should_move(&obj, req)) {
		/* It can stay where it is, so this is worth no reclaim of ours, and no kill. */
		struct gok_request optional = *req;

		optional.flags |= GOK_OPTIONAL;
		optional.gfp &= ~(__GFP_NOFAIL | __GFP_RETRY_MAYFAIL);
		optional.gfp |= __GFP_NOWARN | __GFP_NORETRY;
		new = move(&obj, &optional);
		if (new)
			return new;
	}
	if (resize_in_place(&obj, req))
		return obj.ptr;
	if (!req->size || !gok_class_is_scan(obj.span->class))
		return move(&obj, req);
	pr_warn_ratelimited("%pS would move a typed object: use gok_heap_new()\n",
			    (void *)req->caller);
	gok_count(obj.account, GOK_FAILURES, 1);
	return NULL;
}

static noinline void *realloc_in_full(const void *p, size_t size, gfp_t gfp, unsigned int flags,
				      unsigned long caller)
{
	struct gok_request req = gok_request(size, gfp, flags, caller);

	return gok_realloc(p, &req);
}

static __always_inline void *resize(const void *p, size_t size, gfp_t gfp, unsigned int flags)
{
	void *new;

	if (ZERO_OR_NULL_PTR(p))
		return gok_alloc_fast(gok_default_heap, size, gfp, flags);
	if (gok_realloc_fast(p, size, gfp, 0, &new))
		return new;
	return realloc_in_full(p, size, gfp, flags, _RET_IP_);
}

void *gokrealloc(const void *p, size_t size, gfp_t gfp)
{
	return resize(p, size, gfp, 0);
}
EXPORT_SYMBOL_GPL(gokrealloc);

void *gokvrealloc(const void *p, size_t size, gfp_t gfp)
{
	return resize(p, size, gfp, GOK_MAY_MAP);
}
EXPORT_SYMBOL_GPL(gokvrealloc);
