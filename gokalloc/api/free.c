// SPDX-License-Identifier: GPL-2.0
/* Checking a caller's pointer, and every free that the fast path does not serve. */
#include "api/free.h"
#include "cache/large.h"

/* A foreign pointer counts in the default heap. The caller holds RCU. */
void gok_refuse(const char *kind, const char *call, const void *p, const struct gok_object *obj,
		unsigned long caller)
{
	gok_report_misuse(obj->account ?: &gok_default_heap->account, kind, call, p, obj, caller);
}

void gok_refuse_as(enum gok_verdict verdict, enum gok_call call, const void *p,
		   const struct gok_object *obj, unsigned long caller)
{
	static const char * const calls[] = {
		[GOK_CALL_FREE] = "gokfree",
		[GOK_CALL_FREE_BULK] = "gokfree_bulk",
		[GOK_CALL_KERNEL_FREE] = "kfree",
		[GOK_CALL_FREE_SENSITIVE] = "gokfree_sensitive",
		[GOK_CALL_FREE_RCU] = "gokfree_rcu",
		[GOK_CALL_FREE_NOLOCK] = "gokfree_nolock",
		[GOK_CALL_STACK_FREE] = "gok_stack_free",
		[GOK_CALL_STACK_GROW] = "gok_stack_grow",
		[GOK_CALL_REALLOC] = "gokrealloc",
		[GOK_CALL_SIZE] = "goksize",
		[GOK_CALL_NOT_LEAK] = "gok_not_leak",
	};
	static const char * const kinds[] = {
		[GOK_INSIDE] = "interior pointer",
		[GOK_FREED] = "double free",
		[GOK_STRAY] = "wild pointer",
		[GOK_FOREIGN] = "foreign pointer",
		[GOK_MISMATCH] = "wrong kind of object",
	};
	bool use = verdict == GOK_FREED && call >= GOK_CALL_STACK_GROW;

	gok_refuse(use ? "use after free" : kinds[verdict], calls[call], p, obj, caller);
}

/* Of two CPUs that free one object at once, one loses here; a tiny one, in its own free. */
static __always_inline enum gok_verdict claim(const struct gok_object *obj, enum gok_call call)
{
	bool stack = call == GOK_CALL_STACK_FREE || call == GOK_CALL_STACK_GROW;
	bool later = call == GOK_CALL_FREE_RCU || call == GOK_CALL_FREE_NOLOCK;
	u8 next = later ? obj->state | GOK_DOOMED : GOK_CACHED;
	u8 old, seen = obj->state;

	if (stack != !!(obj->state & GOK_STACK) && call != GOK_CALL_NOT_LEAK)
		return GOK_MISMATCH;
	if ((obj->state & (GOK_DOOMED | GOK_DISOWNED)) && call < GOK_CALL_SIZE)
		return GOK_FREED;
	if (obj->state & GOK_PACKED)
		return call == GOK_CALL_FREE_RCU ? GOK_MISMATCH : GOK_OBJECT;
	if (call >= GOK_CALL_STACK_GROW)
		return GOK_OBJECT;
	/* A scan for leaks may change its own bit at any time. */
	do {
		old = seen;
		seen = cmpxchg_relaxed(&obj->span->state[obj->index], old, next);
	} while (unlikely((seen ^ old) == GOK_SUSPECT));
	return seen == old ? GOK_OBJECT : GOK_FREED;
}

/* Find the object @p for @call, and claim it if that frees it. The caller holds RCU. */
inline enum gok_verdict gok_claim(const void *p, enum gok_call call, struct gok_object *obj)
{
	enum gok_verdict verdict = gok_object_at(p, obj);

	return likely(verdict == GOK_OBJECT) ? claim(obj, call) : verdict;
}

/* The same, with a report if it cannot be done. */
bool gok_check(const void *p, enum gok_call call, unsigned long caller, struct gok_object *obj)
{
	enum gok_verdict verdict;

	rcu_read_lock();
	verdict = gok_claim(p, call, obj);
	if (unlikely(verdict != GOK_OBJECT))
		gok_refuse_as(verdict, call, p, obj, caller);
	rcu_read_unlock();
	return verdict == GOK_OBJECT;
}

static bool wants_wipe(const struct gok_object *obj, enum gok_call call)
{
	if (call == GOK_CALL_FREE_SENSITIVE || !want_init_on_free())
		return call == GOK_CALL_FREE_SENSITIVE;
	return gok_class_takes_poison(gok_class(&obj->account->objects->caches, obj->span->class));
}

