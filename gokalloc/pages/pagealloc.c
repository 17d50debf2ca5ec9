// SPDX-License-Identifier: GPL-2.0
/*
 * The page allocator: address-ordered first fit over chunk bitmaps, guided by a
 * radix tree of summaries. Unlike Go's, the tree is sparse: a frame that we do
 * not hold reads as in use, and has no node. Frame 0 means "none".
 */
#include <linux/bitmap.h>
#include <linux/kernel.h>
#include <linux/string.h>

#include "base/fixalloc.h"
#include "pages/pagealloc.h"

static unsigned int child_index(unsigned long frame, unsigned int child_level)
{
	return (frame >> gok_level_shift(child_level)) % GOK_FANOUT;
}

/* The link to @frame's root, or to where that root would go. */
static struct gok_pnode **root_link(struct gok_pagealloc *pa, unsigned long frame)
{
	struct gok_pnode **link = &pa->roots;

	while (*link && (*link)->first + GOK_SUM_FRAMES <= frame)
		link = &(*link)->next_root;
	return link;
}

/* The lowest node that covers @frame, or NULL. */
static struct gok_pnode *lowest_node(struct gok_pagealloc *pa, unsigned long frame)
{
	struct gok_pnode *node = *root_link(pa, frame), *child;
	int shift;

	if (!node || node->first > frame)
		return NULL;
	for (shift = gok_level_shift(GOK_ROOT_LEVEL - 1); shift >= GOK_CHUNK_SHIFT;
	     shift -= GOK_FANOUT_SHIFT) {
		child = node->child[(frame >> shift) % GOK_FANOUT];
		if (!child)
			break;
		node = child;
	}
	return node;
}

static struct gok_pnode *chunk_of(struct gok_pagealloc *pa, unsigned long frame)
{
	struct gok_pnode *node = pa->stale;

	if (node && frame - node->first < GOK_CHUNK_FRAMES)
		return node;
	node = lowest_node(pa, frame);
	return node && !node->level ? node : NULL;
}

static bool all_free(const struct gok_pnode *chunk)
{
	unsigned int word;

	for (word = 0; word < GOK_CHUNK_WORDS; word++)
		if (chunk->free[word] != chunk->held[word])
			return false;
	return true;
}

static unsigned long givers(const struct gok_pnode *node)
{
	return GOK_PAGE_FRAMES > 1 ? node->givers : node->present;
}

/* Whether a whole page is free under @node. A summary knows nothing of alignment. */
static bool has_free_page(const struct gok_pnode *node)
{
	unsigned int word;

	if (node->level)
		return givers(node);
	for (word = 0; word < GOK_CHUNK_WORDS; word++)
		if (gok_whole_pages(node->free[word]))
			return true;
	return false;
}

static void note_giver(struct gok_pnode *node)
{
	unsigned int i;

	for (; GOK_PAGE_FRAMES > 1 && node->level < GOK_ROOT_LEVEL; node = node->parent) {
		i = child_index(node->first, node->level);
		node->parent->givers = (node->parent->givers & ~BIT(i)) | has_free_page(node) << i;
	}
}

/* Bring the summaries up to date, only as far up as they change. */
void gok_pagealloc_settle(struct gok_pagealloc *pa)
{
	struct gok_pnode *node = pa->stale, *parent;
	unsigned int level, i;
	u64 sum;

	if (!node)
		return;
	pa->stale = NULL;
	sum = gok_chunk_summarize(node->free);
	hlist_del_init(&node->idle);
	if (sum && all_free(node))
		hlist_add_head(&node->idle, &pa->idle);
	note_giver(node);
	for (level = 0; node->sum != sum; level++, node = parent) {
		node->sum = sum;
		if (level == GOK_ROOT_LEVEL)
			break;
		parent = node->parent;
		i = child_index(node->first, level);
		parent->sums[i] = sum;
		parent->present = (parent->present & ~BIT(i)) | !!sum << i;
		sum = gok_sum_merge(parent->sums, GOK_FANOUT, parent->present,
				    BIT(gok_level_shift(level)));
	}
}

/* Changes come in bursts to one chunk, which then pays for a single summary. */
static void touch(struct gok_pagealloc *pa, struct gok_pnode *chunk, bool freeing)
{
	if (pa->stale != chunk) {
		gok_pagealloc_settle(pa);
		pa->stale = chunk;
	}
	if (!freeing)
		return;
	pa->lacks = 0;
	if (pa->hint && chunk->first < pa->hint->first)
		pa->hint = chunk;
}

static __always_inline unsigned long count_stranded(unsigned long word)
{
	return GOK_PAGE_FRAMES > 1 ? hweight_long(word & ~gok_whole_pages(word)) : 0;
}

static __always_inline void flip(struct gok_pagealloc *pa, unsigned long *word, unsigned long mask)
{
	pa->stranded += count_stranded(*word ^ mask) - count_stranded(*word);
	*word ^= mask;
}

