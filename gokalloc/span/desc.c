// SPDX-License-Identifier: GPL-2.0
/* The makings of a span: pools of descriptors, and each CPU's share of those and of frames. */
#include "span/desc.h"

/* A span's is a multiple of 32, which keeps what a free reads in one cache line. */
const u16 gok_pool_sizes[GOK_NR_POOLS] = {
	[GOK_SAMPLE_POOL] = GOK_SAMPLE_BYTES,
	[GOK_SPAN_POOL] = 96, 160, 224, GOK_FRAME_DESC_BYTES, 448, 672, 1344, 2016, 4032,
	[GOK_ARRAY_POOL] = GOK_ARRAY_BYTES,
};

void gok_span_cache_init(struct gok_span_cache *sc, int nid)
{
	gok_lock_init(&sc->lock);
	sc->nid = nid;
}

static void drain_locked(struct gok_spans *spans, struct gok_span_cache *sc)
{
	unsigned int pool;

	gok_assert_locked(&sc->lock);
	if (sc->pcache.free)
		gok_space_flush(gok_space(spans->pages, sc->nid, false), &sc->pcache);
	/* The page cache may be another node's next time. */
	WRITE_ONCE(sc->pcache.first, 0);
	for (pool = 0; pool < GOK_NR_CACHED_POOLS; pool++) {
		gok_fixalloc_put_many(__llist_del_all(&sc->descs[pool]));
		sc->nr_descs[pool] = 0;
	}
	WRITE_ONCE(sc->has_descs, false);
}

/* It is so cheap to refill that reclaim always takes it whole. Returns whether it had any. */
bool gok_span_cache_drain(struct gok_spans *spans, struct gok_span_cache *sc)
{
	unsigned long flags;

	if (!READ_ONCE(sc->pcache.free) && !READ_ONCE(sc->has_descs))
		return false;
	flags = gok_lock_to_read(&sc->lock);
	drain_locked(spans, sc);
	gok_unlock(&sc->lock, flags);
	return true;
}

static unsigned long run_mask(unsigned int bit, unsigned long frames)
{
	return (BIT(frames) - 1) << bit;
}

/* Take @need->frames idle frames through a CPU's page cache. */
bool gok_page_cache_take(struct gok_spans *spans, struct gok_span_cache *sc,
			 const struct gok_need *need, struct gok_run *run)
{
	unsigned long flags;
	unsigned int bit;

	if (!sc || need->frames > GOK_PAGE_CACHE_RUN || need->align > 1 ||
	    (need->flags & GOK_NEED_NODE) || gok_block_frames(need->least, 1))
		return false;
	run->space = gok_space(spans->pages, need->nid, false);
	run->frames = need->frames;
	if (!READ_ONCE(sc->pcache.free) && !gok_space_may_have(run->space, run->frames) &&
	    READ_ONCE(sc->nid) == need->nid)
		return false;

	flags = gok_lock(&sc->lock);
	if (unlikely(sc->nid != need->nid)) {
		drain_locked(spans, sc);
		WRITE_ONCE(sc->nid, need->nid);
	}
	bit = gok_word_find(sc->pcache.free, run->frames);
	if (bit < BITS_PER_LONG) {
		WRITE_ONCE(sc->pcache.free, sc->pcache.free & ~run_mask(bit, run->frames));
		run->first = sc->pcache.first + bit;
		gok_count(spans->account, GOK_PAGECACHE_HITS, 1);
	} else {
		run->first = gok_space_take_caching(run->space, run->frames, &sc->pcache);
		gok_count(spans->account, GOK_PAGECACHE_MISSES, 1);
	}
	gok_unlock(&sc->lock, flags);
	return run->first;
}

static bool in_page_cache(struct gok_span_cache *sc, const struct gok_run *run)
{
	return run->frames <= GOK_PAGE_CACHE_RUN &&
	       run->first - READ_ONCE(sc->pcache.first) <= BITS_PER_LONG - run->frames;
}

/* Returns false if the run is not within the page cache. */
bool gok_page_cache_put(struct gok_span_cache *sc, const struct gok_run *run)
{
	unsigned long flags;
	bool cached;

	if (!sc || !in_page_cache(sc, run))
		return false;
	flags = gok_lock(&sc->lock);
	cached = sc->nid == run->space->nid && in_page_cache(sc, run);
	if (cached)
		WRITE_ONCE(sc->pcache.free,
			   sc->pcache.free | run_mask(run->first - sc->pcache.first, run->frames));
	gok_unlock(&sc->lock, flags);
	return cached;
}

