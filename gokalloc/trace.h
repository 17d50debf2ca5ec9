/* SPDX-License-Identifier: GPL-2.0 */
#ifndef GOK_TRACE_H
#define GOK_TRACE_H

#include "instance.h"

#include <trace/events/gokalloc.h>

#define gok_trace_frames(event, space, first, frames) do {				\
	const struct gok_space *__space = (space);					\
											\
	if (trace_gokalloc_##event##_enabled())						\
		trace_gokalloc_##event(__space->heap->name,				\
				       gok_space_pfn(__space, first), frames, __space->nid); \
} while (0)

#endif /* GOK_TRACE_H */
