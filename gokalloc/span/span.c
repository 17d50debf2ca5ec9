// SPDX-License-Identifier: GPL-2.0
/* Making spans, and unmaking them, whole or in part. */
#include <linux/kernel.h>

#include "base/sanitize.h"
#include "span/span.h"

#define LAST_SPAN_POOL	(GOK_NR_CACHED_POOLS - 1)

static size_t marks_bytes(const struct gok_account *account, unsigned int nelems)
{
	if (!(account->flags & GOK_HEAP_COLLECTED))
		return 0;
	return sizeof(struct gok_marks) + 2 * BITS_TO_LONGS(nelems) * sizeof(long);
}

static bool is_guarded(const struct gok_account *account, const struct gok_need *need)
{
	return gok_is_debug(account) || (need->flags & GOK_NEED_GUARD);
}

static size_t desc_bytes(const struct gok_account *account, unsigned int class, unsigned int nelems,
			 bool guarded)
{
	return sizeof(struct gok_span) + ALIGN(nelems, sizeof(long)) +
	       ALIGN(nelems * gok_layout_stride(class), sizeof(long)) +
	       marks_bytes(account, nelems) +
	       (guarded ? nelems * sizeof(struct gok_track) : 0) +
	       (gok_class_is_large(class) ? GOK_SAMPLE_BYTES : 0);
}

/* Whether all that a descriptor claims to have lies within it. */
bool gok_span_fits(const struct gok_span *span)
{
	struct gok_fixalloc *pool = gok_fixalloc_frame(span)->pool;

	return span->class < GOK_MAX_CLASSES &&
	       desc_bytes(pool->account, span->class, span->nelems, span->guarded) <= pool->size;
}

struct gok_track *gok_span_track(const struct gok_span *span, unsigned int index)
{
	struct gok_track *tracks = (void *)gok_span_marks(span) +
				   marks_bytes(gok_span_account(span), span->nelems);

	return &tracks[index];
}

/* A large span has room for its object's sample. */
struct gok_sample *gok_span_own_sample(const struct gok_span *span)
{
	return (void *)span + gok_fixalloc_frame(span)->pool->size - GOK_SAMPLE_BYTES;
}

static size_t span_desc_bytes(const struct gok_account *account, const struct gok_class *class,
			      const struct gok_need *need, unsigned long frames)
{
	return desc_bytes(account, class->id, gok_slots_in(class, frames),
			  is_guarded(account, need));
}

/* No reclaim looks at a full span, so none may end in a frame that no slot touches. */
static unsigned long touched_frames(const struct gok_class *class, unsigned long frames)
{
	if (class->size <= GOK_FRAME_SIZE)
		return frames;
	return gok_frames_for(gok_slots_in(class, frames) * class->size);
}

/* Shorten a span until @desc_size bytes describe it, or else some of its slots will go unused. */
void gok_span_shorten(const struct gok_account *account, const struct gok_class *class,
		      struct gok_need *need, size_t desc_size)
{
	while (need->frames > need->least &&
	       span_desc_bytes(account, class, need, need->frames) > desc_size)
		need->frames = max(need->frames / 2, need->least);
	if (!(need->flags & GOK_NEED_SLAB))
		need->frames = touched_frames(class, need->frames);
}

static void init_slots(struct gok_span *span, const struct gok_class *class)
{
	struct gok_fixalloc *pool = gok_fixalloc_frame(span)->pool;
	unsigned int nelems = gok_slots_in(class, span->frames), i;
	unsigned long *word = (unsigned long *)span->state, *end;
	size_t bytes;

	while ((bytes = desc_bytes(pool->account, class->id, nelems, span->guarded)) > pool->size)
		nelems -= nelems / 16 + 1;
	for (end = (void *)span + bytes; word < end; word++)
		*word = 0;
	for (i = nelems; i % sizeof(long); i++)
		span->state[i] = GOK_GONE;

	span->nelems = nelems;
	span->nfree = nelems;
	span->nused = 0;
	span->size = class->size ?: span->frames * GOK_FRAME_SIZE;
	span->magic = class->size ? gok_div_magic(class->size) : 0;
	span->extent = class->packed ? 0 : nelems * class->size;
}

