// SPDX-License-Identifier: GPL-2.0
/*
 * Guarded objects. One lies between red zones in a larger slot. Once freed it is poisoned and
 * waits in a quarantine. The poison is checked as it leaves, and again when the slot is reused.
 *
 * Whether an object is guarded goes by its span, whose descriptor then has a track for each slot.
 * In a debug heap every span is so. Any other heap keeps its guarded spans in a cache of their
 * own, and takes a slot from there for one object in guard_rate (base/sampler.h). That attempt may
 * fail, and then the object is an ordinary one. So the fast paths know nothing of this, and what
 * the sample holds is easy to count and to bound.
 */
#include <linux/dma-mapping.h>
#include <linux/moduleparam.h>
#include <linux/poison.h>
#include <linux/uaccess.h>

#include "cache/large.h"
#include "diagnose/guard.h"
#include "diagnose/report.h"
#include "dropin/slub.h"

#define REDZONE			16UL
/* Keeps a span's tracks within one descriptor. */
#define MIN_SLOT		64UL
#define QUARANTINE_BYTES	SZ_1M
/* One free lets out at most so many slots, and checks no more than this or its own size. */
#define EVICTIONS		8
#define CHECKED_BYTES		SZ_32K

static unsigned int guard_rate = GOK_GUARD_RATE;
module_param(guard_rate, uint, 0644);
MODULE_PARM_DESC(guard_rate, "A new heap guards about one object in so many; 0 is none (default "
		 __stringify(GOK_GUARD_RATE) ")");

/* The most bytes that guarded spans may have. */
static size_t budget(const struct gok_account *account)
{
	size_t limit = gok_open_limit(account) / GOK_QUARANTINE_DIV;
	size_t rate = READ_ONCE(account->guard_rate) ?: SIZE_MAX;

	if (rate == 1)
		return SIZE_MAX;
	return min(GOK_GUARD_BYTES + GOK_GUARD_SHARE * gok_held(account) / rate,
		   limit - min_t(size_t, limit, GOK_GUARD_META_BYTES));
}

/* A heap has none until it first guards an object. */
static bool make_quarantine(struct gok_objects *objects, gfp_t gfp)
{
	struct gok_account *account = objects->caches.account;
	struct gok_quarantine *q;

	if (likely(gok_quarantine(&objects->diag)))
		return true;
	q = gok_meta_alloc(account, sizeof(*q), NUMA_NO_NODE, gfp | __GFP_ZERO);
	if (!q)
		return false;
	gok_lock_init(&q->lock);
	/* Fully ordered; pairs with gok_quarantine(). */
	if (cmpxchg(&objects->diag.quarantine, NULL, q))
		gok_meta_free(account, q, sizeof(*q));
	return true;
}

/* Bins follow the new @rate once they have been drained. A debug heap's cannot change. */
int gok_guard_set_rate(struct gok_objects *objects, unsigned int rate)
{
	struct gok_account *account = objects->caches.account;

	if (gok_is_debug(account) && rate != 1)
		return -EPERM;
	WRITE_ONCE(account->guard_rate, rate);
	gok_guard_countdowns_init(account);
	gok_diagnosis_review(objects);
	return 0;
}

int gok_guard_init(struct gok_objects *objects)
{
	if (!gok_is_debug(objects->caches.account))
		return gok_guard_set_rate(objects, READ_ONCE(guard_rate));
	return make_quarantine(objects, GFP_KERNEL) ? gok_guard_set_rate(objects, 1) : -ENOMEM;
}

/*
 * Whether an object that was picked may have a guarded slot of @size. If so, change *@gfp and
 * *@need_flags to ask for that. A mere sample keeps to its budget, and waits for nothing.
 */
