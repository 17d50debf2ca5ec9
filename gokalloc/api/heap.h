/* SPDX-License-Identifier: GPL-2.0 */
#ifndef GOK_HEAP_H
#define GOK_HEAP_H

#include "api/instance.h"

int gok_heaps_init(void);
void gok_heaps_exit(void);
void gok_heaps_save_names(const struct module *mod, bool init_only);

#endif /* GOK_HEAP_H */
