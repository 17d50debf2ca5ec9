/* SPDX-License-Identifier: GPL-2.0 */
#undef TRACE_SYSTEM
#define TRACE_SYSTEM gokalloc

#if !defined(_TRACE_GOKALLOC_H) || defined(TRACE_HEADER_MULTI_READ)
#define _TRACE_GOKALLOC_H

#include <linux/gokalloc/heap.h>
#include <linux/tracepoint.h>
#include <trace/events/mmflags.h>

int gok_trace_alloc_on(void);
void gok_trace_alloc_off(void);
int gok_trace_free_on(void);
void gok_trace_free_off(void);

TRACE_EVENT_FN(gokalloc_alloc,

	TP_PROTO(const char *heap, unsigned long call_site, const void *ptr, size_t bytes_req,
		 size_t bytes_alloc, gfp_t gfp_flags, int node),

	TP_ARGS(heap, call_site, ptr, bytes_req, bytes_alloc, gfp_flags, node),

	TP_STRUCT__entry(
		__field(unsigned long, call_site)
		__field(const void *, ptr)
		__field(size_t, bytes_req)
		__field(size_t, bytes_alloc)
		__field(unsigned long, gfp_flags)
		__field(int, node)
		__array(char, heap, GOK_HEAP_NAME_MAX + 1)
	),

	TP_fast_assign(
		__entry->call_site = call_site;
		__entry->ptr = ptr;
		__entry->bytes_req = bytes_req;
		__entry->bytes_alloc = bytes_alloc;
		__entry->gfp_flags = (__force unsigned long)gfp_flags;
		__entry->node = node;
		memcpy(__entry->heap, heap, sizeof(__entry->heap));
	),

	TP_printk("call_site=%pS ptr=%p bytes_req=%zu bytes_alloc=%zu gfp_flags=%s node=%d heap=%s",
		  (void *)__entry->call_site, __entry->ptr, __entry->bytes_req,
		  __entry->bytes_alloc, show_gfp_flags(__entry->gfp_flags), __entry->node,
		  __entry->heap),

	gok_trace_alloc_on, gok_trace_alloc_off
);

TRACE_EVENT_FN(gokalloc_free,

	TP_PROTO(const char *heap, unsigned long call_site, const void *ptr),

	TP_ARGS(heap, call_site, ptr),

	TP_STRUCT__entry(
		__field(unsigned long, call_site)
		__field(const void *, ptr)
		__array(char, heap, GOK_HEAP_NAME_MAX + 1)
	),

	TP_fast_assign(
		__entry->call_site = call_site;
		__entry->ptr = ptr;
		memcpy(__entry->heap, heap, sizeof(__entry->heap));
	),

	TP_printk("call_site=%pS ptr=%p heap=%s", (void *)__entry->call_site, __entry->ptr,
		  __entry->heap),

	gok_trace_free_on, gok_trace_free_off
);

/* In a vmalloc range, node is -1 and pfn is the virtual page number. */
DECLARE_EVENT_CLASS(gokalloc_frames,

	TP_PROTO(const char *heap, unsigned long pfn, unsigned long frames, int node),

	TP_ARGS(heap, pfn, frames, node),

	TP_STRUCT__entry(
		__field(unsigned long, pfn)
		__field(unsigned long, frames)
		__field(int, node)
		__array(char, heap, GOK_HEAP_NAME_MAX + 1)
	),

	TP_fast_assign(
		__entry->pfn = pfn;
		__entry->frames = frames;
		__entry->node = node;
		memcpy(__entry->heap, heap, sizeof(__entry->heap));
	),

	TP_printk("pfn=0x%lx frames=%lu node=%d heap=%s", __entry->pfn, __entry->frames,
		  __entry->node, __entry->heap)
);

#define DEFINE_FRAMES_EVENT(name)							\
	DEFINE_EVENT(gokalloc_frames, name,						\
		TP_PROTO(const char *heap, unsigned long pfn, unsigned long frames, int node), \
		TP_ARGS(heap, pfn, frames, node))

DEFINE_FRAMES_EVENT(gokalloc_span_alloc);
DEFINE_FRAMES_EVENT(gokalloc_span_release);
DEFINE_FRAMES_EVENT(gokalloc_grow);
DEFINE_FRAMES_EVENT(gokalloc_scavenge);

#undef DEFINE_FRAMES_EVENT

#endif /* _TRACE_GOKALLOC_H */

#include <trace/define_trace.h>
