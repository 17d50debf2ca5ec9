// SPDX-License-Identifier: GPL-2.0
/*
 * The arena map's writers. All heaps share it, and each pays in full for the arenas that
 * it uses. The last to leave one keeps it, and goes on paying until it is freed.
 * A heap that trades frames at its limit meets new chunks all the time, and lives on those.
 */
#include <linux/slab.h>

#include "base/account.h"
#include "base/lock.h"
#include "pages/arena.h"

struct gok_arena gok_no_arena __read_mostly = { .number = ULONG_MAX };
struct gok_arena_map gok_arena_map __read_mostly;

static struct gok_lock arena_lock = { .spin = __SPIN_LOCK_UNLOCKED(arena_lock.spin) };

int gok_arena_init(void)
{
	/* Twice the memory, since holes stretch the direct map. */
	unsigned long buckets = roundup_pow_of_two(2 * gok_machine_frames() / GOK_ARENA_FRAMES + 1);
	struct gok_arena_map *map = &gok_arena_map;

	map->mask = buckets - 1;
	map->chains = kvmalloc_array(buckets, sizeof(*map->chains), GFP_KERNEL);
	map->heads = kvmalloc_array(buckets, sizeof(**map->heads), GFP_KERNEL);
	if (!map->chains || !map->heads) {
		gok_arena_exit();
		return -ENOMEM;
	}
	gok_no_arena.entries = page_address(ZERO_PAGE(0));
	while (buckets--) {
		RCU_INIT_POINTER(map->chains[buckets], &gok_no_arena);
		RCU_INIT_POINTER((*map->heads)[buckets], gok_no_arena.entries);
	}
	return 0;
}

void gok_arena_exit(void)
{
	kvfree(gok_arena_map.chains);
	kvfree(gok_arena_map.heads);
}

static struct gok_arena *arena_new(gfp_t gfp)
{
	struct gok_arena *arena = kzalloc(sizeof(*arena), gfp);

	if (!arena)
		return NULL;
	arena->entries = __gok_meta_frame(NULL, NUMA_NO_NODE, gfp | __GFP_ZERO);
	if (!arena->entries) {
		kfree(arena);
		return NULL;
	}
	return arena;
}

static void arena_free(struct gok_arena *arena)
{
	gok_meta_frame_free(arena->entries);
	kfree(arena);
}

/* The link that points to @frame's arena, or the end of its chain. */
static struct gok_arena __rcu **arena_link(unsigned long frame, struct gok_arena **found)
{
	unsigned long number = frame / GOK_ARENA_FRAMES;
	struct gok_arena __rcu **link = &gok_arena_map.chains[number & gok_arena_map.mask];

	for (;; link = &(*found)->next) {
		*found = rcu_dereference_protected(*link, lockdep_is_held(&arena_lock.spin));
		if (*found == &gok_no_arena)
			*found = NULL;
		if (!*found || (*found)->number == number)
			return link;
	}
}

/* Point @link at @arena, and bring the head of the chain for @frame up to date. */
static void relink(unsigned long frame, struct gok_arena __rcu **link, struct gok_arena *arena)
{
	unsigned long chain = frame / GOK_ARENA_FRAMES & gok_arena_map.mask;

	/* These pair with rcu_dereference_raw() in gok_arena_walk() and gok_arena_guess(). */
	rcu_assign_pointer(*link, arena);
	if (link == &gok_arena_map.chains[chain])
		rcu_assign_pointer((*gok_arena_map.heads)[chain], arena->entries);
}

/* The newest, so that the others can see out their grace periods. All its entries are 0. */
static struct gok_arena *take_unused(struct gok_account *account)
{
	struct gok_arena *arena;

	gok_assert_locked(&arena_lock);
	arena = list_first_entry_or_null(&account->unused_arenas, struct gok_arena, link);
	if (!arena)
		return NULL;
	list_del(&arena->link);
	/* A reader that sees the new count cannot find it in its old place. */
	smp_store_release(&gok_arena_map.reuses, gok_arena_map.reuses + 1);
	/* And one that sees it changed sees the new count. Both pair with gok_arena_entry(). */
	smp_wmb();
	return arena;
}

static void link_arena(struct gok_arena *arena, unsigned long frame, struct gok_arena __rcu **link)
{
	WRITE_ONCE(arena->number, frame / GOK_ARENA_FRAMES);
	/* Small objects lie in the direct map, and only a chain's head is fast to find. */
	if (!is_vmalloc_addr(gok_frame_address(frame)))
		link = &gok_arena_map.chains[arena->number & gok_arena_map.mask];
	RCU_INIT_POINTER(arena->next, rcu_access_pointer(*link));
	relink(frame, link, arena);
}

