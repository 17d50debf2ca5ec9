// SPDX-License-Identifier: GPL-2.0
/* A page allocator with its lock, kept in step with the arena map and /proc/meminfo. */
#include <linux/mm.h>
#include <linux/sched.h>

#include "pages/space.h"

static_assert(GOK_ARENA_FRAMES == GOK_CHUNK_FRAMES);
static_assert(sizeof(struct gok_pnode) <= GOK_SMALL_META);

void gok_space_init(struct gok_space *space, struct gok_account *account, int nid, bool whole)
{
	*space = (struct gok_space){ .account = account, .nid = nid, .whole = whole };
	gok_lock_init(&space->lock);
}

static void note_change(struct gok_space *space, long slack)
{
	unsigned long idle = gok_space_releasable(space), used = space->pages.held - idle;
	long more_idle = idle - space->shown_idle, more_used = used - space->shown_used;
	int nid = space->nid;

	gok_assert_locked(&space->lock);
	space->low = min(space->low, idle);
	/* A reserve never changes, and is shown as its blocks come and go. */
	if ((abs(more_idle) <= slack && abs(more_used) <= slack) || nid == GOK_RESERVE_NODE)
		return;
	/* A range may lie on several nodes, so all ranges are shown on one that stays. */
	if (nid == GOK_MAPPED_NODE)
		nid = first_online_node;
	space->shown_idle = idle;
	space->shown_used = used;
	mod_node_page_state(NODE_DATA(nid), NR_KERNEL_MISC_RECLAIMABLE,
			    more_idle >> GOK_PAGE_ORDER);
	gok_count_unreclaimable(nid, more_used >> GOK_PAGE_ORDER);
}

void gok_space_report(struct gok_space *space)
{
	unsigned long flags;

	flags = gok_lock_to_read(&space->lock);
	note_change(space, 0);
	gok_unlock(&space->lock, flags);
}

/*
 * Start an interval, and work out how many idle frames the last one needed: those that
 * were not idle all the time, and unless none was taken at all, @keep_percent of the used.
 */
void gok_space_age(struct gok_space *space, unsigned int keep_percent)
{
	unsigned long flags = gok_lock_to_read(&space->lock), idle = gok_space_releasable(space);
	unsigned long keep = space->in_demand ? (space->pages.held - idle) * keep_percent / 100 : 0;

	if (space->in_demand && 2 * space->low <= space->were_idle) {
		space->idle_intervals = 0;
		space->peak = space->pages.held - space->low;
	} else if (space->idle_intervals < GOK_IDLE_INTERVALS) {
		space->idle_intervals++;
	} else {
		space->peak = 0;
	}
	space->needed = idle - space->low + keep;
	space->were_idle = idle;
	space->low = idle;
	space->in_demand = false;
	gok_unlock(&space->lock, flags);
}

/* The idle frames that the scavenger must leave, since the last large load may come back. */
unsigned long gok_space_needed(const struct gok_space *space)
{
	long for_peak = space->peak - (gok_space_held(space) - gok_space_releasable(space));

	return max_t(long, space->needed, for_peak);
}

static void free_nodes(struct gok_space *space, struct llist_head *nodes)
{
	while (!llist_empty(nodes))
		gok_meta_free(space->account, gok_llist_pop(nodes), sizeof(struct gok_pnode));
}

/* Hold frames of one chunk. Each chunk in the tree keeps its arena in the map. */
static int add_to_tree(struct gok_space *space, unsigned long first, unsigned long frames,
		       gfp_t gfp)
{
	unsigned int have = 0, need;
	bool has_arena = false, added;
	struct gok_pnode *node;
	unsigned long flags;
	LLIST_HEAD(nodes);

	for (;;) {
		flags = gok_lock(&space->lock);
		need = gok_pagealloc_missing(&space->pages, first);
		added = !need || (need <= have && has_arena);
		if (added) {
			gok_pagealloc_add(&space->pages, first, frames, &nodes);
			gok_arena_set(first, frames, gok_idle_entry(space->account));
			space->in_demand = true;
			note_change(space, GOK_MEMINFO_FRAMES);
		}
		gok_unlock(&space->lock, flags);
		if (added)
			break;
		if (have < need) {
			node = gok_meta_alloc(space->account, sizeof(*node), NUMA_NO_NODE, gfp);
			if (!node)
				break;
			__llist_add(&node->link, &nodes);
			have++;
			continue;
		}
		has_arena = !gok_arena_get(space->account, first, gfp);
		if (!has_arena)
			break;
	}
	if (has_arena && !(added && need))
		gok_arena_put(space->account, first);
	free_nodes(space, &nodes);
	return added ? 0 : -ENOMEM;
}

