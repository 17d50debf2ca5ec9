/* SPDX-License-Identifier: GPL-2.0 */
#ifndef GOK_TRACE_H
#define GOK_TRACE_H

#include <linux/jump_label.h>

#include <trace/events/gokalloc.h>

/*
 * One branch on each fast path stands for all that can turn it aside: its
 * tracepoint, init_on_alloc or init_on_free, and the audit.
 */
DECLARE_STATIC_KEY_FALSE(gok_alloc_hooked);
DECLARE_STATIC_KEY_FALSE(gok_free_hooked);

void gok_hooks_init(void);

#endif /* GOK_TRACE_H */
