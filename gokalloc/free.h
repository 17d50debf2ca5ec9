/* SPDX-License-Identifier: GPL-2.0 */
#ifndef GOK_FREE_H
#define GOK_FREE_H

#include "object.h"
#include "sanitize.h"
#include "trace.h"

/* The calls that take a pointer. */
enum gok_call {
	GOK_CALL_FREE,
	GOK_CALL_FREE_BULK,
	GOK_CALL_FREE_SENSITIVE,
	GOK_CALL_FREE_RCU,
	GOK_CALL_STACK_FREE,
	/* The rest leave the object live. */
	GOK_CALL_STACK_GROW,
	GOK_CALL_REALLOC,
	GOK_CALL_SIZE,
};

bool gok_check(const void *p, enum gok_call call, unsigned long caller, struct gok_object *obj);
void gok_free(const void *p, enum gok_call call, unsigned long caller);
bool gok_doom(const void *p, size_t head_end, unsigned long caller, struct gok_object *obj);
void gok_free_doomed(const void *inside);
void gok_free_miss(struct gok_span *span, void *ptr, u8 *state);

/* Whether a free need do no more than cache its slot. */
static __always_inline bool gok_frees_are_plain(void)
{
	return !GOK_SANITIZE_FREE && !want_init_on_free() && !trace_gokalloc_free_enabled();
}

/* The state of the small slot that starts at @p, if it is just @expected. */
static __always_inline u8 *gok_slot_state(struct gok_span *span, const void *p, u8 expected)
{
	u64 product = (u64)(p - span->base) * span->magic;
	u8 *state = span->state + (product >> 32);

	if (unlikely((u32)product >= span->magic || product >> 32 >= span->nelems))
		return NULL;
	return likely(READ_ONCE(*state) == expected) ? state : NULL;
}

/*
 * The fast path. It frees a small object whose state is just @expected, and
 * leaves all else, good or bad, to gok_free(). With preemption off it is an RCU
 * reader, so a wild pointer is safe.
 */
static __always_inline bool gok_free_cached(const void *p, u8 expected)
{
	struct gok_cache *cache;
	struct gok_span *span;
	struct gok_bin *bin;
	u8 *state;

	if (!gok_frees_are_plain())
		return false;
	preempt_disable();
	span = gok_span_of(p);
	if (unlikely(!span))
		goto refuse;
	state = gok_slot_state(span, p, expected);
	if (unlikely(!state))
		goto refuse;
	cache = __gok_cache_enter(span->caches);
	if (unlikely(!cache))
		goto refuse;
	WRITE_ONCE(*state, 0);
	bin = gok_bin(cache, span->class);
	if (unlikely(bin->count >= bin->limit || cache->node != span->node)) {
		gok_cache_leave(cache);
		gok_free_miss(span, (void *)p, state);
		return true;
	}
	gok_bin_push(bin, (struct gok_slot){ (void *)p, state });
	gok_cache_leave(cache);
	return true;
refuse:
	preempt_enable();
	return false;
}

#endif /* GOK_FREE_H */
