// SPDX-License-Identifier: GPL-2.0
/* Making spans, cutting slots from them, and unmaking them. */
#include <linux/bitmap.h>

#include "base/sanitize.h"
#include "span/span.h"
#include "base/trace.h"

static const u16 desc_sizes[GOK_NR_SPAN_POOLS] = {
	GOK_FIXALLOC_SIZE(42), GOK_FIXALLOC_SIZE(28), GOK_FIXALLOC_SIZE(15), GOK_FIXALLOC_SIZE(8),
	GOK_FIXALLOC_SIZE(6), GOK_FIXALLOC_SIZE(3), GOK_FIXALLOC_SIZE(1),
};

void gok_span_pools_init(struct gok_node *node)
{
	unsigned int pool;

	for (pool = 0; pool < GOK_NR_SPAN_POOLS; pool++)
		gok_fixalloc_init(&node->descs[pool], desc_sizes[pool], node->space.nid,
				  &node->heap->account);
}

static size_t marks_bytes(const struct gok_heap *heap, unsigned int nelems)
{
	if (!(heap->flags & GOK_HEAP_COLLECTED))
		return 0;
	return sizeof(struct gok_marks) + 2 * BITS_TO_LONGS(nelems) * sizeof(long);
}

static size_t desc_bytes(const struct gok_heap *heap, unsigned int class, unsigned int nelems)
{
	return gok_span_bitmap_offset(nelems) + BITS_TO_LONGS(nelems) * sizeof(long) +
	       ALIGN(nelems * gok_layout_stride(class), sizeof(long)) + marks_bytes(heap, nelems) +
	       (heap->debug ? nelems * sizeof(struct gok_track) : 0);
}

struct gok_track *gok_span_track(const struct gok_span *span, unsigned int index)
{
	struct gok_track *tracks = (void *)gok_span_marks(span) +
				   marks_bytes(span->node->heap, span->nelems);

	return &tracks[index];
}

struct gok_space *gok_span_space(const struct gok_span *span)
{
	return span->mapped ? &span->node->heap->mapped : &span->node->space;
}

/* A span with every slot free. Its node may not be the one asked for. */
struct gok_span *gok_span_new(struct gok_node *node, unsigned int class,
			      const struct gok_need *need)
{
	struct gok_heap *heap = node->heap;
	size_t bytes = desc_bytes(heap, class, gok_slots_in(class, need->frames));
	unsigned long *word, *end;
	unsigned int pool = 0;
	struct gok_span *span;
	struct gok_run run;

	while (desc_sizes[pool] < bytes)
		pool++;
	span = gok_desc_get(node, pool, need->gfp);
	if (!span)
		return NULL;
	if (!gok_frames_get(node, need, &run)) {
		gok_desc_put(heap, span);
		return NULL;
	}

	end = (void *)span + bytes;
	for (word = (void *)span + round_down(offsetof(struct gok_span, state), sizeof(long));
	     word < end; word++)
		*word = 0;
	span->base = gok_frame_address(run.first);
	span->caches = &heap->cpu->cache;
	span->mapped = run.space == &heap->mapped;
	span->node = span->mapped ? node : container_of(run.space, struct gok_node, space);
	span->central = NULL;
	span->samples = NULL;
	span->sighting = 0;
	span->frames = run.frames;
	span->class = class;
	span->bucket = GOK_DETACHED;
	span->size = gok_classes[class].size ?: run.frames * PAGE_SIZE;
	span->magic = gok_class_is_large(class) ? 0 : gok_div_magic(span->size);
	span->nelems = gok_slots_in(class, run.frames);
	span->nfree = span->nelems;
	word = gok_span_free(span);
	for (end = word + (span->nelems - 1) / BITS_PER_LONG; word < end; word++)
		*word = ~0UL;
	*word = BITMAP_LAST_WORD_MASK(span->nelems);

	gok_arena_set(run.first, run.frames, (long)span);
	gok_trace_frames(span_alloc, run.space, run.first, run.frames);
	return span;
}

static void put_frames(struct gok_span *span, unsigned long first, unsigned long frames)
{
	struct gok_heap *heap = span->node->heap;

	gok_arena_set(first, frames, gok_idle_entry(heap));
	if (span->mapped)
		gok_space_put(&heap->mapped, first, frames);
	else
		gok_pagecache_put(span->node, first, frames);
}

void gok_span_delete(struct gok_span *span)
{
	unsigned long first = gok_frame_of(span->base);

	gok_trace_frames(span_release, gok_span_space(span), first, span->frames);
	WRITE_ONCE(span->nelems, 0);
	put_frames(span, first, span->frames);
	gok_desc_put(span->node->heap, span);
}

/* Move the end of a large span, if the frames behind it allow. */
bool gok_span_resize(struct gok_span *span, unsigned long frames)
{
	unsigned long first = gok_frame_of(span->base), old = span->frames;

	if (frames > old) {
		if (!gok_space_take_at(gok_span_space(span), first + old, frames - old))
			return false;
		gok_arena_set(first + old, frames - old, (long)span);
	}
	WRITE_ONCE(span->frames, frames);
	WRITE_ONCE(span->size, frames * PAGE_SIZE);
	if (frames < old) {
		gok_kasan_close(span->base + span->size, (old - frames) * PAGE_SIZE);
		put_frames(span, first + frames, old - frames);
	}
	return true;
}

/* Take up to @want free slots. Returns how many. */
unsigned int gok_span_take(struct gok_span *span, struct gok_slot *slots, unsigned int want)
{
	unsigned int taken = min_t(unsigned int, want, span->nfree);
	struct gok_slot *end = slots + taken;
	unsigned long *free = gok_span_free(span);
	size_t size = span->size;
	u8 *state = span->state;
	void *base = span->base;

	span->nfree -= taken;
	for (; slots < end; free++, state += BITS_PER_LONG, base += BITS_PER_LONG * size) {
		unsigned long word = *free;

		for (; word && slots < end; word &= word - 1, slots++) {
			unsigned long bit = __ffs(word);

			slots->ptr = base + bit * size;
			slots->state = state + bit;
		}
		*free = word;
	}
	return taken;
}
