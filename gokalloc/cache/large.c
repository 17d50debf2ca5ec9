// SPDX-License-Identifier: GPL-2.0
/*
 * Objects and stacks that have a span to themselves.
 *
 * As a rule the span is a whole block (pages/block.c), so its length is a power of two. The
 * object has the first frames, and may grow into the rest, which is its tail. No cache owns such
 * a span. A freed one becomes a spare of the CPU that freed it.
 */
#include "cache/large.h"
#include "cache/reserve.h"

static bool has_spare_list(unsigned long frames)
{
	return is_power_of_2(frames) && frames < BIT(GOK_NR_LARGE_LISTS);
}

/* One of this CPU's spares, for an object without pointers. Its state is GOK_CACHED. */
struct gok_span *gok_large_reuse(struct gok_caches *caches, const struct gok_need *need)
{
	struct gok_span *span = NULL;
	struct gok_cache *cache;
	unsigned long flags;

	if (!has_spare_list(need->frames))
		return NULL;
	rcu_read_lock();
	cache = raw_cpu_read(*caches->cpus);
	/* A hint, which is checked again under the lock. */
	if (data_race(cache->spares.large_bytes)) {
		flags = gok_cache_lock(cache);
		span = gok_spare_get_large(cache, need);
		gok_unlock(&cache->lock, flags);
	}
	rcu_read_unlock();
	if (!span)
		return NULL;
	gok_count(caches->account, GOK_LARGE_POOL_HITS, 1);
	gok_large_start(caches->account, span, need->least);
	return span;
}

/* The object has @need->least frames, in a span of @need->frames if those are to be had. */
struct gok_span *gok_large_alloc(struct gok_caches *caches, unsigned int class,
				 const struct gok_need *need)
{
	bool plain = !gok_class_is_scan(class) && !(need->flags & GOK_NEED_GUARD);
	struct gok_span *span = plain ? gok_large_reuse(caches, need) : NULL;
	struct gok_cache *cache;

	if (span)
		return span;
	if (gfpflags_allow_blocking(need->gfp))
		gok_long_spans_delete(caches);
	cache = gok_local_cache(caches, need->gfp);
	if (!cache)
		return NULL;
	span = gok_cache_new_span(cache, &gok_classes[class], need);
	gok_cache_unpin(cache);
	if (span)
		gok_large_start(caches->account, span, need->least);
	return span;
}

/* Delete the spans that were too long for their free to do it. Sleeps. */
void gok_long_spans_delete(struct gok_caches *caches)
{
	struct gok_span *span, *next;
	size_t bytes;

	if (llist_empty(&caches->long_spans))
		return;
	llist_for_each_entry_safe(span, next, llist_del_all(&caches->long_spans), deferred) {
		bytes = span->frames * GOK_FRAME_SIZE;
		gok_span_delete(caches->spans, NULL, span);
		atomic_long_sub(bytes, &caches->long_span_bytes);
		cond_resched();
	}
}

static void delete_span(struct gok_caches *caches, struct gok_span *span)
{
	if (unlikely(gok_span_is_reserved(span))) {
		gok_reserve_delete(caches->reserve, span);
	} else if (unlikely(span->frames > GOK_ATOMIC_SPAN_FRAMES)) {
		/* Deleting takes time for each frame, and a free may have interrupts off. */
		atomic_long_add(span->frames * GOK_FRAME_SIZE, &caches->long_span_bytes);
		llist_add(&span->deferred, &caches->long_spans);
	} else {
		gok_span_delete(caches->spans, NULL, span);
	}
}

/* The caller has claimed the object, and the profiler has forgotten it. */
void gok_large_free(struct gok_caches *caches, struct gok_span *span)
{
	struct gok_account *account = caches->account;
	struct gok_cache *cache;
	unsigned long flags;
	HLIST_HEAD(dead);

	gok_assert(span->cache == &gok_no_cache && !span->samples);
	gok_count(account, GOK_LARGE_FREES, 1);
	gok_large_gauge(account, span, -1);
	rcu_read_lock();
	cache = raw_cpu_read(*caches->cpus);
	/* A scan or guarded span has more in its descriptor, which is made afresh. */
	if (unlikely(cache == &gok_no_cache || span->nid != READ_ONCE(cache->span_cache.nid) ||
		     !has_spare_list(span->frames) || gok_class_is_scan(span->class) ||
		     span->guarded)) {
		delete_span(caches, span);
	} else {
		flags = gok_cache_lock(cache);
		gok_spare_put(cache, span, &dead);
		gok_unlock(&cache->lock, flags);
		if (unlikely(dead.first))
			gok_spans_delete(caches->spans, gok_span_cache(cache), &dead);
	}
	rcu_read_unlock();
}

/* The new @size is within the span. Only a whole block keeps what a shrinking object leaves. */
void gok_large_resize(struct gok_caches *caches, struct gok_span *span, size_t size)
{
	bool cut = !span->whole && gok_frame_align(size) < span->size;
	unsigned long flags;

	gok_assert(size <= span->frames * GOK_FRAME_SIZE);
	gok_large_gauge(caches->account, span, -1);
	WRITE_ONCE(span->size, gok_frame_align(size));
	if (cut && gok_span_is_reserved(span)) {
		flags = gok_cache_lock(caches->reserve->cache);
		gok_span_cut(caches->spans, span, gok_frames_for(size));
		gok_unlock(&caches->reserve->cache->lock, flags);
	} else if (cut) {
		gok_span_cut(caches->spans, span, gok_frames_for(size));
	}
	gok_large_gauge(caches->account, span, 1);
}
