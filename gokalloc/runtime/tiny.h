/* SPDX-License-Identifier: GPL-2.0 */
#ifndef GOK_TINY_H
#define GOK_TINY_H

#include "base/sanitize.h"
#include "cache/cache.h"

/*
 * A tiny block's layout is one word. The low half has a bit at the first byte
 * of each live object, and the high half a bit at the last byte of each object
 * ever cut. The block's own end needs no bit, so that one says that a CPU may
 * still cut from it. Whoever clears the last bit of GOK_TINY_HELD frees the block.
 */
#define GOK_TINY_LIVE	0x0000ffffU
#define GOK_TINY_OPEN	0x80000000U
#define GOK_TINY_HELD	(GOK_TINY_LIVE | GOK_TINY_OPEN)

static inline atomic_t *gok_tiny_word(const struct gok_span *span, unsigned long index)
{
	return (atomic_t *)gok_span_layouts(span) + index;
}

static inline unsigned int gok_tiny_size(u32 word, unsigned int offset)
{
	return __ffs((word | GOK_TINY_OPEN) >> (GOK_TINY_SIZE + offset)) + 1;
}

/* An object's bits. The last byte's is GOK_TINY_OPEN if it ends the block. */
static inline u32 gok_tiny_bits(unsigned int offset, size_t size)
{
	return (1U + (1U << (GOK_TINY_SIZE - 1) << size)) << offset;
}

static __always_inline void gok_tiny_count(struct gok_account_cpu __percpu *cpu,
					   enum gok_counter counter, long bytes)
{
	this_cpu_add(cpu->counters[counter], 1);
	this_cpu_add(cpu->counters[GOK_TINY_BYTES], bytes);
}

static __always_inline bool gok_tiny_is_unused(const struct gok_tiny *tiny)
{
	return tiny->block && !(atomic_read_acquire(tiny->word) & GOK_TINY_LIVE);
}

/* A block whose objects have all gone is as good as new, and nobody else has it. */
static __always_inline void *gok_tiny_restart(struct gok_tiny *tiny, size_t size)
{
	atomic_set(tiny->word, gok_tiny_bits(0, size) | GOK_TINY_OPEN);
	tiny->left = GOK_TINY_SIZE - size;
	return tiny->block;
}

/* An object from the cache's block, if it has room. The caller has closed the gate. */
static __always_inline void *gok_tiny_cut(struct gok_cache *cache, size_t size)
{
	struct gok_tiny *tiny = &cache->tiny;
	/* The block ends aligned, so aligning what is left aligns the object. */
	unsigned int left = tiny->left & -(size & -size), offset = GOK_TINY_SIZE - left;

	if (left < size)
		return gok_tiny_is_unused(tiny) ? gok_tiny_restart(tiny, size) : NULL;
	atomic_or(gok_tiny_bits(offset, size), tiny->word);
	tiny->left = left - size;
	return tiny->block + offset;
}

/*
 * Free the object at @offset in @span, if it is live. If it was the *@last to hold its block,
 * the caller is to free that. If not, the span may go at once.
 */
static __always_inline bool gok_tiny_claim(struct gok_span *span, unsigned long offset, bool *last)
{
	atomic_t *word = gok_tiny_word(span, offset / GOK_TINY_SIZE);
	int old = atomic_read(word), bit = BIT(offset % GOK_TINY_SIZE);
	struct gok_account *account = gok_span_account(span);

	/* Fully ordered, so that all use of the block ends before another CPU frees it. */
	do {
		if (unlikely(!(old & bit)))
			return false;
	} while (unlikely(!atomic_try_cmpxchg(word, &old, old - bit)));
	gok_tiny_count(account->cpu, GOK_TINY_FREES,
		       -(long)gok_tiny_size(old, offset % GOK_TINY_SIZE));
	*last = (old & GOK_TINY_HELD) == bit;
	return true;
}

void *gok_tiny_next_block(struct gok_cache *cache, size_t size);
void gok_tiny_free_block(struct gok_span *span, unsigned long index);

#endif /* GOK_TINY_H */
