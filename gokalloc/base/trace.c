// SPDX-License-Identifier: GPL-2.0
/* The tracepoints, and the keys that turn the fast paths aside while they are on. */
#include <linux/mm.h>

#include "base/trace.h"

#define CREATE_TRACE_POINTS
#include <trace/events/gokalloc.h>

DEFINE_STATIC_KEY_FALSE(gok_alloc_hooked);
DEFINE_STATIC_KEY_FALSE(gok_free_hooked);

void __init gok_hooks_init(void)
{
	if (want_init_on_alloc(0))
		static_branch_inc(&gok_alloc_hooked);
	if (want_init_on_free())
		static_branch_inc(&gok_free_hooked);
}

int gok_trace_alloc_on(void)
{
	static_branch_inc(&gok_alloc_hooked);
	return 0;
}

void gok_trace_alloc_off(void)
{
	static_branch_dec(&gok_alloc_hooked);
}

int gok_trace_free_on(void)
{
	static_branch_inc(&gok_free_hooked);
	return 0;
}

void gok_trace_free_off(void)
{
	static_branch_dec(&gok_free_hooked);
}
