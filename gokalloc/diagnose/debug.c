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
#include "diagnose/debug.h"
#include "diagnose/report.h"

#define REDZONE			16UL
/* Keeps a span's tracks within one descriptor. */
#define MIN_SLOT		64UL
#define QUARANTINE_BYTES	SZ_1M
/* One free lets out at most so many slots, and checks no more than this or its own size. */
#define EVICTIONS		8
#define CHECKED_BYTES		SZ_32K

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

/*
 * The slot size for an object, and its *@offset there. Red zones never pass @most. With no
 * @offset there is none in front, since the kernel takes a slab's objects to start their slots.
 */
size_t gok_debug_pad(size_t size, size_t align, size_t most, size_t *offset)
{
	size_t front, padded;

	align = max3(align, gok_natural_align(size), REDZONE);
	align = max_t(size_t, align, dma_get_cache_alignment());
	front = offset && align <= PAGE_SIZE ? align : 0;
	padded = ALIGN(max(front + size + REDZONE, MIN_SLOT), min(align, PAGE_SIZE));
	if (offset)
		*offset = padded <= most ? front : 0;
	return padded <= most ? padded : size;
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
		.allocated = gok_site_here(&gok_span_objects(span)->diag.sites, caller),
		.epoch = ULONG_MAX,
	};
}

/* From here on, both of its stacks may make way for others. */
void gok_debug_note_free(const struct gok_object *obj, unsigned long caller)
{
	struct gok_sites *sites = &gok_span_objects(obj->span)->diag.sites;
	struct gok_track *track = gok_span_track(obj->span, obj->index);

	track->freed = gok_site_here(sites, caller);
	track->epoch = READ_ONCE(sites->epoch);
	gok_site_put(track->freed);
	gok_site_put(track->allocated);
}

static void *arm(const struct gok_object *obj, void *slot, size_t offset, size_t size, u8 pattern)
{
	struct gok_track *track = gok_span_track(obj->span, obj->index);

	track->offset = offset;
	track->size = size;
	track->pattern = pattern;
	memset(slot, pattern, obj->span->size);
	memset(slot + offset, POISON_INUSE, size);
	gok_kasan_allow(slot, 0, obj->span->size);
	gok_count(obj->account, GOK_REDZONE_BYTES, obj->span->size - size);
	return slot + offset;
}

/* Put red zones round a new object, and return it. */
void *gok_debug_arm(void *slot, size_t offset, size_t size, gfp_t gfp, unsigned long caller)
{
	struct gok_object obj;

	describe_slot(slot, &obj);
	gok_kasan_open(slot, obj.span->size);
	if (gok_span_track(obj.span, obj.index)->freed)
		check_poison(&obj, caller);
	gok_debug_note_alloc(obj.span, obj.index, caller);
	/* The kernel's krealloc() may grow a zeroed object into its red zone. */
	return arm(&obj, slot, offset, size,
		   obj.span->slab && (gfp & __GFP_ZERO) ? 0 : SLUB_RED_ACTIVE);
}

