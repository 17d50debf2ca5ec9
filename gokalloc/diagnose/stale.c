// SPDX-License-Identifier: GPL-2.0
/*
 * The stale words that would hide leaks from a scan.
 *
 * Freed slab objects, among much else, still point into pages that have since been freed, and a
 * heap may be given those. One such word hides all of a lost ring. But a word is no pointer to an
 * object that is younger than it. So as tracking begins, we read the kernel's memory and record
 * each word that dangles: it points to a free page, or to free memory of ours. Any object that lies
 * there later is younger. As tracking ends, we keep only the few that now point into objects.
 *
 * There is one catch. A module may leave a pointer dangling, allocate the same address again, and
 * store that in the same place. Where that is likely, the word is only doubtful. But a slab page
 * that has not changed at all has had no object allocated, so we record such pages as well.
 *
 * A word is recorded as a keyed hash of its place and its value, so the table has no address.
 */
#include <linux/memory_hotplug.h>
#include <linux/random.h>
#include <linux/siphash.h>

#include "diagnose/roots.h"
#include "diagnose/scan.h"
#include "diagnose/stale.h"
#include "pages/buddy.h"

/* A table may take this part of the machine's memory. Words that find no room count as pointers. */
#define MEMORY_DIV	64
#define FIRST_ENTRIES	512
/* Heaps that are all tracked at once share one reading. */
#define FRESH_FOR	HZ

/* Where a word pointed as it was recorded. This is in the low bits of its entry. */
enum target { IN_USE, FREE_PAGE, RETURNED_PAGE, OUR_MEMORY };

#define TARGET_MASK	3ULL

/* Open addressing, at most three quarters full. An empty entry is 0. */
struct table {
	u64 *entries;
	size_t size, count;
};

/* Under the scan's lock. */
static struct table recorded;
static siphash_key_t key;
static bool has_dangling;
static unsigned long recorded_at;

static u64 hash_of(unsigned long word, unsigned long value)
{
	return siphash_2u64(word, value, &key) & ~TARGET_MASK;
}

static u64 hash_of_page(const unsigned long *copy, unsigned long first)
{
	return hash_of(~first, siphash(copy, PAGE_SIZE, &key));
}

/* The entry that has @hash, or the empty one where it would go. */
static u64 *find(const struct table *table, u64 hash)
{
	size_t i = hash >> 32 & (table->size - 1);

	while (table->entries[i] && (table->entries[i] ^ hash) & ~TARGET_MASK)
		i = (i + 1) & (table->size - 1);
	return &table->entries[i];
}

static enum target recorded_target(u64 hash)
{
	return recorded.count ? *find(&recorded, hash) & TARGET_MASK : IN_USE;
}

/* Returns false if there can be no room for @more entries. Sleeps. */
static bool make_room(struct table *table, size_t more)
{
	struct table new = { .size = max_t(size_t, 2 * table->size, FIRST_ENTRIES) };
	size_t i;

	if (table->count + more <= table->size / 4 * 3)
		return true;
	while (table->count + more > new.size / 4 * 3)
		new.size *= 2;
	if (new.size * sizeof(u64) / PAGE_SIZE > totalram_pages() / MEMORY_DIV)
		return false;
	new.entries = kvcalloc(new.size, sizeof(u64), GFP_KERNEL | __GFP_NORETRY | __GFP_NOWARN);
	if (!new.entries)
		return false;
	for (i = 0; i < table->size; i++, cond_resched())
		if (table->entries[i])
			*find(&new, table->entries[i]) = table->entries[i];
	new.count = table->count;
	kvfree(table->entries);
	*table = new;
	return true;
}

/* The caller holds RCU. A page that is in use after all only costs an entry. */
static enum target target_of(const void *p, bool *is_object)
{
	struct gok_object obj;
	enum gok_verdict verdict = gok_object_at(p, &obj);
	struct page *page;

