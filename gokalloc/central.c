// SPDX-License-Identifier: GPL-2.0
/*
 * A central feeds the CPU caches of one node with one class. Whole magazines
 * pass through its depot. When that is empty or full, slots are taken from or
 * returned to spans in a batch, fullest span first so that sparse ones drain.
 */
#include <linux/sched.h>

#include "instance.h"

/* Interrupts are off, and a large heap has many spans with a single hole. */
#define MAX_SPANS_A_FILL	24

static_assert(sizeof(struct gok_magazine) <= GOK_FIXALLOC_SIZE(4));

struct gok_central *gok_central_peek(struct gok_node *node, unsigned int class)
{
	/* The address dependency pairs with cmpxchg() in central_of(). */
	return READ_ONCE(node->centrals[class]);
}

static struct gok_central *central_of(struct gok_node *node, unsigned int class, gfp_t gfp)
{
	struct gok_central *central = gok_central_peek(node, class);

	if (likely(central))
		return central;
	central = gok_fixalloc_get(&node->central_pool, gfp);
	if (!central)
		return NULL;
	memset(central, 0, sizeof(*central));
	gok_lock_init(&central->lock);
	/* Fully ordered; pairs with gok_central_peek(). */
	if (cmpxchg(&node->centrals[class], NULL, central))
		gok_fixalloc_put(central);
	return gok_central_peek(node, class);
}

/* File @span by its free count. An empty one goes on @dead, to be deleted unlocked. */
static void relist(struct gok_central *central, struct gok_span *span, struct hlist_head *dead)
{
	unsigned int bucket = gok_bucket(span);

	gok_assert_locked(&central->lock);
	if (bucket == span->bucket)
		return;
	if (span->bucket < GOK_NR_BUCKETS)
		__hlist_del(&span->link);
	span->bucket = bucket;
	if (bucket < GOK_NR_BUCKETS) {
		hlist_add_head(&span->link, &central->partial[bucket]);
	} else if (bucket == GOK_DETACHED) {
		WRITE_ONCE(span->central, NULL);
		central->spans--;
		central->frames -= span->frames;
		central->slots -= span->nelems;
		central->free -= span->nelems;
		hlist_add_head(&span->link, dead);
	}
}

static unsigned int take_partial(struct gok_central *central, struct gok_slot *slots,
				 unsigned int want)
{
	unsigned int n = 0, bucket = 0, spans;
	struct gok_span *span;

	want = min_t(unsigned long, want, central->free);
	for (spans = 0; n < want && spans < MAX_SPANS_A_FILL; spans++) {
		while (hlist_empty(&central->partial[bucket]))
			bucket++;
		span = hlist_entry(central->partial[bucket].first, struct gok_span, link);
		n += gok_span_take(span, slots + n, want - n);
		relist(central, span, NULL);
	}
	central->free -= n;
	return n;
}

/*
 * Take slots from a new span, and say in *@nodep where it is. A CPU may cache
 * only its own node's, so a span from elsewhere gives just one.
 */
static unsigned int take_new(struct gok_node **nodep, unsigned int class, gfp_t gfp,
			     struct gok_slot *slots, unsigned int want)
{
	struct gok_need need = {
		.frames = gok_classes[class].frames,
		.least = PFN_UP(gok_classes[class].size),
		.align = 1,
		.gfp = gfp,
	};
	struct gok_node *node = *nodep, *spill;
	struct gok_central *central;
	struct gok_span *span;
	unsigned long flags;
	unsigned int n;

	span = gok_span_new(node, class, &need);
	if (!span)
		return 0;
	central = central_of(span->node, class, gfp);
	if (!central) {
		gok_span_delete(span);
		return 0;
	}
	*nodep = span->node;
	spill = span->node == node ? NULL : span->node;
	if (READ_ONCE(node->spill) != spill)
		WRITE_ONCE(node->spill, spill);
	n = gok_span_take(span, slots, spill ? 1 : want);

	flags = gok_lock(&central->lock);
	WRITE_ONCE(span->central, central);
	central->spans++;
	central->frames += span->frames;
	central->slots += span->nelems;
	central->free += span->nfree;
	relist(central, span, NULL);
	gok_unlock(&central->lock, flags);
	return n;
}

