/* SPDX-License-Identifier: GPL-2.0 */
#ifndef GOK_FREE_H
#define GOK_FREE_H

#include "api/instance.h"

/* The calls that take a pointer. */
enum gok_call {
	GOK_CALL_FREE,
	GOK_CALL_FREE_BULK,
	GOK_CALL_KERNEL_FREE,	/* which a sweep has found */
	/* The rest do more than free an object. */
	GOK_CALL_FREE_SENSITIVE,
	GOK_CALL_FREE_RCU,
	GOK_CALL_FREE_NOLOCK,
	GOK_CALL_STACK_FREE,
	/* And these leave it live. */
	GOK_CALL_STACK_GROW,
	GOK_CALL_REALLOC,
	GOK_CALL_SIZE,
	GOK_CALL_NOT_LEAK,
};

enum gok_verdict gok_claim(const void *p, enum gok_call call, struct gok_object *obj);
bool gok_check(const void *p, enum gok_call call, unsigned long caller, struct gok_object *obj);
void gok_refuse(const char *kind, const char *call, const void *p, const struct gok_object *obj,
		unsigned long caller);
void gok_refuse_as(enum gok_verdict verdict, enum gok_call call, const void *p,
		   const struct gok_object *obj, unsigned long caller);
void gok_free(const void *p, enum gok_call call, unsigned long caller);
void gok_free_object(struct gok_object *obj, enum gok_call call, unsigned long caller);
struct gok_account *gok_free_doomed(const void *inside, unsigned long caller);
void gok_free_unslotted(const void *p, struct gok_span *span, unsigned long caller);
void gok_free_miss(void *ptr, u8 *state, struct gok_span *span);

/* rcu.c */
bool gok_free_rcu_if_ours(const void *p, size_t head_offset, size_t head_size,
			  unsigned long caller);
void gok_free_rcu_flush(struct gok_heap *heap);

/* Whether a free need do no more than cache its slot. */
static __always_inline bool gok_frees_are_plain(void)
{
	return !static_branch_unlikely(&gok_free_hooked);
}

/* Whether a slot starts @offset bytes into the span's extent. If so, find its *@state. */
static __always_inline bool gok_slot_at(struct gok_span *span, u64 magic, size_t offset, u8 **state)
{
	u64 product;

	/* Or else GCC keeps two copies, one of each width. */
	OPTIMIZER_HIDE_VAR(magic);
	product = offset * magic;
	if (unlikely((u32)product >= (u32)magic))
		return false;
	*state = &span->state[product >> 32];
	return true;
}

/*
 * Whether @p may lie in a span, which is then *@span. A no may also mean that its
 * arena is slow to find, and a yes needs a check of the span's bounds. With
 * preemption off the caller is an RCU reader, so a wild pointer is safe.
 *
 * The span of a live object cannot change, but for its owner. Any other may be made
 * anew as we read, so each field is read once, through the entry that orders it.
 */
static __always_inline bool gok_guess_span(const void *p, struct gok_span **span)
{
	unsigned long entry = gok_arena_guess(p);

	*span = (struct gok_span *)(entry - GOK_ENTRY_SPAN);
	return likely(entry & GOK_ENTRY_SPAN);
}

/* The span in which a small slot starts at @p, with its *@state; or NULL. */
static __always_inline struct gok_span *gok_find_slot(const void *p, u8 **state)
{
	struct gok_span *span;
	size_t offset;

	if (!gok_guess_span(p, &span))
		return NULL;
	offset = p - READ_ONCE(span->base);
	if (offset >= READ_ONCE(span->extent) ||
	    !gok_slot_at(span, READ_ONCE(span->magic), offset, state))
		return NULL;
	return span;
}

/* The size of a small object that is live and no more, or else 0. */
static __always_inline size_t gok_size_cached(const void *p)
{
	struct gok_span *span;
	size_t size = 0;
	u8 *state;

	/* KASAN has to be told that all of the slot may now be used. */
	if (IS_ENABLED(CONFIG_KASAN))
		return 0;
	preempt_disable();
	span = gok_find_slot(p, &state);
	if (likely(span && READ_ONCE(*state) == GOK_LIVE))
		size = READ_ONCE(span->size);
	preempt_enable();
	return size;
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
 * Free the slot at @p if its state is just @expected. The caller has turned preemption
 * off, and we turn it on again. There is no atomic operation, so two CPUs that free one
 * object at once may both get through; see return_slots().
 */
static __always_inline bool gok_push(const void *p, struct gok_span *span, u8 *state, u8 expected)
{
	struct gok_cache *owner, *cache;
	struct gok_central *central;
	struct gok_slot *slot;

	owner = READ_ONCE(span->cache);
	/* The next allocation waits for this, so it is not to wait for this CPU's cache. */
	central = gok_central(owner, READ_ONCE(span->class));
	cache = raw_cpu_read(*owner->cpus);
	if (unlikely(!gok_gate_try_close(&cache->gate)))
		goto claim;
	/* Only a double free can be changing it. */
	if (unlikely(data_race(*state) != expected))
		goto open;
	/* A slot whose span has just been stolen finds its new owner when it leaves the bin. */
	if (likely(cache == owner)) {
		slot = central->bin.top;
		if (unlikely(slot == central->bin.ceiling))
			goto open;
		central->bin.top = slot + 1;
	} else {
		central = gok_central(cache, READ_ONCE(span->class));
		slot = central->bin.ceiling;
		if (unlikely(slot-- == central->bin.top))
			goto open;
		central->bin.ceiling = slot;
	}
	WRITE_ONCE(*state, GOK_CACHED);
	gok_retire(span, p);
	*slot = (struct gok_slot){ (void *)p, state };
	gok_gate_open(&cache->gate);
	preempt_enable();
	return true;

open:
	gok_gate_open(&cache->gate);
claim:
	if (likely(cmpxchg_relaxed(state, expected, GOK_CACHED) == expected)) {
		preempt_enable();
		gok_free_miss((void *)p, state, span);
		return true;
	}
	preempt_enable();
	return false;
}

/* The fast path. It leaves all that is not plain, good or bad, to gok_free(). */
static __always_inline bool gok_free_cached(const void *p, u8 expected)
{
	struct gok_span *span;
	size_t offset;
	u8 *state;

	if (!gok_frees_are_plain())
		return false;
	preempt_disable();
	if (!gok_guess_span(p, &span))
		goto refuse;
	/* READ_ONCE() would cost an instruction. Hiding the result keeps it to one load too. */
	offset = p - data_race(span->base);
	OPTIMIZER_HIDE_VAR(offset);
	if (unlikely(offset >= READ_ONCE(span->extent))) {
		if (expected != GOK_LIVE || offset >> GOK_FRAME_SHIFT >= READ_ONCE(span->frames))
			goto refuse;
		gok_free_unslotted(p, span, _RET_IP_);
		return true;
	}
	if (gok_slot_at(span, READ_ONCE(span->magic), offset, &state))
		return gok_push(p, span, state, expected);
refuse:
	preempt_enable();
	return false;
}

#endif /* GOK_FREE_H */
