/* SPDX-License-Identifier: GPL-2.0 */
#ifndef GOK_FREE_H
#define GOK_FREE_H

#include "object/object.h"
#include "base/sanitize.h"
#include "base/trace.h"

/* The calls that take a pointer. */
enum gok_call {
	GOK_CALL_FREE,
	GOK_CALL_FREE_BULK,
	/* The rest do more than free an object. */
	GOK_CALL_FREE_SENSITIVE,
	GOK_CALL_FREE_RCU,
	GOK_CALL_STACK_FREE,
	/* And these leave it live. */
	GOK_CALL_STACK_GROW,
	GOK_CALL_REALLOC,
	GOK_CALL_SIZE,
};

bool gok_check(const void *p, enum gok_call call, unsigned long caller, struct gok_object *obj);
void gok_free(const void *p, enum gok_call call, unsigned long caller);
void gok_free_object(struct gok_object *obj, enum gok_call call, unsigned long caller);
void gok_free_miss(void *ptr, u8 *state, struct gok_span *span);

/* Whether a free need do no more than cache its slot. */
static __always_inline bool gok_frees_are_plain(void)
{
	return !GOK_SANITIZE_FREE && !static_branch_unlikely(&gok_free_hooked);
}

/* Whether a small slot starts at @p, and has just the state @expected, at *@state. */
static __always_inline bool gok_slot_is(struct gok_span *span, const void *p, u8 expected,
					u8 **state)
{
	u64 magic = span->magic, product, index;

	/* Or else GCC keeps two copies, one of each width. */
	OPTIMIZER_HIDE_VAR(magic);
	product = (p - span->base) * magic;
	index = product >> 32;
	if (unlikely((u32)product >= (u32)magic) || unlikely((u32)index >= span->nelems))
		return false;
	*state = &gok_at(span->state, index);
	return likely(gok_peek(**state) == expected);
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
	long entry;
	u8 *state;

	if (!gok_frees_are_plain())
		return false;
	preempt_disable();
	entry = gok_arena_entry(p);
	span = (struct gok_span *)entry;
	if (unlikely(entry >= 0) || !gok_slot_is(span, p, expected, &state))
		goto refuse;
	cache = this_cpu_ptr(span->caches);
	if (unlikely(!gok_cache_trylock(cache)))
		goto refuse;
	WRITE_ONCE(*state, 0);
	bin = gok_bin(cache, span->class);
	if (unlikely(bin->top >= bin->ceiling) || unlikely(cache->node != span->node)) {
		gok_cache_leave(cache);
		gok_free_miss((void *)p, state, span);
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
