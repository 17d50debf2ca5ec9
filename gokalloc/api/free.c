// SPDX-License-Identifier: GPL-2.0
/* Checking a caller's pointer, and every free that the fast path does not serve. */
#include "object/debug.h"
#include "api/free.h"
#include "object/profile.h"
#include "object/report.h"
#include "reclaim/scavenger.h"
#include "cache/tiny.h"

static void refuse(enum gok_verdict verdict, enum gok_call call, const void *p,
		   const struct gok_object *obj, unsigned long caller)
{
	static const char * const calls[] = {
		[GOK_CALL_FREE] = "gokfree",
		[GOK_CALL_FREE_BULK] = "gokfree_bulk",
		[GOK_CALL_FREE_SENSITIVE] = "gokfree_sensitive",
		[GOK_CALL_FREE_RCU] = "gokfree_rcu",
		[GOK_CALL_STACK_FREE] = "gok_stack_free",
		[GOK_CALL_STACK_GROW] = "gok_stack_grow",
		[GOK_CALL_REALLOC] = "gokrealloc",
		[GOK_CALL_SIZE] = "goksize",
	};
	static const char * const kinds[] = {
		[GOK_INSIDE] = "interior pointer",
		[GOK_FREED] = "double free",
		[GOK_STRAY] = "wild pointer",
		[GOK_FOREIGN] = "foreign pointer",
		[GOK_MISMATCH] = "wrong kind of object",
	};
	bool use = verdict == GOK_FREED && call >= GOK_CALL_STACK_GROW;

	gok_report_misuse(use ? "use after free" : kinds[verdict], calls[call], p, obj, caller);
}

/* Of two CPUs that free one object at once, one loses here; a tiny one, in gok_tiny_free(). */
static enum gok_verdict claim(const struct gok_object *obj, enum gok_call call)
{
	bool stack = call == GOK_CALL_STACK_FREE || call == GOK_CALL_STACK_GROW;
	u8 next = call == GOK_CALL_FREE_RCU ? obj->state | GOK_DOOMED : 0;

	if (stack != !!(obj->state & GOK_STACK))
		return GOK_MISMATCH;
	if ((obj->state & GOK_DOOMED) && call != GOK_CALL_SIZE)
		return GOK_FREED;
	if (obj->state & GOK_TINY)
		return call == GOK_CALL_FREE_RCU ? GOK_MISMATCH : GOK_OBJECT;
	if (call >= GOK_CALL_STACK_GROW)
		return GOK_OBJECT;
	return cmpxchg_relaxed(&obj->span->state[obj->index], obj->state, next) == obj->state ?
	       GOK_OBJECT : GOK_FREED;
}

/* Find the object @p for @call, and claim it if that frees it; or report why not. */
bool gok_check(const void *p, enum gok_call call, unsigned long caller, struct gok_object *obj)
{
	enum gok_verdict verdict;

	rcu_read_lock();
	verdict = gok_object_at(p, obj);
	if (likely(verdict == GOK_OBJECT))
		verdict = claim(obj, call);
	if (unlikely(verdict != GOK_OBJECT))
		refuse(verdict, call, p, obj, caller);
	rcu_read_unlock();
	return verdict == GOK_OBJECT;
}

static void free_tiny(struct gok_object *obj, enum gok_call call, unsigned long caller)
{
	/* If we lose a race to free it, the span may go before the report is out. */
	rcu_read_lock();
	if (!gok_tiny_free(obj->span, obj->index, obj->ptr, obj->size))
		refuse(GOK_FREED, call, obj->ptr, obj, caller);
	rcu_read_unlock();
}

/* Free an object that has been claimed. */
void gok_free_object(struct gok_object *obj, enum gok_call call, unsigned long caller)
{
	bool tiny = obj->state & GOK_TINY;
	struct gok_span *span = obj->span;

	trace_gokalloc_free(obj->heap->name, caller, obj->ptr);
	gok_profile_forget(span, obj->ptr);
	if (!tiny) {
		gok_kmemleak_free(obj->ptr);
		gok_kasan_open(obj->ptr, ALIGN(obj->size, 8));
		gok_check_unused(obj->ptr, obj->size);
	}
	if (call == GOK_CALL_FREE_SENSITIVE || want_init_on_free())
		memzero_explicit(obj->ptr, obj->size);

	if ((obj->state & GOK_STACK) && span->class < GOK_STACK_CLASS)
		gok_count(obj->heap, GOK_OTHER_STACKS, -1);

	if (tiny) {
		free_tiny(obj, call, caller);
	} else if (unlikely(obj->state & GOK_GUARDED)) {
		gok_debug_free(obj, caller);
	} else {
		gok_kasan_close(obj->ptr, obj->size);
		if (gok_class_is_large(span->class))
			gok_large_free(span);
		else
			gok_cache_free(span, gok_object_slot(obj));
	}
	gok_scavenger_wake(obj->heap);
}

/* The word of @p's tiny block, or 0 if there is none or the profiler must be asked. */
static u32 unsampled_tiny_word(struct gok_span *span, const void *p)
{
	unsigned long index = gok_slot_index(span, p);

	if (READ_ONCE(span->samples) || index >= span->nelems)
		return 0;
	return atomic_read(gok_tiny_word(span, index));
}

/* Most tiny and large objects are live and no more, and need none of the above. */
static bool free_plainly(const void *p)
{
	unsigned int offset = (unsigned long)p % GOK_TINY_SIZE;
	struct gok_heap *heap;
	struct gok_span *span;
	bool large = false;
	u32 word = 0;

	rcu_read_lock_sched();
	span = gok_span_of(p);
	if (span && span->class == GOK_TINY_CLASS)
		word = unsampled_tiny_word(span, p);
	else if (span && gok_class_is_large(span->class) && p == span->base)
		large = cmpxchg_relaxed(&span->state[0], GOK_LIVE, 0) == GOK_LIVE;
	rcu_read_unlock_sched();
	if (!large && !(word & BIT(offset)))
		return false;

	heap = span->node->heap;
	if (large)
		gok_large_free(span);
	else if (!gok_tiny_free(span, gok_slot_index(span, p), p, gok_tiny_size(word, offset)))
		return false;
	gok_scavenger_wake(heap);
	return true;
}

/* Out of line, so that a plain free does not set up an object's description. */
static noinline void check_and_free(const void *p, enum gok_call call, unsigned long caller)
{
	struct gok_object obj;

	if (gok_check(p, call, caller, &obj))
		gok_free_object(&obj, call, caller);
}

noinline void gok_free(const void *p, enum gok_call call, unsigned long caller)
{
	if (ZERO_OR_NULL_PTR(p))
		return;
	if (call > GOK_CALL_FREE_BULK || !gok_frees_are_plain() || !free_plainly(p))
		check_and_free(p, call, caller);
}

/* The fast path has checked and claimed a slot, but has nowhere to put it. */
noinline void gok_free_miss(void *ptr, u8 *state, struct gok_span *span)
{
	struct gok_heap *heap = span->node->heap;

	if (!gok_cache_free(span, (struct gok_slot){ ptr, state }))
		gok_scavenger_wake(heap);
}
