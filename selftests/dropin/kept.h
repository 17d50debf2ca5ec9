/* SPDX-License-Identifier: GPL-2.0 */
#ifndef GOK_KEPT_H
#define GOK_KEPT_H

void *kept_alloc(void);
void kept_free(void *p);
void free_without_slab_h(void *p);

#endif /* GOK_KEPT_H */
