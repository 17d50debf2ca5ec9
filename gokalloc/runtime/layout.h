/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Where a scan object's pointers are. Up to 512 bytes, its span has a bit for
 * each of its words; above that, an 8-byte header names its type. Unlike Go's,
 * both are in the descriptor: objects keep their alignment and their class, and
 * no overflow can hand the collector a wild type.
 */
#ifndef GOK_LAYOUT_H
#define GOK_LAYOUT_H

#include <linux/gokalloc.h>

#include "object/object.h"

static inline bool gok_has_heap_bits(const struct gok_span *span)
{
	return span->size <= GOK_MAX_BITMAP_SIZE;
}

static inline const struct gok_type **gok_malloc_header(const struct gok_object *obj)
{
	return gok_span_layout(obj->span, obj->index);
}

static inline u64 gok_heap_bits(const struct gok_object *obj)
{
	const u8 *bytes = gok_span_layout(obj->span, obj->index);
	unsigned int n = gok_layout_stride(obj->span->class);
	u64 bits = 0;

	while (n--)
		bits = bits << BITS_PER_BYTE | bytes[n];
	return bits;
}

#endif /* GOK_LAYOUT_H */
