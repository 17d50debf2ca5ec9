// SPDX-License-Identifier: GPL-2.0
/*
 * Freeing with no lock.
 *
 * A free cannot fail, so one that no bin has room for is deferred. SLUB would link the object
 * into a list. But ours may be one byte long, or have contents that must last. So we note it in
 * the slot's state, and put its span on a list, once however many of its slots are waiting.
 *
 *	gokfree_nolock()			the worker
 *	state = DEFERRED			takes the span off the list
 *	nr_deferred++				n = xchg(nr_deferred, 0)
 *	was it 0? list the span			frees the first n slots that are DEFERRED
 *
 * The worker frees only as many as have been counted, though they may be other slots. So while a
 * call is between its steps, the span still has a slot in use, and cannot go.
 */
#include <linux/export.h>

#include "nolock/nolock.h"
#include "runtime/tiny.h"

#define DEFERRED	(GOK_LIVE | GOK_DOOMED | GOK_DISOWNED)

/* Free a doomed object, or a tiny block that has no object left. The caller may take locks. */
static void finish_free(struct gok_span *span, unsigned int index, unsigned long caller)
{
	struct gok_heap *heap = gok_span_heap(span);

	if (!gok_class_is_packed(span->class)) {
		gok_free_doomed(gok_slot_address(span, index), caller);
		return;
	}
	gok_profile_forget(span, gok_slot_address(span, index));
	gok_tiny_free_block(span, index);
	gok_reclaim_note(&heap->reclaim);
}

static void free_deferred(struct work_struct *work);
static GOK_DEFINE_BACKLOG(spans, free_deferred);

static void free_deferred(struct work_struct *work)
{
	struct gok_account *account;
	struct gok_span *span, *next;
	unsigned int index, n;

	gok_nolock_set_worker(current);
	llist_for_each_entry_safe(span, next, llist_del_all(&spans.items), deferred) {
		account = gok_span_account(span);
		/* Fully ordered, so we see the states, and have read the link; see defer_free(). */
		n = xchg(&span->nr_deferred, 0);
		for (index = 0; n; index++) {
			if ((READ_ONCE(span->state[index]) & DEFERRED) != DEFERRED)
				continue;
			/* It may be a slot that is not counted yet; pairs with defer_free(). */
			smp_mb();
			finish_free(span, index, _THIS_IP_);
			gok_grace_end(&account->deferred);
			n--;
		}
		cond_resched();
	}
	gok_nolock_set_worker(NULL);
}

/* Have a slot freed that the caller has claimed. */
static void defer_free(const struct gok_object *obj)
{
	struct gok_span *span = obj->span;
	u16 old, seen = READ_ONCE(span->nr_deferred);

	preempt_disable();
	gok_grace_begin(&obj->account->deferred);
	/* The caller's use of it comes first; pairs with smp_mb() in free_deferred(). */
	smp_store_release(&span->state[obj->index], (obj->state & ~GOK_SUSPECT) | DEFERRED);
	do {
		old = seen;
		seen = cmpxchg(&span->nr_deferred, old, old + 1);
	} while (seen != old);
	if (!old)
		gok_backlog_add(&spans, &span->deferred);
	preempt_enable();
}

/* Wait for whatever the _nolock calls that have returned left to be done in @heap. */
void gok_nolock_flush(struct gok_heap *heap)
{
	gok_nolock_sync_refills(heap, false);
	gok_nolock_sync_reports();
	gok_backlog_flush(&spans);
	if (!gok_grace_pending(&heap->account.deferred))
		return;
	/* Another call may have counted the first slot of a span, and not yet listed it. */
	synchronize_rcu();
	gok_backlog_flush(&spans);
}

/* A tiny object goes at once. Only if it was the *@last of its block is that left to do. */
static enum gok_verdict free_tiny(const struct gok_object *obj, bool *last, unsigned long caller)
{
	gok_trace_unless_nested(gokalloc_free, obj->account->name, caller, obj->ptr);
	if (want_init_on_free())
		memzero_explicit(obj->ptr, obj->size);
	return gok_tiny_claim(obj->span, obj->ptr - obj->span->base, last) ? GOK_OBJECT : GOK_FREED;
}

static noinline void free_slowly(const void *p, unsigned long caller)
{
	struct gok_nolock_work work;
	enum gok_verdict verdict;
	struct gok_object obj;
	bool slot_is_ours = true;

	if (ZERO_OR_NULL_PTR(p))
		return;
	preempt_disable();
	verdict = gok_claim(p, GOK_CALL_FREE_NOLOCK, &obj);
	if (verdict == GOK_OBJECT && (obj.state & GOK_PACKED))
		verdict = free_tiny(&obj, &slot_is_ours, caller);
	preempt_enable();
	if (verdict != GOK_OBJECT)
		return gok_nolock_report_pointer(p, verdict, caller);
	if (!slot_is_ours)
		return;
	/* A large object's free may take time for each of its pages. */
	if (!gok_nolock_may_run_now() || gok_class_is_large(obj.span->class))
		return defer_free(&obj);
	gok_nolock_work_begin(&work);
	finish_free(obj.span, obj.index, caller);
	gok_nolock_work_end(&work);
}

/* Cache a slot that is live and no more, if the gate is open and the bin has room. */
static __always_inline bool push(struct gok_cache *cache, const struct gok_span *span,
				 struct gok_slot slot, bool remote)
{
	struct gok_bin *bin;
	bool done;

	if (unlikely(!gok_gate_close(&cache->gate)))
		return false;
	bin = &gok_central(cache, READ_ONCE(span->class))->bin;
	/* Only a double free can be changing it. */
	done = bin->top != bin->ceiling && data_race(*slot.state) == GOK_LIVE;
	if (likely(done)) {
		WRITE_ONCE(*slot.state, GOK_CACHED);
		*(remote ? --bin->ceiling : bin->top++) = slot;
	}
	gok_gate_open(&cache->gate);
	return done;
}

static __always_inline bool free_cached(const void *p)
{
	struct gok_slot slot = { (void *)p };
	struct gok_span *span = gok_find_slot(p, &slot.state);
	struct gok_cache *owner, *cache;

	if (unlikely(!span))
		return false;
	owner = READ_ONCE(span->cache);
	/* Only a double free can find that the span has no owner. */
	if (unlikely(!owner->caches))
		return false;
	if (likely(push(raw_cpu_read(*gok_nolock_caches(owner->caches)), span, slot, false)))
		return true;
	cache = raw_cpu_read(*owner->cpus);
	return push(cache, span, slot, cache != owner);
}

notrace void gokfree_nolock(const void *p)
{
	bool done;

	preempt_disable();
	done = !gok_frees_need_locks() && free_cached(p);
	preempt_enable();
	if (unlikely(!done))
		free_slowly(p, _RET_IP_);
}
EXPORT_SYMBOL_GPL(gokfree_nolock);
