/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Finding a module's memory bugs: reports of a bad pointer (report.c) or of the kernel's kfree()
 * (kfree.c), guarded objects (guard.c, debug.c), what an address is (dump.c, oops.c), injected
 * failures (inject.c), the record of who allocated an object (profile.c, site.c, pprof.c), and
 * leaks (leak.c, and leaks.c with scan.c, roots.c and stale.c).
 *
 * This header is all that the core sees. None of it is on a fast path: whatever must see every
 * call closes that, by fast_max or by a bit in the slot's state.
 */
#ifndef GOK_DIAGNOSE_HOOKS_H
#define GOK_DIAGNOSE_HOOKS_H

#include <linux/fault-inject.h>
#include <linux/sched.h>

#include "base/sampler.h"
#include "diagnose/site.h"
#include "span/span.h"

struct gok_leaks;
struct gok_object;

/* A heap's part of all that. */
struct gok_diagnosis {
	struct gok_quarantine *quarantine;	/* once an object has been guarded */
	atomic_t fail_nth;			/* allocations until an injected failure */
	bool tracked;				/* every new object gets a record */
	struct gok_sites sites;
	atomic_long_t unsampled;		/* records from a pool that are no samples */
	struct gok_leaks __rcu *search;		/* what the running scan finds here, if it looks */
};

/* diagnosis.c */
int gok_diagnosis_init(struct gok_objects *objects);
void gok_diagnosis_destroy(struct gok_objects *objects);
void gok_diagnosis_review(struct gok_objects *objects);

/* inject.c */
#ifdef CONFIG_FAULT_INJECTION
extern struct fault_attr gok_fault_attr;

/* Whether the kernel's fault injection has a say in this task's allocations. */
static inline bool gok_fault_armed(void)
{
	return READ_ONCE(gok_fault_attr.probability) || READ_ONCE(current->fail_nth);
}
#else
static inline bool gok_fault_armed(void) { return false; }
#endif

bool __gok_inject_failure(struct gok_objects *objects, size_t size);

/* debug.c */
bool gok_debug_wanted(const char *name);

/* guard.c */
static inline struct gok_quarantine *gok_quarantine(const struct gok_diagnosis *diag)
{
	/* The address dependency pairs with cmpxchg() in make_quarantine(). */
	return READ_ONCE(diag->quarantine);
}

/* A constructor's work must outlast a free, and an RCU reader may look at a type-safe object. */
static inline bool gok_class_takes_poison(const struct gok_class *class)
{
	return !class->ctor && !class->typesafe;
}

bool gok_guard_admit(struct gok_objects *objects, size_t size, gfp_t *gfp,
		     unsigned int *need_flags);
size_t gok_guard_pad(const struct gok_account *account, size_t size, size_t align, size_t most,
		     size_t *offset);
void *gok_guard_arm(void *slot, size_t offset, size_t size, gfp_t gfp, unsigned long caller);
bool gok_guard_note_free(const struct gok_object *obj, unsigned long caller);
size_t gok_guard_used(const struct gok_object *obj);
void gok_guard_free(const struct gok_object *obj, bool by_kernel);
bool gok_quarantine_drain(struct gok_objects *objects, bool stale_only, struct gok_quota *quota);

/* profile.c */
DECLARE_STATIC_KEY_FALSE(gok_record_all_key);

/* Whether the audit has every heap record every new object. */
static __always_inline bool gok_recording_all(void)
{
	return static_branch_unlikely(&gok_record_all_key);
}

/* Whether every new object of a heap gets a record, and not only the samples. */
static inline bool gok_recording(const struct gok_diagnosis *diag)
{
	return gok_recording_all() || unlikely(READ_ONCE(diag->tracked));
}

void gok_profile_record(struct gok_span *span, u8 *state, const void *p, size_t asked,
			size_t usable, gfp_t gfp, unsigned long caller);
void __gok_profile_forget(struct gok_span *span, const void *p);
struct gok_site *gok_profile_site(const struct gok_object *obj);

static inline void gok_profile_forget(struct gok_span *span, const void *p)
{
	if (unlikely(READ_ONCE(span->samples)))
		__gok_profile_forget(span, p);
}

/* report.c */
void gok_report_misuse(struct gok_account *blamed, const char *kind, const char *call,
		       const void *p, const struct gok_object *obj, unsigned long caller);
bool gok_print_history(struct gok_objects *objects, const char *what, struct gok_site *claimed);

/* kfree.c */
void gok_kfree_scan(struct gok_objects *objects);
bool gok_kfree_took(const struct gok_object *obj);

/* leak.c */
size_t gok_report_leaks(struct gok_objects *objects);

#endif /* GOK_DIAGNOSE_HOOKS_H */
