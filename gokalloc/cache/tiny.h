/* SPDX-License-Identifier: GPL-2.0 */
#ifndef GOK_TINY_H
#define GOK_TINY_H

#include "cache/bin.h"

/*
 * A tiny block's layout is one word. The low half has a bit at the first byte
 * of each live object, and the high half a bit at the last byte of each object
 * ever cut. The block's own end needs no bit, so that one says that a CPU may
 * still cut from it. Whoever clears the last bit of GOK_TINY_HELD frees the block.
 */
#define GOK_TINY_LIVE	0x0000ffffU
#define GOK_TINY_OPEN	0x80000000U
#define GOK_TINY_HELD	(GOK_TINY_LIVE | GOK_TINY_OPEN)

static inline atomic_t *gok_tiny_word(const struct gok_span *span, unsigned int index)
{
	return (atomic_t *)gok_span_layouts(span) + index;
}

static inline unsigned int gok_tiny_size(u32 word, unsigned int offset)
{
	return __ffs((word | GOK_TINY_OPEN) >> (GOK_TINY_SIZE + offset)) + 1;
}

void *gok_tiny_cut(struct gok_heap *heap, size_t size);
void *gok_tiny_alloc(struct gok_heap *heap, size_t size, gfp_t gfp);
bool gok_tiny_free(struct gok_span *span, unsigned int index, const void *p, size_t size);
void gok_tiny_close(struct gok_tiny tiny, bool cache);

#endif /* GOK_TINY_H */