/* Make a span of @run with every slot free, and enter it in the arena map. */
void gok_span_init(struct gok_span *span, const struct gok_run *run, struct gok_cache *owner,
		   const struct gok_class *class, const struct gok_need *need)
{
	struct gok_account *account = run->space->account;

	span->base = gok_frame_address(run->first);
	span->frames = run->frames;
	span->holes = 0;
	span->nid = run->space->nid;
	span->cache = owner;
	span->samples = NULL;
	span->class = class->id;
	span->typesafe = class->typesafe;
	span->slab = false;
	span->guarded = is_guarded(account, need);
	span->fresh = run->fresh;
	span->whole = run->space->whole;
	span->nr_deferred = 0;
	span->bucket = GOK_DETACHED;
	init_slots(span, class);
	if (unlikely(span->guarded))
		gok_count(account, GOK_GUARDED_FRAMES, run->frames);

	gok_arena_set(run->first, run->frames, gok_span_entry(span));
	gok_trace_frames(span_alloc, run->space, run->first, run->frames);
}

/* A constructor is the client's code, so the caller holds no lock. */
void gok_span_construct(struct gok_span *span, const struct gok_class *class)
{
	unsigned int i;

	gok_kasan_open(span->base, span->extent);
	for (i = 0; i < span->nelems; i++)
		class->ctor(gok_slot_address(span, i));
	if (!class->typesafe)
		gok_kasan_close(span->base, span->extent);
}

/* A span with every slot free. Its length and node may not be the ones asked for. */
struct gok_span *gok_span_new(struct gok_spans *spans, struct gok_span_cache *sc,
			      struct gok_cache *owner, const struct gok_class *class,
			      const struct gok_need *wanted)
{
	enum gok_pool pool = GOK_SPAN_POOL;
	struct gok_need need = *wanted;
	struct gok_span *span;
	unsigned long frames;
	struct gok_run run = {};
	size_t bytes;

	gok_span_shorten(spans->account, class, &need, gok_pool_sizes[LAST_SPAN_POOL]);
	if (!gok_page_cache_take(spans, sc, &need, &run) &&
	    !gok_frames_get(spans->pages, &need, &run))
		return NULL;
	frames = run.space->whole || (need.flags & GOK_NEED_SLAB) ?
		 run.frames : touched_frames(class, run.frames);
	if (unlikely(frames < run.frames))
		gok_space_put(run.space, run.first + frames, run.frames - frames);
	run.frames = frames;
	bytes = span_desc_bytes(spans->account, class, &need, run.frames);
	while (gok_pool_sizes[pool] < bytes && pool < LAST_SPAN_POOL)
		pool++;
	span = gok_desc_get(spans, sc, need.nid, pool, need.gfp);
	if (!span) {
		gok_frames_put(&run);
		return NULL;
	}
	gok_span_init(span, &run, owner, class, &need);
	if (need.flags & GOK_NEED_SLAB)
		gok_slab_start(span, class);
	if (class->ctor)
		gok_span_construct(span, class);
	return span;
}

/* Make @frames of a span's idle, from its @at-th on. */
static void put_frames(struct gok_spans *spans, struct gok_span_cache *sc, struct gok_span *span,
		       unsigned long at, unsigned long frames)
{
	struct gok_run run = {
		.space = gok_span_space(spans->pages, span),
		.first = gok_frame_of(span->base) + at,
		.frames = frames,
	};

	if (unlikely(span->guarded))
		gok_count(spans->account, GOK_GUARDED_FRAMES, -frames);
	gok_trace_frames(span_release, run.space, run.first, frames);
	gok_arena_set(run.first, frames, gok_idle_entry(spans->account));
	if (span->whole || !gok_page_cache_put(sc, &run))
		gok_frames_put(&run);
}

/* The same, for each frame whose bit is set. */
static void put_masked(struct gok_spans *spans, struct gok_span *span, unsigned long mask)
{
	unsigned int at, end;

	for_each_set_bitrange(at, end, &mask, GOK_MAX_SPAN_FRAMES)
		put_frames(spans, NULL, span, at, end - at);
}

/* A bit for each frame that a small span still has. */
static unsigned long present_frames(const struct gok_span *span)
{
	unsigned long mask = GENMASK(span->frames - 1, 0), i;

	for (i = 0; span->holes && i < span->frames; i++)
		if (gok_arena_peek(span->base + i * GOK_FRAME_SIZE) != gok_span_entry(span))
			mask &= ~BIT(i);
	return mask;
}

