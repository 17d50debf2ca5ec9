// SPDX-License-Identifier: GPL-2.0
/*
 * The call stacks that the profiler and guarded objects refer to. The stack depot
 * will not do: it has no counters, never frees, and forgets a module's names.
 *
 * Unwinding with ORC costs more than a large allocation, so a site remembers
 * where on the stack its return addresses lay. A return address fixes the size
 * of its frame, so if they all lie there again, this is the same stack. A call tries
 * that on the first sites of its caller's list, with no lock. Failing that, it
 * unwinds, looks in a tree, and moves the site to the front of the list.
 */
#include <linux/hash.h>
#include <linux/kmemleak.h>
#include <linux/module.h>
#include <linux/rculist.h>
#include <linux/sched/task_stack.h>
#include <linux/slab.h>
#include <linux/uaccess.h>

#include "base/sampler.h"
#include "diagnose/site.h"
#include "pages/pages.h"
#include "span/sizeclass.h"

/* Frames of gokalloc and the unwinder that may lie above the caller's. */
#define OWN_FRAMES	12
/* Room for about 3,000 sites. */
#define SITES_BYTES	SZ_1M
/* Further down a list than this, it is cheaper to unwind. */
#define MOST_STEPS	128
/* A site that is found deeper in its list than this is worth moving to the front. */
#define NEAR_STEPS	4

void gok_sites_init(struct gok_sites *sites, struct gok_account *account)
{
	gok_lock_init(&sites->lock);
	sites->newest = &sites->unknown;
	sites->hand = &sites->unknown;
	sites->promoted_at = jiffies;
	atomic_set(&sites->unknown.refs, 1);
	gok_fixalloc_init(&sites->pool, sizeof(struct gok_site),
			  gok_nearest_node(numa_node_id(), true), account);
	sites->pool.max_frames = SITES_BYTES / GOK_FRAME_SIZE;
}

static void free_names(struct gok_sites *sites, const char *names)
{
	if (names)
		gok_release_meta(sites->pool.account, ksize(names));
	kfree(names);
}

void gok_sites_destroy(struct gok_sites *sites)
{
	struct gok_site *site;

	gok_for_each_site(sites, site)
		free_names(sites, site->names);
	gok_fixalloc_destroy(&sites->pool);
}

/*
 * Store up to GOK_SITE_DEPTH return addresses, from @caller outward. The
 * outermost is left off: it says nothing, and stack randomization moves it. So is
 * whatever an interrupt came upon, or each such stack would be a site.
 */
unsigned int gok_unwind(unsigned long *pc, unsigned long caller)
{
	unsigned long trace[OWN_FRAMES + GOK_SITE_DEPTH + 1];
	unsigned int n, skip = 0, depth = 1;

	n = gok_stack_trace(trace, ARRAY_SIZE(trace));
	while (skip < n && trace[skip] != caller)
		skip++;
	pc[0] = caller;
	for (; depth < GOK_SITE_DEPTH && skip + depth + 1 < n; depth++)
		pc[depth] = trace[skip + depth];
	return depth;
}

/* The task's stack above a frame of ours. Empty on any other stack. */
struct stack {
	const unsigned long *words;
	unsigned long length;
};

/* Anchors that change as we read them can at worst give one sample the wrong stack. */
static bool anchors_match(const struct gok_site *site, struct stack stack)
{
	unsigned long i = READ_ONCE(site->nr_anchors), anchor;

	if (!i)
		return false;
	while (i--) {
		anchor = READ_ONCE(site->anchors[i]);
		if (anchor / GOK_SITE_DEPTH >= stack.length ||
		    READ_ONCE_NOCHECK(stack.words[anchor / GOK_SITE_DEPTH]) !=
		    READ_ONCE(site->pc[anchor % GOK_SITE_DEPTH]))
			return false;
	}
	return true;
}

/*
 * Take for an anchor every word that equals a return address, since a stale copy cannot be
 * told from the real one. If any is missing, the site goes without anchors.
 */