/* Use @frame's arena, or make an unused one into it. Returns false if there is neither. */
static bool join(struct gok_account *account, unsigned long frame, gfp_t gfp)
{
	unsigned long flags = gok_lock(&arena_lock);
	struct gok_arena __rcu **link;
	struct gok_arena *arena;

	link = arena_link(frame, &arena);
	if (!arena) {
		arena = take_unused(account);
		if (arena)
			link_arena(arena, frame, link);
	} else if (!gok_charge_meta(account, GOK_ARENA_COST, gfp)) {
		arena = NULL;
	}
	if (arena)
		arena->users++;
	gok_unlock(&arena_lock, flags);
	return arena;
}

static void add_unused(struct gok_account *account, struct gok_arena *arena)
{
	gok_assert_locked(&arena_lock);
	arena->left = get_state_synchronize_rcu();
	list_add(&arena->link, &account->unused_arenas);
}

int gok_arena_get(struct gok_account *account, unsigned long frame, gfp_t gfp)
{
	struct gok_arena *arena;
	unsigned long flags;

	while (!join(account, frame, gfp)) {
		if (!gok_charge_meta(account, GOK_ARENA_COST, gfp))
			return -ENOMEM;
		arena = arena_new(gok_meta_gfp(gfp));
		if (!arena) {
			gok_uncharge_meta(account, GOK_ARENA_COST);
			gok_count(account, GOK_KERNEL_REFUSALS, 1);
			return -ENOMEM;
		}
		flags = gok_lock(&arena_lock);
		add_unused(account, arena);
		gok_unlock(&arena_lock, flags);
	}
	return 0;
}

void gok_arena_put(struct gok_account *account, unsigned long frame)
{
	unsigned long flags = gok_lock(&arena_lock);
	struct gok_arena __rcu **link;
	struct gok_arena *arena;

	link = arena_link(frame, &arena);
	if (--arena->users) {
		gok_release_meta(account, GOK_ARENA_COST);
	} else {
		relink(frame, link, rcu_dereference_protected(arena->next, true));
		add_unused(account, arena);
	}
	gok_unlock(&arena_lock, flags);
}

/* Free the unused arenas whose grace period is over. Returns whether any are left. */
bool gok_arenas_trim(struct gok_account *account, bool no_readers, struct gok_quota *quota)
{
	struct list_head *unused = &account->unused_arenas;
	struct gok_arena *arena;
	unsigned long flags;
	bool ripe;

	while (!list_empty(unused)) {
		if (quota->left <= 0)
			return true;
		flags = gok_lock(&arena_lock);
		arena = list_last_entry(unused, struct gok_arena, link);
		ripe = !list_empty(unused) &&
		       (no_readers || poll_state_synchronize_rcu(arena->left));
		if (ripe)
			list_del(&arena->link);
		gok_unlock(&arena_lock, flags);
		if (!ripe) {
			gok_grace_start(&account->grace);
			return true;
		}
		arena_free(arena);
		gok_release_meta(account, GOK_ARENA_COST);
		gok_spend(quota, 2 * GOK_COST_PAGE);
	}
	return false;
}

/* The lowest number of an arena in @chain that is @least or more, or else ULONG_MAX. */
unsigned long gok_arena_next(unsigned long chain, unsigned long least)
{
	unsigned long flags = gok_lock_to_read(&arena_lock), next = ULONG_MAX;
	struct gok_arena *arena = rcu_dereference_protected(gok_arena_map.chains[chain], true);

	for (; arena != &gok_no_arena; arena = rcu_dereference_protected(arena->next, true))
		if (arena->number >= least)
			next = min(next, arena->number);
	gok_unlock(&arena_lock, flags);
	return next;
}

void gok_arena_set(unsigned long first, unsigned long frames, unsigned long entry)
{
	/* A span is whole before it is seen; pairs with gok_arena_entry(). */
	smp_wmb();
	while (frames) {
		unsigned long part = gok_arena_part(first, frames);
		unsigned long *at;

		rcu_read_lock_sched();
		at = &gok_arena_find(first)->entries->at[first % GOK_ARENA_FRAMES];
		rcu_read_unlock_sched();
		/* It stores whole words, so no reader sees half an entry. */
		data_race(memset64((u64 *)at, entry, part));
		first += part;
		frames -= part;
	}
}
