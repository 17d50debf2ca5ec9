// SPDX-License-Identifier: GPL-2.0
/*
 * Checking a heap's invariants while it is in use. A tree node or a span is
 * checked under its own lock, one at a time. Totals can be compared only if the
 * heap stood still meanwhile; on a busy heap they are skipped.
 */
#include <linux/delay.h>
#include <linux/seq_file.h>

#include "cache/central.h"
#include "runtime/tiny.h"
#include "inspect/debugfs.h"
#include "inspect/stats.h"
#include "inspect/verify.h"
#include "diagnose/guard.h"
#include "runtime/layout.h"

#define MAX_LINES	32
#define TOTAL_TRIES	4

struct verifier {
	struct gok_objects *objects;
	struct gok_pages *pages;
	struct seq_file *m;
	int broken;
	/* Totals, counted the long way. */
	u64 held_frames, free_frames, span_frames;
	u64 untyped, marked;
	u64 live_objects, live_bytes, free_slot_bytes, cache_bytes;
};

#define check(v, holds, fmt, ...) do {						\
	if (!(holds) && (v)->broken++ < MAX_LINES && (v)->m)			\
		seq_printf((v)->m, fmt "\n", ##__VA_ARGS__);			\
} while (0)

/* Frame by frame, so as to share no code with gok_chunk_summarize(). */
static u64 naive_summary(const unsigned long *free)
{
	unsigned long start = 0, longest = 0, run = 0, i;

	for (i = 0; i < GOK_CHUNK_FRAMES; i++) {
		run = test_bit(i, free) ? run + 1 : 0;
		start += run == i + 1;
		longest = max(longest, run);
	}
	return gok_sum_pack(start, longest, run);
}

static void verify_chunk(struct verifier *v, struct gok_space *space, struct gok_pnode *chunk)
{
	unsigned long pfn = gok_space_pfn(space, chunk->first), bit;
	struct gok_pnode *hint = space->pages.hint;
	struct gok_arena *arena = gok_arena_find(chunk->first);

	check(v, chunk->sum == naive_summary(chunk->free), "chunk %#lx: wrong summary", pfn);
	check(v, bitmap_subset(chunk->free, chunk->held, GOK_CHUNK_FRAMES),
	      "chunk %#lx: a free frame is not held", pfn);
	check(v, !chunk->sum || !hint || hint->first <= chunk->first,
	      "chunk %#lx: free frames below the hint", pfn);
	for_each_set_bit(bit, chunk->held, GOK_CHUNK_FRAMES) {
		unsigned long entry = READ_ONCE(arena->entries->at[bit]);
		bool in_span = gok_entry_span(entry) && !test_bit(bit, chunk->free);

		check(v, in_span || entry == gok_idle_entry(space->account),
		      "frame %#lx: the arena map disagrees with the tree", pfn + bit);
	}
	v->held_frames += bitmap_weight(chunk->held, GOK_CHUNK_FRAMES);
	v->free_frames += bitmap_weight(chunk->free, GOK_CHUNK_FRAMES);
}

static void verify_inner(struct verifier *v, struct gok_space *space, struct gok_pnode *node)
{
	unsigned long pfn = gok_space_pfn(space, node->first);
	unsigned int i;

	for (i = 0; i < GOK_FANOUT; i++)
		check(v, node->sums[i] == (node->child[i] ? node->child[i]->sum : 0) &&
		      !node->sums[i] == !(node->present & BIT(i)),
		      "level %u node %#lx: stale copy of child %u", node->level, pfn, i);
	check(v, node->sum == gok_sum_merge(node->sums, GOK_FANOUT, BIT(GOK_FANOUT) - 1,
					    BIT(gok_level_shift(node->level - 1))),
	      "level %u node %#lx: wrong summary", node->level, pfn);
}

static void verify_tree(struct verifier *v, struct gok_space *space)
{
	unsigned long frame = 0, flags;
	unsigned int level = 0;
	struct gok_pnode *node;

	while (level <= GOK_ROOT_LEVEL) {
		flags = gok_lock_to_read(&space->lock);
		gok_pagealloc_settle(&space->pages);
		node = gok_pagealloc_next(&space->pages, level, frame);
		if (node)
			(level ? verify_inner : verify_chunk)(v, space, node);
		frame = node ? node->first + BIT(gok_level_shift(level)) : 0;
		gok_unlock(&space->lock, flags);
		level += !node;
		cond_resched();
	}
}