static void find_anchors(struct gok_site *site, struct stack stack)
{
	unsigned long low = ULONG_MAX, high = 0, unseen = 0, at, word;
	unsigned int n = 0, i;

	for (i = 0; i < site->depth; i++) {
		low = min(low, site->pc[i]);
		high = max(high, site->pc[i]);
		unseen |= BIT(i);
	}
	for (at = 0; at < stack.length; at++) {
		word = READ_ONCE_NOCHECK(stack.words[at]);
		if (word < low || word > high)
			continue;
		for (i = 0; i < site->depth; i++) {
			if (site->pc[i] != word)
				continue;
			if (n == GOK_SITE_ANCHORS)
				return;
			site->anchors[n++] = at * GOK_SITE_DEPTH + i;
			unseen &= ~BIT(i);
		}
	}
	site->nr_anchors = unseen ? 0 : n;
}

static struct hlist_head *list_of(struct gok_sites *sites, unsigned long caller)
{
	return &sites->by_caller[hash_long(caller, GOK_SITE_HASH_BITS)];
}

/* A reader that stands on the site strays into another list, which does no harm. */
static void move_to_front(struct gok_sites *sites, struct gok_site *site)
{
	gok_assert_locked(&sites->lock);
	hlist_del_init_rcu(&site->by_caller);
	if (!site->retired)
		hlist_add_head_rcu(&site->by_caller, list_of(sites, site->pc[0]));
}

static int compare_stack(const void *wanted, const struct rb_node *node)
{
	const struct gok_site *key = wanted, *site = rb_entry(node, struct gok_site, by_stack);

	return memcmp(key->pc, site->pc, sizeof(key->pc));
}

static bool is_before(struct rb_node *a, const struct rb_node *b)
{
	return compare_stack(rb_entry(a, struct gok_site, by_stack), b) < 0;
}

static struct gok_site *get_site(struct gok_sites *sites, const struct gok_site *key)
{
	struct rb_node *node = rb_find(key, &sites->by_stack, compare_stack);
	struct gok_site *site = rb_entry_safe(node, struct gok_site, by_stack);

	gok_assert_locked(&sites->lock);
	if (site)
		atomic_inc(&site->refs);
	return site;
}

static void retire(struct gok_sites *sites, struct gok_site *site)
{
	gok_assert_locked(&sites->lock);
	if (site->retired)
		return;
	WRITE_ONCE(site->retired, true);
	WRITE_ONCE(site->nr_anchors, 0);
	rb_erase(&site->by_stack, &sites->by_stack);
	hlist_del_init_rcu(&site->by_caller);
}

static void move_count(atomic64_t *to, atomic64_t *from)
{
	atomic64_add_return(atomic64_xchg(from, 0), to);
}

/*
 * The next site after the hand that nothing refers to, and that the profile has no use for if it
 * is to be @unsampled. It may be far, so this takes no lock.
 */
static struct gok_site *find_unused(struct gok_sites *sites, bool unsampled)
{
	struct gok_site *start = READ_ONCE(sites->hand), *site = start;

	do {
		site = site->older ?: gok_newest_site(sites);
		if (!atomic_read(&site->refs) && !(unsampled && atomic64_read(&site->allocs))) {
			WRITE_ONCE(sites->hand, site);
			return site;
		}
	} while (site != start);
	return NULL;
}

/* Take a site from its stack, if it is still unused. The profile's totals keep its samples. */
static bool evict_site(struct gok_sites *sites, struct gok_site *site)
{
	struct gok_site *unknown = &sites->unknown;

	/* Pairs with gok_site_put(). */
	if (atomic_cmpxchg(&site->refs, 0, -1))
		return false;
	retire(sites, site);
	move_count(&unknown->allocs, &site->allocs);
	move_count(&unknown->alloc_bytes, &site->alloc_bytes);
	move_count(&unknown->frees, &site->frees);
	move_count(&unknown->free_bytes, &site->free_bytes);
	return true;
}

