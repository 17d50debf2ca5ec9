// SPDX-License-Identifier: GPL-2.0
/*
 * Go's mark phase, to find leaks. Every live object of every heap is made a suspect. A pass then
 * reads the kernel's memory and the objects that are not suspects, and takes any word that points
 * into a suspect for a pointer: that object is cleared, and read in its turn.
 *
 * The mark is a bit of the slot's state. So a free takes it away, and a new object has none.
 *
 * There is no write barrier, and nobody is stopped. A pass misses a pointer that moves from where
 * it has yet to read to where it has been. But a cleared object stays so, and passes repeat
 * until several in a row have cleared nothing: the more that did, the more it takes.
 *
 * Those passes skip the words that are older than the object that they point to (stale.c). One
 * more pass then follows the ones that may be true pointers after all, and what that clears is
 * possibly lost. Last, each suspect that is left clears all that it leads to but itself. So only
 * the roots of the lost structures stay suspects, and one member of each ring.
 */
#include <linux/freezer.h>
#include <linux/sched/signal.h>
#include <linux/slab.h>
#include <linux/uaccess.h>
#include <linux/vmalloc.h>

#include "runtime/tiny.h"
#include "diagnose/roots.h"
#include "diagnose/scan.h"
#include "diagnose/profile.h"
#include "diagnose/stale.h"

#define PAGE_WORDS	(PAGE_SIZE / sizeof(long))
/* A pointer that is always on the move is missed by about one pass in three. */
#define CALM_PASSES	7
#define MOST_PASSES	48
/* Between passes, for a pointer that is only in a register to reach memory. */
#define PAUSE		(HZ / 8)

/*
 * Words that have yet to be read. They go by number, as frames do, since an address that we kept
 * in memory could make an object look reachable.
 */
struct grey {
	unsigned long first, words;
};

struct marker {
	struct gok_scan *scan;
	unsigned long *copy;		/* of up to a page */
	unsigned long low, high;	/* frames; no suspect is outside them */
	struct grey *grey;		/* a stack */
	size_t nr_grey, room;
	unsigned long left;		/* suspects in the heaps that are searched */
	unsigned long root;		/* the copy's first word, if that is the kernel's; or 0 */
	enum gok_finding clearing;	/* what it means for a suspect to be cleared */
	const u8 *leader;		/* the state of the lost object that we started from */
	bool doubted;			/* a word was skipped that may be a true pointer */
	bool ending;			/* so nothing may stop it */
};

/* All scans share the one bit, so they take turns. */
static atomic_t scanning;
static DECLARE_WAIT_QUEUE_HEAD(waiters);

/* An object that is on its way to be freed is no leak. Nor is a block that is still being cut. */
static bool may_be_leak(const struct gok_object *obj)
{
	if (obj->state & GOK_NOT_LEAK)
		return false;
	if (obj->state & GOK_PACKED)
		return !(atomic_read(gok_tiny_word(obj->span, obj->index)) & GOK_TINY_OPEN);
	return !(obj->state & (GOK_DOOMED | GOK_DISOWNED));
}

static bool is_suspect(const struct gok_object *obj)
{
	return (obj->state & GOK_SUSPECT) && may_be_leak(obj);
}

static void push(struct marker *m, const void *p, size_t size)
{
	unsigned long first = DIV_ROUND_UP((unsigned long)p, sizeof(long));
	unsigned long end = ((unsigned long)p + size) / sizeof(long);

	if (first < end && m->nr_grey < m->room)
		m->grey[m->nr_grey++] = (struct grey){ first, end - first };
}

static bool is_searched(const struct gok_object *obj)
{
	return rcu_access_pointer(obj->account->objects->diag.search);
}

static void report_cleared(struct gok_object *obj, void *arg)
{
	struct marker *m = arg;

	m->scan->found(m->scan, obj, m->clearing);
}

/* Whether to skip a @word of the copy, which points into @obj. */
static bool is_stale(struct marker *m, const unsigned long *word, const struct gok_object *obj)
{
	enum gok_evidence evidence = GOK_POINTER;

	if (m->root)
		evidence = gok_stale_judge(m->copy, m->root, word, obj);
	m->doubted |= evidence == GOK_DOUBTFUL;
	return evidence == GOK_STALE || (evidence == GOK_DOUBTFUL && m->clearing != GOK_POSSIBLE);
}

