// SPDX-License-Identifier: GPL-2.0
/*
 * Finishing the frees that the kernel has made in a drop-in's heap.
 *
 * The kernel's kfree() leaves an object on its slab's free list, and tells nobody. To us it is
 * live until a sweep comes by. Reclaim sweeps the whole heap if it may sleep, so the scavenger
 * does that once an interval.
 *
 * But a module may hand over all that it makes, and fill a machine in less. So, as in Go, whoever
 * allocates also sweeps. A hand goes round the heap, and passes GOK_SWEEP_PACE bytes for each byte
 * that is allocated. What waits to be swept is then about that part of the heap. Most modules hand
 * over nothing, so until a sweep has found something, only new slabs count.
 */
#include "api/free.h"
#include "diagnose/report.h"
#include "dropin/slub.h"

static void owe(struct gok_sweeper *sweeper, size_t bytes)
{
	atomic_long_add(GOK_SWEEP_PACE * bytes, &sweeper->debt);
}

/* Sweeping more than was owed earns no credit. */
static void pay(struct gok_sweeper *sweeper, long bytes)
{
	long debt = atomic_long_read(&sweeper->debt);

	while (!atomic_long_try_cmpxchg_relaxed(&sweeper->debt, &debt, max(debt - bytes, 0L)))
		;
}

/* A new span is to be a slab. */
void gok_slab_start(struct gok_span *span, const struct gok_class *class)
{
	struct gok_sweeper *sweeper = &gok_span_objects(span)->sweeper;

	span->slab = true;
	gok_slab_mark(gok_slub_of(class), span->base, span->nelems);
	/* Its first slot goes straight to the caller. */
	owe(sweeper, READ_ONCE(sweeper->finding) ? span->size : span->extent);
}

/*
 * How many slots a bin may take at once, of the @want that it has room for. One call sweeps no
 * more than its quota allows, which may be far fewer objects than a bin holds. So while the last
 * has left a debt, the next must come sooner.
 */
unsigned int gok_sweep_ration(struct gok_objects *objects, unsigned int want)
{
	struct gok_sweeper *sweeper = &objects->sweeper;

	if (likely(!READ_ONCE(sweeper->finding)) ||
	    atomic_long_read(&sweeper->debt) < GOK_SWEEP_BATCH)
		return want;
	return min(want, GOK_SWEEP_RATION);
}

/* Slots of so many @bytes have been taken from a heap's slabs. */
void gok_sweep_note(struct gok_objects *objects, size_t bytes)
{
	if (unlikely(READ_ONCE(objects->sweeper.finding)))
		owe(&objects->sweeper, bytes);
}

/*
 * Take some of what the kernel has freed in the slab at @base. @span may be going, and its page
 * become anyone's, but not while it is in the care of a cache whose lock we hold. From then on,
 * the objects that we have taken keep it. The caller holds RCU.
 */
static unsigned int take(struct gok_span *span, void *base, void **freed, unsigned int most,
			 void **damaged)
{
	struct gok_cache *owner = READ_ONCE(span->cache);
	unsigned long flags = gok_lock_to_read(&owner->lock);
	unsigned int n = 0;

	if (READ_ONCE(span->cache) == owner && READ_ONCE(span->bucket) != GOK_DETACHED &&
	    span->slab && span->base == base)
		n = gok_slab_take(gok_slub_of(gok_class(owner->caches, span->class)), base,
				  span->extent, freed, most, damaged);
	gok_unlock(&owner->lock, flags);
	return n;
}

/* The free pointer at @at leads nowhere. */
static noinline void report_damage(void *at)
{
	struct gok_object obj;

	gok_object_at(at, &obj);
	if (obj.span)
		gok_report_damage("write after free", at, &obj);
}

/* Whether each free does much more than change a state, as a guarded object's does. */
static bool frees_are_dear(const struct gok_span *span)
{
	return !gok_frees_are_plain() || GOK_SANITIZED || span->guarded ||
	       gok_recording(&gok_span_objects(span)->diag);
}

/*
 * Returns how many objects that freed. They pass no bin, so that each counts when it is allocated
 * again, and an empty slab can go. The caller holds RCU.
 */
static noinline unsigned int sweep_some(struct gok_span *span, void *base, unsigned int most)
{
	struct gok_objects *objects = gok_span_objects(span);
	void *freed[GOK_DRAIN_SLOTS], *damaged = NULL;
	unsigned int n = take(span, base, freed, most, &damaged), plain = 0, i;
	struct gok_slot slots[GOK_DRAIN_SLOTS];
	u8 *state;

	if (unlikely(damaged))
		report_damage(damaged);
	if (!n)
		return 0;
	gok_count(objects->caches.account, GOK_KERNEL_FREES, n);
	WRITE_ONCE(objects->sweeper.finding, true);
	for (i = 0; i < n; i++) {
		if (gok_frees_are_plain() && gok_find_slot(freed[i], &state) == span &&
		    cmpxchg_relaxed(state, GOK_LIVE, GOK_CACHED) == GOK_LIVE) {
			gok_retire(span, freed[i]);
			slots[plain++] = (struct gok_slot){ freed[i], state };
		} else {
			gok_free(freed[i], GOK_CALL_KERNEL_FREE, _THIS_IP_);
		}
	}
	gok_slots_return(&objects->caches, slots, plain, false);
	return n;
}

