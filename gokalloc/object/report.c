// SPDX-License-Identifier: GPL-2.0
/* What the log is told of a caller's mistakes: what, where and who. */
#include <linux/moduleparam.h>
#include <linux/ratelimit.h>

#include "api/instance.h"
#include "object/report.h"
#include "base/sanitize.h"
#include "span/walk.h"

#define MAX_LEAK_STACKS	32

static bool panic_on_misuse;
module_param(panic_on_misuse, bool, 0644);
MODULE_PARM_DESC(panic_on_misuse, "Panic after reporting a bad pointer or a damaged object");

static DEFINE_RATELIMIT_STATE(report_limit, 5 * HZ, 20);

static void print_site(const struct gok_site *site)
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
static void print_history(struct gok_heap *heap, const char *what, const struct gok_site *claimed)
{
	struct gok_site *site;

	gok_for_each_site(&heap->sites, site) {
		if (site != claimed)
			continue;
		pr_err("  %s at:\n", what);
		print_site(site);
	}
}

static void print_place(const struct gok_object *obj)
{
	unsigned int class;

	if (!obj->span) {
		if (obj->heap)
			pr_err("  heap %s, in no object\n", obj->heap->name);
		return;
	}
	class = obj->span->class;
	if (gok_class_is_large(class))
		pr_err("  heap %s, class 0 (large), %zu-byte object\n", obj->heap->name, obj->size);
	else if (class < GOK_TINY_CLASS)
		pr_err("  heap %s, class %u, %zu-byte object\n", obj->heap->name, class / 2,
		       obj->size);
	else
		pr_err("  heap %s, class %s, %zu-byte object\n", obj->heap->name,
		       class == GOK_TINY_CLASS ? "tiny" : "stack", obj->size);
}

static void print_context(const struct gok_object *obj, unsigned long caller)
{
	struct gok_site here = {};

	print_place(obj);
	pr_err("  in %s/%d at:\n", in_task() ? current->comm : "an interrupt", current->pid);
	here.depth = gok_unwind(here.pc, caller);
	print_site(&here);
	if (obj->span && obj->heap->debug) {
		struct gok_track *track = gok_span_track(obj->span, obj->index);

		print_history(obj->heap, "allocated", track->allocated);
		print_history(obj->heap, "freed", track->freed);
	}
	if (panic_on_misuse)
		panic("gokalloc: panic_on_misuse is set\n");
}

static bool may_print(void)
{
	return panic_on_misuse || ___ratelimit(&report_limit, "gokalloc: reports");
}

/* @call refused @p. The caller holds RCU. */
void gok_report_misuse(const char *kind, const char *call, const void *p,
		       const struct gok_object *obj, unsigned long caller)
{
	gok_count(gok_heap_or_default(obj->heap), GOK_BAD_FREES, 1);
	if (!may_print())
		return;
	pr_err("%s: %s() refused %p\n", kind, call, p);
	print_context(obj, caller);
}

/* A debug heap found the byte @at overwritten. */
void gok_report_damage(const char *kind, const void *at, const struct gok_object *obj,
		       unsigned long caller)
{
	gok_count(obj->heap, GOK_CORRUPTIONS, 1);
	if (!may_print())
		return;
	pr_err("%s: byte %td of %p was overwritten\n", kind, at - obj->ptr, obj->ptr);
	print_context(obj, caller);
}

struct leaks {
	size_t total, total_bytes;
	u32 count[GOK_NR_CLASSES];	/* scan classes count with their noscan twins */
	size_t tiny_bytes, large_bytes;
};

static void count_leak(struct gok_object *obj, void *arg)
{
	unsigned int class = obj->span->class;
	struct leaks *leaks = arg;

	leaks->total++;
	leaks->total_bytes += obj->size;
	leaks->count[class + gok_class_is_scan(class)]++;
	if (gok_class_is_large(class))
		leaks->large_bytes += obj->size;
	if (class == GOK_TINY_CLASS)
		leaks->tiny_bytes += obj->size;
	else
		gok_kmemleak_free(obj->ptr);
	if (obj->heap->debug) {
		struct gok_site *site = gok_span_track(obj->span, obj->index)->allocated;

		site->leaks++;
		site->leak_bytes += obj->size;
	}
}

static void count_leaks(struct gok_span *span, void *arg)
{
	gok_visit_objects(span, count_leak, arg);
}

static void print_leaks_by_size(const struct leaks *leaks)
{
	unsigned int class, n;

	for (class = 0; class < GOK_NR_CLASSES; class++) {
		n = leaks->count[class];
		if (!n)
			continue;
		if (gok_class_is_large(class))
			pr_err("  %u large, %zu bytes in all\n", n, leaks->large_bytes);
		else if (class == GOK_TINY_CLASS)
			pr_err("  %u tiny, %zu bytes in all\n", n, leaks->tiny_bytes);
		else
			pr_err("  %u of %u bytes%s\n", n, gok_classes[class].size,
			       class >= GOK_STACK_CLASS ? " (stacks)" : "");
	}
}

static void print_leaks_by_stack(struct gok_sites *sites)
{
	struct gok_site *site, *worst;
	unsigned int shown;

	for (shown = 0; ; shown++) {
		worst = &sites->unknown;
		gok_for_each_site(sites, site)
			if (site->leak_bytes > worst->leak_bytes)
				worst = site;
		if (!worst->leak_bytes)
			return;
		if (shown == MAX_LEAK_STACKS)
			break;
		pr_err("  %lu objects, %lu bytes, allocated at:\n", worst->leaks,
		       worst->leak_bytes);
		print_site(worst);
		worst->leak_bytes = 0;
	}
	pr_err("  and smaller leaks from other stacks\n");
}

/* Log and count what is live in a heap that is about to go. */
size_t gok_report_leaks(struct gok_heap *heap)
{
	struct leaks leaks = {};

	gok_visit_spans(heap, count_leaks, &leaks);
	if (!leaks.total || (heap->flags & GOK_HEAP_COLLECTED))
		return leaks.total;
	pr_err("heap %s leaked %zu objects, %zu bytes:\n", heap->name, leaks.total,
	       leaks.total_bytes);
	if (heap->debug)
		print_leaks_by_stack(&heap->sites);
	else
		print_leaks_by_size(&leaks);
	return leaks.total;
}
