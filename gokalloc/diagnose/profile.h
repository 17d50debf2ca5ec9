/* SPDX-License-Identifier: GPL-2.0 */
#ifndef GOK_PROFILE_H
#define GOK_PROFILE_H

#include "object/object.h"

/*
 * Where and when a live object was allocated. Records hang off their span, as Go's specials
 * do, but in a tree that the bits of the key lead down, since every object may have one.
 */
struct gok_sample {
	struct gok_sample *child[2];
	struct gok_site *site;
	u32 key;
	u32 born;		/* by gok_tenths() */
	u32 size;		/* usable; 0 if it is no sample of the profiler's */
	u32 rounding;		/* the waste of all the objects that it stands for */
	u32 weight;		/* how many those are; see gok_sample_weight() */
};

#define GOK_UNIT_WEIGHT	256

/*
 * The objects that a sample of @size bytes stands for, in GOK_UNIT_WEIGHTs. That is
 * 1 / (1 - exp(-size / rate)), and this is within 4% of it.
 */
static inline u32 gok_sample_weight(u64 size, u64 rate)
{
	if (size >= 4 * rate || rate == 1)
		return GOK_UNIT_WEIGHT;
	return min_t(u64, (rate + size / 2 + size / 14 * size / rate) * GOK_UNIT_WEIGHT / size,
		     U32_MAX);
}

/* The clock of the records, in tenths of a second. */
static inline u32 gok_tenths(void)
{
	return get_jiffies_64() / (HZ / 10);
}

void gok_record_all(bool on);
bool gok_profile_find(const struct gok_object *obj, struct gok_sample *copy);

#endif /* GOK_PROFILE_H */
