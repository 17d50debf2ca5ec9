// SPDX-License-Identifier: GPL-2.0
/*
 * The mistakes of a _nolock call's caller. Logging one takes locks, so each CPU has a place for
 * one to wait in. Any that finds it taken is only counted.
 */
#include "nolock/nolock.h"

struct mistake {
	const void *p;			/* NULL if it is in the flags */
	enum gok_verdict verdict;
	gfp_t gfp;
	unsigned long caller;
};

struct waiting {
	struct gok_deferred work;
	int taken;
	struct mistake mistake;
};

static DEFINE_PER_CPU(struct waiting, waiting);

/* The verdict was reached at the call. By now the address may be another object's. */
static void log_mistake(const struct mistake *m)
{
	struct gok_nolock_work work;
	struct gok_object obj;

	gok_nolock_work_begin(&work);
	rcu_read_lock();
	if (m->p) {
		gok_object_at(m->p, &obj);
		gok_refuse_as(m->verdict, GOK_CALL_FREE_NOLOCK, m->p, &obj, m->caller);
	} else {
		pr_warn_ratelimited("%pS gave %pGg to a _nolock call: use only __GFP_ZERO, __GFP_NOWARN\n",
				    (void *)m->caller, &m->gfp);
	}
	rcu_read_unlock();
	gok_nolock_work_end(&work);
}

static void log_waiting(struct gok_deferred *work, struct gok_quota *quota)
{
	struct waiting *w = container_of(work, struct waiting, work);

	log_mistake(&w->mistake);
	/* A stale address would hide a leak. */
	w->mistake.p = NULL;
	/* Pairs with xchg() in report(). */
	smp_store_release(&w->taken, false);
}

/* Returns false if the mistake will not be logged. */
static bool report(const struct mistake *m)
{
	struct waiting *w;
	bool placed;

	if (gok_nolock_is_nested())
		return false;
	if (gok_nolock_may_run_now()) {
		log_mistake(m);
		return true;
	}
	w = get_cpu_ptr(&waiting);
	placed = !xchg(&w->taken, true);
	if (placed) {
		w->mistake = *m;
		w->work.run = log_waiting;
		gok_defer(&w->work);
	}
	put_cpu_ptr(&waiting);
	return placed;
}

void gok_nolock_report_flags(gfp_t gfp, unsigned long caller)
{
	report(&(struct mistake){ .gfp = gfp, .caller = caller });
}

void gok_nolock_report_pointer(const void *p, enum gok_verdict verdict, unsigned long caller)
{
	struct mistake mistake = { .p = p, .verdict = verdict, .caller = caller };
	struct gok_object obj;

	if (report(&mistake))
		return;
	preempt_disable();
	gok_object_at(p, &obj);
	gok_count(obj.account ?: &gok_default_heap->account, GOK_BAD_FREES, 1);
	preempt_enable();
}

/* Wait for the reports of the calls that have returned. */
void gok_nolock_sync_reports(void)
{
	int cpu;

	for_each_possible_cpu(cpu)
		gok_deferred_sync(&per_cpu(waiting, cpu).work);
}
