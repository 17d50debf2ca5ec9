// SPDX-License-Identifier: GPL-2.0
/*
 * The spans of one class in one cache. Slots are taken from them and returned in
 * batches, fullest span first so that sparse ones drain.
 */
#include "base/log.h"
#include "cache/cache.h"

/* Interrupts are off, and a large heap has many spans with a single free slot. */
#define MAX_SPANS_A_FILL	24
#define MAX_STATES_A_FILL	4096
/* Likewise, the last frees of a large heap each empty a span, whose states are then read. */
#define MAX_SPANS_EMPTIED	10
#define MAX_STATES_EMPTIED	3072
/* A span is at most this share of its central, unless it has the class's own length. */
#define GROWTH_DIVISOR		8
#define LONG_SPAN_SLOTS		256
/* Caches to look at, each time, for a span to steal. */
#define STEAL_TRIES		4

#define TIGHT_BUCKET		0

/* Where a span belongs, unless it is known to have no frame to give. */
unsigned int gok_central_bucket(const struct gok_span *span)
{
	if (!span->nfree)
		return GOK_UNLISTED;
	if (unlikely(!span->nused))
		return GOK_EMPTIED;
	/* Its tail and its gone slots may make up a frame along with the free ones. */
	if (span->nused * span->size > (span->frames - span->holes - 1) * PAGE_SIZE)
		return TIGHT_BUCKET;
	if (span->nfree <= span->nused)
		return 1;
	return span->nfree <= 7 * span->nused ? 2 : 3;
}

static __always_inline void move_to(struct gok_central *central, struct gok_span *span,
				    unsigned int bucket)
{
	if (bucket == span->bucket)
		return;
	if (span->bucket <= GOK_EMPTIED)
		__hlist_del(&span->link);
	span->bucket = bucket;
	if (bucket <= GOK_EMPTIED)
		hlist_add_head(&span->link, &central->partial[bucket]);
}

/* The caller holds the owner's lock. */
static __always_inline struct gok_central *central_of(const struct gok_span *span)
{
	return gok_central(span->cache, span->class);
}

static __always_inline void count_span(struct gok_central *central, const struct gok_span *span,
				       long sign)
{
	long frames = sign * (span->frames - span->holes);

	span->cache->frames += frames;
	central->spans += sign;
	central->frames += frames;
	central->used += sign * span->nused;
	central->free += sign * span->nfree;
	central->low = min(central->low, central->free);
}

static __always_inline void detach(struct gok_central *central, struct gok_span *span)
{
	move_to(central, span, GOK_DETACHED);
	count_span(central, span, -1);
}

static void attach(struct gok_span *span)
{
	struct gok_central *central = central_of(span);

	count_span(central, span, 1);
	move_to(central, span, gok_central_bucket(span));
}

/* The caller holds the owner's lock. */
void gok_central_detach(struct gok_span *span)
{
	detach(central_of(span), span);
}

static __always_inline unsigned int take_from(struct gok_central *central, struct gok_span *span,
					      struct gok_slot *slots, unsigned int want)
{
	unsigned int n;

	central->free -= span->nfree;
	n = gok_span_take(span, slots, want);
	central->free += span->nfree;
	central->used += n;
	move_to(central, span, gok_central_bucket(span));
	return n;
}

static struct gok_span *first_span(struct gok_central *central, unsigned int bucket)
{
	return hlist_entry_safe(central->partial[bucket].first, struct gok_span, link);
}

/*
 * Take up to @want slots from partly used spans, and then from spares. Returns how
 * many. If they are @direct, they go to a caller and not to the bin.
 */
unsigned int gok_central_take(struct gok_cache *cache, struct gok_central *central,
			      struct gok_slot *slots, unsigned int want, bool direct)
{
	unsigned int n = 0, bucket = 0, states = 0, spans;
	struct gok_span *span;
	unsigned long flags;

