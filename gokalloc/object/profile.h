/* SPDX-License-Identifier: GPL-2.0 */
#ifndef GOK_PROFILE_H
#define GOK_PROFILE_H

#include "base/sampler.h"
#include "object/object.h"

struct seq_file;

/* A sampled object that is still live. It hangs off its span, as Go's specials do. */
struct gok_sample {
	struct gok_sample *next;
	struct gok_site *site;
	const void *ptr;
	u32 size;		/* usable; 0 if only the audit wanted it */
	u32 rounding;		/* the waste of all the objects that it stands for */
};

DECLARE_STATIC_KEY_FALSE(gok_record_all_key);

/* Whether every new object gets a record, and not only the samples. */
static __always_inline bool gok_recording_all(void)
{
	return static_branch_unlikely(&gok_record_all_key);
}

void gok_record_all(bool on);
void gok_profile_sample(struct gok_span *span, u8 *state, const void *p, size_t asked,
			size_t usable, unsigned long caller);
void __gok_profile_forget(struct gok_span *span, const void *p);
struct gok_site *gok_profile_site(const struct gok_object *obj);
void gok_profile_show(struct seq_file *m, struct gok_sites *sites);

static inline void gok_profile_forget(struct gok_span *span, const void *p)
{
	if (unlikely(READ_ONCE(span->samples)))
		__gok_profile_forget(span, p);
}

#endif /* GOK_PROFILE_H */