/* The first of @n words may point into a suspect. */
static noinline void follow(struct marker *m, const unsigned long *word, size_t n)
{
	struct gok_object obj;

	if (gok_object_at((void *)*word, &obj) > GOK_INSIDE || !(obj.state & GOK_SUSPECT))
		return;
	/* A bin's array keeps the slots that it has handed out. */
	if ((n > 1 && word[1] == (unsigned long)&obj.span->state[obj.index]) ||
	    gok_is_kmemleak_record(word, n))
		return;
	if (&obj.span->state[obj.index] == m->leader || is_stale(m, word, &obj) ||
	    !gok_change_state(&obj, obj.state & ~GOK_SUSPECT))
		return;
	if (m->clearing != GOK_SEARCHED && is_suspect(&obj) && is_searched(&obj)) {
		struct gok_piece slot = { obj.span, .from = obj.index, .to = obj.index + 1 };

		gok_visit_piece_objects(&slot, report_cleared, m);
	}
	if (obj.state & GOK_PACKED)
		push(m, PTR_ALIGN_DOWN(obj.ptr, GOK_TINY_SIZE), GOK_TINY_SIZE);
	else
		push(m, obj.ptr, gok_object_extent(&obj));
}

static void follow_copy(struct marker *m, unsigned long root, size_t words)
{
	const unsigned long *word = m->copy, *end = word + words;
	unsigned long low = m->low, frames = m->high - low;

	m->root = root;
	rcu_read_lock();
	for (; word < end; word++)
		if (unlikely(gok_frame_of((void *)*word) - low <= frames))
			follow(m, word, end - word);
	rcu_read_unlock();
	m->scan->read_bytes += words * sizeof(long);
}

/* Let others run. Returns an error if the caller is to give up. */
int gok_scan_yield(const bool *stop)
{
	cond_resched();
	if (READ_ONCE(*stop))
		return -ENODEV;
	return fatal_signal_pending(current) || freezing(current) ? -ERESTARTNOINTR : 0;
}

/* Before each step, which pushes at most a grey for each word of a page. */
static int prepare(struct marker *m)
{
	size_t room = 2 * max(m->room, PAGE_WORDS);
	int err = gok_scan_yield(m->scan->stop);
	struct grey *grey;

	if (m->ending)
		return 0;
	if (err || likely(m->nr_grey + PAGE_WORDS < m->room))
		return err;
	grey = kvmalloc_array(room, sizeof(*grey), GFP_KERNEL | __GFP_RETRY_MAYFAIL | __GFP_NOWARN);
	if (!grey)
		return -ENOMEM;
	if (m->nr_grey)
		memcpy(grey, m->grey, m->nr_grey * sizeof(*grey));
	kvfree(m->grey);
	m->grey = grey;
	m->room = room;
	return 0;
}

static bool is_sound(const void *p)
{
	struct page *page;

	if (!IS_ENABLED(CONFIG_MEMORY_FAILURE))
		return true;
	page = is_vmalloc_addr(p) ? vmalloc_to_page(p) : virt_to_page(p);
	return page && !PageHWPoison(page);
}

/* Read up to a page of the top grey. Its object may have been freed, and its frames given back. */
static void read_grey(struct marker *m)
{
	struct grey *top = &m->grey[m->nr_grey - 1];
	size_t words = min(top->words, PAGE_WORDS - top->first % PAGE_WORDS);
	const void *from = (void *)(top->first * sizeof(long));
	bool read;

	top->first += words;
	top->words -= words;
	m->nr_grey -= !top->words;
	rcu_read_lock_sched();
	read = gok_span_of(from) && is_sound(from) &&
	       !copy_from_kernel_nofault(m->copy, from, words * sizeof(long));
	rcu_read_unlock_sched();
	if (read)
		follow_copy(m, 0, words);
}

/* Returns 0 once there is no grey, and there is room for the next step. */
static int drain(struct marker *m)
{
	int err;

	while (!(err = prepare(m)) && m->nr_grey)
		read_grey(m);
	return err;
}

/* Where each lost object is to be followed alone, that is one slot at a time. */
static int visit_frame(struct marker *m, unsigned long frame, gok_object_fn fn)
{
	unsigned int most = m->clearing == GOK_INDIRECT ? 1 : U16_MAX, next = 0;
	struct gok_piece piece;
	bool more;
	int err;

	do {
		rcu_read_lock();
		more = gok_piece_at(frame, &piece);
		if (more) {
			piece.from = max(piece.from, next);
			next = min(piece.from + most, piece.to);
			more = next < piece.to;
			piece.to = next;
			gok_visit_piece_objects(&piece, fn, m);
		}
		rcu_read_unlock();
		err = drain(m);
	} while (more && !err);
	return err;
}

static noinline int visit_arena(struct marker *m, unsigned long number, gok_object_fn fn)
{
	unsigned long frame = number * GOK_ARENA_FRAMES;
	int err = drain(m);

	for (; !err && frame / GOK_ARENA_FRAMES == number; frame++)
		err = visit_frame(m, frame, fn);
	return err;
}

/* Call @fn for the live objects of all heaps. The arena map needs no heap to be pinned. */
static int visit_all(struct marker *m, gok_object_fn fn)
{
	unsigned long chain, number;
	int err = 0;

	for (chain = 0; !err && chain <= gok_arena_map.mask; chain++) {
		for (number = 0; !err && (number = gok_arena_next(chain, number)) != ULONG_MAX;)
			err = visit_arena(m, number++, fn);
		cond_resched();
	}
	return err;
}

