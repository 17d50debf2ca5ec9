// SPDX-License-Identifier: GPL-2.0
/*
 * Whole blocks, each for one large object.
 *
 * A block must not go back to the kernel in pieces. Its unmovable pages would land in them,
 * the block would never merge again, and the next large object would break up another huge
 * page. So 600 KiB get a block of 1 MiB, as from kmalloc(), and nothing else ever lies there.
 * Once it is idle it serves the next object of that order, or goes back as it came.
 *
 * A range is kept in the same way, and differs only in how it is made and unmade (range.c).
 *
 * Idle blocks are found on their space's lists. The space's tree has them too, for the
 * scavenger's counts and for walks over the heap.
 */
#include <linux/vmalloc.h>

#include "base/sanitize.h"
#include "pages/backing.h"
#include "pages/block.h"
#include "pages/buddy.h"

static struct gok_block *block_at(unsigned long first)
{
	void *base = gok_frame_address(first);

	return is_vmalloc_addr(base) ? gok_range_at(first) : *gok_block_word(virt_to_page(base));
}

/* The mapped space has ranges of every node, and only there is @nid set. It needs the lock. */
static struct gok_block *find_block(struct gok_space *space, int nid, unsigned long least,
				    unsigned long most)
{
	unsigned int order = __fls(least), last = min(__fls(most), order + GOK_BLOCK_LISTS - 1UL);
	struct gok_block *block;
	unsigned int looks;

	for (; order <= last; order++) {
		looks = 0;
		hlist_for_each_entry(block, &space->idle[order % GOK_BLOCK_LISTS], link) {
			if (block->frames >= least && block->frames <= most &&
			    (nid == NUMA_NO_NODE || nid == page_to_nid(block->pages)) &&
			    !(block->pages && gok_range_is_lost(gok_frame_address(block->first))))
				return block;
			if (++looks == GOK_BLOCK_LOOKS)
				break;
		}
	}
	return NULL;
}

/* Take an idle block of @least to @most frames, on @nid unless that is NUMA_NO_NODE. */
bool gok_block_take(struct gok_space *space, int nid, unsigned long least, unsigned long most,
		    struct gok_run *run)
{
	struct gok_block *block;
	unsigned long flags;

	if (gok_space_idle(space) < least || least > most)
		return false;
	flags = gok_lock(&space->lock);
	block = find_block(space, nid, least, most);
	if (block)
		hlist_del(&block->link);
	space->in_demand = true;
	gok_unlock(&space->lock, flags);
	if (!block)
		return false;
	gok_space_take_at(space, block->first, block->frames);
	*run = (struct gok_run){ space, block->first, block->frames };
	return true;
}

void gok_block_put(const struct gok_run *run)
{
	struct gok_block *block = block_at(run->first);
	struct gok_space *space = run->space;
	unsigned long flags;

	gok_assert(block->first == run->first && block->frames == run->frames);
	gok_space_put(space, block->first, block->frames);
	flags = gok_lock_to_read(&space->lock);
	hlist_add_head(&block->link, &space->idle[__fls(block->frames) % GOK_BLOCK_LISTS]);
	gok_unlock(&space->lock, flags);
}

static void free_pages_of(struct gok_account *account, struct gok_block *block)
{
	if (block->pages)
		gok_range_unmap(account, block);
	else
		gok_buddy_free(virt_to_page(gok_frame_address(block->first)),
			       block->frames / GOK_PAGE_FRAMES);
}

/*
 * Grow by a block of @run->frames, which is a power of two, or if it is to be @mapped by a
 * range of the pages that they need. All of it is the caller's.
 */
