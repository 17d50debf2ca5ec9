/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The span tier cuts runs of frames into equal slots. It is Go's mspan.
 *
 * All that we know of a slot lies in its span's descriptor, out of reach of stray
 * writes, and the arena map leads there from each of the span's frames. This tier
 * has no lock of its own for a span. The cache that owns the span has one.
 */
#ifndef GOK_SPAN_H
#define GOK_SPAN_H

#include "dropin/hooks.h"
#include "span/desc.h"
#include "span/sizeclass.h"

struct gok_cache;

/*
 * Each slot has a state byte. A byte, unlike a bit, can be changed without an
 * atomic operation. Whoever has the slot writes it: the owner of the span if it
 * is free, a bin if it is cached, and a caller if it is live.
 * They are an enum so that tools/gokalloc_drgn.py finds them in the debug information.
 */
enum {
	GOK_FREE	= 0x00,	/* in its span */
	GOK_CACHED	= 0x40,	/* in a bin, or on its way to or from a caller */
	GOK_GONE	= 0xc0,	/* reclaim has made one of its frames idle */

	/* A live slot may have more bits set. Each of them turns the fast free path away. */
	GOK_LIVE	= 0x01,
	GOK_SAMPLED	= 0x02,	/* it is guarded, or has a record of its call stack */
	GOK_NOT_LEAK	= 0x04,	/* gok_not_leak() was given it */
	GOK_STACK	= 0x08,
	GOK_PACKED	= 0x10,	/* several objects share it */
	GOK_DOOMED	= 0x20,	/* its free has been put off, as by gokfree_rcu() */
	GOK_DISOWNED	= 0x40,	/* the kernel took it by mistake; if doomed, see nolock/free.c */
	GOK_SUSPECT	= 0x80,	/* a scan for leaks has yet to reach it */
};

#define GOK_UNLISTED	0xfe	/* bucket: no slot is free */
#define GOK_DETACHED	0xff	/* bucket: not in a central's care */

/*
 * A run of frames cut into equal slots. A large span has one slot. After this
 * header come:
 *
 *	state[nelems]		padded to a word with GOK_GONE
 *	layout			scan and packed classes
 *	struct gok_marks	collected heaps
 *	tracks[nelems]		guarded spans
 *	struct gok_sample	large spans
 */
struct gok_span {
	struct hlist_node link;		/* owner's lock */
	struct gok_sample *samples;	/* owner's lock */
	u32 frames;			/* holes included */
	u16 nfree, nused;		/* owner's lock; the other slots are gone */

	/* All that a free on the owner's CPU reads, but for the state. */
	void *base;
	struct gok_cache *cache;	/* the owner, or gok_no_cache; changes under its lock */
	u32 magic;			/* 0 in a large span */
	u32 extent;			/* of the slots; 0 if the fast path must not free them */
	u32 size;			/* of a slot */
	u16 nelems;			/* 0 once the span is gone */
	u16 class;

	struct llist_node deferred;	/* while frees that were put off wait for a worker */
	u16 nr_deferred;		/* the slots that do; see nolock/free.c */
	s16 nid;			/* its space's */
	u8 bucket;			/* owner's lock */
	u8 holes;			/* frames that reclaim has taken */
	bool whole : 1;			/* it is a whole block or range */
	bool typesafe : 1;
	bool slab : 1;			/* the kernel takes it for one; see dropin/hooks.h */
	bool guarded : 1;		/* each of its objects is; see diagnose/guard.c */
	bool fresh : 1;			/* made for its large object, of the kernel's new frames */
	u8 state[] __aligned(8);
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
	struct gok_site *allocated, *freed;	/* it has references until it is released */
	unsigned long epoch;			/* a site of a later one is another stack's */
	u32 offset : 24;
	u32 pattern : 8;			/* of its red zones */
	u32 size;
};

/* This holds for as long as the descriptor is readable, even if the span has gone. */
static inline struct gok_account *gok_span_account(const struct gok_span *span)
{
	return gok_fixalloc_frame(span)->pool->account;
}

static inline bool gok_span_is_mapped(const struct gok_span *span)
{
	return span->nid == GOK_MAPPED_NODE;
}

static inline bool gok_span_is_reserved(const struct gok_span *span)
{
	return span->nid == GOK_RESERVE_NODE;
}

static inline struct gok_space *gok_span_space(struct gok_pages *pages, const struct gok_span *span)
{
	return gok_space(pages, span->nid, span->whole);
}

static inline void *gok_slot_address(const struct gok_span *span, unsigned int index)
{
	return span->base + (size_t)index * span->size;
}

/* For @p in the span's frames. In its tail, this is nelems or more. */
static inline unsigned long gok_slot_index(const struct gok_span *span, const void *p)
{
	return (u64)(p - span->base) * span->magic >> 32;
}

/* Bytes of layout for each slot. */
static inline size_t gok_layout_stride(unsigned int class)
{
	return gok_class_is_made(class) ? 0 : gok_classes[class].layout;
}

static inline void *gok_span_layouts(const struct gok_span *span)
{
	return (void *)span->state + ALIGN((size_t)span->nelems, sizeof(long));
}

static inline void *gok_span_layout(const struct gok_span *span, unsigned int index)
{
	return gok_span_layouts(span) + index * gok_layout_stride(span->class);
}

static inline struct gok_marks *gok_span_marks(const struct gok_span *span)
{
	return PTR_ALIGN(gok_span_layout(span, span->nelems), sizeof(long));
}

/* Of eight @states, those whose slots are neither free nor gone are left non-zero. */
static inline unsigned long gok_used_states(unsigned long states)
{
	/* Only a free or gone slot has its top bits equal and bit 0 clear. */
	return ((states ^ states >> 1) & REPEAT_BYTE(0x40)) | (states & REPEAT_BYTE(GOK_LIVE));
}

/* By the states themselves. */
static inline bool gok_span_is_empty(const struct gok_span *span)
{
	const unsigned long *word = (const unsigned long *)span->state;
	const unsigned long *end = gok_span_layouts(span);
	unsigned long used = 0, states;

	do {
		states = READ_ONCE(*word);
		if (unlikely(states))
			used |= gok_used_states(states);
	} while (++word < end);
	return !used;
}

bool gok_span_fits(const struct gok_span *span);
struct gok_sample *gok_span_own_sample(const struct gok_span *span);
struct gok_track *gok_span_track(const struct gok_span *span, unsigned int index);

void gok_span_shorten(const struct gok_account *account, const struct gok_class *class,
		      struct gok_need *need, size_t desc_size);
void gok_span_init(struct gok_span *span, const struct gok_run *run, struct gok_cache *owner,
		   const struct gok_class *class, const struct gok_need *need);
void gok_span_construct(struct gok_span *span, const struct gok_class *class);
struct gok_span *gok_span_new(struct gok_spans *spans, struct gok_span_cache *sc,
			      struct gok_cache *owner, const struct gok_class *class,
			      const struct gok_need *need);
void gok_span_delete(struct gok_spans *spans, struct gok_span_cache *sc, struct gok_span *span);
void gok_span_cut(struct gok_spans *spans, struct gok_span *span, unsigned long frames);
void gok_span_recount(struct gok_span *span);
void gok_span_give_unused(struct gok_spans *spans, struct gok_span *span, unsigned int least_run);

/* take.c */
void gok_shuffles_init(void);
unsigned int gok_span_take(struct gok_span *span, struct gok_slot *slots, unsigned int want);

#endif /* GOK_SPAN_H */
