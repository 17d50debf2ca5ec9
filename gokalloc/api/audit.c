// SPDX-License-Identifier: GPL-2.0
/*
 * The audit watches the kernel's own allocator through its tracepoints, which a
 * stock kernel has and exports. It catches a kfree() of one of our objects, and
 * counts the calls of drop-in modules that the kernel served. Meanwhile every
 * allocation of ours records its call stack, so that a report can name it.
 */
#include <linux/moduleparam.h>
#include <linux/slab.h>

#include <trace/events/kmem.h>

#include "api/audit.h"
#include "api/dropin.h"
#include "object/report.h"

DEFINE_STATIC_KEY_FALSE(gok_audit_key);

static DEFINE_MUTEX(audit_mutex);
/* A parameter is set before the module's init runs, and can be after its exit has. */
static bool wanted, started;

static void on_kfree(void *unused, unsigned long caller, const void *p)
{
	rcu_read_lock_sched();
	if (unlikely(gok_arena_entry(p)))
		gok_kfree_caught(p, caller);
	rcu_read_unlock_sched();
}

static void on_kmalloc(void *unused, unsigned long caller, const void *p, size_t asked,
		       size_t usable, gfp_t gfp, int node)
{
	gok_dropin_count(caller, gfp & GOK_GFP_KERNELS ? GOK_STAYED_FLAGS : GOK_STAYED_KEPT);
}

static void on_cache_alloc(void *unused, unsigned long caller, const void *p,
			   struct kmem_cache *cache, gfp_t gfp, int node)
{
	gok_dropin_count(caller, GOK_STAYED_CACHE);
}

static void detach(void)
{
	unregister_trace_kfree(on_kfree, NULL);
	unregister_trace_kmalloc(on_kmalloc, NULL);
	unregister_trace_kmem_cache_alloc(on_cache_alloc, NULL);
	tracepoint_synchronize_unregister();
}

static int turn_on(void)
{
	int err = register_trace_kfree(on_kfree, NULL);

	if (err)
		return err;
	/* Without these two, only the counts are missing. */
	if (register_trace_kmalloc(on_kmalloc, NULL) ||
	    register_trace_kmem_cache_alloc(on_cache_alloc, NULL))
		pr_warn("the audit cannot count what stays with the kernel\n");
	static_branch_inc(&gok_alloc_hooked);
	static_branch_enable(&gok_audit_key);
	return 0;
}

static int update(bool *setting, bool value)
{
	int err = 0;
	bool on;

	mutex_lock(&audit_mutex);
	on = static_key_enabled(&gok_audit_key);
	*setting = value;
	if (wanted && started && !on) {
		err = turn_on();
		wanted = !err;
	} else if (on && !(wanted && started)) {
		static_branch_disable(&gok_audit_key);
		static_branch_dec(&gok_alloc_hooked);
		detach();
	}
	mutex_unlock(&audit_mutex);
	if (err)
		pr_err("the audit needs a kernel with CONFIG_TRACEPOINTS (error %d)\n", err);
	return err;
}

static int set_audit(const char *value, const struct kernel_param *param)
{
	bool on;

	return kstrtobool(value, &on) ?: update(&wanted, on);
}

static const struct kernel_param_ops audit_ops = { .set = set_audit, .get = param_get_bool };
module_param_cb(audit, &audit_ops, &wanted, 0644);
MODULE_PARM_DESC(audit, "Report the kernel's kfree() of our objects as it happens; slows every kfree()");

int gok_audit_init(void)
{
	return update(&started, true);
}

void gok_audit_exit(void)
{
	update(&started, false);
}