void *gok_desc_get(struct gok_spans *spans, struct gok_span_cache *sc, int nid, enum gok_pool pool,
		   gfp_t gfp)
{
	struct gok_fixalloc *home = &spans->pools[nid][pool];
	unsigned long flags;
	void *desc = NULL;
	LLIST_HEAD(batch);
	unsigned int n;

	if (!sc || pool >= GOK_NR_CACHED_POOLS || READ_ONCE(sc->nid) != nid)
		return gok_fixalloc_get(home, gfp);
	flags = gok_lock(&sc->lock);
	if (sc->nid == nid && sc->nr_descs[pool]) {
		sc->nr_descs[pool]--;
		desc = gok_llist_pop(&sc->descs[pool]);
	}
	gok_unlock(&sc->lock, flags);
	if (desc)
		return desc;

	n = gok_fixalloc_get_many(home, &batch, GOK_DESC_BATCH << (pool == GOK_SAMPLE_POOL), gfp);
	desc = gok_llist_pop(&batch);
	if (n < 2)
		return desc;
	flags = gok_lock(&sc->lock);
	if (sc->nid == nid && !sc->nr_descs[pool]) {
		swap(sc->descs[pool].first, batch.first);
		sc->nr_descs[pool] = n - 1;
		WRITE_ONCE(sc->has_descs, true);
	}
	gok_unlock(&sc->lock, flags);
	gok_fixalloc_put_many(batch.first);
	return desc;
}

void gok_desc_put(struct gok_spans *spans, struct gok_span_cache *sc, void *desc)
{
	struct gok_fixalloc *home = gok_fixalloc_frame(desc)->pool;
	unsigned long flags, pool;
	LLIST_HEAD(spill);

	if (!sc)
		return gok_fixalloc_put(desc);
	flags = gok_lock(&sc->lock);
	pool = home - spans->pools[sc->nid];
	if (unlikely(pool >= GOK_NR_CACHED_POOLS)) {
		__llist_add(desc, &spill);
	} else {
		if (sc->nr_descs[pool] == 4 * GOK_DESC_BATCH)
			for (; sc->nr_descs[pool] > 2 * GOK_DESC_BATCH; sc->nr_descs[pool]--)
				__llist_add(gok_llist_pop(&sc->descs[pool]), &spill);
		__llist_add(desc, &sc->descs[pool]);
		sc->nr_descs[pool]++;
		WRITE_ONCE(sc->has_descs, true);
	}
	gok_unlock(&sc->lock, flags);
	if (spill.first)
		gok_fixalloc_put_many(spill.first);
}

/* About how many frames gok_spans_trim_pools() has to give, now or after a grace period. */
unsigned long gok_spans_idle_metadata(struct gok_spans *spans)
{
	unsigned long frames = !list_empty(&spans->account->unused_arenas);
	unsigned int pool;
	int nid;

	for_each_node(nid)
		for (pool = 0; pool < GOK_NR_POOLS; pool++)
			frames += READ_ONCE(spans->pools[nid][pool].nr_empty);
	return frames;
}

/* Give back unused arenas and empty frames of metadata. Returns whether any are left. */
bool gok_spans_trim_pools(struct gok_spans *spans, bool stale_only, struct gok_quota *quota)
{
	bool left = gok_arenas_trim(spans->account, false, quota);
	unsigned int pool;
	int nid;

	for_each_node(nid)
		for (pool = 0; pool < GOK_NR_POOLS; pool++)
			left |= gok_fixalloc_trim(&spans->pools[nid][pool], stale_only, quota);
	return left;
}

int gok_spans_init(struct gok_spans *spans, struct gok_pages *pages)
{
	struct gok_account *account = pages->account;
	unsigned int pool;
	int nid;

	spans->account = account;
	spans->pages = pages;
	spans->pools = gok_meta_zalloc(account, nr_node_ids * sizeof(*spans->pools));
	if (!spans->pools)
		return -ENOMEM;
	for_each_node(nid) {
		struct gok_fixalloc *pools = spans->pools[nid];

		for (pool = 0; pool < GOK_NR_POOLS; pool++) {
			gok_fixalloc_init(&pools[pool], gok_pool_sizes[pool], nid, account);
			/* Descriptors and samples are what a wild pointer can lead to. */
			pools[pool].rcu = pool < GOK_NR_CACHED_POOLS;
		}
		pools[GOK_SAMPLE_POOL].max_frames = gok_machine_frames() / 16;
	}
	return 0;
}

void gok_spans_destroy(struct gok_spans *spans)
{
	unsigned int pool;
	int nid;

	if (!spans->pools)
		return;
	for_each_node(nid)
		for (pool = 0; pool < GOK_NR_POOLS; pool++)
			gok_fixalloc_destroy(&spans->pools[nid][pool]);
	gok_meta_free(spans->account, spans->pools, nr_node_ids * sizeof(*spans->pools));
}
