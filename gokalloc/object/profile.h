/* SPDX-License-Identifier: GPL-2.0 */
#ifndef GOK_PROFILE_H
#define GOK_PROFILE_H

#include "base/sampler.h"
#include "object/object.h"

/*
 * Where and when a live object was allocated. Records hang off their span, as Go's specials
 * do, but in a tree that the bits of the key lead down, since every object may have one.
 */
struct gok_sample {
	struct gok_sample *child[2];
	struct gok_site *site;
	u32 key;
	u32 born;		/* by gok_tenths() */
	u32 size;		/* usable; 0 if it is no sample of the profiler's */
	u32 rounding;		/* the waste of all the objects that it stands for */
};

/* The clock of the records, in tenths of a second. */
static inline u32 gok_tenths(void)
{
	return get_jiffies_64() / (HZ / 10);
}

DECLARE_STATIC_KEY_FALSE(gok_record_all_key);

/* Whether the audit has every heap record every new object. */
static __always_inline bool gok_recording_all(void)
{
	return static_branch_unlikely(&gok_record_all_key);
}

/* Whether every new object of this heap gets a record, and not only the samples. */
static inline bool gok_recording(const struct gok_objects *objects)
{
	return gok_recording_all() || unlikely(READ_ONCE(objects->tracked));
}

void gok_record_all(bool on);
void gok_profile_record(struct gok_span *span, u8 *state, const void *p, size_t asked,
			size_t usable, gfp_t gfp, unsigned long caller);
const struct gok_sample *gok_profile_find(const struct gok_object *obj);
void __gok_profile_forget(struct gok_span *span, const void *p);
struct gok_site *gok_profile_site(const struct gok_object *obj);

static inline void gok_profile_forget(struct gok_span *span, const void *p)
{
	if (unlikely(READ_ONCE(span->samples)))
		__gok_profile_forget(span, p);
}

#endif /* GOK_PROFILE_H */
