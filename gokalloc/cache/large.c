// SPDX-License-Identifier: GPL-2.0
/*
 * Objects and stacks that have a span to themselves. A freed one becomes a spare
 * of the CPU that freed it, and may then serve a shorter request, with the rest
 * as its tail. A new span is exact unless its CPU has spares, so only churn pays
 * for that.
 */
#include "cache/large.h"

static bool may_be_spare(const struct gok_account *account, unsigned int class,
			 unsigned long frames)
{
	return frames <= GOK_CHUNK_FRAMES && !gok_class_is_scan(class) &&
	       !(account->flags & GOK_HEAP_DEBUG);
}

static __always_inline void count_bytes(struct gok_account *account, struct gok_span *span,
					long sign)
{
	gok_count(account, GOK_LARGE_BYTES, sign * span->size);
	gok_count(account, GOK_LARGE_TAIL_BYTES, sign * (span->frames * PAGE_SIZE - span->size));
}

/* One of this CPU's spares, for an object without pointers. Its state is GOK_CACHED. */
struct gok_span *gok_large_reuse(struct gok_caches *caches, const struct gok_need *need)
{
	struct gok_cache *cache = raw_cpu_read(*caches->cpus);
	struct gok_account *account = caches->account;
	struct gok_span *span;
	unsigned long flags;

	if (need->frames > GOK_CHUNK_FRAMES || !gok_peek(cache->spares.large_bytes))
		return NULL;
	flags = gok_cache_lock(cache);
	span = gok_spare_get_large(cache, need);
	gok_unlock(&cache->lock, flags);
	if (!span)
		return NULL;
	WRITE_ONCE(span->size, need->frames * PAGE_SIZE);
	gok_count(account, GOK_LARGE_POOL_HITS, 1);
	gok_count(account, GOK_LARGE_ALLOCS, 1);
	count_bytes(account, span, 1);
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
	gok_spare_missed(cache, need->frames);
	if (may_be_spare(caches->account, class, need->frames))
		rounded.frames = gok_spare_length(cache, need->frames);
	span = gok_span_new(caches->spans, gok_span_cache(cache), cache, &gok_no_central,
			    &gok_classes[class], &rounded);
	if (!span)
		return NULL;
	WRITE_ONCE(span->size, need->frames * PAGE_SIZE);
	gok_count(caches->account, GOK_LARGE_ALLOCS, 1);
	count_bytes(caches->account, span, 1);
	return span;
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
	count_bytes(account, span, -1);
	if (unlikely(cache == &gok_no_cache || span->nid != gok_peek(cache->span_cache.nid) ||
		     !may_be_spare(account, span->class, span->frames)))
		return gok_span_delete(caches->spans, NULL, span);
	WRITE_ONCE(span->cache, cache);
	flags = gok_cache_lock(cache);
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
	if (cache == &gok_no_cache || !gok_arena_peek(span->base + frames * PAGE_SIZE - 1))
		return false;
	gok_spares_trim(cache, false);
	gok_span_cache_drain(caches->spans, &cache->span_cache);
	return gok_span_resize(caches->spans, span, frames);
}

bool gok_large_resize(struct gok_span *span, size_t size)
{
	struct gok_caches *caches = span->cache->caches;
	bool done;

	count_bytes(caches->account, span, -1);
	done = extend(caches, span, PFN_UP(size));
	count_bytes(caches->account, span, 1);
	return done;
}
