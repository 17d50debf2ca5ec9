// SPDX-License-Identifier: GPL-2.0
/* Loading and unloading, which start and stop each tier. */
#include <linux/module.h>

#include "diagnose/dump.h"
#include "diagnose/inject.h"
#include "dropin/dropin.h"
#include "inspect/debugfs.h"
#include "main.h"
#include "pages/block.h"

int gok_start(void)
{
	int err;

	err = gok_arena_init();
	if (err)
		return err;
	err = gok_ranges_init();
	if (err)
		goto arena;
	err = gok_defer_init();
	if (err)
		goto ranges;
	err = gok_pressure_init();
	if (err)
		goto defer;
	gok_debugfs_init();
	err = gok_heaps_init() ?: gok_audit_init();
	if (err)
		goto heaps;
	gok_inject_init();
	gok_oops_init();
	return 0;

heaps:
	gok_heaps_exit();
	gok_debugfs_exit();
	gok_pressure_exit();
defer:
	gok_defer_exit();
ranges:
	gok_ranges_exit();
arena:
	gok_arena_exit();
	return err;
}

void gok_stop(void)
{
	gok_oops_exit();
	gok_inject_exit();
	gok_audit_exit();
	gok_dropins_exit();
	gok_heaps_exit();
	gok_debugfs_exit();
	gok_pressure_exit();
	gok_defer_exit();
	gok_ranges_exit();
	gok_arena_exit();
}

static int module_event(struct notifier_block *block, unsigned long state, void *mod)
{
	if (state == MODULE_STATE_COMING)
		return notifier_from_errno(gok_dropin_coming(mod));
	if (state == MODULE_STATE_GOING)
		gok_dropin_going(mod);
	gok_heaps_save_names(mod, state == MODULE_STATE_LIVE);
	return NOTIFY_OK;
}

static struct notifier_block module_notifier = { .notifier_call = module_event };

static int __init gok_init(void)
{
	int err;

	gok_sizeclass_init();
	gok_shuffles_init();
	gok_dropin_classes_init();
	gok_no_cache_init();
	gok_hooks_init();
	err = gok_start();
	if (!err)
		register_module_notifier(&module_notifier);
	return err;
}
module_init(gok_init);

static void __exit gok_exit(void)
{
	unregister_module_notifier(&module_notifier);
	gok_stop();
}
module_exit(gok_exit);

MODULE_DESCRIPTION("The design of Go's memory allocator, for kernel modules");
MODULE_LICENSE("GPL");
MODULE_VERSION(GOK_VERSION);