	if (!gok_central_has_slots(central))
		return 0;
	flags = gok_cache_lock(cache);
	for (spans = 0; n < want && spans < MAX_SPANS_A_FILL; spans++) {
		if (central->free) {
			while (!(span = first_span(central, bucket)))
				bucket++;
		} else {
			span = gok_spare_get(cache, central->class->id);
			if (!span)
				break;
			count_span(central, span, 1);
		}
		n += take_from(central, span, slots + n, want - n);
		states += span->nelems;
		if (states >= MAX_STATES_A_FILL)
			break;
	}
	central->low = min(central->low, central->free);
	central->direct_allocs += direct ? n : 0;
	gok_unlock(&cache->lock, flags);
	return n;
}

/*
 * Go's length for the class at first. A central that has many gets longer ones,
 * which need fewer descriptors and fewer trips to the page allocator. Survivors
 * cannot pin them, since a span gives back the frames that are unused.
 */
static unsigned long span_frames(const struct gok_central *central)
{
	const struct gok_class *class = central->class;
	unsigned long longest = GOK_MAX_SPAN_FRAMES / (class->size > SZ_2K ? 1 : 2);
	/* Any count gives a length that will do. */
	unsigned long most = min(data_race(central->frames) / GROWTH_DIVISOR, longest);
	unsigned long frames = class->frames;

	if (class->id == GOK_TINY_CLASS || class->size > GOK_MAX_SMALL || class->typesafe)
		return frames;
	while (2 * frames <= most && 2 * frames * PAGE_SIZE <= LONG_SPAN_SLOTS * class->size)
		frames *= 2;
	return frames;
}

/* Take a new span into its central's care, and allocate one slot from it. */
void gok_central_add(struct gok_span *span, struct gok_slot *slot)
{
	struct gok_cache *cache = span->cache;
	unsigned long flags = gok_cache_lock(cache);
	struct gok_central *central = central_of(span);

	count_span(central, span, 1);
	central->direct_allocs += take_from(central, span, slot, 1);
	gok_unlock(&cache->lock, flags);
}

/* Allocate one slot from a new span. */
bool gok_central_grow(struct gok_cache *cache, struct gok_central *central, struct gok_need *need,
		      struct gok_slot *slot)
{
	const struct gok_class *class = central->class;
	struct gok_caches *caches = cache->caches;
	struct gok_span *span;

	need->frames = span_frames(central);
	need->least = PFN_UP(class->size);
	need->align = BIT(class->align_order);
	gok_spare_missed(cache, need->frames);
	span = gok_span_new(caches->spans, gok_span_cache(cache), cache, class, need);
	if (span)
		gok_central_add(span, slot);
	else	/* its window may have gained frames */
		gok_cache_stir(cache);
	return span;
}

/*
 * Whether a central has more free slots than it is likely to use. CPUs that are
 * in balance never have, so they never take each other's spans.
 */
static bool has_surplus(const struct gok_cache *cache, const struct gok_central *central)
{
	/* At worst a span is stolen that need not have been, or the reverse. */
	unsigned long free = data_race(central->free), used = data_race(central->used);

	if (!free || cache->cpu < 0)
		return false;
	return !cpu_online(cache->cpu) ||
	       (2 * free > used && free * central->class->size > SZ_32K);
}

static bool steal_from(struct gok_cache *cache, struct gok_central *central,
		       struct gok_cache *victim, int nid)
{
	struct gok_central *theirs = gok_central(victim, central->class->id);
	struct gok_cache *first = min(cache, victim), *second = max(cache, victim);
	unsigned int bucket = GOK_NR_BUCKETS;
	struct gok_span *span = NULL;
	unsigned long flags;

