// SPDX-License-Identifier: GPL-2.0
/*
 * The heap of a drop-in module. It is made before the module's parameters are set,
 * and must outlive all of the module's code.
 *
 * The last of that code to run is the free() of each parameter, which at an unload
 * comes after the last notifier. So the notifier swaps the module's parameters for
 * one of ours, whose free() calls theirs and then destroys the heap.
 */
#include <linux/gokalloc/dropin.h>
#include <linux/module.h>
#include <linux/rculist.h>

#include "dropin/dropin.h"

struct dropin {
	struct list_head link;
	struct module *mod;
	struct gok_heap **heap;		/* the module's variable; NULL in it for the default */
	bool params_freed;		/* a load that fails does that first */
	struct kernel_param *params;
	unsigned int nr_params;
	struct kernel_param last;
};

static LIST_HEAD(dropins);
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

static int refuse_to_set(const char *value, const struct kernel_param *param)
{
	return -EINVAL;
}

static void note_params_freed(void *heap)
{
	struct dropin *dropin = find_dropin(heap);

	if (dropin)
		dropin->params_freed = true;
}

const struct kernel_param_ops gok_dropin_ops = { .set = refuse_to_set, .free = note_params_freed };
EXPORT_SYMBOL_GPL(gok_dropin_ops);

static struct gok_heap **heap_of(struct module *mod)
{
	unsigned int i;

	for (i = 0; i < mod->num_kp; i++)
		if (mod->kp[i].ops == &gok_dropin_ops)
			return mod->kp[i].arg;
	return NULL;
}

/* A call at @caller went to the kernel. If that is in a drop-in, count it. */
void gok_dropin_count(unsigned long caller, enum gok_counter counter)
{
	struct dropin *dropin;

	rcu_read_lock_sched();
	list_for_each_entry_rcu(dropin, &dropins, link, rcu_read_lock_sched_held())
		if (within_module(caller, dropin->mod))
			gok_count(&gok_heap_or_default(*dropin->heap)->account, counter, 1);
	rcu_read_unlock_sched();
}

int gok_dropin_coming(struct module *mod)
{
	struct gok_heap **heap = heap_of(mod), *new;
	struct dropin *dropin;

	if (!heap)
		return 0;
	dropin = kzalloc(sizeof(*dropin), GFP_KERNEL);
	new = dropin ? gok_heap_create(mod->name, NULL) : ERR_PTR(-ENOMEM);
	if (new == ERR_PTR(-ENOMEM)) {
		kfree(dropin);
		return -ENOMEM;
	}
	if (!IS_ERR(new)) {
		new->leaks_outlive = true;
		*heap = new;
	} else {
		pr_warn("module %s cannot have a heap of that name, and uses the default one\n",
			mod->name);
	}
	if (!GOK_KFREE_LEAVES_TRACE)
		pr_warn_once("this kernel's kfree_sensitive() wipes a whole page if it is given one of our objects: try each drop-in with the audit on\n");
	dropin->mod = mod;
	dropin->heap = heap;
	mutex_lock(&dropins_mutex);
	list_add_rcu(&dropin->link, &dropins);
	mutex_unlock(&dropins_mutex);
	return 0;
}

static void end_dropin(struct dropin *dropin)
{
	mutex_lock(&dropins_mutex);
	list_del_rcu(&dropin->link);
	mutex_unlock(&dropins_mutex);
	synchronize_rcu_expedited();
	if (*dropin->heap)
		gok_dropin_forget_caches(*dropin->heap);
	gok_heap_destroy(*dropin->heap);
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

/* After its exit, or a failed init. */
void gok_dropin_going(struct module *mod)
{
	static const struct kernel_param_ops last_ops = { .free = free_params_and_end };
	struct dropin *dropin = find_dropin(heap_of(mod));

	if (!dropin)
		return;
	if (dropin->params_freed)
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
