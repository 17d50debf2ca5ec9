// SPDX-License-Identifier: GPL-2.0
/*
 * The heap of a drop-in module. It is made before the module's parameters are set,
 * and must outlive all of the module's code.
 *
 * The last of that code to run is the free() of each parameter, which at an unload
 * comes after the last notifier. So the notifier swaps the module's parameters for
 * one of ours, whose free() calls theirs and then closes the heap.
 *
 * What is live by then is reported, but the kernel or another module may have it and free it
 * later. So such a heap lingers, out of sight, until its last span has gone.
 */
#include <linux/module.h>
#include <linux/rculist.h>

#include "api/free.h"
#include "dropin/dropin.h"
#include "inspect/debugfs.h"

struct dropin {
	struct list_head link;
	struct module *mod;
	struct gok_heap **heap;		/* the module's variable */
	bool params_freed;		/* a load that fails does that first */
	struct kernel_param *params;
	unsigned int nr_params;
	struct kernel_param last;
};

#define LINGER_INTERVAL	(3 * HZ)

static void review_lingering(struct work_struct *work);

static LIST_HEAD(dropins);
static LIST_HEAD(lingering);
static DECLARE_DEFERRABLE_WORK(lingering_work, review_lingering);
static DEFINE_MUTEX(dropins_mutex);

static struct dropin *find_dropin(struct gok_heap **heap)
{
	struct dropin *dropin, *found = NULL;

	mutex_lock(&dropins_mutex);
	list_for_each_entry(dropin, &dropins, link)
		if (dropin->heap == heap)
			found = dropin;
	mutex_unlock(&dropins_mutex);
	return found;
}

static int set_limit(const char *value, const struct kernel_param *param)
{
	struct gok_heap *heap = *(struct gok_heap **)param->arg;
	char text[32];
	size_t limit;

	if (strscpy(text, value, sizeof(text)) < 0)
		return -EINVAL;
	return gok_parse_bytes(text, &limit) ?: gok_heap_set_limit(heap, limit);
}

static void note_params_freed(void *heap)
{
	struct dropin *dropin = find_dropin(heap);

	if (dropin)
		dropin->params_freed = true;
}

const struct kernel_param_ops gok_dropin_ops = { .set = set_limit, .free = note_params_freed };
EXPORT_SYMBOL_GPL(gok_dropin_ops);

const struct kernel_param_ops gok_dropin_accounted_ops = {
	.set = set_limit,
	.free = note_params_freed,
};
EXPORT_SYMBOL_GPL(gok_dropin_accounted_ops);

/* The parameter that marks a drop-in, or NULL. */
static const struct kernel_param *dropin_param(struct module *mod)
{
	unsigned int i;

	for (i = 0; i < mod->num_kp; i++)
		if (mod->kp[i].ops->set == set_limit)
			return &mod->kp[i];
	return NULL;
}

/* The kernel has served @p to a call at @caller. If that is in a drop-in, count it. */
void gok_dropin_count(unsigned long caller, enum gok_counter why, const void *p, size_t size)
{
	struct gok_account *account;
	struct dropin *dropin;

	rcu_read_lock_sched();
	gok_audit_free(p);
	list_for_each_entry_rcu(dropin, &dropins, link, rcu_read_lock_sched_held()) {
		if (!within_module(caller, dropin->mod))
			continue;
		account = &(*dropin->heap)->account;
		gok_count(account, why, 1);
		if (gok_auditing() && !ZERO_OR_NULL_PTR(p))
			gok_stayed_add(account, p, size);
	}
	rcu_read_unlock_sched();
}

/* A module's name may be another heap's, or not fit to be one's. */
static struct gok_heap *create_heap(const struct module *mod)
{
	struct gok_heap *heap = gok_heap_create(mod->name, NULL);
	char name[GOK_HEAP_NAME_MAX + 1];

	if (!IS_ERR(heap) || heap == ERR_PTR(-ENOMEM))
		return heap;
	snprintf(name, sizeof(name), "dropin-%s", mod->name);
	pr_info("module %s cannot have a heap of that name, and gets %s\n", mod->name, name);
	return gok_heap_create(name, NULL);
}

int gok_dropin_coming(struct module *mod)
{
	const struct kernel_param *param = dropin_param(mod);
	struct gok_heap **heap, *new;
	struct dropin *dropin;
	const char *why;

	if (!param)
		return 0;
	dropin = kzalloc(sizeof(*dropin), GFP_KERNEL);
	new = dropin ? create_heap(mod) : ERR_PTR(-ENOMEM);
	if (IS_ERR(new)) {
		kfree(dropin);
		return PTR_ERR(new);
	}
	why = gok_dropin_classes_start();
	if (why)
		pr_warn("module %s stays on kmalloc: %s\n", mod->name, why);
	new->account.slabs = !why;
	new->takes_accounted = param->ops == &gok_dropin_accounted_ops;
	new->objects.small_max = why ? 0 : GOK_MAX_DROPIN;
	gok_diagnosis_review(&new->objects);
	heap = param->arg;
	*heap = new;
	dropin->mod = mod;
	dropin->heap = heap;
	mutex_lock(&dropins_mutex);
	list_add_rcu(&dropin->link, &dropins);
	mutex_unlock(&dropins_mutex);
	return 0;
}