/* Make held frames free, or free ones used. */
void gok_pagealloc_set(struct gok_pagealloc *pa, unsigned long first, unsigned long frames,
		       bool free)
{
	unsigned long end = first + frames;

	gok_assert(free || gok_pagealloc_is_free(pa, first, frames));
	pa->free += free ? frames : -frames;
	while (first < end) {
		struct gok_pnode *chunk = chunk_of(pa, first);
		unsigned long stop = min(end, chunk->first + GOK_CHUNK_FRAMES);
		unsigned int word = (first - chunk->first) / BITS_PER_LONG;
		unsigned int last = (stop - 1 - chunk->first) / BITS_PER_LONG;
		unsigned long mask = BITMAP_FIRST_WORD_MASK(first);

		touch(pa, chunk, free);
		for (; word < last; mask = ~0UL)
			flip(pa, &chunk->free[word++], mask);
		flip(pa, &chunk->free[last], mask & BITMAP_LAST_WORD_MASK(stop));
		first = stop;
	}
}

/* Move the free frames of the mask @lend into a page cache, or with none, all of its back. */
void gok_pagealloc_swap_cache(struct gok_pagealloc *pa, struct gok_page_cache *pcache,
			      unsigned long lend)
{
	unsigned int word = pcache->first % GOK_CHUNK_FRAMES / BITS_PER_LONG;
	struct gok_pnode *chunk = chunk_of(pa, pcache->first);
	long sign = lend ? -1 : 1;
	unsigned long mask;

	mask = lend && chunk ? chunk->free[word] & lend : pcache->free;
	if (!mask)
		return;
	touch(pa, chunk, !lend);
	flip(pa, &chunk->free[word], mask);
	pa->free += sign * hweight_long(mask);
	WRITE_ONCE(pcache->free, lend ? mask : 0);
}

bool gok_pagealloc_is_free(struct gok_pagealloc *pa, unsigned long first, unsigned long frames)
{
	unsigned long end = first + frames;

	while (first < end) {
		struct gok_pnode *chunk = chunk_of(pa, first);
		unsigned long stop;

		if (!chunk)
			return false;
		stop = min(end - chunk->first, GOK_CHUNK_FRAMES);
		if (find_next_zero_bit(chunk->free, stop, first - chunk->first) < stop)
			return false;
		first = chunk->first + stop;
	}
	return true;
}

/* The free run that ends where the last summary looked at ended. */
struct carry {
	unsigned long frames, end;
};

/*
 * Look at the next stretch, of @size frames from @first. Returns the start of a
 * fitting run that reaches into it or begins with it; failing that, 0.
 */
static unsigned long carry_into(struct carry *carry, u64 sum, unsigned long first,
				unsigned long size, unsigned long frames)
{
	unsigned long head = gok_sum_start(sum);

	if (carry->end != first)
		carry->frames = 0;
	if (carry->frames + head >= frames)
		return first - carry->frames;
	carry->frames = head == size ? carry->frames + size : gok_sum_end(sum);
	carry->end = first + size;
	return 0;
}

/* @node's summary promises a run of @frames. */
static unsigned long find_below(struct gok_pnode *node, unsigned long frames)
{
	while (node->level) {
		unsigned long size = BIT(gok_level_shift(node->level - 1));
		unsigned long present = node->present, found, i;
		struct carry carry = {};

		for (;; present &= present - 1) {
			i = __ffs(present);
			found = carry_into(&carry, node->sums[i], node->first + i * size, size,
					   frames);
			if (found)
				return found;
			if (gok_sum_max(node->sums[i]) >= frames)
				break;
		}
		node = node->child[i];
	}
	return node->first + gok_chunk_find(node->free, frames);
}

static struct gok_pnode *lowest_free_chunk(struct gok_pagealloc *pa)
{
	struct gok_pnode *node = pa->roots;

	while (!node->sum)
		node = node->next_root;
	while (node->level)
		node = node->child[__ffs(node->present)];
	return node;
}

static unsigned long first_fit(struct gok_pagealloc *pa, unsigned long frames)
{
	struct carry carry = {};
	struct gok_pnode *root;
	unsigned long found;

	if (!pa->hint || !pa->hint->sum)
		pa->hint = lowest_free_chunk(pa);
	if (gok_sum_max(pa->hint->sum) >= frames)
		return find_below(pa->hint, frames);

	for (root = pa->roots; root; root = root->next_root) {
		found = carry_into(&carry, root->sum, root->first, GOK_SUM_FRAMES, frames);
		if (found)
			return found;
		if (gok_sum_max(root->sum) >= frames)
			return find_below(root, frames);
	}
	pa->lacks = min_not_zero(pa->lacks, frames);
	return 0;
}

