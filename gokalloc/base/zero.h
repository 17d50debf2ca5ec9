/* SPDX-License-Identifier: GPL-2.0 */
#ifndef GOK_ZERO_H
#define GOK_ZERO_H

#include <linux/types.h>

void *gok_zero(void *slot, size_t size);

#endif /* GOK_ZERO_H */