static void return_slots(struct gok_central *central, const struct gok_slot *slot, unsigned int n,
			 struct hlist_head *dead)
{
	const struct gok_slot *end = slot + n;

	gok_assert_locked(&central->lock);
	central->free += n;
	while (slot < end) {
		struct gok_span *span = gok_span_of(slot->ptr);
		unsigned long *free = gok_span_free(span);
		unsigned long index = slot->state - span->state, nelems = span->nelems;
		const struct gok_slot *start = slot;

		do {
			free[index / BITS_PER_LONG] |= BIT_MASK(index);
		} while (++slot < end && (index = slot->state - span->state) < nelems);
		span->nfree += slot - start;
		relist(central, span, dead);
	}
}

static void delete_spans(struct hlist_head *dead)
{
	struct hlist_node *next;
	struct gok_span *span;

	hlist_for_each_entry_safe(span, next, dead, link)
		gok_span_delete(span);
}

/* An empty magazine, if one is to be had without effort. */
struct gok_magazine *gok_magazine_new(struct gok_node *node, unsigned int class)
{
	struct gok_magazine *mag = gok_desc_get(node, GOK_MAGAZINE_POOL, GOK_GFP_SPARE);

	if (mag) {
		mag->count = 0;
		mag->class = class;
	}
	return mag;
}

static long magazine_bytes(const struct gok_magazine *mag)
{
	return sizeof(*mag) + mag->count * gok_classes[mag->class].size;
}

static struct gok_magazine *depot_pop(struct gok_node *node, struct gok_central *central)
{
	struct gok_magazine *mag = gok_llist_pop(&central->depot);

	gok_assert_locked(&central->lock);
	if (mag) {
		WRITE_ONCE(central->depot_count, central->depot_count - 1);
		atomic_long_sub(magazine_bytes(mag), &node->depot_bytes);
	}
	return mag;
}

static bool depot_push(struct gok_node *node, struct gok_central *central, struct gok_magazine *mag)
{
	long bytes = magazine_bytes(mag), most = node->heap->depot_bytes;

	/* No class may have more than half of the node's share. */
	if (2 * (central->depot_count + 1) * bytes > most ||
	    atomic_long_read(&node->depot_bytes) + bytes > most)
		return false;
	if (central->depot_count >= central->depot_limit) {
		central->overflows += central->overflows < most / bytes;
		return false;
	}
	__llist_add(&mag->link, &central->depot);
	WRITE_ONCE(central->depot_count, central->depot_count + 1);
	atomic_long_add(bytes, &node->depot_bytes);
	return true;
}

static bool take_one(struct gok_node *node, unsigned int class, struct gok_slot *slot)
{
	struct gok_central *central = gok_central_peek(node, class);
	struct gok_magazine *mag = NULL;
	unsigned long flags;
	bool taken;

	if (!central)
		return false;
	flags = gok_lock(&central->lock);
	taken = take_partial(central, slot, 1);
	if (!taken)
		mag = depot_pop(node, central);
	central->allocs += taken || mag;
	gok_unlock(&central->lock, flags);
	if (mag) {
		*slot = mag->slots[--mag->count];
		gok_central_flush(node, mag);
	}
	return taken || mag;
}

/* Count an allocation that no bin has counted. */
void gok_central_count(struct gok_node *node, unsigned int class)
{
	struct gok_central *central = gok_central_peek(node, class);
	unsigned long flags;

	flags = gok_lock(&central->lock);
	central->allocs++;
	gok_unlock(&central->lock, flags);
}

/* Allocate one slot, past the CPU caches. */
bool gok_central_alloc(struct gok_node *node, unsigned int class, gfp_t gfp, struct gok_slot *slot)
{
	struct gok_node *spill = gfp & __GFP_THISNODE ? NULL : READ_ONCE(node->spill);

	if (take_one(node, class, slot) || (spill && take_one(spill, class, slot)))
		return true;
	if (!take_new(&node, class, gfp, slot, 1))
		return false;
	gok_central_count(node, class);
	return true;
}

