/* SPDX-License-Identifier: GPL-2.0 */
#ifndef GOK_REALLOC_H
#define GOK_REALLOC_H

#include "api/alloc.h"

void *gok_realloc(const void *p, struct gok_request *req);

#endif /* GOK_REALLOC_H */
