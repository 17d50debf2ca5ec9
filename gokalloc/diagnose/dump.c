// SPDX-License-Identifier: GPL-2.0
/*
 * Saying what any address is, from any context. The machine may have died inside gokalloc, with a
 * lock held or metadata in ruins. So this takes no lock, and first follows each pointer on the way
 * to the span with reads that cannot fault. Only if all is as it should be does it go on as usual.
 */
#include <linux/export.h>
#include <linux/gokalloc.h>
#include <linux/uaccess.h>

#include "diagnose/dump.h"
#include "diagnose/report.h"

/* No sound chain of arenas is this long. */
#define MOST_ARENAS	4096

/* As gok_arena_entry(), but 0 if the map is damaged. */
static unsigned long probe_arenas(const void *p)
{
	unsigned long frame = gok_frame_of(p), number = frame / GOK_ARENA_FRAMES, entry;
	struct gok_arena arena, *at;
	unsigned int steps;

	at = rcu_dereference_raw(gok_arena_map.chains[number & gok_arena_map.mask]);
	for (steps = 0; steps < MOST_ARENAS && at != &gok_no_arena; steps++) {
		if (copy_from_kernel_nofault(&arena, at, sizeof(arena)))
			break;
		if (arena.number == number)
			return get_kernel_nofault(entry, (unsigned long *)arena.entries +
							 frame % GOK_ARENA_FRAMES) ? 0 : entry;
		at = rcu_dereference_raw(arena.next);
	}
	return 0;
}

static bool is_account(struct gok_account *account)
{
	struct gok_objects *objects;
	struct gok_account *back;

	return !get_kernel_nofault(objects, &account->objects) &&
	       !get_kernel_nofault(back, &objects->caches.account) && back == account;
}

static bool is_span(struct gok_span *span)
{
	struct gok_fixalloc_frame frame;
	struct gok_account *account;

	return !copy_from_kernel_nofault(&frame, gok_fixalloc_frame(span), sizeof(frame)) &&
	       frame.signature == gok_fixalloc_signature(gok_fixalloc_frame(span)) &&
	       !get_kernel_nofault(account, &frame.pool->account) && is_account(account) &&
	       offset_in_page(span) + sizeof(*span) <= PAGE_SIZE && gok_span_fits(span);
}

static const char *state_of(const struct gok_object *obj, enum gok_verdict verdict)
{
	if (!(obj->state & GOK_LIVE) || verdict == GOK_FREED || (obj->state & GOK_DISOWNED))
		return "freed";
	return obj->state & GOK_DOOMED ? "soon to be freed" : "live";
}

static void print_object(const char *name, const void *p, const struct gok_object *obj,
			 enum gok_verdict verdict)
{
	const char *where = "into";
	size_t distance = p - obj->ptr;

	if (p < obj->ptr) {
		where = "before";
		distance = obj->ptr - p;
	} else if (distance >= obj->size) {
		where = "past the end of";
		distance -= obj->size;
	}
	pr_err("%s points %zu bytes %s a %s %zu-byte object of heap %s\n", name, distance, where,
	       state_of(obj, verdict), obj->size, obj->account->name);
}

static void explain_sound(const char *name, const void *p, const void **last)
{
	struct gok_object obj = {};
	enum gok_verdict verdict = gok_object_at(p, &obj);

	/* A guarded slot has no size until its first use. */
	if (!obj.span || !obj.size) {
		pr_err("%s points to free memory of heap %s\n", name,
		       obj.account ? obj.account->name : "(gone)");
		return;
	}
	print_object(name, p, &obj, verdict);
	if (obj.ptr != *last)
		gok_print_life(&obj);
	*last = obj.ptr;
}

/*
 * Log what @p is, by that @name, and return whether it is ours. The stacks are left out if its
 * object is *@last, which it then becomes.
 */
bool gok_explain(const char *name, const void *p, const void **last)
{
	struct gok_span *span;
	unsigned long entry;

	/* This makes an RCU reader that lockdep does not see. All that we read may be changing. */
	preempt_disable();
	kcsan_disable_current();
	entry = probe_arenas(p);
	span = gok_entry_span(entry);
	if (span ? is_span(span) : entry && is_account((struct gok_account *)entry))
		explain_sound(name, p, last);
	else if (entry)
		pr_err("%s points into a heap whose metadata is damaged\n", name);
	kcsan_enable_current();
	preempt_enable();
	return entry;
}

bool gok_dump_obj(const void *p)
{
	const void *last = NULL;
	char name[24];

	snprintf(name, sizeof(name), "%p", p);
	return gok_explain(name, p, &last);
}
EXPORT_SYMBOL_GPL(gok_dump_obj);
