// SPDX-License-Identifier: GPL-2.0
/* The size classes, and the table that takes a size to its class. */
#include <linux/dma-mapping.h>
#include <linux/slab.h>

#include "base/tuning.h"
#include "span/sizeclass.h"

#define SHAPE(n, bytes, kib) \
	{ .size = (bytes), .frames = (kib) * SZ_1K / GOK_FRAME_SIZE, .id = (n) }
#define ROW(n, bytes, kib) \
	[2 * (n)] = SHAPE(2 * (n), bytes, kib), [2 * (n) + 1] = SHAPE(2 * (n) + 1, bytes, kib)
#define FINE(n, bytes) \
	[GOK_FINE_CLASS + (n)] = SHAPE(GOK_FINE_CLASS + (n), bytes, 8)

/* Go 1.24's figures. tests/sizeclass.c derives them again from Go's rules. */
struct gok_class gok_classes[GOK_NR_CLASSES] __ro_after_init = {
	ROW(0, 0, 0),
	ROW(1, 8, 8), ROW(2, 16, 8), ROW(3, 24, 8), ROW(4, 32, 8),
	ROW(5, 48, 8), ROW(6, 64, 8), ROW(7, 80, 8), ROW(8, 96, 8),
	ROW(9, 112, 8), ROW(10, 128, 8), ROW(11, 144, 8), ROW(12, 160, 8),
	ROW(13, 176, 8), ROW(14, 192, 8), ROW(15, 208, 8), ROW(16, 224, 8),
	ROW(17, 240, 8), ROW(18, 256, 8), ROW(19, 288, 8), ROW(20, 320, 8),
	ROW(21, 352, 8), ROW(22, 384, 8), ROW(23, 416, 8), ROW(24, 448, 8),
	ROW(25, 480, 8), ROW(26, 512, 8), ROW(27, 576, 8), ROW(28, 640, 8),
	ROW(29, 704, 8), ROW(30, 768, 8), ROW(31, 896, 8), ROW(32, 1024, 8),
	ROW(33, 1152, 8), ROW(34, 1280, 8), ROW(35, 1408, 16), ROW(36, 1536, 8),
	ROW(37, 1792, 16), ROW(38, 2048, 8), ROW(39, 2304, 16), ROW(40, 2688, 8),
	ROW(41, 3072, 24), ROW(42, 3200, 16), ROW(43, 3456, 24), ROW(44, 4096, 8),
	ROW(45, 4864, 24), ROW(46, 5376, 16), ROW(47, 6144, 24), ROW(48, 6528, 32),
	ROW(49, 6784, 40), ROW(50, 6912, 48), ROW(51, 8192, 8), ROW(52, 9472, 56),
	ROW(53, 9728, 48), ROW(54, 10240, 40), ROW(55, 10880, 32), ROW(56, 12288, 24),
	ROW(57, 13568, 40), ROW(58, 14336, 56), ROW(59, 16384, 16), ROW(60, 18432, 72),
	ROW(61, 19072, 56), ROW(62, 20480, 40), ROW(63, 21760, 64), ROW(64, 24576, 24),
	ROW(65, 27264, 80), ROW(66, 28672, 56), ROW(67, 32768, 32),

	FINE(0, 40), FINE(1, 56), FINE(2, 72), FINE(3, 88), FINE(4, 104), FINE(5, 120),

	[GOK_TINY_CLASS] = SHAPE(GOK_TINY_CLASS, GOK_TINY_SIZE, 4),
	[GOK_STACK_CLASS + 0] = SHAPE(GOK_STACK_CLASS + 0, SZ_2K, 32),
	[GOK_STACK_CLASS + 1] = SHAPE(GOK_STACK_CLASS + 1, SZ_4K, 32),
	[GOK_STACK_CLASS + 2] = SHAPE(GOK_STACK_CLASS + 2, SZ_8K, 32),
	[GOK_STACK_CLASS + 3] = SHAPE(GOK_STACK_CLASS + 3, SZ_16K, 32),
};

u8 gok_class_table[GOK_MAX_SMALL + 1] __ro_after_init;

/* The shortest span from @frames to @most that wastes at most a @part, or else the least. */
static unsigned int best_length(size_t size, unsigned int frames, unsigned int most,
				unsigned int part)
{
	unsigned int best = frames;

	for (; frames <= most; frames++) {
		size_t waste = frames * GOK_FRAME_SIZE % size;

		if (waste * part <= frames * GOK_FRAME_SIZE)
			return frames;
		if (waste * best < best * GOK_FRAME_SIZE % size * frames)
			best = frames;
	}
	return best;
}

/* Choose the lengths of span that a class lacks. A short one is no longer than a slab. */
void gok_class_shape(struct gok_class *class)
{
	unsigned int least = gok_frames_for(class->size), slab = BIT(GOK_SLAB_ORDER);
	size_t size = class->size;

	if (size > GOK_MAX_SMALL) {
		class->short_frames = 0;
		return;
	}
	if (!class->frames)
		class->frames = best_length(size, max(least, 2U), GOK_MAX_SPAN_FRAMES / 2,
					    GOK_SPAN_WASTE_DIV);
	class->short_frames = best_length(size, least, min_t(unsigned int, class->frames, slab),
					  GOK_SHORT_WASTE_DIV);
}

/*
 * The DMA API skips its bounce buffer for any size that kmalloc() would have
 * aligned to a cache line, so we must align those sizes too.
 */
static size_t __init required_align(size_t size)
{
	size_t align = max_t(size_t, gok_natural_align(size), ARCH_KMALLOC_MINALIGN);
	size_t line = dma_get_cache_alignment();

	if (IS_ALIGNED(kmalloc_size_roundup(size), line))
		align = max(align, line);
	return max_t(size_t, align, arch_slab_minalign());
}

/* A packed slot has a word of bits, and a scan slot says where its pointers are. */
static size_t __init layout_bytes(const struct gok_class *class)
{
	if (class->packed)
		return sizeof(atomic_t);
	if (!gok_class_is_scan(class->id))
		return 0;
	if (!class->size || class->size > GOK_MAX_BITMAP_SIZE)
		return sizeof(void *);
	return DIV_ROUND_UP(class->size / sizeof(void *), BITS_PER_BYTE);
}

void __init gok_sizeclass_init(void)
{
	unsigned int fits = gok_span_class(1, true), class;
	size_t size;

	gok_classes[GOK_TINY_CLASS].packed = true;
	for (class = 0; class < GOK_NR_CLASSES; class++)
		gok_classes[class].layout = layout_bytes(&gok_classes[class]);
	for (class = GOK_FIRST_SMALL_CLASS; class < GOK_NR_CLASSES; class++) {
		gok_class_shape(&gok_classes[class]);
		gok_classes[class].align_order = ilog2(gok_natural_frames(gok_classes[class].size));
	}
	for (size = 1; size <= GOK_MAX_SMALL; size++) {
		if (gok_classes[fits].size < size)
			fits += 2;
		class = fits;
		while (!IS_ALIGNED(gok_classes[class].size, required_align(size)))
			class += 2;
		gok_class_table[size] = class;
	}
	for (class = GOK_FINE_CLASS; class < GOK_TINY_CLASS; class++)
		for (size = gok_classes[class].size - 7; size <= gok_classes[class].size; size++)
			if (IS_ALIGNED(gok_classes[class].size, required_align(size)))
				gok_class_table[size] = class;
}
