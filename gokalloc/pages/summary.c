// SPDX-License-Identifier: GPL-2.0
/* Arithmetic on summaries and chunk bitmaps. A set bit is a free frame. */
#include "pages/summary.h"

/* Both need a word that is not all ones. */
static unsigned int low_ones(unsigned long word)
{
	return __ffs(~word);
}

static unsigned int high_ones(unsigned long word)
{
	return BITS_PER_LONG - 1 - __fls(~word);
}

/*
 * Summarize @n neighbours of @frames each. Only those named in @present have
 * free frames; the upper levels of the tree are sparse, so the rest cost nothing.
 */
u64 gok_sum_merge(const u64 *sums, unsigned int n, unsigned long present, unsigned long frames)
{
	unsigned long start = 0, longest = 0, end = 0, next = 0;

	for (; present; present &= present - 1) {
		unsigned long i = __ffs(present);
		unsigned long head = gok_sum_bits(sums[i], 0);

		if (i != next)
			end = 0;
		if (start == i * frames)
			start += head;
		longest = max3(longest, end + head, gok_sum_bits(sums[i], 1));
		end = head == frames ? end + frames : gok_sum_bits(sums[i], 2);
		next = i + 1;
	}
	return gok_sum_pack(start, longest, next == n ? end : 0);
}

static unsigned int longest_in_word(unsigned long word, unsigned int longest)
{
	/* The run at the low end is counted already. */
	for (word &= word + 1; word >> longest; word >>= low_ones(word)) {
		word >>= __ffs(word);
		longest = max(longest, low_ones(word));
	}
	return longest;
}

u64 gok_chunk_summarize(const unsigned long *free)
{
	unsigned int start, longest, run = 0, i;

	for (i = 0; free[i] == ~0UL; i++)
		if (i == GOK_CHUNK_WORDS - 1)
			return gok_sum_pack(GOK_CHUNK_FRAMES, GOK_CHUNK_FRAMES, GOK_CHUNK_FRAMES);
	start = i * BITS_PER_LONG + low_ones(free[i]);

	for (longest = start; i < GOK_CHUNK_WORDS; i++) {
		unsigned long word = free[i];

		if (!word) {
			longest = max(longest, run);
			run = 0;
			continue;
		}
		if (word == ~0UL) {
			run += BITS_PER_LONG;
			continue;
		}
		longest = max(longest, run + low_ones(word));
		run = high_ones(word);
		/* A run that touches neither end of a word is 62 long at most. */
		if (longest < BITS_PER_LONG - 2)
			longest = longest_in_word(word, longest);
	}
	return gok_sum_pack(start, max(longest, run), run);
}

/* The first of @n free frames in a row, or GOK_CHUNK_FRAMES. */
unsigned int gok_chunk_find(const unsigned long *free, unsigned int n)
{
	unsigned int run = 0, at, bit;

	for (at = 0; at < GOK_CHUNK_FRAMES; at += BITS_PER_LONG) {
		unsigned long word = *free++;

		if (!word) {
			run = 0;
			continue;
		}
		if (run + (~word ? low_ones(word) : BITS_PER_LONG) >= n)
			return at - run;
		if (!~word) {
			run += BITS_PER_LONG;
			continue;
		}
		bit = n < BITS_PER_LONG ? gok_word_find(word, n) : BITS_PER_LONG;
		if (bit < BITS_PER_LONG)
			return at + bit;
		run = high_ones(word);
	}
	return GOK_CHUNK_FRAMES;
}
