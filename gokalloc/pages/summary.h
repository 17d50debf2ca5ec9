/* SPDX-License-Identifier: GPL-2.0 */
/*
 * A summary describes the free frames of an aligned stretch of addresses: the
 * run at its start, its longest run and the run at its end, in 21 bits each.
 * Only a wholly free stretch of 2^21 frames does not fit, and gets the top bit.
 */
#ifndef GOK_SUMMARY_H
#define GOK_SUMMARY_H

#include <linux/bitops.h>
#include <linux/minmax.h>

#define GOK_SUM_BITS		21
#define GOK_SUM_FRAMES		BIT(GOK_SUM_BITS)
#define GOK_SUM_ALL_FREE	BIT_ULL(63)

#define GOK_CHUNK_SHIFT		9
#define GOK_CHUNK_FRAMES	BIT(GOK_CHUNK_SHIFT)
#define GOK_CHUNK_WORDS		(GOK_CHUNK_FRAMES / BITS_PER_LONG)

static inline u64 gok_sum_pack(u64 start, u64 longest, u64 end)
{
	if (unlikely(longest == GOK_SUM_FRAMES))
		return GOK_SUM_ALL_FREE;
	return start | longest << GOK_SUM_BITS | end << 2 * GOK_SUM_BITS;
}

/* For a summary of fewer than 2^21 frames, which all but a root's are. */
static inline unsigned long gok_sum_bits(u64 sum, unsigned int field)
{
	return (sum >> field * GOK_SUM_BITS) % GOK_SUM_FRAMES;
}

static inline unsigned long gok_sum_field(u64 sum, unsigned int field)
{
	return unlikely(sum & GOK_SUM_ALL_FREE) ? GOK_SUM_FRAMES : gok_sum_bits(sum, field);
}

#define gok_sum_start(sum)	gok_sum_field(sum, 0)
#define gok_sum_max(sum)	gok_sum_field(sum, 1)
#define gok_sum_end(sum)	gok_sum_field(sum, 2)

/* The first of @n set bits in a row in @word, or BITS_PER_LONG. */
static inline unsigned int gok_word_find(unsigned long word, unsigned int n)
{
	unsigned int have = 1;

	/* A bit stays set while @have set bits start there. */
	for (; word && 2 * have <= n; have *= 2)
		word &= word >> have;
	if (word)
		word &= word >> (n - have);
	return word ? __ffs(word) : BITS_PER_LONG;
}

u64 gok_sum_merge(const u64 *sums, unsigned int n, unsigned long present, unsigned long frames);
u64 gok_chunk_summarize(const unsigned long *free);
unsigned int gok_chunk_find(const unsigned long *free, unsigned int n);

#endif /* GOK_SUMMARY_H */