/* Start to hold frames that the kernel gave us. They are in use until put. */
int gok_space_adopt(struct gok_space *space, unsigned long first, unsigned long frames, gfp_t gfp)
{
	unsigned long done, part;

	for (done = 0; done < frames; done += part) {
		part = gok_arena_part(first + done, frames - done);
		if (add_to_tree(space, first + done, part, gfp)) {
			gok_space_disown(space, first, done);
			return -ENOMEM;
		}
	}
	return 0;
}

/* Stop holding frames that the caller has taken. */
void gok_space_disown(struct gok_space *space, unsigned long first, unsigned long frames)
{
	unsigned long part, flags;
	bool chunk_went;

	for (; frames; first += part, frames -= part) {
		LLIST_HEAD(pruned);

		part = gok_arena_part(first, frames);
		flags = gok_lock(&space->lock);
		chunk_went = gok_pagealloc_remove(&space->pages, first, part, &pruned);
		gok_arena_set(first, part, 0);
		gok_unlock(&space->lock, flags);
		free_nodes(space, &pruned);
		if (chunk_went)
			gok_arena_put(space->account, first);
	}
}

/* Disown every frame, in use or not, and pass each run to @release. The space has no users. */
void gok_space_clear(struct gok_space *space,
		     void (*release)(struct gok_space *, unsigned long, unsigned long))
{
	struct gok_pagealloc *pa = &space->pages;
	unsigned long first, frames, bit;
	struct gok_pnode *chunk;

	while ((chunk = gok_pagealloc_next(pa, 0, 0))) {
		bit = find_first_bit(chunk->held, GOK_CHUNK_FRAMES);
		frames = find_next_zero_bit(chunk->held, GOK_CHUNK_FRAMES, bit) - bit;
		first = chunk->first + bit;
		gok_space_disown(space, first, frames);
		release(space, first, frames);
		cond_resched();
	}
	*pa = (struct gok_pagealloc){};
	gok_space_report(space);
}

static unsigned long take(struct gok_space *space, unsigned long frames, unsigned long align)
{
	unsigned long first = gok_pagealloc_find(&space->pages, frames, align);

	if (first)
		gok_pagealloc_set(&space->pages, first, frames, false);
	space->in_demand = true;
	return first;
}

unsigned long gok_space_take(struct gok_space *space, unsigned long frames, unsigned long align)
{
	unsigned long first, flags;

	if (!gok_space_may_have(space, frames))
		return 0;
	flags = gok_lock(&space->lock);
	first = take(space, frames, align);
	note_change(space, GOK_MEMINFO_FRAMES);
	gok_unlock(&space->lock, flags);
	return first;
}

/*
 * Take *@frames, or else the most that lie in a row and make a multiple of @unit. First
 * put the caller's new frames, if it has any, so that they join their idle neighbours.
 */
unsigned long gok_space_take_some(struct gok_space *space, unsigned long *frames,
				  unsigned long unit, unsigned long new_first,
				  unsigned long new_frames)
{
	unsigned long first, flags, longest;

	if (!new_frames && !gok_space_may_have(space, unit))
		return 0;
	flags = gok_lock(&space->lock);
	if (new_frames)
		gok_pagealloc_set(&space->pages, new_first, new_frames, true);
	longest = gok_pagealloc_longest(&space->pages);
	if (longest < *frames)
		*frames = max(rounddown(longest, unit), unit);
	first = take(space, *frames, 1);
	note_change(space, GOK_MEMINFO_FRAMES);
	gok_unlock(&space->lock, flags);
	return first;
}

/* A chunk at a time, so that a long run lets interrupts in. */
static void set_run(struct gok_space *space, unsigned long first, unsigned long frames, bool free)
{
	unsigned long part, flags;

	for (; frames; first += part, frames -= part) {
		part = gok_arena_part(first, frames);
		flags = gok_lock(&space->lock);
		gok_pagealloc_set(&space->pages, first, part, free);
		note_change(space, GOK_MEMINFO_FRAMES);
		gok_unlock(&space->lock, flags);
	}
}

