// SPDX-License-Identifier: GPL-2.0
/* The arena map's writers. All heaps share it. */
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
	unsigned long buckets = roundup_pow_of_two(2 * totalram_pages() / GOK_ARENA_FRAMES + 1);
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

static struct gok_arena *arena_new(unsigned long number, gfp_t gfp)
{
	struct gok_arena *arena = kzalloc(sizeof(*arena), gfp);

	if (!arena)
		return NULL;
	arena->number = number;
	arena->entries = (void *)get_zeroed_page(gfp);
	if (!arena->entries) {
		kfree(arena);
		return NULL;
	}
	gok_count_unreclaimable(page_to_nid(virt_to_page(arena->entries)), 1);
	return arena;
}

static void arena_free(struct gok_arena *arena)
{
	gok_meta_page_free(arena->entries);
	kfree(arena);
}

static void arena_free_rcu(struct rcu_head *rcu)
{
	struct gok_arena *arena = container_of(rcu, struct gok_arena, rcu);
	struct gok_account *account = arena->payer;

	arena_free(arena);
	if (!account)
		return;
	gok_release_meta(account, GOK_ARENA_COST);
	atomic_dec(&account->arenas_leaving);
	gok_grace_end(&account->grace);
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

	/* These pair with rcu_dereference_raw() in gok_arena_find() and gok_arena_guess(). */
	rcu_assign_pointer(*link, arena);
	if (link == &gok_arena_map.chains[chain])
		rcu_assign_pointer((*gok_arena_map.heads)[chain], arena->entries);
}

/* Have an arena for @frame. Heaps share arenas, but each pays in full. */
int gok_arena_get(struct gok_account *account, unsigned long frame, gfp_t gfp)
{
	struct gok_arena *arena, *spare = NULL;
	struct gok_arena __rcu **link;
	unsigned long flags;

	if (!gok_charge_meta(account, GOK_ARENA_COST, gfp))
		return -ENOMEM;
	for (;;) {
		flags = gok_lock(&arena_lock);
		link = arena_link(frame, &arena);
		if (arena || spare)
			break;
		gok_unlock(&arena_lock, flags);
		spare = arena_new(frame / GOK_ARENA_FRAMES, gok_meta_gfp(gfp));
		if (!spare) {
			gok_uncharge_meta(account, GOK_ARENA_COST);
			return -ENOMEM;
		}
	}
	if (!arena) {
		swap(arena, spare);
		/* Small objects lie in the direct map, and only a chain's head is fast to find. */
		if (!is_vmalloc_addr(gok_frame_address(frame)))
			link = &gok_arena_map.chains[arena->number & gok_arena_map.mask];
		RCU_INIT_POINTER(arena->next, rcu_access_pointer(*link));
		relink(frame, link, arena);
	}
	arena->users++;
	gok_unlock(&arena_lock, flags);

	if (spare)
		arena_free(spare);
	return 0;
}

/* The last user goes on paying until the arena is freed. A heap that is ending passes NULL. */
void gok_arena_put(struct gok_account *account, unsigned long frame)
{
	struct gok_arena __rcu **link;
	struct gok_arena *arena;
	unsigned long flags;
	bool last;

	flags = gok_lock(&arena_lock);
	link = arena_link(frame, &arena);
	last = !--arena->users;
	if (last)
		relink(frame, link, rcu_dereference_protected(arena->next, true));
	gok_unlock(&arena_lock, flags);
	if (last) {
		arena->payer = account;
		if (!account)
			return gok_call_rcu(&arena->rcu, arena_free_rcu);
		atomic_inc(&account->arenas_leaving);
		gok_grace_call(&account->grace, &arena->rcu, arena_free_rcu);
	} else if (account) {
		gok_release_meta(account, GOK_ARENA_COST);
	}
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