/* Free one slot, past the CPU caches. */
void gok_central_free(struct gok_span *span, struct gok_slot slot)
{
	struct gok_central *central = span->central;
	unsigned long flags;
	HLIST_HEAD(dead);

	flags = gok_lock(&central->lock);
	return_slots(central, &slot, 1, &dead);
	central->frees++;
	gok_unlock(&central->lock, flags);
	delete_spans(&dead);
}

static unsigned int fill(struct gok_central *central, struct gok_slot *slots, unsigned int want)
{
	unsigned long flags;
	unsigned int n;

	if (!central || !gok_peek(central->free | central->overflows))
		return 0;
	flags = gok_lock(&central->lock);
	/* What overflowed the depot is wanted now, so next time keep it. */
	central->depot_limit = min_t(unsigned int, central->depot_limit + central->overflows,
				     U16_MAX);
	central->overflows = 0;
	n = take_partial(central, slots, want);
	gok_unlock(&central->lock, flags);
	return n;
}

/*
 * A magazine of @node's slots, not empty, with at most @want if it is newly
 * filled. Without one, @slot is a single allocation, or has a NULL ptr.
 */
struct gok_magazine *gok_central_get(struct gok_node *node, unsigned int class, unsigned int want,
				     gfp_t gfp, struct gok_slot *slot)
{
	struct gok_central *central = gok_central_peek(node, class);
	struct gok_magazine *mag = NULL;
	struct gok_node *from = node;
	unsigned long flags;

	if (central && READ_ONCE(central->depot_count)) {
		flags = gok_lock(&central->lock);
		mag = depot_pop(node, central);
		gok_unlock(&central->lock, flags);
	}
	gok_count(node->heap, mag ? GOK_DEPOT_HITS : GOK_DEPOT_MISSES, 1);
	if (mag)
		return mag;

	slot->ptr = NULL;
	mag = READ_ONCE(node->spill) ? NULL : gok_magazine_new(node, class);
	if (!mag) {
		gok_central_alloc(node, class, gfp, slot);
		return NULL;
	}
	mag->count = fill(central, mag->slots, want) ?:
		     take_new(&from, class, gfp, mag->slots, want);
	if (mag->count && from == node)
		return mag;
	if (mag->count) {
		*slot = mag->slots[0];
		gok_central_count(from, class);
	}
	gok_desc_put(node->heap, mag);
	return NULL;
}

static void dispose(struct gok_node *node, struct gok_magazine *mag, bool may_keep)
{
	struct gok_central *central = gok_central_peek(node, mag->class);
	unsigned long flags;
	HLIST_HEAD(dead);
	bool kept;

	if (mag->count) {
		flags = gok_lock(&central->lock);
		kept = may_keep && depot_push(node, central, mag);
		if (!kept)
			return_slots(central, mag->slots, mag->count, &dead);
		gok_unlock(&central->lock, flags);
		if (kept)
			return;
		delete_spans(&dead);
	}
	gok_desc_put(node->heap, mag);
}

/* Take back a magazine that a CPU has no room for. */
void gok_central_put(struct gok_node *node, struct gok_magazine *mag)
{
	dispose(node, mag, true);
}

/* Return a magazine's slots to their spans, and free it. */
void gok_central_flush(struct gok_node *node, struct gok_magazine *mag)
{
	dispose(node, mag, false);
}

/*
 * Empty the depot if @all, or if the central is unused since the last trim.
 * Returns whether magazines were spared. Sleeps.
 */
bool gok_central_trim(struct gok_node *node, unsigned int class, bool all)
{
	struct gok_central *central = gok_central_peek(node, class);
	struct gok_magazine *mag;
	unsigned long flags;

	if (!central)
		return false;
	if (!gok_lock_is_cold(&central->lock, &central->seen) && !all)
		return READ_ONCE(central->depot_count);
	do {
		flags = gok_lock_to_read(&central->lock);
		central->depot_limit = 0;
		central->overflows = 0;
		mag = depot_pop(node, central);
		gok_unlock(&central->lock, flags);
		if (mag)
			gok_central_flush(node, mag);
		cond_resched();
	} while (mag);
	return false;
}
