/* SPDX-License-Identifier: GPL-2.0 */
#ifndef GOK_TRACE_H
#define GOK_TRACE_H

#include "api/instance.h"

#include <trace/events/gokalloc.h>

/* One branch on each fast path stands for its tracepoint and for init_on_alloc or init_on_free. */
DECLARE_STATIC_KEY_FALSE(gok_alloc_hooked);
DECLARE_STATIC_KEY_FALSE(gok_free_hooked);

void gok_hooks_init(void);

#define gok_trace_frames(event, space, first, frames) do {				\
	const struct gok_space *__space = (space);					\
											\
	if (trace_gokalloc_##event##_enabled())						\
		trace_gokalloc_##event(__space->heap->name,				\
				       gok_space_pfn(__space, first), frames, __space->nid); \
} while (0)

#endif /* GOK_TRACE_H */