	*is_object = verdict <= GOK_INSIDE;
	if (verdict != GOK_FOREIGN)
		return *is_object ? IN_USE : OUR_MEMORY;
	page = virt_addr_valid(p) ? pfn_to_online_page(PHYS_PFN(__pa(p))) : NULL;
	if (!page || PageCompound(page) || PageSlab(page) || page_ref_count(page))
		return IN_USE;
	return gok_page_may_have_been_ours(page) ? RETURNED_PAGE : FREE_PAGE;
}

static void add(struct table *table, u64 hash, enum target target)
{
	u64 *entry = find(table, hash);

	table->count += !*entry;
	*entry = hash | target;
}

/* Add the words of the page that @roots has just read into @copy. The table has room. */
static void record_page(struct table *table, const unsigned long *copy,
			const struct gok_roots *roots, bool tracking)
{
	bool is_object, doubtful = false, older = false;
	enum target target;
	u64 hash;
	size_t i;

	rcu_read_lock();
	for (i = 0; i < PAGE_SIZE / sizeof(long); i++) {
		if (copy[i] < PAGE_OFFSET)
			continue;
		target = target_of((void *)copy[i], &is_object);
		if (is_object ? !recorded.count : !tracking || target == IN_USE)
			continue;
		hash = hash_of(roots->first_word + i, copy[i]);
		if (is_object)
			target = recorded_target(hash);
		if (target != IN_USE)
			add(table, hash, target);
		doubtful |= target == RETURNED_PAGE;
		older |= target == RETURNED_PAGE && is_object;
	}
	rcu_read_unlock();
	if (!doubtful || !roots->is_slab)
		return;
	/* For a word from an earlier reading, the page must be as it was then. */
	hash = hash_of_page(copy, roots->first_word);
	if (!older || recorded_target(hash) != IN_USE)
		add(table, hash, FREE_PAGE);
}

/*
 * Keep the recorded words that now point into objects. If a heap is @tracking, add those that
 * dangle. Sleeps, and can be killed. Want of memory is no error, and only leaves words out.
 */
int gok_stale_record(bool tracking, const bool *stop)
{
	struct table table = {};
	struct gok_roots roots;
	unsigned long *copy;
	int err = 0;

	if (has_dangling ? tracking && time_before(jiffies, recorded_at + FRESH_FOR) : !tracking)
		return 0;
	if (!recorded.count)
		get_random_bytes(&key, sizeof(key));
	/* What waits for a grace period is about to leave more words dangling. */
	if (tracking)
		rcu_barrier();
	copy = kmalloc(PAGE_SIZE, GFP_KERNEL);
	if (copy && !gok_roots_open()) {
		/* All that we read is someone else's to change. */
		kcsan_disable_current();
		for (gok_roots_start(&roots); !err && gok_roots_left(&roots) &&
		     make_room(&table, PAGE_SIZE / sizeof(long) + 1); err = gok_scan_yield(stop))
			if (gok_roots_read(&roots, copy))
				record_page(&table, copy, &roots, tracking);
		kcsan_enable_current();
		gok_roots_close();
	}
	kfree_sensitive(copy);
	if (!err) {
		swap(recorded, table);
		has_dangling = tracking;
		recorded_at = jiffies;
	}
	kvfree(table.entries);
	return err;
}

/* @word points into @obj. It lies in a @copy of the page that starts with the kernel's @first. */
enum gok_evidence gok_stale_judge(const unsigned long *copy, unsigned long first,
				  const unsigned long *word, const struct gok_object *obj)
{
	enum target target = recorded_target(hash_of(first + (word - copy), *word));

	if (target == IN_USE)
		return GOK_POINTER;
	/* What is ours is soon handed out again. A page that any heap has had may come back. */
	if (target == OUR_MEMORY ||
	    (target == RETURNED_PAGE && *word == (unsigned long)obj->ptr &&
	     recorded_target(hash_of_page(copy, first)) == IN_USE))
		return GOK_DOUBTFUL;
	return GOK_STALE;
}

size_t gok_stale_bytes(void)
{
	return recorded.size * sizeof(u64);
}

void gok_stale_forget(void)
{
	kvfree(recorded.entries);
	recorded = (struct table){};
	has_dangling = false;
}
