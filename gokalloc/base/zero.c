// SPDX-License-Identifier: GPL-2.0
/*
 * Zeroing a slot. Distributions turn init_on_alloc on, so most allocations do, and for a small slot
 * memset() spends longer on getting started than on its stores.
 */
#include <linux/string.h>

#include "base/zero.h"

/* Zero so many words at the @front and the @back. Plain stores would turn into memset() again. */
static __always_inline void *zero_ends(void *slot, size_t size, int front, int back)
{
	u64 *start = slot, *end = slot + size;
	int i;

#pragma GCC unroll 16
	for (i = 0; i < front; i++)
		WRITE_ONCE(start[i], 0);
#pragma GCC unroll 16
	for (i = -back; i < 0; i++)
		WRITE_ONCE(end[i], 0);
	return slot;
}

/* A slot whose size is a multiple of 8 is aligned to that. Returns @slot. */
notrace void *gok_zero(void *slot, size_t size)
{
	if (size > 256 || unlikely(size % 8))
		return memset(slot, 0, size);
	if (size > 128)
		return size > 192 ? zero_ends(slot, size, 16, 16) : zero_ends(slot, size, 16, 8);
	if (size > 32)
		return size > 64 ? zero_ends(slot, size, 8, 8) : zero_ends(slot, size, 4, 4);
	return size > 16 ? zero_ends(slot, size, 2, 2) : zero_ends(slot, size, 1, 1);
}
