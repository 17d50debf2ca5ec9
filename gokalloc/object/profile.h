/* SPDX-License-Identifier: GPL-2.0 */
#ifndef GOK_PROFILE_H
#define GOK_PROFILE_H

#include "api/instance.h"

struct seq_file;

/* A sampled object that is still live. It hangs off its span, as Go's specials do. */
struct gok_sample {
	struct gok_sample *next;
	struct gok_site *site;
	const void *ptr;
	u32 size;		/* usable */
	u32 rounding;		/* the waste of all the objects that it stands for */
};

void gok_profile_init(struct gok_heap *heap);
void gok_profile_sample(struct gok_heap *heap, const void *p, size_t asked, size_t usable,
			unsigned long caller);
void __gok_profile_forget(struct gok_span *span, const void *p);
void gok_profile_show(struct seq_file *m, struct gok_heap *heap);

/* Count an allocation off, and say whether it is to be sampled. */
static inline bool gok_profile_due(struct gok_heap *heap, size_t size)
{
	return this_cpu_sub_return(heap->cpu->cache.until_sample, size) < 0;
}

/* Whether an allocation could be counted off with no sample due. */
static inline bool gok_profile_room(struct gok_heap *heap, size_t size)
{
	return this_cpu_read(heap->cpu->cache.until_sample) >= (long)size;
}

static inline void gok_profile_forget(struct gok_span *span, const void *p)
{
	if (unlikely(READ_ONCE(span->samples)))
		__gok_profile_forget(span, p);
}

#endif /* GOK_PROFILE_H */
