// SPDX-License-Identifier: GPL-2.0
/* What the log is told of a caller's mistakes: what, where and who. */
#include "base/log.h"
#include "object/report.h"

void gok_print_site(const struct gok_site *site)
{
	unsigned int i;

	if (!site->depth)
		pr_err("    (unrecorded)\n");
	for (i = 0; i < site->depth; i++) {
		const char *name = gok_site_saved_name(site, i);

		if (name)
			pr_err("    %s\n", name);
		else
			pr_err("    %pB\n", (void *)site->pc[i]);
	}
}

/* A bad pointer's descriptor may be in flux, so trust no site that is not listed. */
bool gok_print_history(struct gok_objects *objects, const char *what,
		       const struct gok_site *claimed)
{
	struct gok_site *site;

	gok_for_each_site(&objects->sites, site) {
		if (site != claimed)
			continue;
		pr_err("  %s at:\n", what);
		gok_print_site(site);
		return true;
	}
	return false;
}

/* The caller holds RCU. */
void gok_print_place(const struct gok_object *obj)
{
	const char *heap = obj->account ? obj->account->name : NULL;
	unsigned int class;

	if (!obj->span) {
		if (heap)
			pr_err("  heap %s, in no object\n", heap);
		return;
	}
	class = obj->span->class;
	if (gok_class_is_large(class))
		pr_err("  heap %s, class 0 (large), %zu-byte object\n", heap, obj->size);
	else if (class < GOK_TINY_CLASS)
		pr_err("  heap %s, class %u, %zu-byte object\n", heap, gok_size_class(class),
		       obj->size);
	else if (gok_class_is_made(class))
		pr_err("  heap %s, cache %s, %zu-byte object\n", heap,
		       rcu_dereference_raw(gok_class(&gok_span_objects(obj->span)->caches,
						     class)->name),
		       obj->size);
	else
		pr_err("  heap %s, class %s, %zu-byte object\n", heap,
		       class == GOK_TINY_CLASS ? "tiny" : "stack", obj->size);
}

void gok_print_stack(unsigned long caller)
{
	struct gok_site here = {};

	pr_err("  in %s/%d at:\n", in_task() ? current->comm : "an interrupt", current->pid);
	here.depth = gok_unwind(here.pc, caller);
	gok_print_site(&here);
}

static void print_context(const struct gok_object *obj, unsigned long caller)
{
	gok_print_place(obj);
	gok_print_stack(caller);
	if (obj->span && (obj->account->flags & GOK_HEAP_DEBUG)) {
		struct gok_track *track = gok_span_track(obj->span, obj->index);

		gok_print_history(gok_span_objects(obj->span), "allocated", track->allocated);
		gok_print_history(gok_span_objects(obj->span), "freed", track->freed);
	}
	gok_report_end();
}

/* @call refused @p, and that counts in @blamed. The caller holds RCU. */
void gok_report_misuse(struct gok_account *blamed, const char *kind, const char *call,
		       const void *p, const struct gok_object *obj, unsigned long caller)
{
	if (!gok_report_begin(blamed, GOK_BAD_FREES, 1))
		return;
	pr_err("%s: %s() refused %p\n", kind, call, p);
	print_context(obj, caller);
}

/* A debug heap found the byte @at overwritten. */
void gok_report_damage(const char *kind, const void *at, const struct gok_object *obj,
		       unsigned long caller)
{
	if (!gok_report_begin(obj->account, GOK_CORRUPTIONS, 1))
		return;
	pr_err("%s: byte %td of %p was overwritten\n", kind, at - obj->ptr, obj->ptr);
	print_context(obj, caller);
}
