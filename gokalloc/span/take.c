// SPDX-License-Identifier: GPL-2.0
/*
 * Taking a batch of free slots from a span.
 *
 * With CONFIG_SLAB_FREELIST_RANDOM, whoever overflows an object must not be able to tell which
 * one lies behind it. So the search starts at a random slot, and the batch is shuffled as it
 * grows. As in SLUB, the shuffles are drawn once, at load. Without that option the slots come in
 * address order, and none of this is compiled.
 */
#include <linux/random.h>

#include "base/sampler.h"
#include "span/span.h"

#define RANDOM		IS_ENABLED(CONFIG_SLAB_FREELIST_RANDOM)
#define MAX_BATCH	128
#define NR_SHUFFLES	16

/* Fisher and Yates's: the i-th slot changes places with the one so many bytes into the batch. */
static u16 shuffles[RANDOM ? NR_SHUFFLES : 1][MAX_BATCH] __ro_after_init;

void __init gok_shuffles_init(void)
{
	unsigned int n, i;

	for (n = 0; RANDOM && n < NR_SHUFFLES; n++)
		for (i = 0; i < MAX_BATCH; i++)
			shuffles[n][i] = get_random_u32() % (i + 1) * sizeof(struct gok_slot);
}

/* Add @new to the batch that runs from @first up to @end. */
static __always_inline void add(struct gok_slot *first, struct gok_slot *end, const u16 *shuffle,
				struct gok_slot new)
{
	struct gok_slot *other = RANDOM ? (void *)first + *shuffle : end;

	if (RANDOM)
		*end = *other;
	*other = new;
}

/*
 * Take up to @want free slots, and return how many. The states are read a word at a time, while
 * the users of other slots may be changing theirs.
 */
unsigned int gok_span_take(struct gok_span *span, struct gok_slot *slots, unsigned int want)
{
	u32 random = RANDOM ? gok_random(gok_span_account(span)) : 0;
	const u16 *shuffle = shuffles[random % NR_SHUFFLES];
	unsigned int words = DIV_ROUND_UP(span->nelems, 8), left = words;
	unsigned int at = reciprocal_scale(random, words), turn = random / NR_SHUFFLES % 8;
	struct gok_slot *slot = slots, *end = slots + min3(want, (u32)span->nfree, (u32)MAX_BATCH);
	size_t size = span->size, i;
	unsigned long word;
	void *ptr;
	u8 *state;

	for (; slot < end && left; left--, at = at + 1 < words ? at + 1 : 0) {
		state = span->state + 8 * at;
		ptr = span->base + 8 * at * size;
		word = READ_ONCE(*(unsigned long *)state);
		if (!word && slot + 8 <= end) {
			/* All eight are ours, and only a wild free may be reading them. */
			data_race(*(unsigned long *)state = REPEAT_BYTE(GOK_CACHED));
#pragma GCC unroll 8
			for (i = 0; i < 8; i++)
				add(slots, slot + i, shuffle + i,
				    (struct gok_slot){ ptr + i * size, state + i });
			slot += 8;
			shuffle += 8;
			continue;
		}
		/* Every other state has one of these bits set. */
		word = ror64(~(word | word >> 6) & REPEAT_BYTE(1), turn * BITS_PER_BYTE);
		for (; word && slot < end; word &= word - 1) {
			i = (__ffs(word) / BITS_PER_BYTE + turn) % 8;
			WRITE_ONCE(state[i], GOK_CACHED);
			add(slots, slot++, shuffle++,
			    (struct gok_slot){ ptr + i * size, state + i });
		}
	}
	/* Only a double free can leave the count too high. */
	span->nfree = slot < end ? 0 : span->nfree - (slot - slots);
	span->nused += slot - slots;
	return slot - slots;
}
