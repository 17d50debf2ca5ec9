// SPDX-License-Identifier: GPL-2.0
/*
 * The audit watches the kernel's own allocator through its tracepoints, which a
 * stock kernel has and exports. It counts the calls of drop-in modules that the kernel served.
 * It also catches a kfree() of an object from gokalloc's own calls, which lies in no slab.
 * Meanwhile every allocation of ours records its call stack, so that a report can name it.
 */
#include <linux/moduleparam.h>
#include <linux/slab.h>

#include <trace/events/kmem.h>

#include "base/log.h"
#include "diagnose/profile.h"
#include "diagnose/report.h"
#include "dropin/dropin.h"
#include "pages/buddy.h"

DEFINE_STATIC_KEY_FALSE(gok_audit_key);

static DEFINE_MUTEX(audit_mutex);
/* A parameter is set before the module's init runs, and can be after its exit has. */
static bool wanted, started;

/* A report for each call stack will do. */
static bool is_first_from(struct gok_objects *objects, struct gok_site *site)
{
	bool first;

	if (!gok_site_get_claimed(&objects->diag.sites, site))
		return true;
	first = !site->depth || !xchg(&site->audited, true);
	gok_site_put(site);
	return first;
}

/*
 * Newer kernels find a kfree_rcu()'s object from its head. In memory that is not slab memory
 * they take the start of the page, where another object of ours may lie.
 */
static bool may_be_rounded(const void *p)
{
	return GOK_KFREE_RCU_ROUNDS && PAGE_ALIGNED(p) &&
	       (!in_task() || (current->flags & PF_KTHREAD));
}

/* kfree() is about to take @p, which lies in a heap. The caller holds RCU. */
static void catch_kfree(const void *p, unsigned long caller)
{
	struct gok_site *site = NULL;
	struct gok_object obj;

	if (gok_object_at(p, &obj) == GOK_FOREIGN || (obj.span && obj.span->slab))
		return;
	if (obj.span && !gok_span_is_mapped(obj.span)) {
		struct gok_page_frees *frees = gok_page_frees(virt_to_page(p));

		if (p == obj.ptr && !may_be_rounded(p) &&
		    (obj.state & (GOK_LIVE | GOK_PACKED | GOK_DOOMED)) == GOK_LIVE) {
			site = gok_profile_site(&obj);
			WRITE_ONCE(obj.span->state[obj.index], obj.state | GOK_DISOWNED);
			gok_page_count(&frees->caught, 1);
		} else {
			gok_page_count(&frees->reported, 1);
		}
	}
	gok_count(obj.account, GOK_KERNEL_FREES, 1);
	if (site && !is_first_from(gok_span_objects(obj.span), site))
		return gok_count(obj.account, GOK_BAD_FREES, 1);
	if (!gok_report_begin(obj.account, GOK_BAD_FREES, 1))
		return;
	pr_err("audit: the kernel's kfree() was given %p\n", p);
	gok_print_place(&obj);
	if (may_be_rounded(p))
		pr_err("  After a kfree_rcu(), that may stand for any object in its page. The leak report at the heap's end names it.\n");
	else if (!site || !gok_print_history(gok_span_objects(obj.span), "allocated", site))
		pr_err("  allocated before the audit began, or with no room to record it\n");
	gok_print_stack(caller);
	gok_kfree_print_remedy();
	gok_report_end();
}

/* For a free that may have no tracepoint. It returns @p, to spare the caller a stack frame. */
const void *gok_audit_free(const void *p)
{
	rcu_read_lock_sched();
	if (gok_auditing())
		gok_stayed_forget(p);
	rcu_read_unlock_sched();
	return p;
}

static void on_kfree(void *unused, unsigned long caller, const void *p)
{
	rcu_read_lock_sched();
	if (unlikely(gok_arena_entry(p)))
		catch_kfree(p, caller);
	else
		gok_audit_free(p);
	rcu_read_unlock_sched();
}

static void on_kmalloc(void *unused, unsigned long caller, const void *p, size_t asked,
		       size_t usable, gfp_t gfp, int node)
{
	enum gok_counter why = asked > GOK_MAX_DROPIN ? GOK_STAYED_SIZE : GOK_STAYED_KEPT;

	gok_dropin_count(caller, gfp & GOK_GFP_KERNELS ? GOK_STAYED_FLAGS : why, p, usable);
}

static void on_cache_alloc(void *unused, unsigned long caller, const void *p,
			   struct kmem_cache *cache, gfp_t gfp, int node)
{
	gok_dropin_count(caller, GOK_STAYED_CACHE, p, kmem_cache_size(cache));
}

static void on_cache_free(void *unused, unsigned long caller, const void *p,
			  const struct kmem_cache *cache)
{
	gok_audit_free(p);
}

static void turn_off(void)
{
	static_branch_disable(&gok_audit_key);
	gok_record_all(false);
	unregister_trace_kfree(on_kfree, NULL);
	unregister_trace_kmalloc(on_kmalloc, NULL);
	unregister_trace_kmem_cache_alloc(on_cache_alloc, NULL);
	unregister_trace_kmem_cache_free(on_cache_free, NULL);
	tracepoint_synchronize_unregister();
	/* That is not RCU in every kernel, and the table has other readers than the probes. */
	synchronize_rcu();
	gok_stayed_stop();
}

static int turn_on(void)
{
	int err = register_trace_kfree(on_kfree, NULL);

	if (err)
		return err;
	/* Without these, only the counts are missing. */
	if (register_trace_kmalloc(on_kmalloc, NULL) ||
	    register_trace_kmem_cache_alloc(on_cache_alloc, NULL) ||
	    register_trace_kmem_cache_free(on_cache_free, NULL))
		pr_warn("the audit cannot count what stays with the kernel\n");
	gok_stayed_start();
	gok_record_all(true);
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
		turn_off();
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