static void suspect(struct gok_object *obj, void *arg)
{
	struct marker *m = arg;

	if (is_searched(obj))
		m->scan->found(m->scan, obj,
			       obj->state & GOK_NOT_LEAK ? GOK_EXCUSED : GOK_SEARCHED);
	if (!may_be_leak(obj))
		return;
	m->low = min(m->low, gok_frame_of(obj->ptr));
	m->high = max(m->high, gok_frame_of(obj->ptr + obj->size - 1));
	gok_change_state(obj, obj->state | GOK_SUSPECT);
	m->left += is_searched(obj);
}

static void push_unless_suspect(struct gok_object *obj, void *arg)
{
	if (!is_suspect(obj))
		push(arg, obj->ptr, gok_object_extent(obj));
}

static void count_suspect(struct gok_object *obj, void *arg)
{
	struct marker *m = arg;

	m->left += is_suspect(obj) && is_searched(obj);
}

static void lead(struct gok_object *obj, void *arg)
{
	struct marker *m = arg;

	if (!is_suspect(obj))
		return;
	m->leader = &obj->span->state[obj->index];
	push(m, obj->ptr, gok_object_extent(obj));
}

static void acquit(struct gok_object *obj, void *arg)
{
	struct marker *m = arg;

	if (m->left && is_suspect(obj) && is_searched(obj))
		m->scan->found(m->scan, obj, GOK_LOST);
	if (obj->state & GOK_SUSPECT)
		gok_change_state(obj, obj->state & ~GOK_SUSPECT);
}

static int pass(struct marker *m)
{
	int err = visit_all(m, push_unless_suspect);
	struct gok_roots roots;

	for (gok_roots_start(&roots); !err && gok_roots_left(&roots); err = drain(m))
		if (gok_roots_read(&roots, m->copy))
			follow_copy(m, roots.first_word, PAGE_WORDS);
	m->scan->passes++;
	m->left = 0;
	return err ?: visit_all(m, count_suspect);
}

static int mark(struct marker *m)
{
	unsigned int calm = 0, wanted = CALM_PASSES;
	int err = visit_all(m, suspect);
	unsigned long before;

	if (!err && m->left)
		err = pass(m);
	while (!err && m->left && calm < wanted && m->scan->passes < MOST_PASSES) {
		wait_event_killable_timeout(waiters, READ_ONCE(*m->scan->stop), PAUSE);
		before = m->left;
		err = pass(m);
		calm = m->left < before ? 0 : calm + 1;
		wanted += !calm;
	}
	m->scan->settled = !m->left || calm >= CALM_PASSES;
	return err;
}

/* Sort out the suspects that marking has left. */
static int classify(struct marker *m)
{
	int err = 0;

	/* What the kernel has freed meanwhile is unreachable, but no leak. */
	m->scan->sweep();
	m->clearing = GOK_POSSIBLE;
	if (m->left && m->doubted)
		err = pass(m);
	m->clearing = GOK_INDIRECT;
	if (!err && m->left)
		err = visit_all(m, lead);
	m->clearing = GOK_SEARCHED;
	return err;
}

/* The caller has the lock, and has asked gok_roots_forbidden(). Sleeps, and can be killed. */
int gok_scan(struct gok_scan *scan)
{
	struct marker m = { .scan = scan, .low = ULONG_MAX, .clearing = GOK_SEARCHED };
	int err;

	m.copy = kzalloc(PAGE_SIZE, GFP_KERNEL);
	err = m.copy ? gok_roots_open() : -ENOMEM;
	if (err)
		goto free;
	scan->began = gok_tenths();
	scan->sweep();
	/* All that we read is someone else's to change. */
	kcsan_disable_current();
	err = mark(&m) ?: classify(&m);
	m.ending = true;
	m.nr_grey = 0;
	if (err)
		m.left = 0;
	visit_all(&m, acquit);
	kcsan_enable_current();
	gok_roots_close();
	scan->work_bytes = PAGE_SIZE + m.room * sizeof(*m.grey) + gok_stale_bytes();
free:
	kfree_sensitive(m.copy);
	kvfree(m.grey);
	return err;
}

bool gok_scan_trylock(void)
{
	return !atomic_xchg(&scanning, 1);
}

/* Wait for our turn to read the kernel's memory. A kill ends that, and so does *@stop. */
int gok_scan_lock(const bool *stop)
{
	bool mine = false;
	int err = wait_event_killable(waiters, READ_ONCE(*stop) || (mine = gok_scan_trylock()));

	return mine ? 0 : err ?: -ENODEV;
}

void gok_scan_unlock(void)
{
	atomic_set_release(&scanning, 0);
	wake_up_all(&waiters);
}

/* End the scans that have this as their stop, and those that wait for their turn. */
void gok_scan_stop(bool *stop)
{
	WRITE_ONCE(*stop, true);
	wake_up_all(&waiters);
}
