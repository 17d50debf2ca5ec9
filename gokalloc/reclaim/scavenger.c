// SPDX-License-Identifier: GPL-2.0
/*
 * When memory goes back with no pressure: as time passes.
 *
 * The scavenger runs once an interval, for as long as the heap has something that it might
 * take. It takes what is stale. Spares and pools note the least that they held during the
 * interval, and a bin has its floor for that. Nobody needed so much, so it goes. Say that a cache
 * had 1 MiB of spares at the last pass, was down to 768 KiB at one time, and is back at 1 MiB. It
 * loses 768 KiB. A bin's remote frees go at every pass, and so does a cache with nothing cached.
 *
 * Frames are dear to get again, and each that goes may leave a gap in a huge page. So the peak of a
 * load stays idle, and the unused frames of sparse spans stay there, until GOK_IDLE_INTERVALS
 * more have passed in a row in which no load wanted them. That means that over half of what was
 * free stayed free (gok_space_age(), and age() in cache/central.c).
 */
#include <linux/ktime.h>
#include <linux/moduleparam.h>

#include "reclaim/reclaim.h"

static unsigned int scavenge_interval_ms = 3000;

/* A heap may be waiting out the old interval, or for none. */
static int set_interval(const char *value, const struct kernel_param *param)
{
	int err = param_set_uint(value, param);
	struct gok_reclaim *reclaim;
	unsigned long id;

	if (err || !scavenge_interval_ms)
		return err;
	down_read(&gok_reclaims_rwsem);
	xa_for_each(&gok_reclaims, id, reclaim)
		if (test_bit(GOK_SCAVENGER_ARMED, &reclaim->flags))
			mod_delayed_work(gok_wq, &reclaim->scavenger,
					 msecs_to_jiffies(scavenge_interval_ms));
	up_read(&gok_reclaims_rwsem);
	return 0;
}

static const struct kernel_param_ops interval_ops = { .set = set_interval, .get = param_get_uint };
module_param_cb(scavenge_interval_ms, &interval_ops, &scavenge_interval_ms, 0644);
MODULE_PARM_DESC(scavenge_interval_ms,
		 "How long memory lies unused before it is scavenged; 0 is never (default 3000)");

static unsigned int scavenge_keep_percent = 10;
module_param(scavenge_keep_percent, uint, 0644);
MODULE_PARM_DESC(scavenge_keep_percent,
		 "Idle frames that a busy heap keeps, as a share of those in use (default 10)");

static unsigned int scavenge_cpu_percent = 5;
module_param(scavenge_cpu_percent, uint, 0644);
MODULE_PARM_DESC(scavenge_cpu_percent, "Share of a CPU that scavenging one heap may use (default 5)");

/* Have a pass run in an interval from now, unless one is due already. */
void gok_scavenger_queue(struct gok_reclaim *reclaim)
{
	unsigned int interval = READ_ONCE(scavenge_interval_ms);

	if (interval)
		queue_delayed_work(gok_wq, &reclaim->scavenger, msecs_to_jiffies(interval));
}

void gok_scavenge(struct work_struct *work)
{
	struct gok_reclaim *reclaim = container_of(work, struct gok_reclaim, scavenger.work);
	struct gok_account *account = gok_reclaim_account(reclaim);
	u64 interval = READ_ONCE(scavenge_interval_ms);
	struct gok_reclaim_control rc = GOK_RECLAIM_ALL;
	bool was_armed = test_bit(GOK_SCAVENGER_ARMED, &reclaim->flags);

	if (!interval) {
		set_bit(GOK_SCAVENGER_ARMED, &reclaim->flags);
		return;
	}
	/* A heap that is over its limit does not wait for memory to go stale. */
	gok_enforce_limit(reclaim, 0);
	rc.stale_only = true;
	rc.drain = GOK_DRAIN_STALE;
	rc.timeout = GOK_SHORT_TIMEOUT;
	rc.keep_percent = READ_ONCE(scavenge_keep_percent);
	rc.quota.deadline = ktime_get_ns() +
			    interval * READ_ONCE(scavenge_cpu_percent) * (NSEC_PER_MSEC / 100);
	gok_reclaim(reclaim, &rc);
	gok_count(account, GOK_SCAVENGER_RUNS, 1);
	gok_count(account, GOK_SCAVENGER_BYTES, rc.released);

	/*
	 * A call reads the flag with no barrier, and so may see it set just as a pass ends that
	 * missed what it cached. So the pass that clears the flag is followed by one more.
	 */
	if (!rc.more_later && !was_armed)
		return;
	assign_bit(GOK_SCAVENGER_ARMED, &reclaim->flags, rc.more_later);
	gok_scavenger_queue(reclaim);
}
