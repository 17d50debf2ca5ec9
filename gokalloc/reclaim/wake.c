// SPDX-License-Identifier: GPL-2.0
/* The list of heaps that reclaim serves, and how a call sets off their background work. */
#include "reclaim/reclaim.h"

DEFINE_XARRAY_FLAGS(gok_reclaims, XA_FLAGS_ALLOC | XA_FLAGS_LOCK_IRQ);
DECLARE_RWSEM(gok_reclaims_rwsem);

/* Each of these does nothing if it has been done already. */
static void kicked(struct irq_work *work)
{
	struct gok_reclaim *reclaim = container_of(work, struct gok_reclaim, kick);

	if (test_bit(GOK_SCAVENGER_ARMED, &reclaim->flags))
		gok_scavenger_queue(reclaim);
	if (test_bit(GOK_SHRINKABLE, &reclaim->flags))
		gok_shrinker_mark(reclaim);
	/* A heap that is full of live objects asks all the time, so once a tick must do. */
	if (test_bit(GOK_HEADROOM_WANTED, &reclaim->flags))
		queue_delayed_work(gok_wq, &reclaim->headroom,
				   time_is_after_eq_jiffies(READ_ONCE(reclaim->headroom_at)));
}

/* Set some of the @flags, and have them acted on. The caller may hold any lock. */
void gok_reclaim_wake(struct gok_reclaim *reclaim, unsigned long flags)
{
	if (!(~READ_ONCE(reclaim->flags) & flags))
		return;
	set_mask_bits(&reclaim->flags, 0, flags);
	irq_work_queue(&reclaim->kick);
}

int gok_reclaim_start(struct gok_reclaim *reclaim, struct gok_objects *objects)
{
	int err;

	reclaim->objects = objects;
	reclaim->headroom_at = jiffies - 1;
	init_irq_work(&reclaim->kick, kicked);
	INIT_DELAYED_WORK(&reclaim->scavenger, gok_scavenge);
	INIT_DELAYED_WORK(&reclaim->headroom, gok_keep_headroom);
	err = xa_alloc_irq(&gok_reclaims, &reclaim->id, reclaim, xa_limit_31b, GFP_KERNEL);
	if (err)
		return err;
	err = gok_shrinker_add(reclaim);
	if (err)
		gok_reclaim_stop(reclaim);
	return err;
}

/* Once this returns, no worker is at work until something wakes one. */
void gok_reclaim_cancel(struct gok_reclaim *reclaim)
{
	gok_irq_work_sync(&reclaim->kick);
	cancel_delayed_work_sync(&reclaim->headroom);
	cancel_delayed_work_sync(&reclaim->scavenger);
}

/* The heap has no users left. */
void gok_reclaim_stop(struct gok_reclaim *reclaim)
{
	struct gok_grace *grace = &gok_reclaim_account(reclaim)->grace;

	down_write(&gok_reclaims_rwsem);
	xa_erase_irq(&gok_reclaims, reclaim->id);
	up_write(&gok_reclaims_rwsem);
	gok_shrinker_remove(reclaim);
	/* A callback may wake a worker, which may queue a callback that wakes nobody. */
	gok_grace_flush(grace);
	gok_reclaim_cancel(reclaim);
	gok_grace_flush(grace);
}
