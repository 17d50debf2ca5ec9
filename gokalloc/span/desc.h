/* SPDX-License-Identifier: GPL-2.0 */
#ifndef GOK_DESC_H
#define GOK_DESC_H

#include "pages/pages.h"

/* Metadata pools. Those before GOK_NR_CACHED_POOLS have a cache for each CPU. */
enum gok_pool {
	GOK_SAMPLE_POOL,
	GOK_SPAN_POOL,		/* the first of several sizes */
	GOK_NR_CACHED_POOLS = GOK_SPAN_POOL + 9,
	GOK_ARRAY_POOL = GOK_NR_CACHED_POOLS,
	GOK_NR_POOLS
};

#define GOK_SAMPLE_BYTES	48
#define GOK_ARRAY_BYTES		GOK_FIXALLOC_SIZE(2)
/* Describes a frame of 16-byte objects. */
#define GOK_FRAME_DESC_BYTES	352

/* The span tier's state. */
struct gok_spans {
	struct gok_account *account;
	struct gok_pages *pages;
	struct gok_fixalloc (*pools)[GOK_NR_POOLS];	/* by node */
};

/*
 * What a CPU needs to make a span without a shared lock, all from one node. As
 * with the buddy allocator's per-CPU lists, a spinlock guards it, so a task may
 * migrate after choosing one and any CPU may drain it.
 */
struct gok_span_cache {
	struct gok_lock lock;
	int nid;
	bool has_descs;		/* or has had since it was last drained */
	struct gok_page_cache pcache;
	struct llist_head descs[GOK_NR_CACHED_POOLS];
	u8 nr_descs[GOK_NR_CACHED_POOLS];
};

extern const u16 gok_pool_sizes[GOK_NR_POOLS];

int gok_spans_init(struct gok_spans *spans, struct gok_pages *pages);
void gok_spans_destroy(struct gok_spans *spans);
unsigned long gok_spans_idle_metadata(struct gok_spans *spans);
bool gok_spans_trim_pools(struct gok_spans *spans, bool stale_only, struct gok_quota *quota);

/* Wherever a span cache is an argument, it may be NULL. */
void gok_span_cache_init(struct gok_span_cache *sc, int nid);
bool gok_span_cache_drain(struct gok_spans *spans, struct gok_span_cache *sc);
void *gok_desc_get(struct gok_spans *spans, struct gok_span_cache *sc, int nid, enum gok_pool pool,
		   gfp_t gfp);
void gok_desc_put(struct gok_spans *spans, struct gok_span_cache *sc, void *desc);
bool gok_page_cache_take(struct gok_spans *spans, struct gok_span_cache *sc,
			 const struct gok_need *need, struct gok_run *run);
bool gok_page_cache_put(struct gok_span_cache *sc, const struct gok_run *run);

#endif /* GOK_DESC_H */