/*
 * Sweep some of the slab that a walk has come to. If that was all, pass it and pay *@debt.
 * Returns what that cost, for a quota.
 */
static long step(struct gok_walk *walk, void *base, long *debt)
{
	unsigned int n = 0, most = 1;
	unsigned long frames = 1;
	struct gok_span *span;
	bool guarded = false;

	rcu_read_lock();
	span = gok_span_of(base);
	if (span && walk->space->nid >= 0 && READ_ONCE(span->base) == base &&
	    gok_span_account(span) == walk->pages->account) {
		frames = max(READ_ONCE(span->frames), 1U);
		if (gok_slab_has_frees(base)) {
			guarded = span->guarded;
			most = frees_are_dear(span) ? 1 : GOK_DRAIN_SLOTS;
			n = sweep_some(span, base, most);
		}
	}
	rcu_read_unlock();
	if (n < most) {
		walk->next += frames;
		*debt -= frames * GOK_FRAME_SIZE;
	}
	if (!n)
		return GOK_COST_LOOK;
	return guarded ? GOK_COST_GUARDED : GOK_COST_SPAN + n * GOK_COST_SWEPT;
}

/* Go on until *@debt is paid, the walk ends or the quota is spent. */
static bool sweep(struct gok_walk *walk, long *debt, struct gok_quota *quota)
{
	bool freed = false;
	void *base;
	long cost;

	while (*debt > 0 && quota->left > 0 && (base = gok_walk_seek(walk))) {
		cost = step(walk, base, debt);
		freed |= cost > GOK_COST_LOOK;
		gok_spend(quota, cost);
	}
	return freed;
}

/*
 * The same from the heap's hand on, for a @debt. It wraps round once, and then owes nothing.
 * CPUs that start from one place share the objects there, but only the first to finish pays.
 */
static bool sweep_from_hand(struct gok_objects *objects, long debt, struct gok_quota *quota)
{
	struct gok_sweeper *sweeper = &objects->sweeper;
	struct gok_pages *pages = objects->caches.spans->pages;
	unsigned long hand = READ_ONCE(sweeper->hand);
	struct gok_walk walk;
	long left = debt;
	bool freed;

	gok_walk_start(&walk, pages);
	walk.space += READ_ONCE(sweeper->space);
	walk.next = max(walk.next, hand);
	freed = sweep(&walk, &left, quota);
	if (!walk.space) {
		gok_walk_start(&walk, pages);
		freed |= sweep(&walk, &left, quota);
	}
	if (!walk.space) {
		gok_walk_start(&walk, pages);
		left = 0;
	}
	if (cmpxchg_relaxed(&sweeper->hand, hand, walk.next) == hand) {
		WRITE_ONCE(sweeper->space, walk.space - pages->spaces);
		pay(sweeper, debt - max(left, 0L));
	}
	return freed;
}

/*
 * Sweep all of a heap, or if the caller cannot sleep, as much as its quota allows. Returns whether
 * that freed anything.
 */
bool gok_sweep(struct gok_objects *objects, struct gok_quota *quota)
{
	long debt = LONG_MAX;
	struct gok_walk walk;

	if (!objects->caches.account->slabs)
		return false;
	if (!quota->may_sleep)
		return sweep_from_hand(objects, debt, quota);
	WRITE_ONCE(objects->sweeper.finding, false);
	gok_walk_start(&walk, objects->caches.spans->pages);
	/* The scavenger's deadline is for work that can wait. */
	return sweep(&walk, &debt, &(struct gok_quota){ true, LONG_MAX });
}

/*
 * Pay some of the debt. The hand may be among tiny objects while large ones are being made, and
 * then one quota frees far less than one call takes. So a call that may sleep spends several.
 * The debt stays in sight meanwhile, so that other CPUs are rationed and help. The caller holds no
 * lock of ours.
 */
void __gok_sweep_ahead(struct gok_objects *objects, gfp_t gfp)
{
	unsigned int quotas = gfpflags_allow_blocking(gfp) ? GOK_SWEEP_QUOTAS : 1;
	atomic_long_t *debt = &objects->sweeper.debt;
	struct gok_quota quota;

	for (;;) {
		quota = gok_quota(false, GOK_SWEEP_QUOTA);
		sweep_from_hand(objects, atomic_long_read(debt), &quota);
		if (atomic_long_read(debt) < GOK_SWEEP_BATCH || !--quotas)
			break;
		cond_resched();
	}
}
