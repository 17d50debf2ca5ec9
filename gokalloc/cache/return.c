// SPDX-License-Identifier: GPL-2.0
/* Returning cached slots to their spans, whoever owns those. */
#include "base/log.h"
#include "cache/central.h"
#include "cache/reserve.h"

/* Slots that are enough for one hold of a lock, so that grouping would not pay. */
#define LONG_STRETCH		8
#define OWNER_GROUPS		64

static __always_inline bool has_slot(const struct gok_span *span, const struct gok_slot *slot)
{
	return span && (size_t)(slot->state - span->state) < READ_ONCE(span->nelems);
}

/* The span of a cached slot, or NULL if this is a second copy and the span has gone. */
static __always_inline struct gok_span *span_of_slot(const struct gok_slot *slot)
{
	struct gok_span *span = gok_entry_span(gok_arena_guess(slot->ptr));

	if (likely(has_slot(span, slot)))
		return span;
	span = gok_span_of(slot->ptr);
	return has_slot(span, slot) ? span : NULL;
}

/* The counts say that the span is empty, but only the states can be trusted with its end. */
static noinline void span_emptied(struct gok_cache *cache, struct gok_span *span,
				  struct hlist_head *dead, bool keep)
{
	gok_central_detach(span);
	if (unlikely(!gok_span_is_empty(span) || span->nfree != span->nelems))
		gok_span_recount(span);
	if (unlikely(span->nused)) {
		gok_central_attach(span);
	} else if (unlikely(span->typesafe)) {
		gok_central_attach(span);
		gok_typesafe_emptied(cache);
	} else if (!keep || span->holes) {
		gok_span_disown(span, dead);
	} else if (likely(cache->kind != GOK_RESERVE_CACHE)) {
		gok_spare_put(cache, span, dead);
	} else if (gok_reserve_may_keep(span)) {
		gok_central_attach(span);
	} else {
		gok_span_disown(span, dead);
	}
}

/* Free the @i-th of @slots if it is @span's, and cached. */
static __always_inline bool mark_free(struct gok_span *span, size_t nelems,
				      const struct gok_slot *slots, unsigned int i)
{
	size_t index = slots[i].state - span->state;

	/* Only a double free can be changing it. */
	if (unlikely(index >= nelems || data_race(span->state[index]) != GOK_CACHED))
		return false;
	WRITE_ONCE(span->state[index], GOK_FREE);
	return true;
}

static __always_inline struct gok_slot *mark_run(struct gok_span *span, struct gok_slot *slot,
						 struct gok_slot *end)
{
	size_t nelems = span->nelems;
	unsigned int i;

	for (; slot + 8 <= end; slot += 8) {
#pragma GCC unroll 8
		for (i = 0; i < 8; i++)
			if (!mark_free(span, nelems, slot, i))
				return slot + i;
	}
	while (slot < end && mark_free(span, nelems, slot, 0))
		slot++;
	return slot;
}

/* Free the leading slots that are @span's, and cached. Returns the first that is not. */
static __always_inline struct gok_slot *return_run(struct gok_central *central,
						   struct gok_span *span, struct gok_slot *slot,
						   struct gok_slot *end, struct hlist_head *dead,
						   bool keep)
{
	struct gok_slot *start = slot;
	unsigned long n;

	if (unlikely(span->bucket == GOK_DETACHED))
		return slot;
	if (!mark_free(span, span->nelems, slot, 0))
		return slot;
	if (++slot < end && has_slot(span, slot))
		slot = mark_run(span, slot, end);
	n = min_t(unsigned long, slot - start, span->nused);
	span->nfree += n;
	span->nused -= n;
	central->free += n;
	central->used -= n;
	if (span->nused)
		gok_central_list(central, span, gok_central_bucket(span));
	else
		span_emptied(span->cache, span, dead, keep);
	return slot;
}

/* One batch of slots on its way. */
struct returning {
	struct gok_caches *caches;
	bool keep_spans;	/* one that empties may be kept */
	bool mixed;		/* the last hold ended at a slot of another owner */
	unsigned int emptied;	/* spans */
};

/*
 * Return the leading slots that have one owner, for one hold of the lock. The result
 * is the first that is left.
 */
static struct gok_slot *return_to_owner(struct returning *r, struct gok_span *span,
					struct gok_slot *slots, struct gok_slot *end)
{
	struct gok_caches *caches = r->caches;
	unsigned int emptied = 0, states = 0, class;
	struct gok_slot *slot = slots, *next;
	struct gok_central *central;
	struct gok_cache *cache;
	void *duplicate = NULL;
	unsigned long flags;
	HLIST_HEAD(dead);