static void add_site(struct gok_sites *sites, struct gok_site *site)
{
	*site = (struct gok_site){ .older = sites->newest, .refs = ATOMIC_INIT(-1) };
	/* Pairs with smp_load_acquire() in gok_newest_site(). */
	smp_store_release(&sites->newest, site);
}

/* Give a site that is changing hands to @key's stack, with a reference for the caller. */
static void assign_site(struct gok_sites *sites, struct gok_site *site, const struct gok_site *key)
{
	unsigned int i;

	for (i = 0; i < GOK_SITE_DEPTH; i++)
		WRITE_ONCE(site->pc[i], key->pc[i]);
	site->depth = key->depth;
	site->audited = false;
	site->retired = false;
	rb_add(&site->by_stack, &sites->by_stack, is_before);
	WRITE_ONCE(sites->epoch, sites->epoch + 1);
	/* Pairs with smp_load_acquire() in get_if_anchored(). */
	smp_store_release(&site->epoch, sites->epoch);
	/* Pairs with gok_site_tryget(). */
	atomic_set_release(&site->refs, 1);
}

static void renew_anchors(struct gok_sites *sites, struct gok_site *site,
			  const struct gok_site *key)
{
	unsigned int i;

	for (i = 0; i < key->nr_anchors; i++)
		WRITE_ONCE(site->anchors[i], key->anchors[i]);
	WRITE_ONCE(site->nr_anchors, key->nr_anchors);
	move_to_front(sites, site);
}

static noinline struct gok_site *unwind_site(struct gok_sites *sites, unsigned long caller,
					     bool thrifty, struct stack stack)
{
	struct gok_site key = {}, *site, *new = NULL, *unused = NULL;
	char *old_names = NULL;
	unsigned long flags;

	key.depth = gok_unwind(key.pc, caller);
	find_anchors(&key, stack);
	flags = gok_lock(&sites->lock);
	site = get_site(sites, &key);
	if (!site) {
		gok_unlock(&sites->lock, flags);
		if (thrifty && atomic_read(&sites->pool.nr_frames) >= GOK_GUARD_SITE_FRAMES)
			unused = find_unused(sites, true);
		new = unused ? NULL : gok_fixalloc_get(&sites->pool, GOK_GFP_OPTIONAL);
		if (!new && !unused)
			unused = find_unused(sites, false);
		flags = gok_lock(&sites->lock);
		site = get_site(sites, &key);
	}
	if (!site) {
		swap(site, new);
		if (site)
			add_site(sites, site);
		else if (unused && evict_site(sites, unused))
			site = unused;
		if (site) {
			swap(site->names, old_names);
			assign_site(sites, site, &key);
		}
	}
	if (site && key.nr_anchors)
		renew_anchors(sites, site, &key);
	gok_unlock(&sites->lock, flags);

	if (new)
		gok_fixalloc_put(new);
	free_names(sites, old_names);
	if (!site)
		atomic_inc(&sites->unknown.refs);
	return site ?: &sites->unknown;
}

static bool get_if_anchored(struct gok_site *site, struct stack stack)
{
	/* Pairs with smp_store_release() in assign_site(). */
	unsigned long epoch = smp_load_acquire(&site->epoch);

	if (!anchors_match(site, stack) || !gok_site_tryget(site))
		return false;
	if (likely(site->epoch == epoch))
		return true;
	gok_site_put(site);
	return false;
}

/* Once in a jiffy is enough for a busy site, and keeps CPUs from meeting at the lock. */
static void promote(struct gok_sites *sites, struct gok_site *site)
{
	unsigned long flags;

	if (!time_is_before_jiffies(READ_ONCE(sites->promoted_at)))
		return;
	flags = gok_lock(&sites->lock);
	WRITE_ONCE(sites->promoted_at, jiffies);
	move_to_front(sites, site);
	gok_unlock(&sites->lock, flags);
}

/*
 * The site of the stack that led to @caller, with a reference. If the caller is @thrifty, an
 * unused site makes way before there are more than a few. Never sleeps, and never fails.
 */
