// SPDX-License-Identifier: GPL-2.0
/*
 * Debug heaps. An object lies between red zones in a larger slot. Once freed it
 * is poisoned and waits in a quarantine; the poison is checked as it leaves, and
 * again when the slot is reused.
 */
#include <linux/dma-mapping.h>
#include <linux/moduleparam.h>
#include <linux/poison.h>
#include <linux/sysfs.h>

#include "cache/large.h"
#include "object/debug.h"
#include "object/report.h"

#define REDZONE			16UL
/* Keeps a span's tracks within one descriptor. */
#define MIN_SLOT		64UL
#define QUARANTINE_BYTES	SZ_1M

static char debug_heaps[256];
/* Not the parameter lock: lockdep sees one for all modules, whose setters may make heaps. */
static DEFINE_MUTEX(debug_heaps_mutex);

static int set_debug_heaps(const char *value, const struct kernel_param *param)
{
	size_t length = strcspn(value, "\n");

	if (length >= sizeof(debug_heaps))
		return -ENOSPC;
	mutex_lock(&debug_heaps_mutex);
	strscpy(debug_heaps, value, length + 1);
	mutex_unlock(&debug_heaps_mutex);
	return 0;
}

static int get_debug_heaps(char *buffer, const struct kernel_param *param)
{
	return sysfs_emit(buffer, "%s\n", debug_heaps);
}

static const struct kernel_param_ops debug_ops = { .set = set_debug_heaps, .get = get_debug_heaps };
module_param_cb(debug, &debug_ops, NULL, 0644);
MODULE_PARM_DESC(debug, "Heaps to create as debug heaps: names with commas between, or * for all");

bool gok_debug_wanted(const char *name)
{
	const char *item = debug_heaps;
	bool wanted = false;
	size_t length;

	mutex_lock(&debug_heaps_mutex);
	for (; *item && !wanted; item += length + !!item[length]) {
		length = strcspn(item, ", ");
		wanted = *item == '*' || (length == strlen(name) && !memcmp(item, name, length));
	}
	mutex_unlock(&debug_heaps_mutex);
	return wanted;
}

/* The slot size for an object, and its *@offset there. Red zones never pass @most. */
size_t gok_debug_pad(size_t size, size_t align, size_t most, size_t *offset)
{
	size_t padded;

	align = max3(align, gok_natural_align(size), REDZONE);
	align = max_t(size_t, align, dma_get_cache_alignment());
	*offset = align > PAGE_SIZE ? 0 : align;
	padded = ALIGN(max(*offset + size + REDZONE, MIN_SLOT), min(align, PAGE_SIZE));
	if (padded <= most)
		return padded;
	*offset = 0;
	return size;
}

static void check(const struct gok_object *obj, const char *kind, void *start, void *end,
		  u8 pattern, unsigned long caller)
{
	void *bad = memchr_inv(start, pattern, end - start);

	if (!bad)
		return;
	gok_report_damage(kind, bad, obj, caller);
	memset(start, pattern, end - start);
}

static void check_poison(const struct gok_object *obj, unsigned long caller)
{
	check(obj, "write after free", obj->ptr, obj->ptr + obj->size, POISON_FREE, caller);
}

static void describe_slot(void *slot, struct gok_object *obj)
{
	struct gok_span *span = gok_own_span(slot);

	gok_object_in(span, gok_slot_index(span, slot), obj);
}

/* Begin the history of a slot's new object. */
void gok_debug_note_alloc(struct gok_span *span, unsigned int index, unsigned long caller)
{
	*gok_span_track(span, index) = (struct gok_track){
		.allocated = gok_site_here(&gok_span_objects(span)->sites, caller),
		.epoch = ULONG_MAX,
	};
}

/* From here on, both of its stacks may make way for others. */
void gok_debug_note_free(const struct gok_object *obj, unsigned long caller)
{
	struct gok_sites *sites = &gok_span_objects(obj->span)->sites;
	struct gok_track *track = gok_span_track(obj->span, obj->index);

	track->freed = gok_site_here(sites, caller);
	track->epoch = READ_ONCE(sites->epoch);
	gok_site_put(track->freed);
	gok_site_put(track->allocated);
}

static void *arm(const struct gok_object *obj, void *slot, size_t offset, size_t size)
{
	struct gok_track *track = gok_span_track(obj->span, obj->index);

	track->offset = offset;
	track->size = size;
	memset(slot, SLUB_RED_ACTIVE, obj->span->size);
	memset(slot + offset, POISON_INUSE, size);
	gok_kasan_allow(slot, 0, obj->span->size);
	gok_count(obj->account, GOK_REDZONE_BYTES, obj->span->size - size);
	return slot + offset;
}

