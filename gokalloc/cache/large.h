/* SPDX-License-Identifier: GPL-2.0 */
#ifndef GOK_LARGE_H
#define GOK_LARGE_H

#include "cache/cache.h"

/* Count an object in or out of the gauges. What it leaves of its span is its tail. */
static __always_inline void gok_large_gauge(struct gok_account *account, struct gok_span *span,
					    long sign)
{
	gok_count(account, GOK_LARGE_BYTES, sign * span->size);
	gok_count(account, GOK_LARGE_TAIL_BYTES,
		  sign * (span->frames * GOK_FRAME_SIZE - span->size));
}

/* Count a new object, which has the first @frames of its span. */
static __always_inline void gok_large_start(struct gok_account *account, struct gok_span *span,
					    unsigned long frames)
{
	WRITE_ONCE(span->size, frames * GOK_FRAME_SIZE);
	gok_count(account, GOK_LARGE_ALLOCS, 1);
	gok_large_gauge(account, span, 1);
}

struct gok_span *gok_large_reuse(struct gok_caches *caches, const struct gok_need *need);
struct gok_span *gok_large_alloc(struct gok_caches *caches, unsigned int class,
				 const struct gok_need *need);
void gok_large_free(struct gok_caches *caches, struct gok_span *span);
void gok_large_resize(struct gok_caches *caches, struct gok_span *span, size_t size);
void gok_long_spans_delete(struct gok_caches *caches);

/* The length of a span for an object of so many @frames, as kmalloc() would round it. */
static inline unsigned long gok_large_frames(unsigned long frames)
{
	return frames > KMALLOC_MAX_SIZE / GOK_FRAME_SIZE || frames <= BIT(GOK_SLAB_ORDER) ?
	       frames : roundup_pow_of_two(frames);
}

#endif /* GOK_LARGE_H */
