/* SPDX-License-Identifier: GPL-2.0 */
#ifndef GOK_CROWD_H
#define GOK_CROWD_H

#include <linux/bitfield.h>
#include <linux/jiffies.h>

#include "cache/bin.h"

#define GOK_SIGHTING_TIME	GENMASK(31, 16)

/* Who was last seen busy in a span, and when. 0 is nobody. */
static inline u32 gok_sighting(unsigned int cpu)
{
	return FIELD_PREP(GOK_SIGHTING_TIME, (u16)jiffies) | (cpu + 1);
}

void gok_leave_crowd(struct gok_heap *heap, unsigned int class);

#endif /* GOK_CROWD_H */