/* Put red zones round a new object, and return it. */
void *gok_debug_arm(void *slot, size_t offset, size_t size, unsigned long caller)
{
	struct gok_object obj;

	describe_slot(slot, &obj);
	gok_kasan_open(slot, obj.span->size);
	if (gok_span_track(obj.span, obj.index)->freed)
		check_poison(&obj, caller);
	gok_debug_note_alloc(obj.span, obj.index, caller);
	return arm(&obj, slot, offset, size);
}

/* The same with no lock, and so with no call stack and no report. It makes the slot live too. */
void *gok_debug_arm_nolock(void *slot, size_t offset, size_t size)
{
	struct gok_site *unknown;
	struct gok_object obj;

	describe_slot(slot, &obj);
	gok_kasan_open(slot, obj.span->size);
	unknown = &gok_span_objects(obj.span)->sites.unknown;
	atomic_inc(&unknown->refs);
	*gok_span_track(obj.span, obj.index) = (struct gok_track){ unknown, .epoch = ULONG_MAX };
	slot = arm(&obj, slot, offset, size);
	WRITE_ONCE(obj.span->state[obj.index], GOK_LIVE | GOK_GUARDED);
	return slot;
}

static void count_slot(struct gok_quarantine *q, const struct gok_span *span, long sign)
{
	gok_assert_locked(&q->lock);
	q->count += sign;
	q->per_class[span->class] += sign;
	q->bytes += sign * span->size;
	if (gok_class_is_large(span->class))
		q->large_bytes += sign * span->size;
}

static void *take_oldest(struct gok_quarantine *q)
{
	void *slot = q->slots[q->oldest];

	q->oldest = (q->oldest + 1) % GOK_QUARANTINE_SLOTS;
	q->stale -= !!q->stale;
	count_slot(q, gok_own_span(slot), -1);
	return slot;
}

static void release(void *p, unsigned long caller)
{
	struct gok_object obj;

	describe_slot(p, &obj);
	gok_kasan_open(p, obj.span->size);
	check_poison(&obj, caller);
	gok_kasan_close(p, obj.span->size);
	if (gok_class_is_large(obj.span->class))
		gok_large_free(obj.span);
	else
		gok_slot_free(obj.span, gok_object_slot(&obj));
}

static void quarantine(struct gok_objects *objects, struct gok_span *span, void *slot,
		       unsigned long caller)
{
	size_t most = min_t(size_t, QUARANTINE_BYTES, gok_limit(objects->caches.account) / 8);
	struct gok_quarantine *q = objects->quarantine;
	unsigned long flags;
	void *oldest;

	flags = gok_lock(&q->lock);
	while (q->count == GOK_QUARANTINE_SLOTS || (q->count && q->bytes + span->size > most)) {
		oldest = take_oldest(q);
		gok_unlock(&q->lock, flags);
		release(oldest, caller);
		flags = gok_lock(&q->lock);
	}
	q->slots[(q->oldest + q->count) % GOK_QUARANTINE_SLOTS] = slot;
	count_slot(q, span, 1);
	gok_unlock(&q->lock, flags);
}

void gok_debug_free(const struct gok_object *obj, unsigned long caller)
{
	struct gok_span *span = obj->span;
	struct gok_objects *objects = gok_span_objects(span);
	void *slot = gok_slot_address(span, obj->index);

	gok_kasan_open(slot, span->size);
	check(obj, "underflow", slot, obj->ptr, SLUB_RED_ACTIVE, caller);
	check(obj, "overflow", obj->ptr + obj->size, slot + span->size, SLUB_RED_ACTIVE, caller);
	memset(obj->ptr, POISON_FREE, obj->size);
	gok_kasan_close(slot, span->size);
	gok_count(obj->account, GOK_REDZONE_BYTES, obj->size - span->size);
	quarantine(objects, span, slot, caller);
}

/* Release every slot, or the stale ones. Returns whether any are left. Never sleeps. */
bool gok_quarantine_drain(struct gok_objects *objects, bool stale_only)
{
	struct gok_quarantine *q = objects->quarantine;
	unsigned int left = GOK_QUARANTINE_SLOTS;
	unsigned long flags;
	void *slot;

	do {
		flags = gok_lock_to_read(&q->lock);
		slot = left-- && (stale_only ? q->stale : q->count) ? take_oldest(q) : NULL;
		if (!slot && stale_only)
			q->stale = q->count;
		gok_unlock(&q->lock, flags);
		if (slot)
			release(slot, _RET_IP_);
	} while (slot);
	return data_race(q->count);	/* a hint */
}
