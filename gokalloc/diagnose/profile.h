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
};

/* The clock of the records, in tenths of a second. */
static inline u32 gok_tenths(void)
{
	return get_jiffies_64() / (HZ / 10);
}

void gok_record_all(bool on);
const struct gok_sample *gok_profile_find(const struct gok_object *obj);

#endif /* GOK_PROFILE_H */
