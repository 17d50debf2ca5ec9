/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The arena map takes any address, without a lock, to its span. An arena
 * covers 2 MiB of addresses. Arenas are hashed by their low bits, which is
 * collision-free over the direct map and needs no knowledge of the layout.
 *
 * An arena that leaves the map is freed only after a grace period, but may come back
 * for other addresses at once. A reader that may have met one like that looks again.
 *
 * Throughout gokalloc, a "frame" number is a virtual address >> GOK_FRAME_SHIFT, so
 * that the direct map and vmalloc ranges share all code.
 */
#ifndef GOK_ARENA_H
#define GOK_ARENA_H

#include <linux/mm.h>
#include <linux/rcupdate.h>

#include "base/frame.h"

struct gok_account;
struct gok_quota;
struct gok_span;

#define GOK_ARENA_FRAMES	(GOK_FRAME_SIZE / sizeof(long))
#define GOK_ARENA_COST		(GOK_FRAME_SIZE + sizeof(struct gok_arena))

/*
 * An entry is 0 for a frame that no heap holds, the address of its heap's account
 * for an idle frame, and otherwise the address of its span plus this.
 */
enum { GOK_ENTRY_SPAN = 1 };

/* A frame. Each entry is written by its frame's owner. */
struct gok_entries {
	unsigned long at[GOK_ARENA_FRAMES];
};

struct gok_arena {
	unsigned long number;
	struct gok_entries *entries;
	struct gok_arena __rcu *next;
	unsigned long users;		/* chunks of heaps' trees; under arena_lock */
	/* Once it has none: */
	struct list_head link;
	unsigned long left;		/* RCU's state at the time */
} __aligned(64);

struct gok_arena_map {
	unsigned long mask;
	struct gok_arena __rcu **chains;
	/* Of each chain's first arena. Only an array is indexed within READ_ONCE()'s one load. */
	struct gok_entries __rcu *(*heads)[];
	unsigned long reuses;		/* counted before an arena is changed */
};

extern struct gok_arena_map gok_arena_map;
/* Ends every chain, and has only zero entries. */
extern struct gok_arena gok_no_arena;

static inline unsigned long gok_frame_of(const void *p)
{
	return (unsigned long)p >> GOK_FRAME_SHIFT;
}

static inline void *gok_frame_address(unsigned long frame)
{
	return (void *)(frame << GOK_FRAME_SHIFT);
}

/*
 * The caller of any of these is in an RCU read section, holds a spinlock or has preemption off.
 * This first one can be led astray by an arena that is reused, into another chain.
 */
static __always_inline struct gok_arena *gok_arena_walk(unsigned long frame)
{
	unsigned long number = frame / GOK_ARENA_FRAMES;
	struct gok_arena *arena;

	arena = rcu_dereference_raw(gok_arena_map.chains[number & gok_arena_map.mask]);
	while (unlikely(READ_ONCE(arena->number) != number) && arena != &gok_no_arena)
		arena = rcu_dereference_raw(arena->next);
	return arena;
}

static __always_inline unsigned long gok_arena_at(struct gok_arena *arena, unsigned long frame)
{
	/* The address dependency pairs with smp_wmb() in gok_arena_set(). */
	return READ_ONCE(arena->entries->at[frame % GOK_ARENA_FRAMES]);
}

/* The entry of any address. */
static __always_inline unsigned long gok_arena_entry(const void *p)
{
	unsigned long frame = gok_frame_of(p), reuses, entry;

	do {
		/* Pairs with smp_store_release() in take_unused(). */
		reuses = smp_load_acquire(&gok_arena_map.reuses);
		entry = gok_arena_at(gok_arena_walk(frame), frame);
		/* Pairs with smp_wmb() there. */
		smp_rmb();
	} while (unlikely(READ_ONCE(gok_arena_map.reuses) != reuses));
	return entry;
}

/* The arena of a frame that is held, which is there to be found and keeps its number. */
static inline struct gok_arena *gok_arena_find(unsigned long frame)
{
	struct gok_arena *arena;

	do {
		arena = gok_arena_walk(frame);
	} while (unlikely(arena == &gok_no_arena));
	return arena;
}

/*
 * As gok_arena_entry(), with a load and a branch less, but where arenas collide
 * the entry may be another address's. A free checks its span's bounds anyway.
 */
static __always_inline unsigned long gok_arena_guess(const void *p)
{
	unsigned long frame = gok_frame_of(p);
	unsigned long chain = frame / GOK_ARENA_FRAMES & gok_arena_map.mask;
	struct gok_entries *entries = rcu_dereference_raw((*gok_arena_map.heads)[chain]);

	/* The address dependency pairs with smp_wmb() in gok_arena_set(). */
	return READ_ONCE(entries->at[frame % GOK_ARENA_FRAMES]);
}

static __always_inline struct gok_span *gok_entry_span(unsigned long entry)
{
	return likely(entry & GOK_ENTRY_SPAN) ? (struct gok_span *)(entry - GOK_ENTRY_SPAN) : NULL;
}

static inline unsigned long gok_span_entry(const struct gok_span *span)
{
	return (unsigned long)span + GOK_ENTRY_SPAN;
}

static inline unsigned long gok_idle_entry(const struct gok_account *account)
{
	return (unsigned long)account;
}

static __always_inline struct gok_span *gok_span_of(const void *p)
{
	return gok_entry_span(gok_arena_entry(p));
}

/* From any context. Unless the caller holds the frame, the entry is stale at once. */
static inline unsigned long gok_arena_peek(const void *p)
{
	unsigned long entry;

	preempt_disable();
	entry = gok_arena_entry(p);
	preempt_enable();
	return entry;
}

/* The span of a slot that the caller holds. */
static inline struct gok_span *gok_own_span(const void *p)
{
	unsigned long frame = gok_frame_of(p), entry;

	preempt_disable();
	entry = gok_arena_at(gok_arena_find(frame), frame);
	preempt_enable();
	return (struct gok_span *)(entry - GOK_ENTRY_SPAN);
}

int gok_arena_init(void);
void gok_arena_exit(void);
int gok_arena_get(struct gok_account *account, unsigned long frame, gfp_t gfp);
void gok_arena_put(struct gok_account *account, unsigned long frame);
bool gok_arenas_trim(struct gok_account *account, bool no_readers, struct gok_quota *quota);
unsigned long gok_arena_next(unsigned long chain, unsigned long least);
void gok_arena_set(unsigned long first, unsigned long frames, unsigned long entry);

/* How many of @frames from @first lie in @first's arena. */
static inline unsigned long gok_arena_part(unsigned long first, unsigned long frames)
{
	return min(frames, GOK_ARENA_FRAMES - first % GOK_ARENA_FRAMES);
}

#endif /* GOK_ARENA_H */
