// SPDX-License-Identifier: GPL-2.0
/* When memory goes back with no pressure: as time passes. */
#include <linux/ktime.h>
#include <linux/moduleparam.h>

#include "reclaim/reclaim.h"

static unsigned int scavenge_interval_ms = 3000;
module_param(scavenge_interval_ms, uint, 0644);
MODULE_PARM_DESC(scavenge_interval_ms,
		 "How long memory lies unused before it is scavenged; 0 is never (default 3000)");

static unsigned int scavenge_keep_percent = 10;
module_param(scavenge_keep_percent, uint, 0644);
MODULE_PARM_DESC(scavenge_keep_percent,
		 "Idle frames that a busy heap keeps, as a share of those in use (default 10)");

static unsigned int scavenge_cpu_percent = 5;
module_param(scavenge_cpu_percent, uint, 0644);
MODULE_PARM_DESC(scavenge_cpu_percent, "Share of a CPU that scavenging one heap may use (default 5)");

static void queue_pass(struct gok_reclaim *reclaim)
{
	unsigned int interval = READ_ONCE(scavenge_interval_ms);

	if (interval)
		queue_delayed_work(gok_wq, &reclaim->scavenger, msecs_to_jiffies(interval));
	else
		WRITE_ONCE(reclaim->armed, false);
}

static void kicked(struct irq_work *work)
{
	queue_pass(container_of(work, struct gok_reclaim, kick));
}

void __gok_scavenger_wake(struct gok_reclaim *reclaim)
{
	if (!READ_ONCE(scavenge_interval_ms))
		return;
	WRITE_ONCE(reclaim->armed, true);
	irq_work_queue(&reclaim->kick);
}

static bool is_recent(const struct gok_ebb *ebb)
{
	u64 ms = (u64)READ_ONCE(scavenge_interval_ms) * (GOK_LONG_CALM + 1);

	return ebb->from && jiffies64_to_msecs(jiffies - ebb->time) < ms;
}

/*
 * A load that comes back every few intervals would have its frames taken each time, and
 * pay to get them again. So once a heap has grown back by half of what it lost lately, it
 * keeps its frames until they have had a long calm.
 */
static bool regrets(struct gok_ebb *ebb, size_t held)
{
	if (is_recent(ebb) && ebb->from - ebb->to > ebb->from / 8 &&
	    held > ebb->to + (ebb->from - ebb->to) / 2)
		ebb->regretted = true;
	return ebb->regretted;
}

static void note_ebb(struct gok_ebb *ebb, size_t held, size_t released)
{
	if (released <= held / 32)
		return;
	if (!is_recent(ebb) || ebb->regretted || held + released > ebb->from)
		ebb->from = held + released;
	ebb->to = held;
	ebb->time = jiffies;
	ebb->regretted = false;
}

/*
 * A waker reads @armed with no barrier, and so may see it set just as a pass ends
 * that missed what it cached. So a pass that clears it is followed by one more.
 */
static void scavenge(struct work_struct *work)
{
	struct gok_reclaim *reclaim = container_of(work, struct gok_reclaim, scavenger.work);
	u64 budget = (u64)READ_ONCE(scavenge_interval_ms) * READ_ONCE(scavenge_cpu_percent);
	struct gok_account *account = reclaim->objects->caches.account;
	struct gok_reclaim_control rc = GOK_RECLAIM_ALL;
	bool was_armed = READ_ONCE(reclaim->armed);

	/* A heap that is over its limit does not wait for memory to go stale. */
	gok_enforce_limit(reclaim, 0);
	rc.stale_only = true;
	rc.patient = regrets(&reclaim->ebb, gok_held(account));
	rc.patience.timeout = GOK_SHORT_TIMEOUT;
	rc.keep_percent = READ_ONCE(scavenge_keep_percent);
	rc.deadline = ktime_get_ns() + budget * (NSEC_PER_MSEC / 100);
	gok_reclaim(reclaim, &rc);
	note_ebb(&reclaim->ebb, gok_held(account), rc.released);
	gok_count(account, GOK_SCAVENGER_RUNS, 1);
	gok_count(account, GOK_SCAVENGER_BYTES, rc.released);

	if (!rc.more_later && !was_armed)
		return;
	WRITE_ONCE(reclaim->armed, rc.more_later);
	queue_pass(reclaim);
}

int gok_reclaim_start(struct gok_reclaim *reclaim, struct gok_objects *objects)
{
	reclaim->objects = objects;
	gok_lock_init(&reclaim->refusals.lock);
	init_irq_work(&reclaim->kick, kicked);
	INIT_DELAYED_WORK(&reclaim->scavenger, scavenge);
	return gok_pressure_add(reclaim);
}

/* The heap has no users left. */
void gok_reclaim_stop(struct gok_reclaim *reclaim)
{
	gok_pressure_remove(reclaim);
	/* A callback may wake the scavenger, and that may queue one that does not. */
	gok_grace_flush(&reclaim->objects->caches.account->grace);
	gok_irq_work_sync(&reclaim->kick);
	cancel_delayed_work_sync(&reclaim->scavenger);
	gok_grace_flush(&reclaim->objects->caches.account->grace);
}
