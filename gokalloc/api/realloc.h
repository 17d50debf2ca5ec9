/* SPDX-License-Identifier: GPL-2.0 */
#ifndef GOK_REALLOC_H
#define GOK_REALLOC_H

#include "api/alloc.h"
#include "api/free.h"

void *gok_realloc(const void *p, struct gok_request *req);
void *gok_realloc_small(const void *p, size_t size, gfp_t gfp, unsigned int flags,
			unsigned long caller);

#endif /* GOK_REALLOC_H */
