// SPDX-License-Identifier: GPL-2.0
/*
 * A free cannot fail, but gokfree_nolock() may find no room for its errand. Nor can it link the
 * object into a list, since that may be one byte long, or have contents that must last. So it
 * marks the slot as an orphan, and a worker searches the heap for those.
 */
#include "api/nolock.h"

#define ORPHAN	(GOK_LIVE | GOK_DOOMED | GOK_DISOWNED)

static void free_orphans(const struct gok_piece *piece, void *unused)
{
	struct gok_span *span = piece->span;
	struct gok_object obj;
	unsigned int index = piece->from;

	while (index < piece->to && index < READ_ONCE(span->nelems)) {
		obj = (struct gok_object){
			.span = span, .index = index, .state = READ_ONCE(span->state[index])
		};
		if ((obj.state & ORPHAN) != ORPHAN)
			index++;
		else if (gok_change_state(&obj, obj.state & ~GOK_DISOWNED))
			gok_errand_run(&(struct gok_errand){
				gok_finish_free, gok_slot_address(span, index), _THIS_IP_ });
	}
}

static void search_heaps(struct work_struct *work);
static GOK_DEFINE_BACKLOG(heaps, search_heaps);

static void search_heaps(struct work_struct *work)
{
	struct gok_heap *heap, *next;

	llist_for_each_entry_safe(heap, next, llist_del_all(&heaps.items), orphanage) {
		/* Fully ordered; pairs with gok_orphan(). */
		xchg(&heap->has_orphans, false);
		gok_visit_pieces(&heap->pages, free_orphans, NULL);
		gok_grace_end(&heap->account.errands);
	}
}

/* Have a slot freed that the caller has claimed. This takes no lock. */
void gok_orphan(const struct gok_object *obj)
{
	struct gok_heap *heap = gok_account_heap(obj->account);

	/* The caller's use of it comes first; pairs with the lock in gok_change_state(). */
	smp_store_release(&obj->span->state[obj->index], (obj->state & ~GOK_SUSPECT) | ORPHAN);
	preempt_disable();
	if (!xchg(&heap->has_orphans, true)) {
		gok_grace_begin(&heap->account.errands);
		gok_backlog_add(&heaps, &heap->orphanage);
	}
	preempt_enable();
}

/* Wait for whatever the _nolock calls that have returned left to be done in @heap. */
void gok_nolock_flush(struct gok_heap *heap)
{
	/* Another call may have set this, and not yet listed the heap. */
	if (READ_ONCE(heap->has_orphans))
		synchronize_rcu();
	gok_errands_sync(&heap->account.errands);
	if (gok_grace_pending(&heap->account.errands))
		gok_backlog_flush(&heaps);
}
