/* SPDX-License-Identifier: GPL-2.0 */
/*
 * A heap counts its memory in frames of 4 KiB, whatever the size of the kernel's pages. So
 * classes, spans, the arena map and the tree of summaries are the same on every machine.
 *
 * A page is one frame or several. It matters only where frames meet the kernel: a heap gets
 * whole pages, and gives one back when all of its frames are idle.
 */
#ifndef GOK_FRAME_H
#define GOK_FRAME_H

#include <linux/mm.h>

#include "base/compat.h"

#define GOK_FRAME_SHIFT		12
#define GOK_FRAME_SIZE		BIT(GOK_FRAME_SHIFT)
/* A page, in frames. */
#define GOK_PAGE_ORDER		(PAGE_SHIFT - GOK_FRAME_SHIFT)
#define GOK_PAGE_FRAMES		BIT(GOK_PAGE_ORDER)
/* And the longest slab that SLUB takes for small objects. */
#define GOK_SLAB_ORDER		3

/*
 * An element that is known to be there, for a fast path. UBSAN checks an index, and its call
 * would make the whole function save registers. An array of unknown length has nothing to check.
 */
#define gok_at(array, index)	((*(typeof(*(array))(*)[])(array))[index])

/* The frames that @bytes need. */
static inline unsigned long gok_frames_for(size_t bytes)
{
	return DIV_ROUND_UP(bytes, GOK_FRAME_SIZE);
}

static inline size_t gok_frame_align(size_t bytes)
{
	return ALIGN(bytes, GOK_FRAME_SIZE);
}

static inline unsigned long gok_machine_frames(void)
{
	return totalram_pages() * GOK_PAGE_FRAMES;
}

/* So many @frames, and the rest of their last page. */
static inline unsigned long gok_page_align(unsigned long frames)
{
	return ALIGN(frames, GOK_PAGE_FRAMES);
}

/* The bits of a word of frames that make up whole pages. */
static inline unsigned long gok_whole_pages(unsigned long word)
{
	const unsigned long page = GENMASK(GOK_PAGE_FRAMES - 1, 0);
	unsigned int n;

	for (n = 1; n < GOK_PAGE_FRAMES; n *= 2)
		word &= word >> n;
	return (word & ULONG_MAX / page) * page;
}

#endif /* GOK_FRAME_H */
