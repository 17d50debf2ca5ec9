/* SPDX-License-Identifier: GPL-2.0 */
#ifndef GOK_STOCK_H
#define GOK_STOCK_H

#include "cache/cache.h"

unsigned int gok_stock_class(struct gok_caches *caches, unsigned int class);
void gok_stock_dip(struct gok_caches *caches, unsigned int class);
int gok_stock_prepare(struct gok_caches *caches, const struct gok_class *class, bool *empty);
bool gok_stock_add(struct gok_caches *caches, unsigned int class, struct gok_slot slot);

#endif /* GOK_STOCK_H */
