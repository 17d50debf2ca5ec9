// SPDX-License-Identifier: GPL-2.0
/* What the log is told of a caller's mistakes: what, where and who. */
#include "base/log.h"
#include "diagnose/report.h"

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

/* Print a site, unless it has been given to another stack since @epoch. */
static bool print_history(struct gok_objects *objects, const char *what, struct gok_site *claimed,
			  unsigned long epoch)
{
	bool same;

	if (!claimed || !gok_site_get_claimed(&objects->diag.sites, claimed))
		return false;
	same = claimed->epoch <= epoch;
	if (same) {
		pr_err("  %s at:\n", what);
		gok_print_site(claimed);
	}
	gok_site_put(claimed);
	return same;
}

/* A bad pointer's descriptor may be in flux, so @claimed may be anything. */
bool gok_print_history(struct gok_objects *objects, const char *what, struct gok_site *claimed)
{
	return print_history(objects, what, claimed, ULONG_MAX);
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

/* The stacks of an object's allocation and free, as far as they are known. The caller holds RCU. */
void gok_print_life(const struct gok_object *obj)
{
	struct gok_objects *objects = gok_span_objects(obj->span);
	struct gok_track track;

	if (obj->span->guarded) {
		track = data_race(*gok_span_track(obj->span, obj->index));	/* then checked */
		print_history(objects, "allocated", track.allocated, track.epoch);
		print_history(objects, "freed", track.freed, track.epoch);
	} else if (obj->state & GOK_LIVE) {
		gok_print_history(objects, "allocated", gok_profile_site(obj));
	}
}

/* @call refused @p, and that counts in @blamed. The caller holds RCU. */
void gok_report_misuse(struct gok_account *blamed, const char *kind, const char *call,
		       const void *p, const struct gok_object *obj, unsigned long caller)
{
	if (!gok_report_begin(blamed, GOK_BAD_FREES, 1))
		return;
	pr_err("%s: %s() refused %p\n", kind, call, p);
	gok_print_place(obj);
	gok_print_stack(caller);
	if (obj->span)
		gok_print_life(obj);
	gok_report_end();
}

/* The byte @at has been overwritten, and is in no live object. Whoever finds that did not do it. */
void gok_report_damage(const char *kind, const void *at, const struct gok_object *obj)
{
	bool doubtful = gok_is_doubtful(obj, at);

	if (!gok_report_begin(obj->account, GOK_CORRUPTIONS, !doubtful))
		return;
	pr_err("%s%s: byte %td of %p was overwritten\n", doubtful ? "possible " : "", kind,
	       at - obj->ptr, obj->ptr);
	if (obj->span->slab && at >= obj->ptr + obj->size)
		pr_err("  That is no mistake if the kernel's own krealloc() or ksize() gave it the room.\n");
	gok_print_place(obj);
	gok_print_life(obj);
	if (!doubtful)
		gok_report_end();
}