bool gok_guard_admit(struct gok_objects *objects, size_t size, gfp_t *gfp, unsigned int *need_flags)
{
	struct gok_account *account = objects->caches.account;
	size_t held = gok_counter(account, GOK_GUARDED_FRAMES) * GOK_FRAME_SIZE;
	size_t most = budget(account);

	*need_flags |= GOK_NEED_GUARD;
	if (most != SIZE_MAX) {
		*gfp &= ~__GFP_DIRECT_RECLAIM;
		if (size > most / 2 || most < GOK_FRAME_SIZE || gok_is_nearly_full(account))
			return false;
		if (held + gok_frame_align(size) > most) {
			if (size > GOK_FRAME_SIZE)
				return false;
			*need_flags |= GOK_NEED_NO_SPAN;
		}
	}
	return make_quarantine(objects, *gfp);
}

/*
 * The slot size for an object, and its *@offset there. Red zones never pass @most. With no
 * @offset there is none in front, since the kernel takes a slab's objects to start their slots.
 */
size_t gok_guard_pad(const struct gok_account *account, size_t size, size_t align, size_t most,
		     size_t *offset)
{
	size_t front, padded;

	align = max3(align, gok_natural_align(size), REDZONE);
	align = max_t(size_t, align, dma_get_cache_alignment());
	front = offset && align <= PAGE_SIZE ? align : 0;
	padded = ALIGN(max(front + size + REDZONE, MIN_SLOT), min(align, PAGE_SIZE));
	/* Each class costs a span, so a sample makes do with few. */
	if (!gok_guards_all(account) && padded < GOK_FRAME_SIZE)
		padded = roundup_pow_of_two(max(padded, 2 * MIN_SLOT));
	if (offset)
		*offset = padded <= most ? front : 0;
	return padded <= most ? padded : size;
}

static void check(const struct gok_object *obj, const char *kind, void *start, void *end,
		  u8 pattern)
{
	void *bad = memchr_inv(start, pattern, end - start);

	if (!bad)
		return;
	gok_report_damage(kind, bad, obj);
	memset(start, pattern, end - start);
}

static void check_poison(const struct gok_object *obj)
{
	check(obj, "write after free", obj->ptr, obj->ptr + obj->size, POISON_FREE);
}

static void describe_slot(void *slot, struct gok_object *obj)
{
	struct gok_span *span = gok_own_span(slot);

	gok_object_in(span, gok_slot_index(span, slot), obj);
}

static bool takes_poison(const struct gok_span *span)
{
	return gok_class_takes_poison(gok_class(&gok_span_objects(span)->caches, span->class));
}

static struct gok_site *site_here(const struct gok_object *obj, unsigned long caller)
{
	return gok_site_here(&gok_span_objects(obj->span)->diag.sites, caller,
			     !gok_guards_all(obj->account));
}

/* From here on, both of a freed object's stacks may make way for others. */
static void put_sites(const struct gok_object *obj)
{
	struct gok_track *track = gok_span_track(obj->span, obj->index);

	track->epoch = READ_ONCE(gok_span_objects(obj->span)->diag.sites.epoch);
	gok_site_put(track->freed);
	gok_site_put(track->allocated);
}

/* Returns whether gok_guard_free() is to have the slot. If not, it is freed as any other is. */
bool gok_guard_note_free(const struct gok_object *obj, unsigned long caller)
{
	gok_span_track(obj->span, obj->index)->freed = site_here(obj, caller);
	if (takes_poison(obj->span))
		return true;
	put_sites(obj);
	return false;
}

static void *arm(const struct gok_object *obj, struct gok_site *site, size_t offset, size_t size,
		 u8 pattern)
{
	void *slot = gok_slot_address(obj->span, obj->index);
	size_t slot_size = obj->span->size;
	bool poison = takes_poison(obj->span);

	*gok_span_track(obj->span, obj->index) = (struct gok_track){
		.allocated = site,
		.epoch = ULONG_MAX,
		.offset = offset,
		.pattern = pattern,
		.size = poison ? size : slot_size,
	};
	gok_count(obj->account, GOK_GUARDED_ALLOCS, 1);
	if (!poison)
		return slot;
	memset(slot, pattern, offset);
	memset(slot + offset, POISON_INUSE, size);
	memset(slot + offset + size, pattern, slot_size - offset - size);
	gok_kasan_allow(slot, 0, slot_size);
	gok_count(obj->account, GOK_REDZONE_BYTES, slot_size - size);
	/* The caller makes the slot live next; pairs with smp_rmb() in gok_guard_verify(). */
	smp_wmb();
	return slot + offset;
}