	if (victim == cache || !has_surplus(victim, theirs))
		return false;
	flags = gok_cache_lock(first);
	spin_lock_nested(&second->lock.spin, SINGLE_DEPTH_NESTING);
	gok_cache_stir(second);
	while (bucket-- && !span)
		span = first_span(theirs, bucket);
	if (span && span->nid != nid)
		span = NULL;
	if (span) {
		detach(theirs, span);
		WRITE_ONCE(span->cache, cache);
		attach(span);
		gok_count(cache->caches->account, GOK_STOLEN_SPANS, 1);
	}
	spin_unlock(&second->lock.spin);
	gok_unlock(&first->lock, flags);
	return span;
}

/* Take over another CPU's emptiest span on @nid, so that its free slots are not stranded. */
bool gok_central_steal(struct gok_cache *cache, struct gok_central *central, int nid)
{
	struct gok_cache *victim = READ_ONCE(cache->victim);
	int tries = min(atomic_read(&cache->caches->nr_cpu_caches), STEAL_TRIES);
	bool stolen = false;

	for (; tries > 0 && !stolen; tries--) {
		victim = victim ?: READ_ONCE(cache->caches->all);
		stolen = victim && steal_from(cache, central, victim, nid);
		if (victim && !stolen)
			victim = READ_ONCE(victim->next);
	}
	WRITE_ONCE(cache->victim, victim);
	return stolen;
}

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
	detach(central_of(span), span);
	if (unlikely(!gok_span_is_empty(span) || span->nfree != span->nelems))
		gok_span_recount(span);
	if (unlikely(span->nused)) {
		attach(span);
	} else if (unlikely(span->typesafe)) {
		attach(span);
		gok_typesafe_emptied(cache);
	} else if (keep && !span->holes) {
		gok_spare_put(cache, span, dead);
	} else {
		hlist_add_head(&span->link, dead);
	}
}

/* Free the @i-th of @slots if it is @span's and in @state. */
static __always_inline bool mark_free(struct gok_span *span, size_t nelems,
				      const struct gok_slot *slots, unsigned int i, u8 state)
{
	size_t index = slots[i].state - span->state;

	/* Only a double free can be changing it. */
	if (unlikely(index >= nelems || data_race(span->state[index]) != state))
		return false;
	WRITE_ONCE(span->state[index], GOK_FREE);
	return true;
}

static __always_inline struct gok_slot *mark_run(struct gok_span *span, struct gok_slot *slot,
						 struct gok_slot *end, u8 state)
{
	size_t nelems = span->nelems;
	unsigned int i;

	for (; slot + 8 <= end; slot += 8) {
#pragma GCC unroll 8
		for (i = 0; i < 8; i++)
			if (!mark_free(span, nelems, slot, i, state))
				return slot + i;
	}
	while (slot < end && mark_free(span, nelems, slot, 0, state))
		slot++;
	return slot;
}

/* Free the leading slots that are @span's and in @state. Returns the first that is not. */
static __always_inline struct gok_slot *return_run(struct gok_cache *cache, struct gok_span *span,
						   struct gok_slot *slot, struct gok_slot *end,
						   u8 state, struct hlist_head *dead, bool keep)
{
	struct gok_central *central = gok_central(cache, span->class);
	struct gok_slot *start = slot;
	unsigned long n;

	if (unlikely(span->bucket == GOK_DETACHED))
		return slot;
	slot = mark_run(span, slot, end, state);
	n = min_t(unsigned long, slot - start, span->nused);
	span->nfree += n;
	span->nused -= n;
	central->free += n;
	central->used -= n;
	if (span->nused)
		move_to(central, span, gok_central_bucket(span));
	else
		span_emptied(cache, span, dead, keep);
	return slot;
}

/*
 * Return slots whose spans have the same owner as the first one's, for one hold of
 * its lock. The others are moved to the front, and the result is where they end.
 */
static struct gok_slot *return_to_owner(struct gok_caches *caches, struct gok_slot *slots,
					struct gok_slot *end, u8 state, bool keep_spans)
{
	struct gok_slot *slot = slots, *rest = slots, *next;
	struct gok_span *span = span_of_slot(slot);
	unsigned int emptied = 0, states = 0;
	struct gok_cache *cache;
	void *duplicate = NULL;
	unsigned long flags;
	HLIST_HEAD(dead);
	long returned;

