/* SPDX-License-Identifier: GPL-2.0 */
#ifndef GOK_SIZECLASS_H
#define GOK_SIZECLASS_H

#include <linux/mm.h>
#include <linux/sizes.h>

#include "base/frame.h"

#define GOK_MAX_SMALL		SZ_32K
#define GOK_TINY_SIZE		16
/* In a span. A few less than fit, so that three descriptors share a frame. */
#define GOK_TINY_BLOCKS		245
#define GOK_MIN_STACK		SZ_2K
#define GOK_NR_STACK_ORDERS	4

/*
 * "Class" alone means a span class. Go's 136 come first, which are 2 * size class + noscan,
 * with size class 0 for large objects. The fine classes halve Go's steps below 128 bytes,
 * where kernel structures are most often a multiple of 8. They have no scan twins.
 */
#define GOK_NR_SIZE_CLASSES	68
#define GOK_FIRST_SMALL_CLASS	2
#define GOK_FINE_CLASS		(2 * GOK_NR_SIZE_CLASSES)
#define GOK_NR_FINE_CLASSES	6
#define GOK_TINY_CLASS		(GOK_FINE_CLASS + GOK_NR_FINE_CLASSES)
#define GOK_STACK_CLASS		(GOK_TINY_CLASS + 1)
#define GOK_NR_CLASSES		(GOK_STACK_CLASS + GOK_NR_STACK_ORDERS)
/* Object caches make classes at run time, with the numbers after those. */
#define GOK_NR_MADE_CLASSES	115
#define GOK_MAX_CLASSES		(GOK_NR_CLASSES + GOK_NR_MADE_CLASSES)
#define GOK_MADE_CLASSES_BYTES	(GOK_NR_MADE_CLASSES * sizeof(struct gok_class))

/* Of a span with several slots. gok_div_magic() is exact up to here. */
#define GOK_MAX_SPAN_FRAMES	32

/* A scan slot up to this size has a bit for each word; a larger one names its type. */
#define GOK_MAX_BITMAP_SIZE	512

struct gok_class {
	u32 size;		/* of a slot; 0 for large objects */
	u16 frames : 6;		/* see gok_class_frames() */
	u16 short_frames : 4;	/* in a short span that wastes little; 0 if a slot is larger */
	u16 layout : 4;		/* bytes that a descriptor has for each slot, beside its state */
	u16 packed : 1;		/* several objects share a slot (runtime/tiny.c) */
	u16 id : 9;
	u16 align_order : 6;	/* of a span, in frames */
	/* The rest are for object caches. */
	u16 typesafe : 1;
	void (*ctor)(void *object);
	const char __rcu *name;	/* NULL while the number is unused */
	atomic64_t past_allocs;	/* see gok_past_allocs() */
};

extern struct gok_class gok_classes[GOK_NR_CLASSES];
/* By exact size, since a multiple of 8 may need more alignment than those just below it. */
extern u8 gok_class_table[GOK_MAX_SMALL + 1];

void gok_sizeclass_init(void);
void gok_class_shape(struct gok_class *class);

/* The noscan class for up to GOK_MAX_SMALL bytes. For 0 it is class 0, which never has a bin. */
static __always_inline unsigned long gok_class_of(size_t size)
{
	return gok_at(gok_class_table, size);
}

static inline unsigned int gok_span_class(unsigned int size_class, bool noscan)
{
	return 2 * size_class + noscan;
}

static inline bool gok_class_is_large(unsigned int class)
{
	return class < GOK_FIRST_SMALL_CLASS;
}

static inline bool gok_class_is_scan(unsigned int class)
{
	return class < GOK_FINE_CLASS && !(class & 1);
}

static inline bool gok_class_is_fine(unsigned int class)
{
	return class - GOK_FINE_CLASS < GOK_NR_FINE_CLASSES;
}

/* The scan class for 1 to GOK_MAX_SMALL bytes. It comes just before its noscan twin. */
static inline unsigned int gok_scan_class_of(size_t size)
{
	unsigned int class = gok_class_of(size);

	return (gok_class_is_fine(class) ? gok_class_of(gok_classes[class].size + 1) : class) - 1;
}

/* Of a class below GOK_TINY_CLASS. The fine classes follow Go's. */
static inline unsigned int gok_size_class(unsigned int class)
{
	return gok_class_is_fine(class) ? GOK_NR_SIZE_CLASSES + class - GOK_FINE_CLASS : class / 2;
}

/* The number that debugfs shows, where the fine classes come last of all. */
static inline unsigned int gok_class_number(unsigned int class)
{
	if (class < GOK_FINE_CLASS)
		return class;
	return gok_class_is_fine(class) ? class + GOK_MAX_CLASSES - GOK_TINY_CLASS :
					  class - GOK_NR_FINE_CLASSES;
}

static inline bool gok_class_is_stack(unsigned int class)
{
	return class - GOK_STACK_CLASS < GOK_NR_STACK_ORDERS;
}

static inline bool gok_class_is_made(unsigned int class)
{
	return class >= GOK_NR_CLASSES;
}

static inline bool gok_class_is_packed(unsigned int class)
{
	return class == GOK_TINY_CLASS;
}

/* The length of a span, as a rule. cache/central.c has the exceptions. */
static inline unsigned long gok_class_frames(const struct gok_class *class)
{
	return class->size > GOK_MAX_SMALL ? gok_frames_for(class->size) : class->frames;
}

static inline unsigned int gok_slots_in(const struct gok_class *class, unsigned long frames)
{
	if (!class->size || class->size > GOK_MAX_SMALL)
		return 1;
	return class->packed ? GOK_TINY_BLOCKS : (u32)(frames * GOK_FRAME_SIZE) / class->size;
}

/* The stack class for a power of two that has one. */
static inline unsigned int gok_stack_class(size_t size)
{
	return GOK_STACK_CLASS + __ffs(size / GOK_MIN_STACK);
}

static inline size_t gok_natural_align(size_t size)
{
	return min_t(size_t, size & -size, PAGE_SIZE);
}

/* The alignment in frames that gives an object of @size its natural one. */
static inline unsigned long gok_natural_frames(size_t size)
{
	return max(gok_natural_align(size), GOK_FRAME_SIZE) / GOK_FRAME_SIZE;
}

/*
 * For an offset within a span, offset * magic has the quotient in its high
 * half, and a low half below magic just when the remainder is 0. A slot too
 * large for that is alone in its span.
 */
static inline u32 gok_div_magic(u32 size)
{
	return size > GOK_MAX_SMALL ? 1 : U32_MAX / size + 1;
}

#endif /* GOK_SIZECLASS_H */