/*
 * Free an object that has been claimed. A drop-in's heap may end as soon as it has no span
 * (dropin/module.c), so each slow free holds RCU until it has done with the heap.
 */
void gok_free_object(struct gok_object *obj, enum gok_call call, unsigned long caller)
{
	struct gok_heap *heap = gok_account_heap(obj->account);
	bool packed = obj->state & GOK_PACKED, guarded;
	struct gok_span *span = obj->span;

	trace_gokalloc_free(obj->account->name, caller, obj->ptr);
	gok_profile_forget(span, obj->ptr);
	guarded = unlikely(span->guarded) && gok_guard_note_free(obj, caller);
	if (!packed)
		gok_sanitize_free(obj->ptr, obj->size);
	if (wants_wipe(obj, call))
		memzero_explicit(obj->ptr, obj->size);
	if ((obj->state & GOK_STACK) && !gok_class_is_stack(span->class))
		gok_count(obj->account, GOK_OTHER_STACKS, -1);

	if (guarded) {
		/* This may take long, so not under RCU. Its slot keeps the heap to the last. */
		gok_reclaim_note(&heap->reclaim);
		return gok_guard_free(obj, call == GOK_CALL_KERNEL_FREE);
	}
	rcu_read_lock();
	if (packed) {
		if (!gok_tiny_free(obj))
			gok_refuse_as(GOK_FREED, call, obj->ptr, obj, caller);
	} else {
		if (!span->typesafe)
			gok_kasan_close(obj->ptr, obj->size);
		if (gok_class_is_large(span->class))
			gok_large_free(&heap->objects.caches, span);
		else if (unlikely(call == GOK_CALL_KERNEL_FREE))
			gok_slot_free(&heap->objects.caches, gok_object_slot(obj));
		else
			gok_cache_free(&heap->objects.caches, span, gok_object_slot(obj));
	}
	gok_reclaim_note(&heap->reclaim);
	rcu_read_unlock();
}

/* Free the doomed object that has the address @inside, and say whose it was. */
struct gok_account *gok_free_doomed(const void *inside, unsigned long caller)
{
	struct gok_object obj;

	rcu_read_lock();
	gok_object_at(inside, &obj);
	rcu_read_unlock();
	WRITE_ONCE(obj.span->state[obj.index], GOK_CACHED);
	gok_free_object(&obj, GOK_CALL_FREE, caller);
	return obj.account;
}

noinline void gok_free(const void *p, enum gok_call call, unsigned long caller)
{
	struct gok_object obj;

	if (!ZERO_OR_NULL_PTR(p) && gok_check(p, call, caller, &obj))
		gok_free_object(&obj, call, caller);
}

static noinline void free_if_large(const void *p, struct gok_span *span, unsigned long caller)
{
	u8 state = READ_ONCE(span->state[0]);
	struct gok_heap *heap;
	/* A range may be lost, which only the slow path checks. */
	bool claimed = gok_class_is_large(span->class) && p == span->base &&
		       !gok_span_is_mapped(span) && !span->guarded &&
		       (state & ~GOK_SAMPLED) == GOK_LIVE &&
		       cmpxchg_relaxed(&span->state[0], state, GOK_CACHED) == state;

	preempt_enable();
	if (unlikely(!claimed))
		return gok_free(p, GOK_CALL_FREE, caller);
	heap = gok_span_heap(span);
	gok_profile_forget(span, p);
	gok_retire(span, p);
	gok_large_free(&heap->objects.caches, span);
	gok_reclaim_note(&heap->reclaim);
}

/*
 * The fast path's other half, for tiny and large objects that are live and no more.
 * It has found @span with preemption off, and leaves it to us to turn that on.
 */
noinline notrace void gok_free_unslotted(const void *p, struct gok_span *span, unsigned long caller)
{
	if (gok_class_is_packed(span->class))
		gok_tiny_free_fast(p, span, caller);
	else
		free_if_large(p, span, caller);
}

/* The fast path has checked and claimed a slot, but has nowhere to put it. */
noinline void gok_free_miss(void *ptr, u8 *state, struct gok_span *span)
{
	struct gok_heap *heap = gok_span_heap(span);

	gok_retire(span, ptr);
	/* The reserve has no bins, and nothing for reclaim. */
	if (unlikely(gok_span_is_reserved(span)))
		return gok_slot_free(&heap->objects.caches, (struct gok_slot){ ptr, state });
	rcu_read_lock();
	gok_cache_free(&heap->objects.caches, span, (struct gok_slot){ ptr, state });
	gok_reclaim_note(&heap->reclaim);
	rcu_read_unlock();
}
