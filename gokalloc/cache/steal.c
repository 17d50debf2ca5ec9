// SPDX-License-Identifier: GPL-2.0
/*
 * What one cache has too much of, another steals before the heap grows. Threads move, one
 * CPU frees what another made, and loads change their sizes, and none of that may strand memory.
 *
 * A cache says what it has a surplus of in a bitmap: free slots of a class, or frames. Those are
 * spares beyond its share, and long unused runs in sparse spans. A cache that needs a span first
 * steals partly used ones of its class, then tries the idle frames, and then has more made idle.
 *
 * Nothing moves until it is needed, so CPUs that are in balance share no lock, and a load that
 * frees a batch and makes it again keeps all of it. As in Go's scheduler, a thief goes round the
 * others, and looks at only a few each time. A bit is a hint: the thief checks it, and clears it.
 */
#include "cache/central.h"

/* A central has a surplus. The caller holds the cache's lock. */
void gok_note_free_slots(struct gok_cache *cache, struct gok_central *central)
{
	gok_note_surplus(cache, central->class->id);
	if (!test_bit(GOK_SURPLUS_FRAMES, cache->surplus) && gok_central_giver(central, true))
		gok_note_surplus(cache, GOK_SURPLUS_FRAMES);
}

/* A guard cache's spans are all guarded, and no other's are. Their frames may go anywhere. */
static bool may_give(const struct gok_cache *victim, const struct gok_cache *thief,
		     unsigned int class)
{
	if (victim->kind == GOK_RESERVE_CACHE)
		return false;
	return class == GOK_SURPLUS_FRAMES ||
	       (victim->kind == GOK_GUARD_CACHE) == (thief->kind == GOK_GUARD_CACHE);
}

/* The next cache on @nid with a surplus of @class, which may be @thief. The caller holds RCU. */
static struct gok_cache *find_victim(struct gok_cache *thief, unsigned int class, int nid)
{
	unsigned int end = gok_table_end(thief->caches), number = READ_ONCE(thief->victim);
	unsigned int looks = min_t(unsigned int, end, GOK_STEAL_LOOKS);
	struct gok_cache *cache, *victim = NULL;

	for (; looks; looks--) {
		cache = gok_cache_at(thief->caches, number);
		if (cache && test_bit(class, cache->surplus) && may_give(cache, thief, class) &&
		    READ_ONCE(cache->span_cache.nid) == nid) {
			victim = cache;
			break;
		}
		if (++number >= end)
			number = 0;
	}
	WRITE_ONCE(thief->victim, number);
	return victim;
}

/* Take over @victim's emptiest spans, until they would fill the bin. Returns whether any came. */
static bool steal_from(struct gok_cache *cache, struct gok_central *central,
		       struct gok_cache *victim, int nid)
{
	struct gok_cache *first = min(cache, victim), *second = max(cache, victim);
	unsigned int class = central->class->id, spans = 0;
	struct gok_central *theirs;
	struct gok_span *span;
	unsigned long flags;

	/* The thief has no free slot, so its own bit is out of date. */
	if (victim == cache) {
		clear_bit(class, cache->surplus);
		return false;
	}
	flags = gok_cache_lock(first);
	spin_lock_nested(&second->lock.spin, SINGLE_DEPTH_NESTING);
	theirs = gok_central(victim, class);
	for (; spans < GOK_STEAL_SPANS && central->free <= READ_ONCE(central->capacity); spans++) {
		span = gok_central_emptiest(theirs, GOK_TIGHT);
		if (!gok_central_has_surplus(theirs) || !span || span->nid != nid) {
			clear_bit(class, victim->surplus);
			break;
		}
		gok_central_detach(span);
		WRITE_ONCE(span->cache, cache);
		gok_central_attach(span);
	}
	spin_unlock(&second->lock.spin);
	gok_unlock(&first->lock, flags);
	gok_count(cache->caches->account, GOK_STOLEN_SPANS, spans);
	return spans;
}

/* @central, of a pinned cache, has no free slot. Returns whether it could steal some on @nid. */
bool gok_steal_spans(struct gok_cache *cache, struct gok_central *central, int nid)
{
	struct gok_cache *victim;
	unsigned int tries = 0;

	rcu_read_lock();
	do {
		victim = tries++ < GOK_STEAL_TRIES ? find_victim(cache, central->class->id, nid) :
						     NULL;
	} while (victim && !steal_from(cache, central, victim, nid));
	rcu_read_unlock();
	return victim;
}

/*
 * Have one sparse span give its long runs, and add them to *@frames. If there is none, the
 * cache has no surplus of frames left.
 */
