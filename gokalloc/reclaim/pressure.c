// SPDX-License-Identifier: GPL-2.0
/* When the kernel is about to kill for memory or to hibernate, and when a CPU has gone offline. */
#include <linux/cpu.h>
#include <linux/oom.h>
#include <linux/ratelimit.h>
#include <linux/suspend.h>

#include "reclaim/reclaim.h"

/* Calls closer together than this belong to one shortage. */
#define SHORTAGE_GAP	(10 * HZ)
#define HEAPS_LOGGED	5

static enum cpuhp_state hotplug_state;
static struct gok_lock low_point_lock = { .spin = __SPIN_LOCK_UNLOCKED(low_point_lock.spin) };

static size_t held_bytes(const struct gok_reclaim *reclaim)
{
	return gok_held(gok_reclaim_account(reclaim));
}

/*
 * Reclaim, and return how many pages the kernel may count as progress. It kills
 * nobody while a shrinker or a notifier reports any, and a heap in use refills its
 * caches at once. So only what takes the heap below its last low point counts.
 */
unsigned long gok_relieve(struct gok_reclaim *reclaim, struct gok_reclaim_control *rc,
			  struct gok_low_point *low)
{
	size_t before, after;
	unsigned long flags;

	gok_reclaim(reclaim, rc);
	gok_count(gok_reclaim_account(reclaim), GOK_SHRINKER_BYTES, rc->released);

	flags = gok_lock(&low_point_lock);
	after = held_bytes(reclaim);
	before = after + rc->released;
	if (low->held && time_before(jiffies, low->time + SHORTAGE_GAP)) {
		before = min(before, low->held);
		after = min(after, low->held);
	}
	low->held = after;
	low->time = jiffies;
	gok_unlock(&low_point_lock, flags);
	return (before - after) / PAGE_SIZE;
}

static void log_largest_heaps(void)
{
	struct gok_reclaim *largest[HEAPS_LOGGED] = {}, *reclaim;
	unsigned long id, i;

	lockdep_assert_held(&gok_reclaims_rwsem);
	xa_for_each(&gok_reclaims, id, reclaim)
		for (i = 0; i < HEAPS_LOGGED && reclaim; i++)
			if (!largest[i] || held_bytes(reclaim) > held_bytes(largest[i]))
				swap(largest[i], reclaim);
	for (i = 0; i < HEAPS_LOGGED && largest[i]; i++)
		pr_warn("out of memory: heap %s holds %zu KiB\n",
			gok_reclaim_account(largest[i])->name, held_bytes(largest[i]) / SZ_1K);
}

/*
 * The page allocator judges whether reclaim can help by the LRU lists alone. If
 * they are empty, it may turn to killing after one round of the shrinkers.
 */
static int before_oom_kill(struct notifier_block *block, unsigned long unused, void *arg)
{
	static DEFINE_RATELIMIT_STATE(limit, HZ, 1);
	struct gok_reclaim *reclaim;
	unsigned long *freed = arg, id;

	down_read(&gok_reclaims_rwsem);
	xa_for_each(&gok_reclaims, id, reclaim) {
		struct gok_reclaim_control rc = GOK_RECLAIM_ALL;

		/* The caches' metadata would come only after a grace period. */
		rc.steps = GOK_STEPS_TO(GOK_RECLAIM_SPARSE);
		rc.timeout = GOK_SHORT_TIMEOUT;
		*freed += gok_relieve(reclaim, &rc, &reclaim->oom_low);
	}
	ratelimit_set_flags(&limit, RATELIMIT_MSG_ON_RELEASE);
	if (!*freed && __ratelimit(&limit))
		log_largest_heaps();
	up_read(&gok_reclaims_rwsem);
	return NOTIFY_OK;
}

/* It runs last, to know whether any other has put off the kill. */
static struct notifier_block oom_notifier = {
	.notifier_call = before_oom_kill,
	.priority = INT_MIN,
};

/*
 * The image must fit in half of the machine. The kernel decides whether it does by what it counts
 * as reclaimable, which our idle memory is not, before it calls any shrinker.
 */
static int before_hibernation(struct notifier_block *block, unsigned long event, void *unused)
{
	struct gok_reclaim *reclaim;
	unsigned long id;

	if (event != PM_HIBERNATION_PREPARE && event != PM_RESTORE_PREPARE)
		return NOTIFY_DONE;
	down_read(&gok_reclaims_rwsem);
	xa_for_each(&gok_reclaims, id, reclaim) {
		struct gok_reclaim_control rc = GOK_RECLAIM_ALL;

		rc.timeout = GOK_SHORT_TIMEOUT;
		gok_reclaim(reclaim, &rc);
	}
	up_read(&gok_reclaims_rwsem);
	return NOTIFY_OK;
}

static struct notifier_block pm_notifier = { .notifier_call = before_hibernation };

/* One for all heaps, so that making one does not take the hotplug lock. */
static int cpu_dead(unsigned int cpu)
{
	struct gok_reclaim *reclaim;
	unsigned long id;

	gok_deferred_adopt(cpu);
	down_read(&gok_reclaims_rwsem);
	xa_for_each(&gok_reclaims, id, reclaim)
		if (gok_drain_cpu(&reclaim->objects->caches, cpu, GOK_SHORT_TIMEOUT))
			gok_reclaim_note(reclaim);
	up_read(&gok_reclaims_rwsem);
	return 0;
}

int gok_pressure_init(void)
{
	int state, err = gok_shrinker_init();

	if (err)
		return err;
	state = cpuhp_setup_state_nocalls(CPUHP_BP_PREPARE_DYN, "mm/gokalloc:dead", NULL, cpu_dead);
	if (state < 0) {
		gok_shrinker_exit();
		return state;
	}
	hotplug_state = state;
	register_oom_notifier(&oom_notifier);
	register_pm_notifier(&pm_notifier);
	return 0;
}

void gok_pressure_exit(void)
{
	unregister_pm_notifier(&pm_notifier);
	unregister_oom_notifier(&oom_notifier);
	cpuhp_remove_state_nocalls(hotplug_state);
	gok_shrinker_exit();
}