/* Take idle frames that nobody else can be taking. */
void gok_space_take_at(struct gok_space *space, unsigned long first, unsigned long frames)
{
	set_run(space, first, frames, false);
}

/*
 * Take a run, and trade @pcache for free frames that follow it. They are little of
 * the space, so that a small heap's do not all end up in page caches.
 */
unsigned long gok_space_take_caching(struct gok_space *space, unsigned long frames,
				     struct gok_page_cache *pcache)
{
	unsigned long part = gok_space_held(space) / GOK_PAGE_CACHE_DIV, first, flags;
	unsigned long most = clamp(part, 1UL, (unsigned long)BITS_PER_LONG);

	if (!gok_space_may_have(space, frames) && !pcache->free)
		return 0;
	flags = gok_lock(&space->lock);
	if (pcache->free)
		gok_pagealloc_swap_cache(&space->pages, pcache, 0);
	first = take(space, frames, 1);
	if (first) {
		WRITE_ONCE(pcache->first, round_down(first + frames, BITS_PER_LONG));
		gok_pagealloc_swap_cache(&space->pages, pcache,
					 GENMASK(most - 1, 0) << (first + frames) % BITS_PER_LONG);
	}
	note_change(space, GOK_MEMINFO_FRAMES);
	gok_unlock(&space->lock, flags);
	return first;
}

void gok_space_put(struct gok_space *space, unsigned long first, unsigned long frames)
{
	set_run(space, first, frames, true);
}

void gok_space_flush(struct gok_space *space, struct gok_page_cache *pcache)
{
	unsigned long flags;

	flags = gok_lock(&space->lock);
	gok_pagealloc_swap_cache(&space->pages, pcache, 0);
	note_change(space, GOK_MEMINFO_FRAMES);
	gok_unlock(&space->lock, flags);
}

/* The highest run of a chunk's free pages, cut to @most frames. Returns its length, or 0. */
static unsigned long highest_run(const struct gok_pnode *chunk, unsigned long most,
				 unsigned long *bit)
{
	DECLARE_BITMAP(pages, GOK_CHUNK_FRAMES);
	unsigned long end, word;

	for (word = 0; word < GOK_CHUNK_WORDS; word++)
		pages[word] = gok_whole_pages(chunk->free[word]);
	end = find_last_bit(pages, GOK_CHUNK_FRAMES) + 1;
	if (end > GOK_CHUNK_FRAMES)
		return 0;
	for (*bit = end; *bit && end - *bit < most && test_bit(*bit - 1, pages);)
		*bit -= GOK_PAGE_FRAMES;
	return end - *bit;
}

/* Stop holding idle pages of one chunk, until @most frames have gone. Returns how many did. */
unsigned long gok_space_drop(struct gok_space *space, unsigned long most,
			     struct gok_dropped *dropped)
{
	unsigned long flags, done = 0, frames, bit;
	struct gok_pagealloc *pa = &space->pages;
	struct gok_pnode *chunk;
	LLIST_HEAD(pruned);

	gok_assert(!space->whole);
	flags = gok_lock(&space->lock);
	chunk = gok_pagealloc_least_needed(pa);
	*dropped = (struct gok_dropped){ chunk ? chunk->first : 0 };
	while (chunk && !dropped->chunk_went && done < most &&
	       dropped->nr_runs < ARRAY_SIZE(dropped->runs)) {
		frames = highest_run(chunk, most - done, &bit);
		if (!frames)
			break;
		gok_pagealloc_set(pa, chunk->first + bit, frames, false);
		gok_arena_set(chunk->first + bit, frames, 0);
		dropped->chunk_went = gok_pagealloc_remove(pa, chunk->first + bit, frames, &pruned);
		dropped->runs[dropped->nr_runs++] = (typeof(*dropped->runs)){ bit, frames };
		done += frames;
	}
	note_change(space, GOK_MEMINFO_FRAMES);
	gok_unlock(&space->lock, flags);
	free_nodes(space, &pruned);
	if (dropped->chunk_went)
		gok_arena_put(space->account, dropped->first);
	return done;
}
