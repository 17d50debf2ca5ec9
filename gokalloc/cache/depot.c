// SPDX-License-Identifier: GPL-2.0
/*
 * What feeds the CPU caches. Whole magazines pass between them through each
 * central's depot. Only when that is empty or full is one filled from the
 * central's spans, or flushed to them.
 */
#include <linux/sched.h>

#include "api/instance.h"

/* A refill may make another new span for each so many that the class has. */
#define SPANS_FOR_A_SPARE	16
/* Magazines that one call may flush from the depots. */
#define MAX_SHED		8

static_assert(sizeof(struct gok_magazine) <= GOK_FIXALLOC_SIZE(4));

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

static struct gok_magazine *pop(struct gok_node *node, struct gok_central *central)
{
	struct gok_magazine *mag = gok_llist_pop(&central->depot);

	gok_assert_locked(&central->lock);
	if (mag) {
		WRITE_ONCE(central->depot_count, central->depot_count - 1);
		atomic_long_sub(magazine_bytes(mag), &node->depot_bytes);
	}
	return mag;
}

static struct gok_magazine *pop_one(struct gok_node *node, struct gok_central *central)
{
	struct gok_magazine *mag;
	unsigned long flags;

	if (!central || !READ_ONCE(central->depot_count))
		return NULL;
	flags = gok_lock(&central->lock);
	mag = pop(node, central);
	gok_unlock(&central->lock, flags);
	return mag;
}

static bool push(struct gok_node *node, struct gok_central *central, struct gok_magazine *mag)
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

static unsigned int take_new(struct gok_node **nodep, unsigned int class, gfp_t gfp,
			     struct gok_slot *slots, unsigned int want)
{
	gok_depots_shed(*nodep, gok_classes[class].frames);
	return gok_central_grow(nodep, class, gfp, slots, want);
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
	taken = gok_central_take(central, slot, 1);
	if (!taken)
		mag = pop(node, central);
	central->allocs += taken || mag;
	gok_unlock(&central->lock, flags);
	if (mag) {
		*slot = mag->slots[--mag->count];
		gok_magazine_flush(node, mag);
	}
	return taken || mag;
}

/* Allocate one slot, past the CPU caches. */
bool gok_depot_alloc(struct gok_node *node, unsigned int class, gfp_t gfp, struct gok_slot *slot)
{
	struct gok_node *spill = gfp & __GFP_THISNODE ? NULL : READ_ONCE(node->spill);

	if (take_one(node, class, slot) || (spill && take_one(spill, class, slot)))
		return true;
	if (!take_new(&node, class, gfp, slot, 1))
		return false;
	gok_central_count(node, class);
	return true;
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
	n = gok_central_take(central, slots, want);
	gok_unlock(&central->lock, flags);
	return n;
}

/* A class that is growing shares the cost of a miss among several spans. */
static void top_up(struct gok_node *node, struct gok_magazine *mag, unsigned int want)
{
	struct gok_central *central = gok_central_peek(node, mag->class);
	unsigned long spans = gok_peek(central->spans) / SPANS_FOR_A_SPARE;
	unsigned int n = 1;

	/* In this CPU's cache, a reserve's frames would be out of the others' reach. */
	if (node->heap->reserve)
		return;
	for (; spans && n && mag->count < want && !gok_peek(central->free); spans--) {
		n = take_new(&node, mag->class, GOK_GFP_SPARE | __GFP_THISNODE,
			     mag->slots + mag->count, want - mag->count);
		mag->count += n;
	}
}

/*
 * A magazine of @node's slots, not empty, with at most @want if it is newly
 * filled. Without one, @slot is a single allocation, or has a NULL ptr.
 */
struct gok_magazine *gok_depot_get(struct gok_node *node, unsigned int class, unsigned int want,
				   gfp_t gfp, struct gok_slot *slot)
{
	struct gok_central *central = gok_central_peek(node, class);
	struct gok_magazine *mag = pop_one(node, central);
	struct gok_node *from = node;

	gok_count(node->heap, mag ? GOK_DEPOT_HITS : GOK_DEPOT_MISSES, 1);
	if (mag)
		return mag;

	slot->ptr = NULL;
	mag = READ_ONCE(node->spill) ? NULL : gok_magazine_new(node, class);
	if (!mag) {
		gok_depot_alloc(node, class, gfp, slot);
		return NULL;
	}
	mag->count = fill(central, mag->slots, want) ?:
		     take_new(&from, class, gfp, mag->slots, want);
	if (mag->count && from == node) {
		top_up(node, mag, want);
		return mag;
	}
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
		kept = may_keep && push(node, central, mag);
		if (!kept)
			gok_central_return(central, mag->slots, mag->count, &dead);
		gok_unlock(&central->lock, flags);
		if (kept)
			return;
		gok_central_bury(&dead);
	}
	gok_desc_put(node->heap, mag);
}

/* Take back a magazine that a CPU has no room for. */
void gok_depot_put(struct gok_node *node, struct gok_magazine *mag)
{
	dispose(node, mag, true);
}

/* Return a magazine's slots to their spans, and free it. */
void gok_magazine_flush(struct gok_node *node, struct gok_magazine *mag)
{
	dispose(node, mag, false);
}

/*
 * A new span needs @frames. Depots that are above their floor give up as much
 * first, within reason, so that what one load left behind serves the next.
 */
void gok_depots_shed(struct gok_node *node, unsigned long frames)
{
	long bytes = frames * PAGE_SIZE;
	unsigned int left = MAX_SHED, class = READ_ONCE(node->shedding), skipped = 0;

	while (atomic_long_read(&node->depot_bytes) > GOK_DEPOT_FLOOR && bytes > 0 && left &&
	       skipped < GOK_NR_CLASSES) {
		struct gok_magazine *mag = pop_one(node, gok_central_peek(node, class));

		if (!mag) {
			class = (class + 1) % GOK_NR_CLASSES;
			skipped++;
			continue;
		}
		WRITE_ONCE(node->shedding, class);
		bytes -= magazine_bytes(mag);
		left--;
		gok_magazine_flush(node, mag);
	}
}

/*
 * Empty the depot if @all, or if the central is unused since the last trim.
 * Returns whether magazines were spared. Sleeps.
 */
bool gok_depot_trim(struct gok_node *node, unsigned int class, bool all)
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
		mag = pop(node, central);
		gok_unlock(&central->lock, flags);
		if (mag)
			gok_magazine_flush(node, mag);
		cond_resched();
	} while (mag);
	return false;
}