/* The counts go with the heap, and "make compare" wants them however the module was unloaded. */
static void log_counts(struct gok_heap *heap)
{
	struct gok_account *account = &heap->account;
	struct gok_stats stats;

	gok_heap_stats(heap, &stats);
	pr_info("calls of %s: %llu moved, %lu stayed for flags, %lu on kmalloc, %lu in caches, %lu for size\n",
		account->name, stats.allocs, gok_counter(account, GOK_STAYED_FLAGS),
		gok_counter(account, GOK_STAYED_KEPT), gok_counter(account, GOK_STAYED_CACHE),
		gok_counter(account, GOK_STAYED_SIZE));
}

static void linger(struct gok_heap *heap)
{
	mutex_lock(&dropins_mutex);
	list_add(&heap->link, &lingering);
	mutex_unlock(&dropins_mutex);
	queue_delayed_work(system_long_wq, &lingering_work, LINGER_INTERVAL);
}

/* Free a heap that is closed, unless it still has a span and we are not to @force that. */
static bool try_to_free(struct gok_heap *heap, bool force)
{
	gok_free_rcu_flush(heap);
	gok_heap_shrink(heap);
	if (gok_frames_in_use(&heap->pages)) {
		if (!force)
			return false;
		gok_dropin_classes_abandon(heap);
	}
	/* The free that emptied the last span may not have returned. */
	synchronize_rcu_expedited();
	gok_heap_free(heap);
	return true;
}

static void free_lingering(bool force)
{
	struct gok_heap *heap, *next;
	struct gok_stats stats;
	LIST_HEAD(heaps);

	/* No lock of ours is held while we wait for RCU. */
	mutex_lock(&dropins_mutex);
	list_splice_init(&lingering, &heaps);
	mutex_unlock(&dropins_mutex);
	list_for_each_entry_safe(heap, next, &heaps, link) {
		list_del(&heap->link);
		gok_sweep(&heap->objects, &(struct gok_quota){ .may_sleep = true });
		gok_heap_stats(heap, &stats);
		if ((stats.live_objects && !force) || !try_to_free(heap, force))
			linger(heap);
	}
}

static void review_lingering(struct work_struct *work)
{
	free_lingering(false);
}

/* gokalloc itself is going. The slabs that are left stay slabs, so their objects stay good. */
void gok_dropins_exit(void)
{
	cancel_delayed_work_sync(&lingering_work);
	free_lingering(true);
	gok_dropin_classes_exit();
}

static void end_dropin(struct dropin *dropin)
{
	struct gok_heap *heap = *dropin->heap;

	mutex_lock(&dropins_mutex);
	list_del_rcu(&dropin->link);
	mutex_unlock(&dropins_mutex);
	synchronize_rcu_expedited();
	if (gok_auditing())
		log_counts(heap);
	gok_stayed_forget_heap(&heap->account);
	gok_dropin_forget_caches(heap);
	gok_heap_close(heap, _THIS_IP_);
	if (!try_to_free(heap, false))
		linger(heap);
	/* The kernel's loop over the parameters has no more need of ours. */
	kfree(dropin);
}

static void free_params_and_end(void *arg)
{
	struct dropin *dropin = arg;
	unsigned int i;

	for (i = 0; i < dropin->nr_params; i++)
		if (dropin->params[i].ops->free)
			dropin->params[i].ops->free(dropin->params[i].arg);
	end_dropin(dropin);
	module_put(THIS_MODULE);
}

/* After its exit, or a failed load. */
void gok_dropin_going(struct module *mod)
{
	static const struct kernel_param_ops last_ops = { .free = free_params_and_end };
	const struct kernel_param *param = dropin_param(mod);
	struct dropin *dropin = param ? find_dropin(param->arg) : NULL;

	if (!dropin)
		return;
	/* If a later notifier has refused the module, its parameters are neither set nor freed. */
	if (dropin->params_freed || mod->state == MODULE_STATE_COMING)
		return end_dropin(dropin);
	/* The module lets go of us before its parameters are freed. */
	__module_get(THIS_MODULE);
	dropin->params = mod->kp;
	dropin->nr_params = mod->num_kp;
	dropin->last.ops = &last_ops;
	dropin->last.arg = dropin;
	mod->kp = &dropin->last;
	mod->num_kp = 1;
}
