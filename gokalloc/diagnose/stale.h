/* SPDX-License-Identifier: GPL-2.0 */
#ifndef GOK_STALE_H
#define GOK_STALE_H

#include "object/object.h"

/* What a word that points into a live object says of it. */
enum gok_evidence {
	GOK_POINTER,	/* it may well be in use */
	GOK_DOUBTFUL,	/* the word is older, but may have been stored again */
	GOK_STALE,	/* the word is older, and says nothing */
};

/* The caller of each has the scan's lock. */
int gok_stale_record(bool tracking, const bool *stop);
enum gok_evidence gok_stale_judge(const unsigned long *copy, unsigned long first,
				  const unsigned long *word, const struct gok_object *obj);
size_t gok_stale_bytes(void);
void gok_stale_forget(void);

#endif /* GOK_STALE_H */
