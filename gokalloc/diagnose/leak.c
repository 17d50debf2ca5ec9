// SPDX-License-Identifier: GPL-2.0
/* What is still live in a heap that is about to go. */
#include "diagnose/profile.h"
#include "diagnose/report.h"

#define MAX_LEAK_STACKS	32

struct leaks {
	size_t total, total_bytes, recorded;
	size_t tiny_bytes, large_bytes;
	u32 count[GOK_MAX_CLASSES];	/* scan classes count with their noscan twins */
};

/* Too large for the stack, and a report must not depend on an allocation. */
static struct leaks leaks;
static DEFINE_MUTEX(leaks_mutex);

static void count_leak(struct gok_object *obj, void *unused)
{
	unsigned int class = obj->span->class;
	struct gok_site *site;

	/* The kernel's kfree() may have told kmemleak already. */
	if (gok_kfree_took(obj))
		return;
	leaks.total++;
	leaks.total_bytes += obj->size;
	leaks.count[class + gok_class_is_scan(class)]++;
	if (gok_class_is_large(class))
		leaks.large_bytes += obj->size;
	if (class == GOK_TINY_CLASS)
		leaks.tiny_bytes += obj->size;
	else if (!obj->span->slab)
		kmemleak_free(obj->ptr);
	site = gok_profile_site(obj);
	if (site) {
		leaks.recorded++;
		site->leaks++;
		site->leak_bytes += obj->size;
	}
}

static void print_leaks_by_size(const struct gok_caches *caches)
{
	unsigned int class, n;

	for (class = 0; class < GOK_MAX_CLASSES; class++) {
		n = leaks.count[class];
		if (!n)
			continue;
		if (gok_class_is_large(class))
			pr_err("  %u large, %zu bytes in all\n", n, leaks.large_bytes);
		else if (class == GOK_TINY_CLASS)
			pr_err("  %u tiny, %zu bytes in all\n", n, leaks.tiny_bytes);
		else if (gok_class_is_made(class))
			pr_err("  %u of %u bytes (cache %s)\n", n, gok_class(caches, class)->size,
			       rcu_dereference_raw(gok_class(caches, class)->name));
		else
			pr_err("  %u of %u bytes%s\n", n, gok_classes[class].size,
			       gok_class_is_stack(class) ? " (stacks)" : "");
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
		gok_print_site(worst);
		worst->leak_bytes = 0;
	}
	pr_err("  and smaller leaks from other stacks\n");
}

static void print_leaks(struct gok_objects *objects)
{
	pr_err("heap %s leaked %zu objects, %zu bytes:\n", objects->caches.account->name,
	       leaks.total, leaks.total_bytes);
	if (!gok_is_debug(objects->caches.account))
		print_leaks_by_size(&objects->caches);
	if (leaks.recorded)
		print_leaks_by_stack(&objects->diag.sites);
	if (objects->caches.account->slabs)
		pr_err("  They stay valid, in case the module has handed them over, until they are freed.\n");
	else if (!GOK_KFREE_LEAVES_TRACE)
		pr_err("  Or the kernel's kfree() was given them, which logs a page dump each time. The audit parameter tells.\n");
}

/* Log the leaks, unless the heap is a collected one, and return how many there are. */
size_t gok_report_leaks(struct gok_objects *objects)
{
	size_t total;

	gok_kfree_scan(objects);
	mutex_lock(&leaks_mutex);
	memset(&leaks, 0, sizeof(leaks));
	gok_visit_objects(objects, count_leak, NULL);
	total = leaks.total;
	if (total && !(objects->caches.account->flags & GOK_HEAP_COLLECTED))
		print_leaks(objects);
	mutex_unlock(&leaks_mutex);
	return total;
}
