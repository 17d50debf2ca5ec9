// SPDX-License-Identifier: GPL-2.0
/*
 * The objects that the kernel's allocator has served to drop-ins while the audit is on, so
 * that a heap can say how many live bytes stayed behind.
 *
 * The callers are probes inside that allocator, so the table is made beforehand and takes no
 * lock. Whoever has an object is alone in adding or dropping its entry. An object that finds
 * no room goes uncounted. Not every free has a tracepoint, so an entry also goes when its
 * address is handed out again.
 */
#include <linux/hash.h>
#include <linux/vmalloc.h>

#include "dropin/dropin.h"

/* An object's entry is one of this many, from where its address hashes to. */
#define WINDOW		16
#define MAX_BITS	20

struct entry {
	const void *p;			/* NULL if the entry is free */
	struct gok_account *account;	/* whoever takes this out empties the entry */
	size_t size;
};

/* These change only while no probe runs. The table is NULL if there was no memory for it. */
static struct entry *table;
static unsigned int bits;
static DEFINE_MUTEX(table_mutex);

#define for_each_in_window(entry, first) \
	for (entry = (first); table && entry < (first) + WINDOW; entry++)

static size_t nr_entries(void)
{
	return BIT(bits) + WINDOW;
}

void gok_stayed_add(struct gok_account *account, const void *p, size_t size)
{
	struct entry *first = table + hash_ptr(p, bits), *entry;

	for_each_in_window(entry, first) {
		if (READ_ONCE(entry->p) || cmpxchg(&entry->p, NULL, p))
			continue;
		entry->size = size;
		gok_count(account, GOK_STAYED_BYTES, size);
		/* Pairs with cmpxchg() in drop(). */
		smp_store_release(&entry->account, account);
		return;
	}
}

static void drop(struct entry *entry, struct gok_account *account)
{
	if (!account || cmpxchg(&entry->account, account, NULL) != account)
		return;
	gok_count(account, GOK_STAYED_BYTES, -(long)entry->size);
	/* Pairs with cmpxchg() in gok_stayed_add(). */
	smp_store_release(&entry->p, NULL);
}

/* The caller holds RCU, and has seen the audit on since it took that. */
void gok_stayed_forget(const void *p)
{
	struct entry *first = table + hash_ptr(p, bits), *entry;

	for_each_in_window(entry, first)
		if (p && READ_ONCE(entry->p) == p)
			drop(entry, READ_ONCE(entry->account));
}

/* Drop the entries of @only, or all if that is NULL. */
static void drop_all(struct gok_account *only)
{
	size_t i;

	lockdep_assert_held(&table_mutex);
	for (i = 0; table && i < nr_entries(); i++) {
		if (READ_ONCE(table[i].p))
			drop(&table[i], only ?: READ_ONCE(table[i].account));
		if (!(i % 4096))
			cond_resched();
	}
}

/* Nothing adds to @account any more, and it is about to go. Sleeps. */
void gok_stayed_forget_heap(struct gok_account *account)
{
	mutex_lock(&table_mutex);
	drop_all(account);
	/* A probe may have got to an entry first, and be counting. */
	if (table)
		synchronize_rcu_expedited();
	mutex_unlock(&table_mutex);
}

void gok_stayed_start(void)
{
	mutex_lock(&table_mutex);
	bits = min(ilog2(totalram_pages()) + 2, MAX_BITS);
	table = __vmalloc(nr_entries() * sizeof(*table), GFP_KERNEL | __GFP_ZERO | __GFP_NORETRY |
							 __GFP_NOWARN);
	if (!table)
		pr_warn("the audit has no memory to count the bytes that stay with the kernel\n");
	mutex_unlock(&table_mutex);
}

void gok_stayed_stop(void)
{
	mutex_lock(&table_mutex);
	drop_all(NULL);
	vfree(table);
	table = NULL;
	mutex_unlock(&table_mutex);
}
