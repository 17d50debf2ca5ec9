/* SPDX-License-Identifier: GPL-2.0 */
#ifndef GOK_REALLOC_H
#define GOK_REALLOC_H

#include "api/alloc.h"
#include "api/free.h"

void *gok_realloc(const void *p, struct gok_request *req);

/*
 * The fast path, for a plain small object that stays where it is, or moves to a slot
 * from this CPU's bin. If it returns false, it has done nothing.
 */
static __always_inline bool gok_realloc_fast(const void *p, size_t size, gfp_t gfp,
					     unsigned int flags, void **new)
{
	struct gok_heap *heap = NULL;
	struct gok_span *span;
	size_t old, usable;
	u8 *state;

	gok_might_alloc(gfp);
	preempt_disable();
	span = gok_find_slot(p, &state);
	if (likely(span && READ_ONCE(*state) == GOK_LIVE && !gok_class_is_scan(span->class)))
		heap = gok_span_heap(span);
	preempt_enable();
	if (unlikely(!heap || !size || !gok_is_plain(heap, size, gfp, 0) || !gok_frees_are_plain()))
		return false;

	old = span->size;
	if (size <= old) {
		if (GOK_SANITIZED || !IS_ALIGNED((unsigned long)p, gok_natural_align(size)))
			return false;
		if (want_init_on_alloc(gfp))
			memset((void *)p + size, 0, old - size);
		*new = (void *)p;
		return true;
	}
	if (unlikely(!gok_pop(heap->objects.caches.cpus, gok_bin_class(size, flags), GOK_LIVE, new,
			      &usable)))
		return false;
	gok_hand_over(*new, size, usable, gfp, want_init_on_alloc(gfp));
	gok_kasan_open(p, old);
	memcpy(*new, p, old);
	preempt_disable();
	if (unlikely(!gok_push(p, span, state, GOK_LIVE)))
		gok_free(p, GOK_CALL_FREE, _RET_IP_);
	return true;
}

#endif /* GOK_REALLOC_H */
