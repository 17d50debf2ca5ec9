/* SPDX-License-Identifier: GPL-2.0 */
#ifndef GOK_SPAN_H
#define GOK_SPAN_H

#include "pages/supply.h"
#include "span/sizeclass.h"

/*
 * Each slot has a state byte: 0 while it is free or cached, else GOK_LIVE and
 * any of the bits below. Each of those bits turns the fast free path away. A
 * byte, unlike a bit, can be changed without an atomic operation.
 */
#define GOK_LIVE	0x01
#define GOK_SAMPLED	0x02	/* the profiler has a record of it */
#define GOK_GUARDED	0x04	/* it has red zones */
#define GOK_STACK	0x08
#define GOK_TINY	0x10	/* a block of tiny objects */
#define GOK_DOOMED	0x20	/* gokfree_rcu() is waiting to free it */

/* A scan slot up to this size has a bit for each word; a larger one names its type. */
#define GOK_MAX_BITMAP_SIZE	512

#define GOK_UNLISTED	0xfe	/* bucket: full */
#define GOK_DETACHED	0xff	/* bucket: not in a central's care */

/*
 * A run of frames cut into equal slots. A large span has one slot. All that we
 * know of the slots follows this header, out of reach of stray writes:
 *
 *	state[nelems]
 *	free bitmap		set: in the span, neither live nor cached
 *	layout			scan and tiny classes
 *	struct gok_marks	collected heaps
 *	tracks[nelems]		debug heaps
 */
struct gok_span {
	struct hlist_node link;		/* central's or large pool's lock */
	void *base;
	struct gok_cache __percpu *caches;
	struct gok_node *node;
	struct gok_central *central;	/* set under its lock while attached, else NULL */
	struct gok_sample *samples;	/* sites lock */
	u32 magic;			/* 0 in a large span */
	u32 sighting;			/* any CPU's, unlocked: see crowd.c */
	u32 size;			/* of a slot */
	u32 frames;
	u32 nelems;			/* 0 once the span is gone */
	u16 nfree;			/* central's lock, as is the bitmap */
	u8 class;
	u8 bucket;			/* central's lock */
	bool mapped;
	u8 state[];			/* each written by the owner of its slot */
};

/* A free slot on its way between a span and a caller. */
struct gok_slot {
	void *ptr;
	u8 *state;
};

struct gok_marks {
	struct gok_span *next_grey;	/* NULL if not queued */
	unsigned long bits[];		/* the marked slots, then those yet to be scanned */
};

/* Where a guarded object lies in its slot, and who had it last. */
struct gok_track {
	struct gok_site *allocated, *freed;
	u32 offset, size;
};

static inline void *gok_slot_address(const struct gok_span *span, unsigned int index)
{
	return span->base + (size_t)index * span->size;
}

/* For @p in the span's frames. In its tail, this is nelems. */
static inline unsigned long gok_slot_index(const struct gok_span *span, const void *p)
{
	return (u64)(p - span->base) * span->magic >> 32;
}

static inline size_t gok_span_bitmap_offset(unsigned int nelems)
{
	return ALIGN(offsetof(struct gok_span, state) + nelems, sizeof(long));
}

static inline unsigned long *gok_span_free(const struct gok_span *span)
{
	return (void *)span + gok_span_bitmap_offset(span->nelems);
}

/* Bytes of layout for each slot. */
static inline size_t gok_layout_stride(unsigned int class)
{
	size_t size = gok_classes[class].size;

	if (class == GOK_TINY_CLASS)
		return sizeof(atomic_t);
	if (!gok_class_is_scan(class))
		return 0;
	if (gok_class_is_large(class) || size > GOK_MAX_BITMAP_SIZE)
		return sizeof(struct gok_type *);
	return DIV_ROUND_UP(size / sizeof(void *), BITS_PER_BYTE);
}

static inline void *gok_span_layouts(const struct gok_span *span)
{
	return gok_span_free(span) + BITS_TO_LONGS(span->nelems);
}

static inline void *gok_span_layout(const struct gok_span *span, unsigned int index)
{
	return gok_span_layouts(span) + index * gok_layout_stride(span->class);
}

static inline struct gok_marks *gok_span_marks(const struct gok_span *span)
{
	return PTR_ALIGN(gok_span_layout(span, span->nelems), sizeof(long));
}

struct gok_track *gok_span_track(const struct gok_span *span, unsigned int index);
struct gok_space *gok_span_space(const struct gok_span *span);

void gok_span_pools_init(struct gok_node *node);
struct gok_span *gok_span_new(struct gok_node *node, unsigned int class,
			      const struct gok_need *need);
void gok_span_delete(struct gok_span *span);
bool gok_span_resize(struct gok_span *span, unsigned long frames);
unsigned int gok_span_take(struct gok_span *span, struct gok_slot *slots, unsigned int want);

#endif /* GOK_SPAN_H */
