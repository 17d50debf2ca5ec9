// SPDX-License-Identifier: GPL-2.0
/* Checking a caller's pointer, and every free that the fast path does not serve. */
#include "api/free.h"
#include "cache/large.h"
#include "cache/tiny.h"
#include "object/debug.h"
#include "object/profile.h"
#include "object/report.h"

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
		[GOK_CALL_FREE_SENSITIVE] = "gokfree_sensitive",
		[GOK_CALL_FREE_RCU] = "gokfree_rcu",
		[GOK_CALL_FREE_NOLOCK] = "gokfree_nolock",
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

	gok_refuse(use ? "use after free" : kinds[verdict], calls[call], p, obj, caller);
}

/* Of two CPUs that free one object at once, one loses here; a tiny one, in free_tiny(). */
static __always_inline enum gok_verdict claim(const struct gok_object *obj, enum gok_call call)
{
	bool stack = call == GOK_CALL_STACK_FREE || call == GOK_CALL_STACK_GROW;
	bool later = call == GOK_CALL_FREE_RCU || call == GOK_CALL_FREE_NOLOCK;
	u8 next = later ? obj->state | GOK_DOOMED : GOK_CACHED;
	u8 old, seen = obj->state;

	if (stack != !!(obj->state & GOK_STACK))
		return GOK_MISMATCH;
	if ((obj->state & (GOK_DOOMED | GOK_DISOWNED)) && call != GOK_CALL_SIZE)
		return GOK_FREED;
	if (obj->state & GOK_TINY)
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

/* Clear a tiny object's bit. Returns the block's word from before, or 0 if the bit was clear. */
static __always_inline u32 claim_tiny(struct gok_span *span, unsigned long offset)
{
	atomic_t *word = gok_tiny_word(span, offset / GOK_TINY_SIZE);
	int old = atomic_read(word), bit = BIT(offset % GOK_TINY_SIZE);

	/* Fully ordered, so that all use of the block ends before another CPU frees it. */
	do {
		if (unlikely(!(old & bit)))
			return 0;
	} while (unlikely(!atomic_try_cmpxchg(word, &old, old - bit)));
	return old;
}

static noinline void free_tiny_block(struct gok_span *span, unsigned long offset)
{
	struct gok_heap *heap = gok_span_heap(span);

	gok_tiny_free_block(span, offset / GOK_TINY_SIZE);
	gok_reclaim_note(&heap->reclaim);
}

/* Free a tiny object if it is live. Unless it was the block's last, the span may then go. */
static __always_inline bool free_tiny(struct gok_span *span, unsigned long offset, bool *last)
{
	struct gok_heap *heap = gok_span_heap(span);
	u32 word = claim_tiny(span, offset);

	if (unlikely(!word))
		return false;
	gok_tiny_count(heap->account.cpu, GOK_TINY_FREES,
		       -(long)gok_tiny_size(word, offset % GOK_TINY_SIZE));
	*last = (word & GOK_TINY_HELD) == BIT(offset % GOK_TINY_SIZE);
	return true;
}

bool gok_free_tiny(const struct gok_object *obj, bool *last)
{
	return free_tiny(obj->span, obj->ptr - obj->span->base, last);
}

static bool wants_wipe(const struct gok_object *obj, enum gok_call call)
{
	const struct gok_class *class;

	if (call == GOK_CALL_FREE_SENSITIVE || !want_init_on_free())
		return call == GOK_CALL_FREE_SENSITIVE;
	class = gok_class(READ_ONCE(obj->span->cache)->caches, obj->span->class);
	return !class->ctor && !class->typesafe;
}

/* Free an object that has been claimed. */
void gok_free_object(struct gok_object *obj, enum gok_call call, unsigned long caller)
{
	struct gok_heap *heap = gok_account_heap(obj->account);
	bool tiny = obj->state & GOK_TINY, last = false;
	struct gok_span *span = obj->span;

	trace_gokalloc_free(obj->account->name, caller, obj->ptr);
	gok_profile_forget(span, obj->ptr);
	if (unlikely(heap->objects.quarantine))
		gok_debug_note_free(obj, caller);
	if (!tiny)
		gok_sanitize_free(obj->ptr, obj->size);
	if (wants_wipe(obj, call))
		memzero_explicit(obj->ptr, obj->size);
	if ((obj->state & GOK_STACK) && !gok_class_is_stack(span->class))
		gok_count(obj->account, GOK_OTHER_STACKS, -1);

	if (tiny) {
		/* If we lose a race to free it, the span may go before the report is out. */
		rcu_read_lock();
		if (!gok_free_tiny(obj, &last))
			gok_refuse_as(GOK_FREED, call, obj->ptr, obj, caller);
		rcu_read_unlock();
		if (last)
			gok_tiny_free_block(span, obj->index);
	} else if (unlikely(obj->state & GOK_GUARDED)) {
		gok_debug_free(obj, caller);
	} else {
		if (!span->typesafe)
			gok_kasan_close(obj->ptr, obj->size);
		if (gok_class_is_large(span->class))
			gok_large_free(span);
		else
			gok_cache_free(span, gok_object_slot(obj));
	}
	gok_reclaim_note(&heap->reclaim);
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
	bool claimed = gok_class_is_large(span->class) && p == span->base &&
		       (state & ~GOK_SAMPLED) == GOK_LIVE &&
		       cmpxchg_relaxed(&span->state[0], state, GOK_CACHED) == state;

	preempt_enable();
	if (unlikely(!claimed))
		return gok_free(p, GOK_CALL_FREE, caller);
	heap = gok_span_heap(span);
	gok_profile_forget(span, p);
	gok_retire(span, p);
	gok_large_free(span);
	gok_reclaim_note(&heap->reclaim);
}

/*
 * The fast path's other half, for tiny and large objects that are live and no more.
 * It has found @span with preemption off, and leaves it to us to turn that on.
 */
noinline notrace void gok_free_unslotted(const void *p, struct gok_span *span, unsigned long caller)
{
	size_t offset = p - READ_ONCE(span->base);
	bool last;

	if (span->class != GOK_TINY_CLASS)
		return free_if_large(p, span, caller);
	if (unlikely(offset >= READ_ONCE(span->nelems) * GOK_TINY_SIZE ||
		     READ_ONCE(span->samples)) ||
	    !free_tiny(span, offset, &last)) {
		preempt_enable();
		return gok_free(p, GOK_CALL_FREE, caller);
	}
	preempt_enable();
	if (last)
		free_tiny_block(span, offset);
}

/* The fast path has checked and claimed a slot, but has nowhere to put it. */
noinline void gok_free_miss(void *ptr, u8 *state, struct gok_span *span)
{
	struct gok_heap *heap = gok_span_heap(span);

	gok_retire(span, ptr);
	gok_cache_free(span, (struct gok_slot){ ptr, state });
	gok_reclaim_note(&heap->reclaim);
}
