/* SPDX-License-Identifier: GPL-2.0 */
#ifndef GOK_FIXALLOC_H
#define GOK_FIXALLOC_H

#include <linux/list.h>
#include <linux/llist.h>
#include <linux/mm.h>

#include "base/account.h"
#include "base/lock.h"

#define GOK_FIXALLOC_HEADER	64
/* The largest item of which @n fit in a frame. */
#define GOK_FIXALLOC_SIZE(n)	round_down((GOK_FRAME_SIZE - GOK_FIXALLOC_HEADER) / (n), 8)

/*
 * A pool of metadata items of one size and type. A free item's first word is
 * a link; the rest stays as it was.
 */
struct gok_fixalloc {
	struct gok_lock lock;
	struct list_head partial, full, empty;
	unsigned int nr_empty;
	unsigned int low;		/* fewest empty frames since the last ageing */
	unsigned int size;
	unsigned int max_frames;	/* that it may take by itself; UINT_MAX for any number */
	atomic_t nr_frames;
	int nid;
	bool rcu;			/* a free item stays readable for a grace period */
	struct gok_account *account;
};

struct gok_fixalloc_frame {
	unsigned long signature;
	struct gok_fixalloc *pool;
	struct list_head link;
	struct llist_head free;
	unsigned int used;
	unsigned long emptied;		/* RCU's state at the time */
};

static inline struct gok_fixalloc_frame *gok_fixalloc_frame(const void *item)
{
	return (void *)((unsigned long)item & -GOK_FRAME_SIZE);
}

/* The first word of a pool's frame. A scan for leaks knows by it that no pointer there counts. */
static inline unsigned long gok_fixalloc_signature(const void *frame)
{
	return (unsigned long)frame ^ 0x676f6b6d65746121UL;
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
size_t gok_fixalloc_most_frames(const struct gok_fixalloc *pool);
bool gok_fixalloc_trim(struct gok_fixalloc *pool, bool stale_only, struct gok_quota *quota);

/* For an llist that has one owner, and so needs no atomic operation. */
static inline void *gok_llist_pop(struct llist_head *list)
{
	struct llist_node *item = list->first;

	if (item)
		list->first = item->next;
	return item;
}

#endif /* GOK_FIXALLOC_H */
