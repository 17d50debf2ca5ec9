/* SPDX-License-Identifier: GPL-2.0 */
#ifndef GOK_SCAN_H
#define GOK_SCAN_H

#include "object/object.h"

/* What a scan has to say of an object. */
enum gok_finding {
	GOK_SEARCHED,		/* it was live as the scan began */
	GOK_EXCUSED,		/* so was this, but gok_not_leak() has had it */
	GOK_LOST,		/* nothing points to it, or only what it points to itself */
	GOK_INDIRECT,		/* only lost objects point to it */
	GOK_POSSIBLE,		/* only words that may be stale lead to it */
};

/* A search for the live objects that nothing reaches, in each heap whose diag.search is set. */
struct gok_scan {
	const bool *stop;		/* see gok_scan_stop() */
	/* Called under RCU, for the objects of those heaps. */
	void (*found)(const struct gok_scan *scan, struct gok_object *obj, enum gok_finding what);
	void (*sweep)(void);		/* finish the frees that the kernel has made in them */

	u32 began;			/* by gok_tenths() */
	unsigned int passes;
	bool settled;			/* or else it gave up while passes still reached more */
	u64 read_bytes;			/* in all of them */
	size_t work_bytes;		/* of memory that it took for itself */
};

int gok_scan_lock(const bool *stop);
bool gok_scan_trylock(void);
void gok_scan_unlock(void);
int gok_scan_yield(const bool *stop);
int gok_scan(struct gok_scan *scan);
void gok_scan_stop(bool *stop);

#endif /* GOK_SCAN_H */
