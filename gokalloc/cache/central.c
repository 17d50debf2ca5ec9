// SPDX-License-Identifier: GPL-2.0
/*
 * A central keeps the spans of one class on one node. Slots are taken from them
 * and returned in batches, fullest span first so that sparse ones drain.
 */
#include "api/instance.h"

/* Interrupts are off, and a large heap has many spans with a single hole. */
#define MAX_SPANS_A_FILL	24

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

/* File @span by its free count. An empty one goes on @dead. */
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

/* Take up to @want slots from partly used spans. Returns how many. */
unsigned int gok_central_take(struct gok_central *central, struct gok_slot *slots,
			      unsigned int want)
{
	unsigned int n = 0, bucket = 0, spans;
	struct gok_span *span;

	gok_assert_locked(&central->lock);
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
unsigned int gok_central_grow(struct gok_node **nodep, unsigned int class, gfp_t gfp,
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

/* Spans that this empties go on @dead, for gok_central_bury() once the lock is dropped. */
void gok_central_return(struct gok_central *central, const struct gok_slot *slot, unsigned int n,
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

void gok_central_bury(struct hlist_head *dead)
{
	struct hlist_node *next;
	struct gok_span *span;

	hlist_for_each_entry_safe(span, next, dead, link)
		gok_span_delete(span);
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

/* Free one slot, past the CPU caches. */
void gok_central_free(struct gok_span *span, struct gok_slot slot)
{
	struct gok_central *central = span->central;
	unsigned long flags;
	HLIST_HEAD(dead);

	flags = gok_lock(&central->lock);
	gok_central_return(central, &slot, 1, &dead);
	central->frees++;
	gok_unlock(&central->lock, flags);
	gok_central_bury(&dead);
}
