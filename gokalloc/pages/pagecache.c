// SPDX-License-Identifier: GPL-2.0
/*
 * Per-CPU frames and descriptors. As with the buddy allocator's per-CPU lists,
 * a spinlock guards them, so a task may migrate after choosing a cache and any
 * CPU may drain one.
 */
#include "api/instance.h"

/* Descriptors move to and from their pool this many at a time. */
#define DESC_BATCH	8

static struct gok_pagecache *this_cache(struct gok_heap *heap)
{
	return raw_cpu_ptr(&heap->cpu->pages);
}

void gok_pagecache_init(struct gok_pagecache *pc, struct gok_node *node)
{
	gok_lock_init(&pc->lock);
	pc->node = node;
}

static unsigned long run_mask(unsigned int bit, unsigned long frames)
{
	return (BIT(frames) - 1) << bit;
}

/* Idle frames of @node, or 0. */
unsigned long gok_pagecache_take(struct gok_node *node, unsigned long frames)
{
	struct gok_pagecache *pc = this_cache(node->heap);
	unsigned long first, flags;
	unsigned int bit;

	if (frames >= GOK_PAGECACHE_FRAMES)
		return gok_space_take(&node->space, frames, 1);

	flags = gok_lock(&pc->lock);
	bit = gok_word_find(pc->window.free, frames);
	if (unlikely(pc->node != node)) {
		first = gok_space_take(&node->space, frames, 1);
	} else if (bit < BITS_PER_LONG) {
		WRITE_ONCE(pc->window.free, pc->window.free & ~run_mask(bit, frames));
		first = pc->window.first + bit;
		gok_count(node->heap, GOK_PAGECACHE_HITS, 1);
	} else {
		first = gok_space_take_window(&node->space, frames, &pc->window);
		gok_count(node->heap, GOK_PAGECACHE_MISSES, 1);
	}
	gok_unlock(&pc->lock, flags);
	return first;
}

static bool in_window(struct gok_pagecache *pc, unsigned long first, unsigned long frames)
{
	return frames < GOK_PAGECACHE_FRAMES &&
	       first - READ_ONCE(pc->window.first) <= BITS_PER_LONG - frames;
}

void gok_pagecache_put(struct gok_node *node, unsigned long first, unsigned long frames)
{
	struct gok_pagecache *pc = this_cache(node->heap);
	bool cached = false;
	unsigned long flags;

	if (in_window(pc, first, frames)) {
		flags = gok_lock(&pc->lock);
		cached = pc->node == node && in_window(pc, first, frames);
		if (cached)
			WRITE_ONCE(pc->window.free,
				   pc->window.free | run_mask(first - pc->window.first, frames));
		gok_unlock(&pc->lock, flags);
	}
	if (!cached)
		gok_space_put(&node->space, first, frames);
}

void *gok_desc_get(struct gok_node *node, unsigned int pool, gfp_t gfp)
{
	struct gok_pagecache *pc = this_cache(node->heap);
	unsigned long flags;
	void *desc = NULL;
	LLIST_HEAD(batch);
	unsigned int n;

	flags = gok_lock(&pc->lock);
	if (pc->node == node && pc->nr_descs[pool]) {
		pc->nr_descs[pool]--;
		desc = gok_llist_pop(&pc->descs[pool]);
	}
	gok_unlock(&pc->lock, flags);
	if (desc)
		return desc;

	n = gok_fixalloc_get_many(&node->descs[pool], &batch, DESC_BATCH, gfp);
	desc = gok_llist_pop(&batch);
	if (n < 2)
		return desc;
	flags = gok_lock(&pc->lock);
	if (pc->node == node && !pc->nr_descs[pool]) {
		swap(pc->descs[pool].first, batch.first);
		pc->nr_descs[pool] = n - 1;
	}
	gok_unlock(&pc->lock, flags);
	gok_fixalloc_put_many(batch.first);
	return desc;
}

void gok_desc_put(struct gok_heap *heap, void *desc)
{
	struct gok_fixalloc *home = gok_fixalloc_page(desc)->pool;
	struct gok_pagecache *pc = this_cache(heap);
	unsigned long flags, pool;
	LLIST_HEAD(spill);

	flags = gok_lock(&pc->lock);
	if (unlikely(home->nid != pc->node->space.nid)) {
		__llist_add(desc, &spill);
	} else {
		pool = home - pc->node->descs;
		if (pc->nr_descs[pool] == 2 * DESC_BATCH)
			for (; pc->nr_descs[pool] > DESC_BATCH; pc->nr_descs[pool]--)
				__llist_add(gok_llist_pop(&pc->descs[pool]), &spill);
		__llist_add(desc, &pc->descs[pool]);
		pc->nr_descs[pool]++;
	}
	gok_unlock(&pc->lock, flags);
	if (spill.first)
		gok_fixalloc_put_many(spill.first);
}

static void return_window(struct gok_pagecache *pc)
{
	gok_assert_locked(&pc->lock);
	if (pc->window.free)
		gok_space_put_window(&pc->node->space, &pc->window);
}

/* Empty the cache, and have it serve @node from now on if that is not NULL. */
void gok_pagecache_move(struct gok_pagecache *pc, struct gok_node *node)
{
	struct llist_node *descs[GOK_NR_DESC_POOLS];
	unsigned long flags;
	unsigned int pool;

	flags = gok_lock_to_read(&pc->lock);
	return_window(pc);
	for (pool = 0; pool < GOK_NR_DESC_POOLS; pool++) {
		descs[pool] = __llist_del_all(&pc->descs[pool]);
		pc->nr_descs[pool] = 0;
	}
	pc->node = node ?: pc->node;
	gok_unlock(&pc->lock, flags);

	for (pool = 0; pool < GOK_NR_DESC_POOLS; pool++)
		gok_fixalloc_put_many(descs[pool]);
}

/* Empty the cache if @all, or if unused since the last trim. Returns whether it was spared. */
bool gok_pagecache_trim(struct gok_pagecache *pc, bool all)
{
	if (!gok_lock_is_cold(&pc->lock, &pc->seen) && !all)
		return true;
	gok_pagecache_move(pc, NULL);
	return false;
}

/* Put every CPU's frames within reach. Never sleeps. */
void gok_pagecache_return_windows(struct gok_heap *heap)
{
	unsigned long flags;
	int cpu;

	for_each_possible_cpu(cpu) {
		struct gok_pagecache *pc = per_cpu_ptr(&heap->cpu->pages, cpu);

		if (!READ_ONCE(pc->window.free))
			continue;
		flags = gok_lock(&pc->lock);
		return_window(pc);
		gok_unlock(&pc->lock, flags);
	}
}