void gok_span_delete(struct gok_spans *spans, struct gok_span_cache *sc, struct gok_span *span)
{
	gok_assert(span->bucket == GOK_DETACHED && !span->nr_deferred);
	if (span->typesafe)
		gok_kasan_close(span->base, span->extent);
	if (span->slab)
		gok_slab_unmark(span->base);
	WRITE_ONCE(span->nelems, 0);
	WRITE_ONCE(span->extent, 0);
	if (unlikely(span->holes))
		put_masked(spans, span, present_frames(span));
	else
		put_frames(spans, sc, span, 0, span->frames);
	gok_desc_put(spans, sc, span);
}

/* Leave a large span that is not a whole block with only its first @frames. */
void gok_span_cut(struct gok_spans *spans, struct gok_span *span, unsigned long frames)
{
	unsigned long old = span->frames;

	gok_assert(!span->whole && frames * GOK_FRAME_SIZE >= span->size);
	WRITE_ONCE(span->frames, frames);
	put_frames(spans, NULL, span, frames, old - frames);
}

/* Count the slots afresh. After a double free, the running counts may be out. */
void gok_span_recount(struct gok_span *span)
{
	unsigned int i;
	u8 state;

	span->nfree = 0;
	span->nused = 0;
	for (i = 0; i < span->nelems; i++) {
		state = READ_ONCE(span->state[i]);
		span->nfree += state == GOK_FREE;
		span->nused += state != GOK_FREE && state != GOK_GONE;
	}
}

/* The slots that overlap the span's @frame-th frame are from *@from up to the result. */
static unsigned int slots_over(const struct gok_span *span, unsigned long frame, unsigned int *from)
{
	void *start = span->base + frame * GOK_FRAME_SIZE, *last = start + GOK_FRAME_SIZE - 1;

	*from = gok_slot_index(span, start);
	return min_t(unsigned int, gok_slot_index(span, last) + 1, span->nelems);
}

/* The states are read a word at a time, since a frame can have thousands. */
static bool frame_is_unused(const struct gok_span *span, unsigned long frame)
{
	unsigned int from, end = slots_over(span, frame, &from), word = from / sizeof(long);
	const unsigned long *words = (const unsigned long *)span->state;
	unsigned long mask = BITMAP_FIRST_WORD_MASK(from * BITS_PER_BYTE);

	for (; from < end && word * sizeof(long) < end; word++, mask = ~0UL) {
		if ((word + 1) * sizeof(long) >= end)
			mask &= BITMAP_LAST_WORD_MASK(end * BITS_PER_BYTE);
		if (gok_used_states(READ_ONCE(words[word])) & mask)
			return false;
	}
	return true;
}

/* A bit for each frame, there or not, that lies in a run of at least @least unused ones. */
static unsigned long unused_runs(const struct gok_span *span, unsigned int least)
{
	unsigned long mask = 0, at = 0, end;

	while (at + least <= span->frames) {
		/* From the back, so that a used frame rules out all the runs that would have it. */
		for (end = at + least; end > at && frame_is_unused(span, end - 1);)
			end--;
		if (end > at) {
			at = end;
			continue;
		}
		for (end = at + least; end < span->frames && frame_is_unused(span, end);)
			end++;
		mask |= GENMASK(end - 1, at);
		at = end + 1;
	}
	return mask;
}

/*
 * Make idle the frames that no used slot touches, where @least_run or more lie in a row, so
 * that a survivor pins little more than its own. The free slots there are gone for the life
 * of the span.
 */
void gok_span_give_unused(struct gok_spans *spans, struct gok_span *span, unsigned int least_run)
{
	unsigned long mask = span->typesafe || span->slab ? 0 : unused_runs(span, least_run), frame;
	unsigned int i, end;

	gok_assert(!span->whole || !mask);
	mask = mask ? mask & present_frames(span) : 0;
	for_each_set_bit(frame, &mask, GOK_MAX_SPAN_FRAMES) {
		end = slots_over(span, frame, &i);
		if (i < end) {
			/* Only a slot that reaches into another frame can be gone already. */
			span->nfree -= end - i - (span->state[i] == GOK_GONE) -
				       (end - i > 1 && span->state[end - 1] == GOK_GONE);
			/* Only a wild free may be reading them. */
			data_race(memset(&span->state[i], GOK_GONE, end - i));
		}
		span->holes++;
	}
	put_masked(spans, span, mask);
}