/* The same with no lock, and so with no call stack and no report. It makes the slot live too. */
void *gok_debug_arm_nolock(void *slot, size_t offset, size_t size)
{
	struct gok_site *unknown;
	struct gok_object obj;

	describe_slot(slot, &obj);
	gok_kasan_open(slot, obj.span->size);
	unknown = &gok_span_objects(obj.span)->diag.sites.unknown;
	atomic_inc(&unknown->refs);
	*gok_span_track(obj.span, obj.index) = (struct gok_track){ unknown, .epoch = ULONG_MAX };
	slot = arm(&obj, slot, offset, size, SLUB_RED_ACTIVE);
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

/* Let a slot out of the quarantine. Its poison is checked again when it is reused. */
static void release(void *p, bool checked, unsigned long caller)
{
	struct gok_caches *caches;
	struct gok_object obj;
	struct gok_slot slot;

	describe_slot(p, &obj);
	caches = &gok_span_objects(obj.span)->caches;
	slot = gok_object_slot(&obj);
	if (checked) {
		gok_kasan_open(p, obj.span->size);
		check_poison(&obj, caller);
		gok_kasan_close(p, obj.span->size);
	}
	if (gok_class_is_large(obj.span->class))
		gok_large_free(caches, obj.span);
	else
		gok_slots_return(caches, &slot, 1, false);
}

static size_t oldest_size(const struct gok_quarantine *q)
{
	return gok_own_span(q->slots[q->oldest])->size;
}

/* Under a limit each slot counts as a page more, since it may be all that keeps one in use. */
static bool is_too_full(const struct gok_account *account, const struct gok_quarantine *q,
			size_t more)
{
	size_t bytes = q->bytes + more;

	return bytes > QUARANTINE_BYTES ||
	       bytes + q->count * PAGE_SIZE > gok_open_limit(account) / GOK_QUARANTINE_DIV;
}

/* A kernel that does not count preemption cannot tell us of a spinlock. */
static bool may_take_long(void)
{
	return IS_ENABLED(CONFIG_PREEMPT_COUNT) ? preemptible() && !rcu_preempt_depth() :
						  in_task() && !irqs_disabled();
}

/*
 * A free may have interrupts off, so it does work in proportion to its own object. A quarantine
 * that is then still too full is caught up with by later frees, or by reclaim.
 */
static void quarantine(struct gok_objects *objects, struct gok_span *span, void *slot,
		       unsigned long caller)
{
	long allowance = max_t(long, 2 * span->size, CHECKED_BYTES);
	struct gok_quarantine *q = objects->diag.quarantine;
	unsigned int evictions = 0;
	unsigned long flags;
	void *oldest;

	/* The reserve must have its slots back at once. */
	if (gok_span_is_reserved(span))
		return release(slot, false, caller);
	flags = gok_lock(&q->lock);
	while (q->count == GOK_QUARANTINE_SLOTS ||
	       (q->count && is_too_full(gok_span_account(span), q, span->size) &&
		evictions++ < EVICTIONS)) {
		allowance -= oldest_size(q);
		oldest = take_oldest(q);
		gok_unlock(&q->lock, flags);
		release(oldest, allowance >= 0 || may_take_long(), caller);
		flags = gok_lock(&q->lock);
	}
	q->slots[(q->oldest + q->count) % GOK_QUARANTINE_SLOTS] = slot;
	count_slot(q, span, 1);
	gok_unlock(&q->lock, flags);
}

/* All of a slot is the kernel's to write, if the free was @by_kernel. */
void gok_debug_free(const struct gok_object *obj, bool by_kernel, unsigned long caller)
{
	struct gok_span *span = obj->span;
	struct gok_objects *objects = gok_span_objects(span);
	u8 pattern = gok_span_track(span, obj->index)->pattern;
	void *slot = gok_slot_address(span, obj->index);

	gok_kasan_open(slot, span->size);
	check(obj, "underflow", slot, obj->ptr, pattern, caller);
	if (!by_kernel)
		check(obj, "overflow", obj->ptr + obj->size, slot + span->size, pattern, caller);
	memset(obj->ptr, POISON_FREE, obj->size);
	gok_kasan_close(slot, span->size);
	gok_count(obj->account, GOK_REDZONE_BYTES, obj->size - span->size);
	quarantine(objects, span, slot, caller);
}

/* Release every slot, or the stale ones, until the quota is spent. Returns whether any are left. */
bool gok_quarantine_drain(struct gok_objects *objects, bool stale_only, struct gok_quota *quota)
{
	struct gok_quarantine *q = objects->diag.quarantine;
	unsigned int left = GOK_QUARANTINE_SLOTS;
	unsigned long flags;
	size_t size = 0;
	bool checked;
	void *slot;

	do {
		flags = gok_lock_to_read(&q->lock);
		slot = NULL;
		if (left-- && (stale_only ? q->stale : q->count)) {
			size = oldest_size(q);
			slot = take_oldest(q);
		} else if (stale_only) {
			q->stale = q->count;
		}
		gok_unlock(&q->lock, flags);
		checked = quota->may_sleep || size <= CHECKED_BYTES;
		if (slot)
			release(slot, checked, _RET_IP_);
	} while (slot && gok_spend(quota, GOK_COST_SPAN + (checked ? size : 0) / 2));
	return data_race(q->count);	/* a hint */
}
