/* SPDX-License-Identifier: GPL-2.0 */
#ifndef GOK_SCAN_H
#define GOK_SCAN_H

#include "object/object.h"

/* A search for the live objects of one heap that nothing reaches. */
struct gok_scan {
	struct gok_objects *objects;
	const bool *stop;		/* see gok_scan_stop() */
	gok_object_fn found;		/* called under RCU, with this scan as its argument */

	u32 began;			/* by gok_tenths() */
	unsigned int passes;
	bool settled;			/* or else it gave up while passes still reached more */
	u64 read_bytes;			/* in all of them */
	size_t work_bytes;		/* of memory that it took for itself */
};

int gok_scan(struct gok_scan *scan);
void gok_scan_stop(bool *stop);

#endif /* GOK_SCAN_H */