static void shed_sparse(struct gok_cache *cache, unsigned long *frames)
{
	unsigned long flags = gok_cache_lock(cache);
	unsigned int class = GOK_FIRST_SMALL_CLASS;
	struct gok_central *central;

	for_each_set_bit_from(class, cache->surplus, GOK_MAX_CLASSES) {
		central = gok_central(cache, class);
		if (!gok_central_has_surplus(central))
			clear_bit(class, cache->surplus);
		else if (gok_central_give(cache, central, true, frames))
			break;
	}
	if (class == GOK_MAX_CLASSES && !gok_spares_have_surplus(cache))
		clear_bit(GOK_SURPLUS_FRAMES, cache->surplus);
	gok_unlock(&cache->lock, flags);
}

/*
 * A cache that takes its own spans apart to make others has bins too small for the swings of its
 * load. Those are a part of what is live, so a load that only changes its sizes earns little.
 */
static void earn_by_shedding(struct gok_cache *cache, unsigned long frames)
{
	/* These are hints. */
	long live = data_race(cache->frames) * GOK_FRAME_SIZE - READ_ONCE(cache->bin_bytes);

	if ((long)READ_ONCE(cache->earned) < live / GOK_SWING_DIV)
		gok_cache_earn(cache, frames * GOK_FRAME_SIZE / GOK_SHED_EARNED_DIV);
}

/* Have about @want frames made idle, within the quota. Returns whether any were. */
static bool shed_frames(struct gok_cache *thief, int nid, unsigned long want,
			struct gok_quota *quota)
{
	unsigned long done = 0, before;
	struct gok_cache *victim;
	unsigned int tries = 0;

	rcu_read_lock();
	while (done < want && tries < GOK_STEAL_TRIES && quota->left > 0 &&
	       (victim = find_victim(thief, GOK_SURPLUS_FRAMES, nid))) {
		before = done;
		done += gok_spares_shed(victim, want - done, quota);
		if (done < want && quota->left > 0) {
			shed_sparse(victim, &done);
			gok_spend(quota, GOK_COST_SPAN);
		}
		tries += done == before;
		if (victim == thief)
			earn_by_shedding(thief, done - before);
	}
	rcu_read_unlock();
	return done;
}

static bool has_victim(struct gok_cache *thief, int nid)
{
	bool found;

	rcu_read_lock();
	found = find_victim(thief, GOK_SURPLUS_FRAMES, nid);
	rcu_read_unlock();
	return found;
}

/* The frames in spares, as far as a thief would look. */
unsigned long gok_spare_frames(struct gok_caches *caches)
{
	struct gok_cache *cache;
	size_t bytes = 0;

	rcu_read_lock();
	gok_for_each_cache_rcu(caches, cache) {
		bytes += data_race(cache->spares.bytes);	/* an estimate */
		if (cache->number >= GOK_STEAL_LOOKS)
			break;
	}
	rcu_read_unlock();
	return bytes / GOK_FRAME_SIZE;
}

/*
 * A new span for a pinned @cache, for which the heap grows only if nobody's surplus will do.
 * Frames that come too scattered to serve are traded for new ones. Parts of a page cannot be,
 * so the larger that is, the more often we ask.
 */
struct gok_span *gok_cache_new_span(struct gok_cache *cache, const struct gok_class *class,
				    const struct gok_need *need)
{
	struct gok_cache *owner = gok_class_is_large(class->id) ? &gok_no_cache : cache;
	/* The quota is spent under RCU, so it is not one that may sleep. */
	struct gok_quota quota = gok_quota(false, GOK_TRADE_QUOTA);
	struct gok_span_cache *sc = gok_span_cache(cache);
	struct gok_spans *spans = cache->caches->spans;
	struct gok_need try = *need;
	struct gok_span *span;
	unsigned int asked;

	if (!(need->flags & GOK_NEED_RETRY))
		gok_spare_missed(cache, need->frames);
	for (asked = 0; asked < GOK_PAGE_FRAMES && !(need->flags & GOK_NEED_RETRY) &&
	     has_victim(cache, need->nid); asked++) {
		try.flags |= GOK_NEED_IDLE;
		span = gok_span_new(spans, sc, owner, class, &try);
		if (span)
			return span;
		try.flags &= ~GOK_NEED_IDLE;
		if (!shed_frames(cache, need->nid, need->frames, &quota))
			break;
		try.flags |= GOK_NEED_EXACT;
	}
	if (need->least > BIT(GOK_SLAB_ORDER))
		try.spare = gok_spare_frames(cache->caches);
	return gok_span_new(spans, sc, owner, class, &try);
}