static bool may_be_live_state(const struct gok_span *span, u8 state)
{
	return !(state & GOK_PACKED) == (span->class != GOK_TINY_CLASS) &&
	       (span->guarded ? state & GOK_SAMPLED :
				!(state & GOK_STACK) == !gok_class_is_stack(span->class));
}

static void verify_slots(struct verifier *v, struct gok_span *span, unsigned long pfn)
{
	unsigned int i, free = 0, used = 0;

	for (i = 0; i < span->nelems; i++) {
		void *slot = gok_slot_address(span, i);
		u8 state = READ_ONCE(span->state[i]);

		if (state == GOK_GONE)
			continue;
		free += state == GOK_FREE;
		used += state != GOK_FREE;
		check(v,
		      state & GOK_LIVE ? may_be_live_state(span, state) : !(state & ~GOK_CACHED),
		      "span %#lx: slot %u has state %#x", pfn, i, state);
		check(v, gok_span_of(slot) == span && gok_span_of(slot + span->size - 1) == span,
		      "span %#lx: slot %u maps elsewhere", pfn, i);
		check(v, span->class != GOK_TINY_CLASS || state != GOK_FREE ||
		      !(atomic_read(gok_tiny_word(span, i)) & GOK_TINY_HELD),
		      "span %#lx: free tiny block %u is in use", pfn, i);
	}
	check(v, free == span->nfree && used == span->nused,
	      "span %#lx: its counts are not its slots'", pfn);
}

static void verify_small(struct verifier *v, struct gok_span *span, unsigned long pfn)
{
	const struct gok_class *class = gok_class(&v->objects->caches, span->class);

	check(v, span->size == class->size && span->nelems <= gok_slots_in(class, span->frames),
	      "span %#lx: its shape is not its class's", pfn);
	/* The first lists also have the spans that reclaim has looked at. */
	check(v, span->bucket == gok_central_bucket(span) ||
	      (span->bucket < GOK_SPARSE && span->nfree),
	      "span %#lx: on the wrong list", pfn);
	verify_slots(v, span, pfn);
}

static void verify_red_zones(struct gok_object *obj, void *arg)
{
	const char *damage = gok_guard_verify(obj);
	struct verifier *v = arg;

	check(v, !damage, "%s of a live %zu-byte object; the log has its stack", damage, obj->size);
}

/* Under its owner's lock, a span that is in a central's care cannot change hands. */
static void verify_piece(const struct gok_piece *piece, void *arg)
{
	struct gok_span *span = piece->span;
	struct gok_cache *owner = READ_ONCE(span->cache);
	unsigned long flags;

	flags = gok_lock_to_read(&owner->lock);
	if (READ_ONCE(span->bucket) != GOK_DETACHED && READ_ONCE(span->cache) == owner)
		verify_small(arg, span, gok_space_pfn(piece->run.space, piece->run.first));
	gok_unlock(&owner->lock, flags);
	/* An object may go as we look, which gok_guard_verify() allows for. */
	kcsan_disable_current();
	if (span->guarded)
		gok_visit_piece_objects(piece, verify_red_zones, arg);
	kcsan_enable_current();
}

static void count_object(struct gok_object *obj, void *arg)
{
	struct verifier *v = arg;

	v->live_objects++;
	v->live_bytes += obj->size;
	if (gok_class_is_scan(obj->span->class))
		v->untyped += gok_has_heap_bits(obj->span) ? !gok_heap_bits(obj) :
							     !*gok_malloc_header(obj);
	if (obj->account->flags & GOK_HEAP_COLLECTED)
		v->marked += test_bit(obj->index, gok_span_marks(obj->span)->bits);
}

/* For a span with no live object. The tail of such a one is still counted as a tail. */
static bool is_quarantined(const struct gok_span *span)
{
	return gok_class_is_large(span->class) && span->frames <= GOK_ATOMIC_SPAN_FRAMES &&
	       span->guarded;
}

