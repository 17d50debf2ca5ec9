// SPDX-License-Identifier: GPL-2.0
#include <linux/gfp.h>

#define CREATE_TRACE_POINTS
#include <trace/events/gokalloc.h>
