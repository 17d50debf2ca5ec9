/* SPDX-License-Identifier: GPL-2.0 */
#ifndef GOK_RCU_H
#define GOK_RCU_H

#include "api/instance.h"

void gok_free_rcu(const void *p, size_t head_offset, size_t head_size, unsigned long caller);
void gok_rcu_barrier(struct gok_heap *heap);

#endif /* GOK_RCU_H */
