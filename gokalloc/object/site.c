// SPDX-License-Identifier: GPL-2.0
/*
 * The call stacks that the profiler and debug heaps refer to. The stack depot
 * will not do: it has no counters, never frees, and forgets a module's names.
 *
 * Unwinding with ORC costs more than a large allocation, so a site remembers
 * where on the stack its return addresses lay. A return address fixes the size
 * of its frame, so if they all lie there again, this is the same stack.
 */
#include <linux/hash.h>
#include <linux/kmemleak.h>
#include <linux/module.h>
#include <linux/sched/task_stack.h>
#include <linux/slab.h>

#include "object/site.h"
#include "pages/pages.h"
#include "span/sizeclass.h"

/* Frames of gokalloc and the unwinder that may lie above the caller's. */
#define OWN_FRAMES	12
/* Room for about 3,000 sites. */
#define SITES_BYTES	SZ_1M

void gok_sites_init(struct gok_sites *sites, struct gok_account *account)
{
	gok_lock_init(&sites->lock);
	sites->newest = &sites->unknown;
	gok_fixalloc_init(&sites->pool, sizeof(struct gok_site),
			  gok_nearest_node(numa_node_id(), true), account);
	sites->pool.max_pages = SITES_BYTES / PAGE_SIZE;
}

void gok_sites_destroy(struct gok_sites *sites)
{
	struct gok_site *site;

	gok_for_each_site(sites, site) {
		if (site->names)
			gok_release_meta(sites->pool.account, ksize(site->names));
		kfree(site->names);
	}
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

/* Marks that change as we read them can at worst give one sample the wrong stack. */
static bool marks_match(const struct gok_site *site, struct stack stack)
{
	unsigned long i = READ_ONCE(site->nr_marks), mark;

	if (!i)
		return false;
	while (i--) {
		mark = READ_ONCE(site->marks[i]);
		if (mark / GOK_SITE_DEPTH >= stack.length ||
		    READ_ONCE_NOCHECK(stack.words[mark / GOK_SITE_DEPTH]) !=
		    site->pc[mark % GOK_SITE_DEPTH])
			return false;
	}
	return true;
}

/*
 * Mark every word that equals a return address, since a stale copy cannot be
 * told from the real one. If any is missing, the site goes without marks.
 */
static void find_marks(struct gok_site *site, struct stack stack)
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
			if (n == GOK_SITE_MARKS)
				return;
			site->marks[n++] = at * GOK_SITE_DEPTH + i;
			unseen &= ~BIT(i);
		}
	}
	site->nr_marks = unseen ? 0 : n;
}

static struct gok_site **bucket(struct gok_sites *sites, unsigned long caller)
{
	return &sites->hash[hash_long(caller, GOK_SITE_HASH_BITS)];
}

/* The address dependency pairs with smp_store_release() in add_site(). */
#define for_each_site_from(sites, caller, site) \
	for (site = READ_ONCE(*bucket(sites, caller)); site; site = site->next_hashed)

static struct gok_site *find_site(struct gok_sites *sites, const struct gok_site *key)
{
	struct gok_site *site;

	for_each_site_from(sites, key->pc[0], site)
		if (site->depth == key->depth && !READ_ONCE(site->names) &&
		    !memcmp(site->pc, key->pc, key->depth * sizeof(long)))
			break;
	return site;
}

static void renew_marks(struct gok_sites *sites, struct gok_site *site, const struct gok_site *key)
{
	unsigned long flags = gok_lock(&sites->lock);
	unsigned int i;

	for (i = 0; i < key->nr_marks; i++)
		WRITE_ONCE(site->marks[i], key->marks[i]);
	WRITE_ONCE(site->nr_marks, site->names ? 0 : key->nr_marks);
	gok_unlock(&sites->lock, flags);
}

static struct gok_site *add_site(struct gok_sites *sites, const struct gok_site *key)
{
	struct gok_site *new = gok_fixalloc_get(&sites->pool, GOK_GFP_OPTIONAL), *site;
	unsigned long flags;

	if (!new)
		return NULL;
	*new = *key;
	flags = gok_lock(&sites->lock);
	site = find_site(sites, key);
	if (!site) {
		swap(site, new);
		site->next_hashed = *bucket(sites, site->pc[0]);
		site->older = sites->newest;
		/* Pairs with for_each_site_from(). */
		smp_store_release(bucket(sites, site->pc[0]), site);
		/* Pairs with smp_load_acquire() in gok_newest_site(). */
		smp_store_release(&sites->newest, site);
	}
	gok_unlock(&sites->lock, flags);
	if (new)
		gok_fixalloc_put(new);
	return site;
}

static noinline struct gok_site *unwind_site(struct gok_sites *sites, unsigned long caller,
					     struct stack stack)
{
	struct gok_site key = {}, *site;

	key.depth = gok_unwind(key.pc, caller);
	find_marks(&key, stack);
	site = find_site(sites, &key);
	if (!site)
		site = add_site(sites, &key);
	else if (key.nr_marks)
		renew_marks(sites, site, &key);
	return site ?: &sites->unknown;
}

/* The site of the stack that led to @caller. Never sleeps, and never fails. */
noinline struct gok_site *gok_site_here(struct gok_sites *sites, unsigned long caller)
{
	const unsigned long *top = task_stack_page(current) + THREAD_SIZE;
	struct stack stack = { .words = __builtin_frame_address(0) };
	struct gok_site *site;

	if (in_task() && object_is_on_stack(stack.words))
		stack.length = min_t(size_t, top - stack.words, U16_MAX / GOK_SITE_DEPTH);
	for_each_site_from(sites, caller, site)
		if (site->pc[0] == caller && marks_match(site, stack))
			break;
	return site ?: unwind_site(sites, caller, stack);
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
		if (site->names || !site_in(site, mod, init_only))
			continue;
		names = format_names(site, sites->pool.account);
		flags = gok_lock(&sites->lock);
		WRITE_ONCE(site->nr_marks, 0);
		/* Pairs with smp_load_acquire() in gok_site_saved_name(). */
		smp_store_release(&site->names, names);
		gok_unlock(&sites->lock, flags);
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
