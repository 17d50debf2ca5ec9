// SPDX-License-Identifier: GPL-2.0
#include <linux/dma-mapping.h>

#include "fixture.h"

struct row {
	unsigned int size, span;
};

/* Go's rules, with its 8 KiB page. */
static unsigned int derive(struct row *rows)
{
	unsigned int n = 0, size, step, span, i;

	for (size = 8; size <= SZ_32K; size += step) {
		step = size >= SZ_2K ? 256 : size >= 128 ? rounddown_pow_of_two(size) / 8 :
		       size >= 32 ? 16 : 8;
		for (span = SZ_8K; span % size > span / 8; span += SZ_8K)
			;
		if (n && rows[n - 1].span == span && span / rows[n - 1].size == span / size)
			n--;
		rows[n++] = (struct row){ size, span };
	}
	for (i = 0; i < n; i++)
		rows[i].size = max(rows[i].size,
				   round_down(rows[i].span / (rows[i].span / rows[i].size), 128));
	return n;
}

static void table_follows_the_rules(struct kunit *test)
{
	struct row *rows = kunit_kcalloc(test, 256, sizeof(*rows), GFP_KERNEL);
	unsigned int class;

	KUNIT_ASSERT_EQ(test, derive(rows), 67);
	KUNIT_EXPECT_EQ(test, GOK_FINE_CLASS, 136);
	for (class = GOK_FIRST_SMALL_CLASS; class < GOK_FINE_CLASS; class++) {
		KUNIT_EXPECT_EQ(test, gok_classes[class].size, rows[class / 2 - 1].size);
		KUNIT_EXPECT_EQ(test, gok_classes[class].frames * GOK_FRAME_SIZE,
				rows[class / 2 - 1].span);
	}
}

/* kmalloc() promises a cache line of its own to every size that it rounds up to whole ones. */
static bool suits(unsigned int slot, unsigned int size)
{
	unsigned int line = dma_get_cache_alignment();

	return slot >= size && !(slot % gok_natural_align(size)) &&
	       (!(slot % line) || kmalloc_size_roundup(size) % line);
}

static void each_size_gets_the_least_class_that_aligns_it(struct kunit *test)
{
	unsigned int size, class, fine;

	for (size = 1; size <= GOK_MAX_SMALL; size++) {
		for (class = 3; !suits(gok_classes[class].size, size); class += 2)
			;
		fine = ALIGN(size, 8);
		KUNIT_ASSERT_EQ_MSG(test, gok_scan_class_of(size), class - 1, "size %u", size);
		KUNIT_ASSERT_FALSE(test, gok_class_is_scan(gok_class_of(size)));
		KUNIT_ASSERT_EQ(test, gokalloc_size_roundup(size),
				size <= 128 && suits(fine, size) ? fine : gok_classes[class].size);
	}
	KUNIT_EXPECT_EQ(test, gokalloc_size_roundup(2559), 2688);
	KUNIT_EXPECT_EQ(test, gokalloc_size_roundup(2560), 3072);
}

static void reciprocal_is_exact_at_every_offset(struct kunit *test)
{
	unsigned int class;
	u64 offset;

	for (class = GOK_FIRST_SMALL_CLASS; class < GOK_NR_CLASSES; class++) {
		u32 size = gok_classes[class].size, magic = gok_div_magic(size);
		u64 end = gok_classes[class].frames * GOK_FRAME_SIZE;

		for (offset = 0; offset < end; offset++)
			if (offset * magic >> 32 != offset / size ||
			    ((u32)(offset * magic) < magic) != !(offset % size))
				break;
		KUNIT_EXPECT_EQ_MSG(test, offset, end, "size %u", size);
		cond_resched();
	}
}

static struct kunit_case cases[] = {
	KUNIT_CASE(table_follows_the_rules),
	KUNIT_CASE(each_size_gets_the_least_class_that_aligns_it),
	KUNIT_CASE(reciprocal_is_exact_at_every_offset),
	{}
};

PLAIN_SUITE(sizeclass, cases);
