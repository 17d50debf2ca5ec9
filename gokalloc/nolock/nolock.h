/* SPDX-License-Identifier: GPL-2.0 */
/*
 * What is put off runs the ordinary paths, where a probe may make these calls again, many times
 * over. The work must not multiply by that. So such a nested call takes only from the nolock
 * cache and asks for no more. If its object's free is bound to be put off, it gets NULL as a rule.
 * The probe may also be on lockdep, so these calls are RCU readers by preempt_disable(), which
 * lockdep does not see.
 */
#ifndef GOK_NOLOCK_H
#define GOK_NOLOCK_H

#include "api/alloc.h"
#include "api/free.h"

DECLARE_PER_CPU(unsigned int, gok_nolock_tracing);

/* A probe on one of our tracepoints may call us. */
#define gok_trace_unless_nested(event, ...) do {		\
	if (!trace_##event##_enabled())				\
		break;						\
	preempt_disable();					\
	if (this_cpu_inc_return(gok_nolock_tracing) == 1)	\
		trace_##event(__VA_ARGS__);			\
	this_cpu_dec(gok_nolock_tracing);			\
	preempt_enable();					\
} while (0)

/* The kernel's debugging aids take locks. */
static __always_inline bool gok_frees_need_locks(void)
{
	return GOK_SANITIZED || !gok_frees_are_plain();
}

/* A piece of put-off work that is running. It lies on the stack. */
struct gok_nolock_work {
	unsigned long flags;
	struct task_struct **runner;	/* NULL if it has cut in on other such work */
};

/* context.c */
bool gok_nolock_may_run_now(void);
void gok_nolock_work_begin(struct gok_nolock_work *work);
void gok_nolock_work_end(struct gok_nolock_work *work);
void gok_nolock_set_worker(struct task_struct *task);
bool gok_nolock_is_nested(void);

/* refill.c */
unsigned int gok_nolock_class(struct gok_caches *caches, unsigned int class);
void gok_nolock_ask(struct gok_heap *heap, unsigned int class);
void gok_nolock_sync_refills(struct gok_heap *heap, bool all);

/* report.c */
void gok_nolock_report_flags(gfp_t gfp, unsigned long caller);
void gok_nolock_report_pointer(const void *p, enum gok_verdict verdict, unsigned long caller);
void gok_nolock_sync_reports(void);

#endif /* GOK_NOLOCK_H */
