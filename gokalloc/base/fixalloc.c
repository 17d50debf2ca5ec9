// SPDX-License-Identifier: GPL-2.0
/*
 * Metadata pools. They take single frames straight from the kernel, so they
 * work however fragmented memory is, and each frame is charged to the heap.
 */
#include <linux/rcupdate.h>
#include <linux/sched.h>

#include "base/fixalloc.h"

static_assert(sizeof(struct gok_fixalloc_page) <= GOK_FIXALLOC_HEADER);

void gok_fixalloc_init(struct gok_fixalloc *pool, size_t size, int nid,
		       struct gok_account *account)
{
	*pool = (struct gok_fixalloc){ .size = ALIGN(size, 8), .nid = nid, .account = account };
	gok_lock_init(&pool->lock);
	INIT_LIST_HEAD(&pool->partial);
	INIT_LIST_HEAD(&pool->full);
	INIT_LIST_HEAD(&pool->empty);
}

static struct gok_fixalloc_page *new_page(struct gok_fixalloc *pool, gfp_t gfp)
{
	struct gok_fixalloc_page *page;
	struct page *frame;
	size_t at;

	if (!gok_charge_meta(pool->account, PAGE_SIZE, gfp))
		return NULL;
	frame = alloc_pages_node(pool->nid, gok_meta_gfp(gfp), 0);
	if (!frame) {
		gok_uncharge_meta(pool->account, PAGE_SIZE);
		return NULL;
	}
	page = page_address(frame);
	*page = (struct gok_fixalloc_page){ .pool = pool };
	for (at = GOK_FIXALLOC_HEADER; at + pool->size <= PAGE_SIZE; at += pool->size)
		__llist_add((void *)page + at, &page->free);
	return page;
}

static struct gok_fixalloc_page *page_with_room(struct gok_fixalloc *pool)
{
	gok_assert_locked(&pool->lock);
	if (list_empty(&pool->partial) && pool->nr_empty) {
		list_move(pool->empty.next, &pool->partial);
		WRITE_ONCE(pool->nr_empty, pool->nr_empty - 1);
		pool->nr_stale = min(pool->nr_stale, pool->nr_empty);
	}
	return list_first_entry_or_null(&pool->partial, struct gok_fixalloc_page, link);
}

/* Move up to @want items, all from one page, to @to. Returns how many. */
unsigned int gok_fixalloc_get_many(struct gok_fixalloc *pool, struct llist_head *to,
				   unsigned int want, gfp_t gfp)
{
	struct gok_fixalloc_page *page;
	unsigned long flags;
	unsigned int n;

	flags = gok_lock(&pool->lock);
	page = page_with_room(pool);
	if (!page) {
		gok_unlock(&pool->lock, flags);
		page = new_page(pool, gfp);
		if (!page)
			return 0;
		flags = gok_lock(&pool->lock);
		list_add(&page->link, &pool->partial);
	}
	for (n = 0; n < want && !llist_empty(&page->free); n++)
		__llist_add(gok_llist_pop(&page->free), to);
	page->used += n;
	if (llist_empty(&page->free))
		list_move(&page->link, &pool->full);
	gok_unlock(&pool->lock, flags);
	return n;
}

/* Free a chain of items of one pool. */
void gok_fixalloc_put_many(struct llist_node *items)
{
	struct llist_node *item, *next;
	struct gok_fixalloc *pool;
	unsigned long flags;

	if (!items)
		return;
	pool = gok_fixalloc_page(items)->pool;
	flags = gok_lock(&pool->lock);
	llist_for_each_safe(item, next, items) {
		struct gok_fixalloc_page *page = gok_fixalloc_page(item);

		if (__llist_add(item, &page->free))
			list_move_tail(&page->link, &pool->partial);
		if (--page->used)
			continue;
		list_move(&page->link, &pool->empty);
		WRITE_ONCE(pool->nr_empty, pool->nr_empty + 1);
	}
	gok_unlock(&pool->lock, flags);
}

void *gok_fixalloc_get(struct gok_fixalloc *pool, gfp_t gfp)
{
	LLIST_HEAD(item);

	gok_fixalloc_get_many(pool, &item, 1, gfp);
	return item.first;
}

void gok_fixalloc_put(void *item)
{
	struct llist_node *node = item;

	node->next = NULL;
	gok_fixalloc_put_many(node);
}

static void free_page_rcu(struct rcu_head *rcu)
{
	free_page((unsigned long)gok_fixalloc_page(rcu));
}

/*
 * Give back the pages that have been empty since the last trim, or @all the
 * empty ones. Returns whether any are left.
 */
bool gok_fixalloc_trim(struct gok_fixalloc *pool, bool all)
{
	struct gok_fixalloc_page *page;
	unsigned long flags;

	while (READ_ONCE(pool->nr_empty)) {
		flags = gok_lock(&pool->lock);
		if (!(all ? pool->nr_empty : pool->nr_stale)) {
			pool->nr_stale = pool->nr_empty;
			gok_unlock(&pool->lock, flags);
			return true;
		}
		page = list_last_entry(&pool->empty, struct gok_fixalloc_page, link);
		list_del(&page->link);
		WRITE_ONCE(pool->nr_empty, pool->nr_empty - 1);
		pool->nr_stale -= !!pool->nr_stale;
		gok_unlock(&pool->lock, flags);

		gok_release_meta(pool->account, PAGE_SIZE);
		call_rcu(&page->rcu, free_page_rcu);
		cond_resched();
	}
	return false;
}

/* Free every page, in use or not. No reader may be left. */
void gok_fixalloc_destroy(struct gok_fixalloc *pool)
{
	struct gok_fixalloc_page *page, *next;

	list_splice(&pool->partial, &pool->empty);
	list_splice(&pool->full, &pool->empty);
	list_for_each_entry_safe(page, next, &pool->empty, link) {
		gok_release_meta(pool->account, PAGE_SIZE);
		free_page((unsigned long)page);
		cond_resched();
	}
}
