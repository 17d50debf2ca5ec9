/* SPDX-License-Identifier: GPL-2.0 */
#ifndef GOK_FREE_H
#define GOK_FREE_H

#include "api/instance.h"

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
void gok_refuse(const char *kind, const char *call, const void *p, const struct gok_object *obj,
		unsigned long caller);
void gok_free(const void *p, enum gok_call call, unsigned long caller);
void gok_free_object(struct gok_object *obj, enum gok_call call, unsigned long caller);
void gok_free_miss(void *ptr, u8 *state, struct gok_span *span);

/* rcu.c */
void gok_free_rcu(const void *p, size_t head_offset, size_t head_size, unsigned long caller);
void gok_free_nolock(const void *p, size_t head_offset, unsigned long caller);
void gok_free_rcu_flush(struct gok_heap *heap);

/* Whether a free need do no more than cache its slot. */
static __always_inline bool gok_frees_are_plain(void)
{
	return !static_branch_unlikely(&gok_free_hooked);
}

/* Whether a slot starts @offset bytes into the span's extent. If so, find its *@state. */
static __always_inline bool gok_slot_at(struct gok_span *span, size_t offset, u8 **state)
{
	u64 magic = span->magic, product;

	/* Or else GCC keeps two copies, one of each width. */
	OPTIMIZER_HIDE_VAR(magic);
	product = offset * magic;
	*state = &gok_at(span->state, product >> 32);
	return likely((u32)product < (u32)magic);
}

/*
 * The span in which a small slot starts at @p, with its *@state; or NULL, which may
 * also mean that the arena is slow to find. With preemption off the caller is an
 * RCU reader, so a wild pointer is safe.
 */
static __always_inline struct gok_span *gok_find_slot(const void *p, u8 **state)
{
	unsigned long entry = gok_arena_guess(p), offset;
	struct gok_span *span = (struct gok_span *)(entry - GOK_ENTRY_SPAN);

	if (unlikely(!(entry & GOK_ENTRY_SPAN)))
		return NULL;
	offset = p - gok_peek(span->base);
	if (unlikely(offset >= gok_peek(span->extent)) || !gok_slot_at(span, offset, state))
		return NULL;
	/* The kernel is built to keep every NULL test, which would cost the caller two. */
	if (!span)
		__builtin_unreachable();
	return span;
}

/* Tell the kernel's debugging aids that a slot with no red zones has been freed. */
static __always_inline void gok_retire(const struct gok_span *span, const void *p)
{
	if (!GOK_SANITIZED)
		return;
	gok_sanitize_free(p, span->size);
	if (!span->typesafe)
		gok_kasan_close(p, span->size);
}

/*
 * The fast path. It frees a small object whose state is just @expected, and leaves
 * all else, good or bad, to gok_free(). The CPU that owns the span claims the slot
 * with a plain store. Any other needs cmpxchg(), or its store could come after the
 * owner had put the slot back in its span.
 */
static __always_inline bool gok_free_cached(const void *p, u8 expected)
{
	struct gok_cache *owner, *cache;
	struct gok_span *span;
	struct gok_bin *bin;
	u8 *state;

	if (!gok_frees_are_plain())
		return false;
	preempt_disable();
	span = gok_find_slot(p, &state);
	if (unlikely(!span))
		goto refuse;
	owner = gok_peek(span->cache);
	cache = raw_cpu_read(*owner->cpus);
	if (unlikely(!gok_gate_try_close(cache)))
		goto claim;
	if (unlikely(cache != owner)) {
		bin = &cache->outbox;
		if (unlikely(bin->top == bin->ceiling || cache->outbox_room < span->size) ||
		    cmpxchg_relaxed(state, expected, GOK_OUTBOUND) != expected)
			goto open;
		cache->outbox_room -= span->size;
		gok_at(cache->outbound, span->class)++;
	} else {
		bin = &gok_central(cache, span->class)->bin;
		if (unlikely(gok_peek(*state) != expected) || unlikely(bin->top == bin->ceiling))
			goto open;
		WRITE_ONCE(*state, GOK_CACHED);
	}
	gok_retire(span, p);
	*bin->top++ = (struct gok_slot){ (void *)p, state };
	gok_gate_open(cache);
	preempt_enable();
	return true;

open:
	gok_gate_open(cache);
claim:
	if (likely(cmpxchg_relaxed(state, expected, GOK_CACHED) == expected)) {
		preempt_enable();
		gok_free_miss((void *)p, state, span);
		return true;
	}
refuse:
	preempt_enable();
	return false;
}

#endif /* GOK_FREE_H */