/* Put red zones round a new object, and return it. */
void *gok_guard_arm(void *slot, size_t offset, size_t size, gfp_t gfp, unsigned long caller)
{
	struct gok_object obj;

	describe_slot(slot, &obj);
	gok_kasan_open(slot, obj.span->size);
	if (gok_span_track(obj.span, obj.index)->freed && takes_poison(obj.span))
		check_poison(&obj);
	/* The kernel's krealloc() may grow a zeroed object into its red zone. */
	return arm(&obj, site_here(&obj, caller), offset, size,
		   obj.span->slab && (gfp & __GFP_ZERO) ? 0 : SLUB_RED_ACTIVE);
}

/* The same with no lock, and so with no call stack and no report. It makes the slot live too. */
void *gok_guard_arm_nolock(void *slot, size_t offset, size_t size)
{
	struct gok_site *unknown;
	struct gok_object obj;

	describe_slot(slot, &obj);
	gok_kasan_open(slot, obj.span->size);
	unknown = &gok_span_objects(obj.span)->diag.sites.unknown;
	atomic_inc(&unknown->refs);
	slot = arm(&obj, unknown, offset, size, SLUB_RED_ACTIVE);
	WRITE_ONCE(obj.span->state[obj.index], GOK_LIVE | GOK_SAMPLED);
	return slot;
}

/* Whether the kernel has freed any object of the heap. Then it may well have grown one too. */
static bool is_shared_with_kernel(const struct gok_span *span)
{
	return span->slab && (gok_counter(gok_span_account(span), GOK_KERNEL_FREES) ||
			      gok_slab_has_frees(span->base));
}

/* The bytes of a live object that a copy must have: its red zone only if that has been used. */
size_t gok_guard_used(const struct gok_object *obj)
{
	u8 pattern = obj->span->guarded ? gok_span_track(obj->span, obj->index)->pattern : 0;
	size_t extent = gok_object_extent(obj);

	/* A zone of zeros may have been used for zeros. */
	if (pattern && !memchr_inv(obj->ptr + obj->size, pattern, extent - obj->size))
		return obj->size;
	return extent;
}

/* Let a live object in a slab have all of its slot, as the kernel's own ksize() would. */
size_t gok_guard_give_slot(const struct gok_object *obj)
{
	gok_count(obj->account, GOK_REDZONE_BYTES, obj->size - obj->span->size);
	gok_span_track(obj->span, obj->index)->size = obj->span->size;
	return obj->span->size;
}

/* As memchr_inv(), for memory that may be going. What cannot be read counts as sound. */
static const void *find_damage(const void *from, const void *to, u8 pattern)
{
	u8 copy[64], *bad;
	size_t n;

	for (; from < to; from += n) {
		n = min_t(size_t, to - from, sizeof(copy));
		if (copy_from_kernel_nofault(copy, from, n))
			break;
		bad = memchr_inv(copy, pattern, n);
		if (bad)
			return from + (bad - copy);
	}
	return NULL;
}

static const void *damage_in_red_zones(const struct gok_object *obj)
{
	u8 pattern = gok_span_track(obj->span, obj->index)->pattern;
	void *slot = gok_slot_address(obj->span, obj->index);
	const void *bad;

	kasan_disable_current();
	bad = find_damage(slot, obj->ptr, pattern) ?:
	      find_damage(obj->ptr + obj->size, slot + obj->span->size, pattern);
	kasan_enable_current();
	return bad && !gok_is_doubtful(obj, bad) ? bad : NULL;
}

/*
 * Check the red zones of a live object that is not the caller's, who holds RCU. Returns the
 * kind of damage, which is also reported, or NULL. The object may be freed as we look, and
 * its slot reused, so damage counts only if the same object has it at a second look.
 */
