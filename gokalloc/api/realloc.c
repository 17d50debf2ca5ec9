// SPDX-License-Identifier: GPL-2.0
/* Resizing an object: in place if it can be, else by copying within its heap. */
#include <linux/export.h>

#include "api/free.h"
#include "object/profile.h"
#include "api/realloc.h"
#include "reclaim/scavenger.h"

static bool may_stay(const struct gok_object *obj, const struct gok_request *req)
{
	return (!obj->span->mapped || (req->flags & GOK_MAY_MAP)) &&
	       IS_ALIGNED((unsigned long)obj->ptr, req->align ?: 1);
}

/* To the profiler and the tracepoints, this is a free and an allocation. */
static bool resize_large(struct gok_object *obj, const struct gok_request *req)
{
	size_t old = obj->size;

	if (req->size > gok_max_size(req->flags))
		return false;
	if (req->size < old) {
		size_t kept = PAGE_ALIGN(req->size);

		gok_kasan_open(obj->ptr, old);
		gok_check_unused(obj->ptr + kept, old - kept);
		if (want_init_on_free())
			memzero_explicit(obj->ptr + kept, old - kept);
	}
	if (!gok_large_resize(obj->span, req->size))
		return false;
	obj->size = obj->span->size;

	gok_kmemleak_free(obj->ptr);
	gok_kmemleak_alloc(obj->ptr, obj->size, req->gfp);
	gok_profile_forget(obj->span, obj->ptr);
	if (gok_profile_due(obj->heap, req->size))
		gok_profile_sample(obj->heap, obj->ptr, req->size, obj->size, req->caller);
	trace_gokalloc_free(obj->heap->name, req->caller, obj->ptr);
	trace_gokalloc_alloc(obj->heap->name, req->caller, obj->ptr, req->size, obj->size, req->gfp,
			     req->nid);
	gok_scavenger_wake(obj->heap);
	return true;
}

static bool resize_in_place(struct gok_object *obj, const struct gok_request *req)
{
	bool guarded = obj->state & GOK_GUARDED, scan = gok_class_is_scan(obj->span->class);
	size_t keep = min(obj->size, req->size);

	/* A debug heap moves all it can, to catch users of the old address. */
	if (!may_stay(obj, req) || (guarded && !scan))
		return false;
	if (gok_class_is_large(obj->span->class) && !guarded &&
	    PAGE_ALIGN(req->size) != obj->size) {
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

/* @p is neither NULL nor ZERO_SIZE_PTR. */
void *gok_realloc(const void *p, struct gok_request *req)
{
	struct gok_object obj;
	void *new;

	if (!gok_check(p, GOK_CALL_REALLOC, req->caller, &obj))
		return NULL;
	if (req->size && !(req->gfp & GOK_GFP_REFUSED) && resize_in_place(&obj, req))
		return obj.ptr;
	if (req->size && gok_class_is_scan(obj.span->class)) {
		pr_warn_ratelimited("%pS would move a typed object: use gok_heap_new()\n",
				    (void *)req->caller);
		gok_count(obj.heap, GOK_FAILURES, 1);
		return NULL;
	}
	new = gok_alloc(obj.heap, req);
	if (!new)
		return NULL;
	gok_object_allow(&obj, obj.size);
	memcpy(new, p, min(obj.size, req->size));
	if (!gok_free_cached(p, GOK_LIVE))
		gok_free(p, GOK_CALL_FREE, req->caller);
	return new;
}

static __always_inline void *resize(const void *p, size_t size, gfp_t gfp, unsigned int flags)
{
	struct gok_request req = gok_request(size, gfp, flags, _RET_IP_);

	return ZERO_OR_NULL_PTR(p) ? gok_alloc(gok_default_heap, &req) : gok_realloc(p, &req);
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