bool gok_block_grow(struct gok_pages *pages, int nid, gfp_t gfp, bool mapped, struct gok_run *run)
{
	unsigned long frames = gok_page_align(run->frames);
	struct gok_account *account = pages->account;
	struct gok_block *block;
	struct gok_space *space;
	struct page *page;

	if (!gok_charge(account, frames * GOK_FRAME_SIZE, gfp))
		return false;
	block = gok_meta_alloc(account, sizeof(*block), NUMA_NO_NODE, gfp);
	if (!block)
		goto uncharge;
	block->frames = frames;
	block->pages = NULL;
	if (mapped)
		page = gok_range_map(account, nid, gfp, block);
	else
		page = gok_buddy_alloc(account, nid, gok_order_gfp(gfp, __fls(frames)) | __GFP_COMP,
				       __fls(frames) - GOK_PAGE_ORDER, 0);
	if (!page)
		goto free;
	if (!mapped)
		block->first = gok_frame_of(page_address(page));
	*gok_block_word(page) = block;
	space = gok_space(pages, mapped ? GOK_MAPPED_NODE : page_to_nid(page), true);
	if (gok_space_adopt(space, block->first, frames, gfp)) {
		free_pages_of(account, block);
		goto free;
	}
	gok_kasan_close(gok_frame_address(block->first), frames * GOK_FRAME_SIZE);
	gok_count(account, GOK_GROWTHS, 1);
	gok_trace_frames(grow, space, block->first, frames);
	*run = (struct gok_run){ space, block->first, frames, .fresh = true };
	return true;

free:
	gok_meta_free(account, block, sizeof(*block));
uncharge:
	gok_uncharge(account, frames * GOK_FRAME_SIZE);
	return false;
}

/* Give back a block that the caller has taken. */
static void release_block(struct gok_space *space, struct gok_block *block)
{
	size_t bytes = block->frames * GOK_FRAME_SIZE;

	gok_space_disown(space, block->first, block->frames);
	gok_trace_frames(scavenge, space, block->first, block->frames);
	gok_kasan_open(gok_frame_address(block->first), bytes);
	free_pages_of(space->account, block);
	gok_release(space->account, bytes);
	gok_meta_free(space->account, block, sizeof(*block));
}

/* The idle block of up to @most frames that is nearest to @frames, if possible below; or NULL. */
static struct gok_block *take_nearest(struct gok_space *space, unsigned long frames,
				      unsigned long most)
{
	unsigned long flags = gok_lock(&space->lock);
	struct gok_block *block, *best = NULL;
	unsigned int list;

	for (list = 0; list < GOK_BLOCK_LISTS; list++) {
		block = hlist_entry_safe(space->idle[list].first, struct gok_block, link);
		if (!block || block->frames > most)
			continue;
		if (!best || (best->frames > frames ? block->frames < best->frames :
			      block->frames > best->frames && block->frames <= frames))
			best = block;
	}
	if (best)
		hlist_del(&best->link);
	gok_unlock(&space->lock, flags);
	if (best)
		gok_space_take_at(space, best->first, best->frames);
	return best;
}

/* Give back idle blocks until @frames have gone, and return how many did. Unmapping sleeps. */
unsigned long gok_release_blocks(struct gok_space *space, unsigned long frames,
				 struct gok_quota *quota)
{
	unsigned long most = quota->may_sleep ? ULONG_MAX : GOK_ATOMIC_BLOCK_FRAMES;
	unsigned long done = 0, length;
	struct gok_block *block;

	if (space->nid == GOK_MAPPED_NODE && !quota->may_sleep)
		return 0;
	while (done < frames && quota->left > 0 && gok_space_idle(space) &&
	       (block = take_nearest(space, frames - done, most))) {
		length = block->frames;
		release_block(space, block);
		done += length;
		gok_spend(quota, GOK_COST_BLOCK + length / GOK_PAGE_FRAMES * GOK_COST_BLOCK_PAGE);
	}
	if (done)
		gok_space_report(space);
	return done;
}

/* Give back every block, in use or not. The space has no users. */
void gok_release_all_blocks(struct gok_space *space)
{
	struct gok_pnode *chunk;
	unsigned long first;

	while ((chunk = gok_pagealloc_next(&space->pages, 0, 0))) {
		first = chunk->first + find_first_bit(chunk->held, GOK_CHUNK_FRAMES);
		if (test_bit(first - chunk->first, chunk->free))
			gok_space_take_at(space, first, block_at(first)->frames);
		release_block(space, block_at(first));
		cond_resched();
	}
	memset(space->idle, 0, sizeof(space->idle));
	gok_space_report(space);
}