noinline struct gok_site *gok_site_here(struct gok_sites *sites, unsigned long caller, bool thrifty)
{
	const unsigned long *top = task_stack_page(current) + THREAD_SIZE;
	struct stack stack = { .words = __builtin_frame_address(0) };
	unsigned int steps = 0;
	struct gok_site *site;

	if (in_task() && object_is_on_stack(stack.words))
		stack.length = min_t(size_t, top - stack.words, U16_MAX / GOK_SITE_DEPTH);
	hlist_for_each_entry_rcu(site, list_of(sites, caller), by_caller, true) {
		if (!stack.length || ++steps > MOST_STEPS)
			break;
		if (READ_ONCE(site->pc[0]) != caller || !get_if_anchored(site, stack))
			continue;
		if (steps > NEAR_STEPS)
			promote(sites, site);
		return site;
	}
	return unwind_site(sites, caller, thrifty, stack);
}

/*
 * Take a reference to what was read from metadata in flux, if that is a site. An Oops calls
 * this, so it trusts no link.
 */
bool gok_site_get_claimed(struct gok_sites *sites, struct gok_site *claimed)
{
	struct gok_site *site = gok_newest_site(sites), *older;
	size_t left = SITES_BYTES / sizeof(*site) * 2;

	for (; site && left-- && !get_kernel_nofault(older, &site->older); site = older)
		if (site == claimed)
			return gok_site_tryget(site);
	return false;
}

static bool site_in(const struct gok_site *site, const struct module *mod, bool init_only)
{
	unsigned int i;

	for (i = 0; i < site->depth; i++)
		if (init_only ? within_module_init(site->pc[i], mod) :
				within_module(site->pc[i], mod))
			return true;
	return false;
}

static char *format_names(const struct gok_site *site, struct gok_account *account)
{
	size_t size = 0, at = 0, room;
	unsigned int i;
	char *names;

	for (i = 0; i < site->depth; i++)
		size += snprintf(NULL, 0, "%pB", (void *)site->pc[i]) + 1;
	size = kmalloc_size_roundup(size + GOK_SITE_DEPTH);
	room = size - GOK_SITE_DEPTH;
	if (!gok_charge_meta(account, size, GFP_KERNEL))
		return NULL;
	names = kzalloc(size, GFP_KERNEL);
	if (!names) {
		gok_uncharge_meta(account, size);
		return NULL;
	}
	/* Only the site points here, and kmemleak does not scan it. */
	kmemleak_not_leak(names);
	/* Should a name have grown meanwhile, the last ones are empty. */
	for (i = 0; i < site->depth && at < room; i++)
		at += scnprintf(names + at, room - at, "%pB", (void *)site->pc[i]) + 1;
	return names;
}

/*
 * @mod's code, or its init code, is about to go. Name the sites that pass
 * through it, and retire them: other code may come to the same addresses.
 */
void gok_sites_save_names(struct gok_sites *sites, const struct module *mod, bool init_only)
{
	struct gok_site *site;
	unsigned long flags;
	char *names;

	gok_for_each_site(sites, site) {
		if (!gok_site_tryget(site))
			continue;
		if (!site->retired && site_in(site, mod, init_only)) {
			names = format_names(site, sites->pool.account);
			flags = gok_lock(&sites->lock);
			retire(sites, site);
			/* Pairs with smp_load_acquire() in gok_site_saved_name(). */
			smp_store_release(&site->names, names);
			gok_unlock(&sites->lock, flags);
		}
		gok_site_put(site);
	}
}

/* The name of a frame whose code has gone, or NULL if "%pB" still knows it. */
const char *gok_site_saved_name(const struct gok_site *site, unsigned int frame)
{
	/* Pairs with smp_store_release() in gok_sites_save_names(). */
	const char *name = smp_load_acquire(&site->names);

	while (name && frame--)
		name += strlen(name) + 1;
	return name;
}