	if (unlikely(!span)) {
		gok_report_duplicate(caches->account, slot->ptr);
		*slot = *--end;
		return end;
	}
	cache = gok_lock_owner(span, &flags);
	while (slot < end) {
		span = span_of_slot(slot);
		if (unlikely(!span || READ_ONCE(span->cache) != cache)) {
			*rest++ = *slot++;
			continue;
		}
		next = return_run(cache, span, slot, end, state, &dead, keep_spans);
		if (unlikely(next == slot)) {
			duplicate = (slot++)->ptr;
			break;
		}
		slot = next;
		if (span->nused)
			continue;
		states += span->nelems;
		if (++emptied == MAX_SPANS_EMPTIED || states >= MAX_STATES_EMPTIED)
			break;
	}
	gok_unlock(&cache->lock, flags);

	returned = slot - rest;
	while (slot < end)
		*rest++ = *slot++;
	if (unlikely(duplicate))
		gok_report_duplicate(caches->account, duplicate);
	if (unlikely(nr_online_nodes > 1) &&
	    READ_ONCE(cache->span_cache.nid) != gok_memory_node(numa_node_id()) && keep_spans)
		gok_count(caches->account, GOK_REMOTE_FREES, returned);
	if (dead.first)
		gok_spans_delete(cache, &dead);
	return rest;
}

/*
 * Return @n slots in @state to their spans, whoever owns those, and scramble the
 * array. A span that this empties may become a spare if @keep_spans.
 *
 * Two CPUs that free one object at once each cache its slot. The state then
 * agrees with only one of the copies, and the other is dropped here or in the bin.
 * If the second store came so late that the slot was back in its span, it is counted
 * twice, and span_emptied() puts that right.
 */
void gok_slots_return(struct gok_caches *caches, struct gok_slot *slots, unsigned int n, u8 state,
		      bool keep_spans)
{
	struct gok_slot *end = slots + n;

	rcu_read_lock();
	while (end > slots)
		end = return_to_owner(caches, slots, end, state, keep_spans);
	rcu_read_unlock();
}

/*
 * Give back the unused frames of one span, the emptiest. If @stale_only, that counts
 * against the slots that were free all through the interval. Returns whether to go on.
 */
bool gok_central_punch(struct gok_cache *cache, struct gok_central *central, bool stale_only)
{
	unsigned int bucket = GOK_NR_BUCKETS;
	struct gok_span *span = NULL;
	unsigned long flags, low;

	if (!data_race(central->free))	/* a hint */
		return false;
	flags = gok_lock_to_read(&cache->lock);
	while (--bucket != TIGHT_BUCKET && !span)
		span = first_span(central, bucket);
	if (span && stale_only && central->low * span->size < PAGE_SIZE)
		span = NULL;
	if (span) {
		low = central->low - min_t(unsigned long, central->low, span->nfree);
		count_span(central, span, -1);
		gok_span_punch(cache->caches->spans, span);
		count_span(central, span, 1);
		central->low = low;
		move_to(central, span, span->nfree ? TIGHT_BUCKET : GOK_UNLISTED);
	}
	gok_unlock(&cache->lock, flags);
	return span;
}

/* Start an interval. Returns whether a span may have frames to give at its end. */
bool gok_central_age(struct gok_cache *cache, struct gok_central *central)
{
	unsigned int bucket;
	unsigned long flags;
	bool sparse = false;

	if (!data_race(central->free))	/* a hint */
		return false;
	flags = gok_lock_to_read(&cache->lock);
	central->low = central->free;
	for (bucket = TIGHT_BUCKET + 1; bucket < GOK_NR_BUCKETS; bucket++)
		sparse |= !!first_span(central, bucket);
	gok_unlock(&cache->lock, flags);
	return sparse;
}