/* This races if the heap wakes, and then the counts are thrown away. */
static void count_piece(const struct gok_piece *piece, void *arg)
{
	struct gok_span *span = piece->span;
	bool large = gok_class_is_large(span->class);
	struct verifier *v = arg;
	unsigned int i;

	kcsan_disable_current();
	v->span_frames += piece->run.frames;
	/* An empty span that its central still has counts as free slots. */
	if (large ? !(span->state[0] & GOK_LIVE) : !span->nused && span->bucket == GOK_DETACHED) {
		v->cache_bytes += is_quarantined(span) ? span->size :
							 piece->run.frames * GOK_FRAME_SIZE;
	} else if (!large) {
		for (i = piece->from; i < piece->to; i++) {
			u8 state = span->state[i];

			v->free_slot_bytes += state == GOK_FREE ? span->size : 0;
			v->cache_bytes += state == GOK_CACHED ? span->size : 0;
		}
	}
	gok_visit_piece_objects(piece, count_object, v);
	kcsan_enable_current();
}

#define check_total(v, what, counted, claimed) \
	check(v, (counted) == (claimed), "%s: counted %llu, not %llu", what, (u64)(counted), \
	      (u64)(claimed))

static void compare_totals(struct verifier *v, const struct gok_census *census)
{
	const struct gok_stats *stats = &census->stats;
	struct gok_space *space;
	u64 held = 0, free = 0;

	gok_for_each_space(v->pages, space) {
		held += gok_space_held(space);
		free += gok_space_idle(space);
	}
	check_total(v, "held frames", v->held_frames, held);
	check_total(v, "free frames", v->free_frames, free);
	check_total(v, "frames in spans", v->span_frames,
		    held - stats->idle_bytes / GOK_FRAME_SIZE);
	check_total(v, "live objects", v->live_objects, stats->live_objects);
	check_total(v, "live bytes", v->live_bytes, stats->live_bytes);
	check_total(v, "scan objects with no layout", v->untyped, 0);
	check_total(v, "marks outside a collection", v->marked, 0);
	check_total(v, "bytes in free slots", v->free_slot_bytes, census->free_slot_bytes);
	check_total(v, "cached bytes", v->cache_bytes, census->cache_bytes);
}

/* Any call moves the census, or a count of locks or collections. */
struct snapshot {
	struct gok_census census;
	u64 events;
};

static void take_snapshot(struct gok_objects *objects, struct snapshot *snapshot)
{
	struct gok_cache *cache;

	gok_census(objects, &snapshot->census);
	snapshot->events = gok_heap_locks(objects) + gok_other_locks(objects) +
			   gok_counter(objects->caches.account, GOK_COLLECTIONS);
	rcu_read_lock();
	gok_for_each_cache_rcu(&objects->caches, cache)
		snapshot->events += gok_lock_count(&cache->lock);
	rcu_read_unlock();
}

static bool stood_still(struct gok_inspector *inspector, const struct snapshot *then)
{
	struct snapshot now;

	take_snapshot(inspector->objects, &now);
	return !READ_ONCE(inspector->collecting) && !memcmp(&now, then, sizeof(now)) &&
	       !gok_has_pending_work(inspector->objects->caches.account);
}

/*
 * Returns how many invariants are broken, and names them in @m if there is one.
 * Sleeps.
 */
int gok_verify(struct gok_inspector *inspector, struct seq_file *m)
{
	struct gok_objects *objects = inspector->objects;
	struct verifier v = { objects, objects->caches.spans->pages, m }, trial;
	struct gok_space *space;
	struct snapshot snapshot;
	int try;

	take_snapshot(objects, &snapshot);
	gok_for_each_space(v.pages, space)
		verify_tree(&v, space);
	gok_visit_pieces(v.pages, verify_piece, &v);
	if (!stood_still(inspector, &snapshot))
		return v.broken;

	gok_visit_pieces(v.pages, count_piece, &v);
	trial = v;
	trial.m = NULL;
	compare_totals(&trial, &snapshot.census);
	if (trial.broken == v.broken)
		return v.broken;

	/* A call that was preempted half way looks like a fault, until it goes on. */
	for (try = 0; try < TOTAL_TRIES; try++) {
		msleep(25 << try * 3 / 2);
		if (!stood_still(inspector, &snapshot))
			return v.broken;
	}
	compare_totals(&v, &snapshot.census);
	return v.broken;
}