static unsigned long aligned_fit(struct gok_pagealloc *pa, unsigned long frames,
				 unsigned long align)
{
	unsigned long at = first_fit(pa, frames + align - 1);
	struct gok_pnode *chunk;
	unsigned int looks = 0;

	if (at)
		return ALIGN(at, align);
	/*
	 * Summaries know nothing of alignment, so a tight fit must be searched
	 * for. Give up after so many looks: interrupts are off.
	 */
	at = first_fit(pa, frames);
	while (at && looks < GOK_ALIGNED_LOOKS && (chunk = gok_pagealloc_next(pa, 0, at))) {
		at = ALIGN(max(at, chunk->first), align);
		if (gok_sum_max(chunk->sum) < min3(frames, align, GOK_CHUNK_FRAMES))
			at = max(at, chunk->first + GOK_CHUNK_FRAMES);
		/* Finding a chunk costs about as much as a look in each of its words. */
		for (looks += GOK_CHUNK_WORDS; at < chunk->first + GOK_CHUNK_FRAMES; at += align) {
			if (!test_bit(at - chunk->first, chunk->free))
				continue;
			if (gok_pagealloc_is_free(pa, at, frames))
				return at;
			looks++;
		}
	}
	return 0;
}

/* A free run, which the caller may then set used: the lowest, if @align is 1. */
unsigned long gok_pagealloc_find(struct gok_pagealloc *pa, unsigned long frames,
				 unsigned long align)
{
	if (pa->free < frames)
		return 0;
	gok_pagealloc_settle(pa);
	return align > 1 ? aligned_fit(pa, frames, align) : first_fit(pa, frames);
}

/* The length of the longest free run within a root. */
unsigned long gok_pagealloc_longest(struct gok_pagealloc *pa)
{
	unsigned long longest = 0;
	struct gok_pnode *root;

	gok_pagealloc_settle(pa);
	for (root = pa->roots; root; root = root->next_root)
		longest = max(longest, gok_sum_max(root->sum));
	return longest;
}

/* How many nodes gok_pagealloc_add() needs for @frame. */
unsigned int gok_pagealloc_missing(struct gok_pagealloc *pa, unsigned long frame)
{
	struct gok_pnode *node = lowest_node(pa, frame);

	return node ? node->level : GOK_ROOT_LEVEL + 1;
}

static struct gok_pnode *new_node(struct llist_head *nodes, unsigned int level,
				  unsigned long frame)
{
	struct gok_pnode *node = gok_llist_pop(nodes);

	memset(node, 0, sizeof(*node));
	node->level = level;
	node->first = round_down(frame, BIT(gok_level_shift(level)));
	return node;
}

/* Hold whole pages, all of one chunk. They start out in use. */
void gok_pagealloc_add(struct gok_pagealloc *pa, unsigned long first, unsigned int frames,
		       struct llist_head *nodes)
{
	struct gok_pnode *node = lowest_node(pa, first), *child, **link;

	if (!node) {
		link = root_link(pa, first);
		node = new_node(nodes, GOK_ROOT_LEVEL, first);
		node->next_root = *link;
		*link = node;
	}
	for (; node->level; node = child) {
		child = new_node(nodes, node->level - 1, first);
		child->parent = node;
		node->child[child_index(first, child->level)] = child;
		pa->chunks += !child->level;
	}
	touch(pa, node, false);
	bitmap_set(node->held, first - node->first, frames);
	pa->held += frames;
}

/* Stop holding used frames, all of one chunk. Returns whether the chunk went too. */
bool gok_pagealloc_remove(struct gok_pagealloc *pa, unsigned long first, unsigned int frames,
			  struct llist_head *pruned)
{
	struct gok_pnode *node = chunk_of(pa, first), *parent;

	touch(pa, node, false);
	pa->held -= frames;
	bitmap_clear(node->held, first - node->first, frames);
	if (!bitmap_empty(node->held, GOK_CHUNK_FRAMES))
		return false;

	gok_pagealloc_settle(pa);
	pa->chunks--;
	if (pa->hint == node)
		pa->hint = NULL;
	for (; node->level < GOK_ROOT_LEVEL; node = parent) {
		parent = node->parent;
		parent->child[child_index(first, node->level)] = NULL;
		__llist_add(&node->link, pruned);
		if (memchr_inv(parent->child, 0, sizeof(parent->child)))
			return true;
	}
	*root_link(pa, first) = node->next_root;
	__llist_add(&node->link, pruned);
	return true;
}

/* The lowest node of @level that covers @frame or lies above it. */
struct gok_pnode *gok_pagealloc_next(struct gok_pagealloc *pa, unsigned int level,
				     unsigned long frame)
{
	struct gok_pnode *root, *node;

	while ((root = *root_link(pa, frame))) {
		frame = max(frame, root->first);
		node = lowest_node(pa, frame);
		if (node->level <= level) {
			while (node->level < level)
				node = node->parent;
			return node;
		}
		/* Step over the missing child. */
		frame = round_up(frame + 1, BIT(gok_level_shift(node->level - 1)));
	}
	return NULL;
}

/*
 * The chunk whose free pages should go first, or NULL if there are none. It is one with no
 * frame in use, which frees a huge page and its metadata, or else the last that first fit tries.
 */
struct gok_pnode *gok_pagealloc_least_needed(struct gok_pagealloc *pa)
{
	struct gok_pnode *root, *node = NULL;

	gok_pagealloc_settle(pa);
	if (pa->idle.first)
		return hlist_entry(pa->idle.first, struct gok_pnode, idle);
	for (root = pa->roots; root; root = root->next_root)
		node = givers(root) ? root : node;
	while (node && node->level)
		node = node->child[__fls(givers(node))];
	return node;
}