const char *gok_guard_verify(const struct gok_object *obj)
{
	const void *bad = NULL;
	struct gok_object now;
	const char *kind;
	int looks;

	for (looks = 0; looks < 2; looks++) {
		/* Pairs with smp_wmb() in arm(). */
		smp_rmb();
		bad = obj->state & GOK_LIVE ? damage_in_red_zones(obj) : NULL;
		/* What we have read is no later than the state that we read next. */
		smp_rmb();
		if (!bad || gok_object_at(obj->ptr, &now) != GOK_OBJECT || now.span != obj->span ||
		    now.size != obj->size || !now.span->guarded || (now.state & GOK_DISOWNED))
			return NULL;
	}
	kind = bad < obj->ptr ? "underflow" : "overflow";
	gok_report_damage(kind, bad, obj);
	return kind;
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
static void release(void *p, bool checked)
{
	struct gok_caches *caches;
	struct gok_object obj;
	struct gok_slot slot;

	describe_slot(p, &obj);
	caches = &gok_span_objects(obj.span)->caches;
	slot = gok_object_slot(&obj);
	if (checked) {
		gok_kasan_open(p, obj.span->size);
		check_poison(&obj);
		gok_kasan_close(p, obj.span->size);
	}
	put_sites(&obj);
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

	return bytes > min_t(size_t, QUARANTINE_BYTES, budget(account) / 4) ||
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
static void quarantine(struct gok_objects *objects, struct gok_span *span, void *slot)
{
	long allowance = max_t(long, 2 * span->size, CHECKED_BYTES);
	struct gok_quarantine *q = gok_quarantine(&objects->diag);
	unsigned int evictions = 0;
	unsigned long flags;
	void *oldest;

	/* The reserve must have its slots back at once. */
	if (gok_span_is_reserved(span))
		return release(slot, false);
	flags = gok_lock(&q->lock);
	while (q->count == GOK_QUARANTINE_SLOTS ||
	       (q->count && is_too_full(gok_span_account(span), q, span->size) &&
		evictions++ < EVICTIONS)) {
		allowance -= oldest_size(q);
		oldest = take_oldest(q);
		gok_unlock(&q->lock, flags);
		release(oldest, allowance >= 0 || may_take_long());
		flags = gok_lock(&q->lock);
	}
	q->slots[(q->oldest + q->count) % GOK_QUARANTINE_SLOTS] = slot;
	count_slot(q, span, 1);
	gok_unlock(&q->lock, flags);
}

/*
 * All of a slot is the kernel's to write, if the free was @by_kernel. Where it only may have, a
 * sample gives the module the benefit of the doubt. Whoever guards every object wants to be told.
 */
void gok_guard_free(const struct gok_object *obj, bool by_kernel)
{
	struct gok_span *span = obj->span;
	struct gok_objects *objects = gok_span_objects(span);
	u8 pattern = gok_span_track(span, obj->index)->pattern;
	void *slot = gok_slot_address(span, obj->index);

	gok_kasan_open(slot, span->size);
	check(obj, "underflow", slot, obj->ptr, pattern);
	if (!by_kernel && (gok_guards_all(obj->account) || !is_shared_with_kernel(span)))
		check(obj, "overflow", obj->ptr + obj->size, slot + span->size, pattern);
	/* Whatever the kernel has put in the red zone may be a secret. */
	memset(obj->ptr, POISON_FREE, gok_object_extent(obj));
	gok_kasan_close(slot, span->size);
	gok_count(obj->account, GOK_REDZONE_BYTES, obj->size - span->size);
	quarantine(objects, span, slot);
}

/* Release every slot, or the stale ones, until the quota is spent. Returns whether any are left. */
bool gok_quarantine_drain(struct gok_objects *objects, bool stale_only, struct gok_quota *quota)
{
	struct gok_quarantine *q = gok_quarantine(&objects->diag);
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
			release(slot, checked);
	} while (slot && gok_spend(quota, GOK_COST_SPAN + (checked ? size : 0) / 2));
	return data_race(q->count);	/* a hint */
}
