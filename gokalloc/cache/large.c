// SPDX-License-Identifier: GPL-2.0
/*
 * Objects and stacks that have a span to themselves. A freed one becomes a spare
 * of the CPU that freed it, and may then serve a shorter request, with the rest
 * as its tail. A new span is exact unless its CPU has spares, so only churn pays
 * for that. An object that outgrows its place gets a tail too, to grow into.
 * Spans with tails are listed, so that reclaim can have those frames.
 */
#include "cache/large.h"
#include "cache/reserve.h"

/* A tail is less than half of the largest block. */
static_assert(KMALLOC_MAX_SIZE / GOK_FRAME_SIZE / 2 <= U16_MAX + 1);

static bool may_be_spare(const struct gok_account *account, unsigned int class,
			 unsigned long frames)
{
	return frames <= GOK_CHUNK_FRAMES && !gok_class_is_scan(class) &&
	       !(account->flags & GOK_HEAP_DEBUG);
}

/* The object is to have the first @frames. The caller holds the owner's lock. */
static __always_inline void list_tail(struct gok_cache *cache, struct gok_span *span,
				      unsigned long frames)
{
	WRITE_ONCE(span->size, frames * GOK_FRAME_SIZE);
	if (frames == span->frames)
		return;
	span->tail = span->frames - frames;
	cache->tail_frames += span->tail;
	hlist_add_head(&span->link, &cache->tailed);
}

/* Likewise. From here on the span is its user's alone. */
static __always_inline void unlist_tail(struct gok_cache *cache, struct gok_span *span)
{
	if (!span->tail)
		return;
	__hlist_del(&span->link);
	cache->tail_frames -= span->tail;
	/* Pairs with smp_load_acquire() in keep_tail(). */
	smp_store_release(&span->tail, 0);
}

/* Make one tail's frames idle. Returns false if there was none. */
bool gok_large_trim_tail(struct gok_cache *cache)
{
	struct gok_span *span;
	unsigned long flags;

	if (hlist_empty(&cache->tailed))
		return false;
	flags = gok_lock_to_read(&cache->lock);
	span = hlist_entry_safe(cache->tailed.first, struct gok_span, link);
	if (span) {
		gok_span_resize(cache->caches->spans, span, span->frames - span->tail);
		unlist_tail(cache, span);
	}
	gok_unlock(&cache->lock, flags);
	return span;
}

/* For the object's user: keep reclaim from the tail, unless it has had it already. */
static void keep_tail(struct gok_span *span)
{
	unsigned long flags;

	/* Pairs with smp_store_release() in unlist_tail(). */
	if (!smp_load_acquire(&span->tail))
		return;
	flags = gok_cache_lock(span->cache);
	unlist_tail(span->cache, span);
	gok_unlock(&span->cache->lock, flags);
}

static void set_tail(struct gok_span *span, unsigned long frames)
{
	unsigned long flags = gok_cache_lock(span->cache);

	list_tail(span->cache, span, frames);
	gok_unlock(&span->cache->lock, flags);
}

/* One of this CPU's spares, for an object without pointers. Its state is GOK_CACHED. */
struct gok_span *gok_large_reuse(struct gok_caches *caches, const struct gok_need *need)
{
	struct gok_cache *cache = raw_cpu_read(*caches->cpus);
	struct gok_account *account = caches->account;
	struct gok_span *span;
	unsigned long flags;

	/* A hint, which is checked again under the lock. */
	if (need->frames > GOK_CHUNK_FRAMES || !data_race(cache->spares.large_bytes))
		return NULL;
	flags = gok_cache_lock(cache);
	span = gok_spare_get_large(cache, need);
	if (span)
		list_tail(cache, span, need->frames);
	gok_unlock(&cache->lock, flags);
	if (!span)
		return NULL;
	gok_count(account, GOK_LARGE_POOL_HITS, 1);
	gok_large_count(account, span);
	return span;
}

struct gok_span *gok_large_alloc(struct gok_caches *caches, unsigned int class,
				 const struct gok_need *need)
{
	struct gok_span *span = gok_class_is_scan(class) ? NULL : gok_large_reuse(caches, need);
	struct gok_need rounded = *need;
	struct gok_cache *cache;

	if (span)
		return span;
	cache = gok_local_cache(caches, need->gfp);
	if (!cache)
		return NULL;
	/* Doubling, as kmalloc() does, copies no more in all than the object's last size. */
	if ((need->flags & GOK_NEED_ROOM) && need->frames < gok_frames_for(KMALLOC_MAX_SIZE))
		rounded.frames = roundup_pow_of_two(need->frames);
	else if (may_be_spare(caches->account, class, need->frames))
		rounded.frames = gok_spare_length(cache, need->frames);
	span = gok_cache_new_span(cache, &gok_classes[class], &rounded);
	if (!span)
		return NULL;
	if (span->frames != need->frames)
		set_tail(span, need->frames);
	gok_large_count(caches->account, span);
	return span;
}

static void delete_span(struct gok_caches *caches, struct gok_span *span)
{
	keep_tail(span);
	if (unlikely(gok_span_is_reserved(span)))
		gok_reserve_free(caches->reserve, span, NULL);
	else
		gok_span_delete(caches->spans, NULL, span);
}

/* The caller has claimed the object, and the profiler has forgotten it. */
void gok_large_free(struct gok_span *span)
{
	struct gok_caches *caches = span->cache->caches;
	struct gok_cache *cache = raw_cpu_read(*caches->cpus);
	struct gok_account *account = caches->account;
	unsigned long flags;
	HLIST_HEAD(dead);

	gok_count(account, GOK_LARGE_FREES, 1);
	gok_count(account, GOK_LARGE_BYTES, -(long)span->size);
	if (unlikely(cache == &gok_no_cache || span->nid != READ_ONCE(cache->span_cache.nid) ||
		     !may_be_spare(account, span->class, span->size / GOK_FRAME_SIZE)))
		return delete_span(caches, span);
	if (unlikely(cache != span->cache))
		keep_tail(span);
	WRITE_ONCE(span->cache, cache);
	flags = gok_cache_lock(cache);
	unlist_tail(cache, span);
	gok_spare_put(cache, span, &dead);
	gok_unlock(&cache->lock, flags);
	if (unlikely(dead.first))
		gok_spans_delete(cache, &dead);
}

/* The frames behind a span may be free, but in a spare or a window. */
static bool extend(struct gok_caches *caches, struct gok_span *span, unsigned long frames)
{
	struct gok_cache *cache = raw_cpu_read(*caches->cpus);

	if (gok_span_resize(caches->spans, span, frames))
		return true;
	if (cache == &gok_no_cache || !gok_arena_peek(span->base + frames * GOK_FRAME_SIZE - 1))
		return false;
	gok_spares_trim(cache, false);
	gok_span_cache_drain(caches->spans, &cache->span_cache);
	return gok_span_resize(caches->spans, span, frames);
}

bool gok_large_resize(struct gok_span *span, size_t size)
{
	struct gok_caches *caches = span->cache->caches;
	unsigned long frames = gok_frames_for(size);
	long old = span->size;
	bool done;

	keep_tail(span);
	/* An object that grows into its tail keeps the rest. */
	done = (size > old && frames <= span->frames) || extend(caches, span, frames);
	frames = done ? frames : old / GOK_FRAME_SIZE;
	if (frames != span->frames)
		set_tail(span, frames);
	else
		WRITE_ONCE(span->size, frames * GOK_FRAME_SIZE);
	gok_count(caches->account, GOK_LARGE_BYTES, span->size - old);
	return done;
}
