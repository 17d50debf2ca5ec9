// SPDX-License-Identifier: GPL-2.0
/*
 * Checking a heap's invariants while it is in use. A tree node or a span is
 * checked under its own lock, one at a time. Totals can be compared only if the
 * heap stood still meanwhile; on a busy heap they are skipped.
 */
#include <linux/delay.h>
#include <linux/seq_file.h>

#include "object/debug.h"
#include "span/layout.h"
#include "inspect/stats.h"
#include "cache/tiny.h"
#include "inspect/verify.h"
#include "span/walk.h"

#define MAX_LINES	32
#define TOTAL_TRIES	4

struct verifier {
	struct gok_heap *heap;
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
	check(v, bitmap_subset(chunk->free, chunk->held, GOK_CHUNK_FRAMES) &&
	      bitmap_subset(chunk->pinned, chunk->held, GOK_CHUNK_FRAMES),
	      "chunk %#lx: a free or pinned frame is not held", pfn);
	check(v, !chunk->sum || !hint || hint->first <= chunk->first,
	      "chunk %#lx: free frames below the hint", pfn);
	for_each_set_bit(bit, chunk->held, GOK_CHUNK_FRAMES) {
		long entry = READ_ONCE(arena->entries[bit]);
		bool in_span = entry < 0 && !test_bit(bit, chunk->free);

		check(v, in_span || entry == gok_idle_entry(v->heap),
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

static void verify_slots(struct verifier *v, struct gok_span *span, unsigned long pfn)
{
	unsigned int i;

	for (i = 0; i < span->nelems; i++) {
		u8 state = READ_ONCE(span->state[i]);

		check(v, !state || !test_bit(i, gok_span_free(span)),
		      "span %#lx: slot %u is both live and free", pfn, i);
		check(v, !state || ((state & GOK_LIVE) &&
				    !(state & GOK_TINY) == (span->class != GOK_TINY_CLASS) &&
				    !(state & GOK_GUARDED) == !v->heap->debug &&
				    (v->heap->debug ||
				     !(state & GOK_STACK) == (span->class < GOK_STACK_CLASS))),
		      "span %#lx: slot %u has state %#x", pfn, i, state);
		check(v, span->class != GOK_TINY_CLASS || !test_bit(i, gok_span_free(span)) ||
		      !(atomic_read(gok_tiny_word(span, i)) & GOK_TINY_HELD),
		      "span %#lx: free tiny block %u is in use", pfn, i);
	}
}

static void verify_small(struct verifier *v, struct gok_span *span)
{
	unsigned long pfn = gok_space_pfn(&span->node->space, gok_frame_of(span->base));
	unsigned int i;

	check(v, span->size == gok_classes[span->class].size &&
	      span->nelems == gok_slots_in(span->class, span->frames),
	      "span %#lx: its shape is not its class's", pfn);
	check(v, bitmap_weight(gok_span_free(span), span->nelems) == span->nfree,
	      "span %#lx: its free count is not its bitmap's", pfn);
	check(v, span->bucket == gok_bucket(span), "span %#lx: on the wrong list", pfn);
	for (i = 0; i < span->frames; i++)
		check(v, gok_span_of(span->base + i * PAGE_SIZE) == span,
		      "span %#lx: frame %u maps elsewhere", pfn, i);
	verify_slots(v, span, pfn);
}

/* Under its central's lock, a span that is attached there cannot change hands. */
static void verify_span(struct gok_span *span, void *arg)
{
	struct gok_central *central = READ_ONCE(span->central);
	unsigned long flags;

	if (!central)
		return;
	flags = gok_lock_to_read(&central->lock);
	if (READ_ONCE(span->central) == central)
		verify_small(arg, span);
	gok_unlock(&central->lock, flags);
}

static void count_object(struct gok_object *obj, void *arg)
{
	struct verifier *v = arg;

	v->live_objects++;
	v->live_bytes += obj->size;
	if (gok_class_is_scan(obj->span->class))
		v->untyped += gok_has_heap_bits(obj->span) ? !gok_heap_bits(obj) :
							     !*gok_malloc_header(obj);
	if (obj->heap->flags & GOK_HEAP_COLLECTED)
		v->marked += test_bit(obj->index, gok_span_marks(obj->span)->bits);
}

/* This races if the heap wakes, and then the counts are thrown away. */
static void count_span(struct gok_span *span, void *arg)
{
	struct verifier *v = arg;

	kcsan_disable_current();
	v->span_frames += span->frames;
	if (!gok_class_is_large(span->class))
		v->free_slot_bytes += span->nfree * span->size;
	gok_visit_objects(span, count_object, v);
	kcsan_enable_current();
}

static void count_caches(struct verifier *v)
{
	struct gok_heap *heap = v->heap;
	unsigned int class;
	int cpu, nid;

	v->cache_bytes = heap->debug ? gok_peek(heap->debug->bytes) : 0;
	for_each_possible_cpu(cpu)
		v->cache_bytes += gok_cache_bytes(heap, cpu);
	for_each_node(nid) {
		struct gok_node *node = heap->nodes[nid];
		struct gok_central *central;
		size_t magazines = 0;

		for (class = GOK_FIRST_SMALL_CLASS; class < GOK_NR_CLASSES; class++) {
			central = gok_central_peek(node, class);
			magazines += central ? READ_ONCE(central->depot_count) : 0;
		}
		v->cache_bytes += READ_ONCE(node->large.bytes);
		v->cache_bytes += atomic_long_read(&node->depot_bytes);
		v->cache_bytes -= magazines * sizeof(struct gok_magazine);
	}
}

#define check_total(v, what, counted, claimed) \
	check(v, (counted) == (claimed), "%s: counted %llu, not %llu", what, (u64)(counted), \
	      (u64)(claimed))

static void compare_totals(struct verifier *v, const struct gok_census *census)
{
	const struct gok_stats *stats = &census->stats;
	struct gok_space *space;
	u64 held = 0, free = 0;

	gok_for_each_space(v->heap, space) {
		held += gok_peek(space->pages.held);
		free += gok_peek(space->pages.free);
	}
	check_total(v, "held frames", v->held_frames, held);
	check_total(v, "free frames", v->free_frames, free);
	check_total(v, "frames in spans", v->span_frames, held - stats->idle_bytes / PAGE_SIZE);
	check_total(v, "live objects", v->live_objects, stats->live_objects);
	check_total(v, "live bytes", v->live_bytes, stats->live_bytes);
	check_total(v, "scan objects with no layout", v->untyped, 0);
	check_total(v, "marks outside a collection", v->marked, 0);
	check_total(v, "bytes in free slots", v->free_slot_bytes, census->free_slot_bytes);
	check_total(v, "cached bytes", v->cache_bytes, census->cache_bytes);
}

/* Any call moves the census, or a count of locks or collections. */
struct pulse {
	struct gok_census census;
	u64 events;
};

static void take_pulse(struct gok_heap *heap, struct pulse *pulse)
{
	gok_census(heap, &pulse->census);
	pulse->events = gok_heap_locks(heap) + gok_other_locks(heap) +
			gok_counter(heap, GOK_COLLECTIONS);
}

static bool stood_still(struct gok_heap *heap, const struct pulse *then)
{
	struct pulse now;

	take_pulse(heap, &now);
	return !READ_ONCE(heap->collecting) && !memcmp(&now, then, sizeof(now));
}

/*
 * Returns how many invariants are broken, and names them in @m if there is one.
 * Sleeps.
 */
int gok_verify(struct gok_heap *heap, struct seq_file *m)
{
	struct verifier v = { .heap = heap, .m = m }, trial;
	struct gok_space *space;
	struct pulse pulse;
	int try;

	take_pulse(heap, &pulse);
	gok_for_each_space(heap, space)
		verify_tree(&v, space);
	gok_visit_spans(heap, verify_span, &v);
	if (!stood_still(heap, &pulse))
		return v.broken;

	gok_visit_spans(heap, count_span, &v);
	count_caches(&v);
	trial = v;
	trial.m = NULL;
	compare_totals(&trial, &pulse.census);
	if (trial.broken == v.broken)
		return v.broken;

	/* A call that was preempted half way looks like a fault, until it goes on. */
	for (try = 0; try < TOTAL_TRIES; try++) {
		msleep(25 << try * 3 / 2);
		if (!stood_still(heap, &pulse))
			return v.broken;
	}
	compare_totals(&v, &pulse.census);
	return v.broken;
}