	cache = gok_lock_owner(span, &flags);
	class = span->class;
	central = gok_central(cache, class);
	for (;;) {
		next = return_run(central, span, slot, end, &dead, r->keep_spans);
		if (unlikely(next == slot)) {
			duplicate = (slot++)->ptr;
			break;
		}
		slot = next;
		if (!span->nused) {
			states += span->nelems;
			if (++emptied == GOK_FLUSH_SPANS || states >= GOK_FLUSH_STATES)
				break;
		}
		if (slot == end)
			break;
		span = span_of_slot(slot);
		/* All are of one class, unless this is a second copy and its span has gone. */
		if (unlikely(!span || READ_ONCE(span->cache) != cache || span->class != class)) {
			r->mixed = true;
			break;
		}
	}
	if (unlikely(cache->kind == GOK_RESERVE_CACHE))
		gok_reserve_tidy(cache, central, &dead);
	if (likely(central->free)) {
		__set_bit(class, cache->sparse);
		if (gok_central_has_surplus(central))
			gok_note_free_slots(cache, central);
	}
	gok_unlock(&cache->lock, flags);

	if (unlikely(duplicate))
		gok_report_duplicate(caches->account, duplicate);
	if (unlikely(nr_online_nodes > 1) &&
	    READ_ONCE(cache->span_cache.nid) != gok_memory_node(numa_node_id()) && r->keep_spans)
		gok_count(caches->account, GOK_REMOTE_FREES, slot - slots);
	r->emptied += emptied;
	if (dead.first)
		gok_spans_delete(caches->spans, r->keep_spans ? gok_span_cache(cache) : NULL,
				 &dead);
	return slot;
}

/*
 * Bring together the slots of each owner, so that a batch takes each lock about once.
 * It is a counting sort in place, whose cost is bounded for any number of owners.
 */
static noinline void group_by_owner(const struct gok_caches *caches, struct gok_slot *slots,
				    unsigned int n)
{
	u8 keys[GOK_MAX_BIN_SLOTS], ends[OWNER_GROUPS] = {};
	unsigned int groups = min_t(unsigned int, gok_table_end(caches), OWNER_GROUPS), i, key, to;
	struct gok_span *span;

	for (i = 0; i < n; i++) {
		span = gok_entry_span(gok_arena_guess(slots[i].ptr));
		key = span ? READ_ONCE(span->cache)->number % OWNER_GROUPS : 0;
		keys[i] = min(key, groups - 1);
		ends[keys[i]]++;
	}
	for (key = 1; key < groups; key++)
		ends[key] += ends[key - 1];
	/* Each group fills from its end, so a slot at or past its group's mark is in place. */
	for (i = 0; i < n; i++) {
		for (key = keys[i]; ends[key] > i; key = keys[i]) {
			to = --ends[key];
			swap(slots[i], slots[to]);
			swap(keys[i], keys[to]);
		}
	}
}

/*
 * Return slots until @most spans have emptied. The result is the first that is left.
 *
 * Two CPUs that free one object at once each cache its slot. Whichever copy is used first
 * changes the state, and the other is then dropped, here or in the bin. If the second
 * store came so late that the slot was back in its span, it is counted twice, and
 * span_emptied() puts that right.
 */
static struct gok_slot *return_slots(struct returning *r, struct gok_slot *slots,
				     struct gok_slot *end, unsigned int most)
{
	struct gok_slot *grouped = slots, *next;
	struct gok_span *span;

	rcu_read_lock();
	for (; slots < end && r->emptied < most; slots = next) {
		r->mixed = false;
		span = span_of_slot(slots);
		next = slots + 1;
		if (unlikely(!span))
			gok_report_duplicate(r->caches->account, slots->ptr);
		else
			next = return_to_owner(r, span, slots, end);
		if (!r->mixed || next < grouped || next - slots >= LONG_STRETCH ||
		    end - next < LONG_STRETCH)
			continue;
		grouped = min(end, next + GOK_MAX_BIN_SLOTS);
		group_by_owner(r->caches, next, grouped - next);
	}
	rcu_read_unlock();
	return slots;
}

/*
 * Return @n cached slots, and scramble the array. Spans that empty may be kept if
 * @keep_spans. The result is how many emptied.
 */
unsigned int gok_slots_return(struct gok_caches *caches, struct gok_slot *slots, unsigned int n,
			      bool keep_spans)
{
	struct returning r = { caches, keep_spans };

	return_slots(&r, slots, slots + n, UINT_MAX);
	return r.emptied;
}

/* Return as many as one call should pay for, and say how many. The rest stay at the end. */
unsigned int gok_slots_return_some(struct gok_caches *caches, struct gok_slot *slots,
				   unsigned int n)
{
	return return_slots(&(struct returning){ caches, true }, slots, slots + n,
			    GOK_FLUSH_SPANS) - slots;
}

/*
 * Whether @cache may hand out the slot of a remote free. As a rule that goes back to its span, so
 * that two busy CPUs do not share one. If the owner is at rest, as when a thread has moved, there
 * is no need. The caller is an RCU reader.
 */
bool gok_slot_may_stay(struct gok_cache *cache, const struct gok_slot *slot)
{
	struct gok_span *span = span_of_slot(slot);
	struct gok_cache *owner = span ? READ_ONCE(span->cache) : NULL;

	if (!owner || owner == cache || owner == &gok_no_cache)
		return owner == cache;
	return span->nid == READ_ONCE(cache->span_cache.nid) &&
	       time_after(jiffies, READ_ONCE(owner->used_at) + GOK_REST_JIFFIES);
}
