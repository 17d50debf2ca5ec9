/* SPDX-License-Identifier: GPL-2.0 */
#ifndef GOK_FIXALLOC_H
#define GOK_FIXALLOC_H

#include <linux/list.h>
#include <linux/llist.h>
#include <linux/mm.h>

#include "base/account.h"
#include "base/lock.h"

#define GOK_FIXALLOC_HEADER	64
/* The largest item of which @n fit in a page. */
#define GOK_FIXALLOC_SIZE(n)	round_down((PAGE_SIZE - GOK_FIXALLOC_HEADER) / (n), 8)

/*
 * A pool of metadata items of one size and type. A free item's first word is
 * a link; the rest stays as it was.
 */
struct gok_fixalloc {
	struct gok_lock lock;
	struct list_head partial, full, empty;
	unsigned int nr_empty;
	unsigned int low;		/* fewest empty pages since the last ageing */
	unsigned int size;
	unsigned int max_pages;		/* that it may take by itself; UINT_MAX for any number */
	atomic_t nr_pages;
	int nid;
	bool rcu;			/* a free item stays readable for a grace period */
	struct gok_account *account;
};

struct gok_fixalloc_page {
	struct gok_fixalloc *pool;
	struct list_head link;
	struct llist_head free;
	unsigned int used;
	unsigned long emptied;		/* RCU's state at the time */
};

static inline struct gok_fixalloc_page *gok_fixalloc_page(const void *item)
{
	return (void *)((unsigned long)item & PAGE_MASK);
}

void gok_fixalloc_init(struct gok_fixalloc *pool, size_t size, int nid,
		       struct gok_account *account);
void gok_fixalloc_destroy(struct gok_fixalloc *pool);
unsigned int gok_fixalloc_get_many(struct gok_fixalloc *pool, struct llist_head *to,
				   unsigned int want, gfp_t gfp);
void gok_fixalloc_put_many(struct llist_node *items);
void *gok_fixalloc_get(struct gok_fixalloc *pool, gfp_t gfp);
void gok_fixalloc_put(void *item);
int gok_fixalloc_fill(struct gok_fixalloc *pool, unsigned long items);
size_t gok_fixalloc_most_pages(const struct gok_fixalloc *pool);
bool gok_fixalloc_trim(struct gok_fixalloc *pool, bool stale_only);

/* For an llist that has one owner, and so needs no atomic operation. */
static inline void *gok_llist_pop(struct llist_head *list)
{
	struct llist_node *item = list->first;

	if (item)
		list->first = item->next;
	return item;
}

#endif /* GOK_FIXALLOC_H */
