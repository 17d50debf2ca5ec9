/* SPDX-License-Identifier: GPL-2.0 */
#ifndef GOK_LARGE_H
#define GOK_LARGE_H

#include "cache/cache.h"

/* Count a new object. */
static __always_inline void gok_large_count(struct gok_account *account, struct gok_span *span)
{
	gok_count(account, GOK_LARGE_ALLOCS, 1);
	gok_count(account, GOK_LARGE_BYTES, span->size);
}

struct gok_span *gok_large_reuse(struct gok_caches *caches, const struct gok_need *need);
struct gok_span *gok_large_alloc(struct gok_caches *caches, unsigned int class,
				 const struct gok_need *need);
bool gok_large_trim_tail(struct gok_cache *cache);
void gok_large_free(struct gok_span *span);
bool gok_large_resize(struct gok_span *span, size_t size);

#endif /* GOK_LARGE_H */
