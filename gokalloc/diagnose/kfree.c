// SPDX-License-Identifier: GPL-2.0
/*
 * Objects that the kernel's own kfree() was given, and that lie in no slab. pages/buddy.c keeps
 * that from doing harm, and this reports it. The object stays allocated until its heap
 * is destroyed, but it is no leak.
 *
 * dropin/audit.c catches such a free as it happens. Without the audit, a scan finds the
 * references that the page has lost, on kernels that drop one.
 */
#include "base/log.h"
#include "diagnose/profile.h"
#include "diagnose/report.h"
#include "pages/buddy.h"

void gok_kfree_print_remedy(void)
{
	pr_err("  The kernel frees what it was handed. Allocate that with kmalloc(), which a drop-in may use too.\n");
}

struct scan {
	unsigned long frees;
	size_t size;		/* of one of the objects, if known */
	struct gok_site *site;	/* where a live object in such a page came from, if known */
};

static void find_site(struct gok_object *obj, void *arg)
{
	struct scan *scan = arg;

	if (!(obj->state & GOK_DISOWNED) &&
	    READ_ONCE(gok_page_frees(virt_to_page(obj->ptr))->reported))
		scan->site = gok_profile_site(obj) ?: scan->site;
}

/* The size of the slots in the page of @span's @frame, or 0 if they are of several. */
static size_t size_in_page(const struct gok_span *span, unsigned long frame)
{
	struct gok_span *other;
	unsigned int i;

	for (i = 1; i < GOK_PAGE_FRAMES; i++) {
		other = gok_span_of(gok_frame_address(frame ^ i));
		if (other && READ_ONCE(other->size) != span->size)
			return 0;
	}
	return span->size;
}

static void scan_piece(const struct gok_piece *piece, void *arg)
{
	unsigned long frame = piece->run.first, end = frame + piece->run.frames;
	struct gok_page_frees *frees;
	struct scan *scan = arg;
	struct page *page;
	int unreported;

	if (piece->run.space->nid == GOK_MAPPED_NODE || piece->span->slab)
		return;
	for (; frame < end; frame++) {
		page = virt_to_head_page(gok_frame_address(frame));
		/* Such a page has an object that is never freed, so it cannot leave us. */
		if (!gok_page_was_freed(page) ||
		    gok_span_of(gok_frame_address(frame)) != piece->span)
			continue;
		gok_page_restore(page);
		frees = gok_page_frees(page);
		unreported = frees->seen - READ_ONCE(frees->caught) - READ_ONCE(frees->reported);
		if (unreported <= 0)
			continue;
		gok_page_count(&frees->reported, unreported);
		scan->frees += unreported;
		scan->size = size_in_page(piece->span, frame) ?: scan->size;
		gok_visit_piece_objects(piece, find_site, scan);
	}
}

/* Report the frees since the last scan. Sleeps. */
void gok_kfree_scan(struct gok_objects *objects)
{
	struct gok_account *account = objects->caches.account;
	static DEFINE_MUTEX(one_scan);
	struct scan scan = {};
	char slot[56] = "";

	if (!GOK_KFREE_LEAVES_TRACE)
		return;
	mutex_lock(&one_scan);
	gok_visit_pieces(objects->caches.spans->pages, scan_piece, &scan);
	mutex_unlock(&one_scan);
	gok_count(account, GOK_KERNEL_FREES, scan.frees);
	if (!scan.frees || !gok_report_begin(account, GOK_BAD_FREES, scan.frees))
		return;
	if (scan.size)
		snprintf(slot, sizeof(slot), ", one of them in a %zu-byte slot", scan.size);
	pr_err("the kernel's kfree() was given %lu objects of heap %s%s\n", scan.frees,
	       account->name, slot);
	/* The audit does not see a kfree_rcu(), but it has recorded the allocation. */
	if (!gok_print_history(objects, "probably allocated", scan.site))
		pr_err("  To see where they come from, write 1 to /sys/module/gokalloc/parameters/audit.\n");
	gok_kfree_print_remedy();
	gok_report_end();
}

/*
 * Whether kfree() took this object of a heap that is ending. A page says only how
 * many of its objects went that way, so the first ones to ask are taken for those.
 */
bool gok_kfree_took(const struct gok_object *obj)
{
	struct gok_page_frees *frees;

	if (obj->state & GOK_DISOWNED)
		return true;
	if (gok_span_is_mapped(obj->span))
		return false;
	frees = gok_page_frees(virt_to_page(obj->ptr));
	if (!frees->reported)
		return false;
	frees->reported--;
	return true;
}
