// SPDX-License-Identifier: GPL-2.0
/*
 * A property test of the limit's promise and the reserve's. A seed draws a heap and
 * a life for it. The model knows only which frames and pages the live objects touch, and
 * which are the reserve's. Each NULL must be one that the manual allows, and the
 * pages that the kernel's tracepoints saw the heap take must fit its limit.
 *
 * A call that may sleep must be served if the limit has room for it. One that may not must
 * be served at its first try if it is small and the heap is under half full. Otherwise, if
 * there is room, it must be served once a worker has had time to make that room.
 *
 * With "timed", in a guest that counts instructions, it also holds each call that may not
 * sleep and each stretch with interrupts off to a bound (stopwatch.c).
 *
 * It uses only the public interface, so it runs against any release.
 */
#include <linux/delay.h>
#include <linux/irq_work.h>
#include <linux/module.h>
#include <linux/prandom.h>
#include <linux/vmalloc.h>

#include "heap_file.h"
#include "machine.h"
#include "scenes.h"
#include "stopwatch.h"

static unsigned int seed = 1, seeds = 1;
module_param(seed, uint, 0);
MODULE_PARM_DESC(seed, "The first seed");
module_param(seeds, uint, 0);
MODULE_PARM_DESC(seeds, "How many to run");
static bool timed;
module_param(timed, bool, 0);
MODULE_PARM_DESC(timed, "Count instructions. It needs QEMU's -icount, and init_on_alloc=0");
static char *scene;
module_param(scene, charp, 0);
MODULE_PARM_DESC(scene, "Play this one from scenes.c, and no seed");
static bool passed;
module_param(passed, bool, 0444);
MODULE_PARM_DESC(passed, "The verdict. BusyBox would run a failed init a second time");

#define FRAME		SZ_4K
#define STEPS		60
#define MAX_OBJECTS	32768
/* An ordinary fill takes no more objects than this. */
#define FILL_OBJECTS	4096
#define MAX_BURST	1024
#define NR_CACHES	3
/* What a call may need in metadata, which the manual says that it may fail for. */
#define SLACK		SZ_32K
/* A larger object may take a whole buddy block. */
#define MAX_SMALL	SZ_32K
/* An atomic call for a larger object needs room for that block. */
#define MAX_EXACT	SZ_256K
/* With less than this beside the reserve, the metadata may take the other half. */
#define ROOMY		(128 * PAGE_SIZE)
/* A run may have one failed first try in a heap that is under half full, and one in so many. */
#define RARE_MISS	20000
/* Ticks that the worker may take. They are waited for one by one, so a busy host stretches them. */
#define WORKER_TICKS	(2 * HZ)
/* So many tries of a call that may sleep can time out, but one that always does has failed. */
#define TIMEOUTS	3
/* What a nolock cache may keep of one class. */
#define NOLOCK_SLOTS	126
#define NOLOCK_BYTES	SZ_64K

enum kind { PLAIN, TINY, MAPPED, CACHED, NOLOCK };
enum context { TASK, IRQS_OFF, INTERRUPT };

struct call {
	enum kind kind;
	size_t size;
	unsigned int cache;
	gfp_t gfp;
	enum context context;
	void *p;
	bool timed_out;		/* it slept for as long as the manual lets a call wait */
};

static struct {
	struct rnd_state random;
	unsigned int step;
	bool failed;
	char failure[256];	/* logged at the end, since the console turns interrupts off */
	struct gok_heap *heap;
	struct gok_heap_opts opts;
	struct gok_kmem_cache *caches[NR_CACHES];	/* the first is type-safe */
	size_t cache_sizes[NR_CACHES];
	size_t ceiling;		/* the limit, or what the heap holds while it is over that */
	bool exhausted;		/* the machine has no free page */
	bool in_grace;		/* something that was freed may be waiting for RCU */
	bool used_type_safe;	/* so a bin may have the last slots of such a span */
	size_t mapped, unmapped;	/* the most that ranges may hold, live and idle */
	unsigned long touched;	/* pages, outside the reserve */
	size_t block_tails;	/* what the blocks of large objects may hold beyond those */
	size_t rcu_bytes;	/* the most that objects which wait for RCU may touch */
	size_t type_safe_bytes;	/* the most that spans of freed type-safe objects may hold */
	bool uses_nolock;
	size_t nolock_bytes;	/* the most that nolock caches and deferred frees may touch */
	unsigned long reserved;	/* frames */
	size_t reserve_cost;	/* with its metadata */
	unsigned int count;
	struct call live[MAX_OBJECTS];
} m;

static unsigned long nr_frames, *in_reserve;
static u16 *users;	/* by frame */
static unsigned long nulls, calls, first_tries, misses, failures;

static u32 below(u32 bound)
{
	return prandom_u32_state(&m.random) % bound;
}

#define fail(fmt, ...) do {								\
	if (!m.failed)									\
		snprintf(m.failure, sizeof(m.failure),					\
			 "seed %u, step %u, limit %zu, reserve %zu, flags %u: " fmt,	\
			 seed, m.step, m.opts.limit, m.opts.reserve, m.opts.flags, ##__VA_ARGS__); \
	m.failed = true;								\
} while (0)

/* Linux 6.1 does not mark small slabs and page tables, so a few pages may not be ours. */
static void check_taken(void)
{
	size_t bytes = machine_taken();

	if (m.opts.limit && bytes > m.ceiling + 8 * PAGE_SIZE)
		fail("it has taken %zu bytes", bytes);
}

static void set_exhausted(bool exhausted)
{
	if (exhausted) {
		machine_exhaust();
	} else if (m.exhausted) {
		machine_relieve();
		/* kswapd may be in the heap's shrinker. */
		msleep(50);
	}
	m.exhausted = exhausted;
}

/* How far past its ends an object may keep frames: by its red zones, or its type-safe span. */
static size_t reach(const struct call *call)
{
	if (call->kind == CACHED)
		return call->cache ? 0 : 2 * FRAME;
	if (!(m.opts.flags & GOK_HEAP_DEBUG))
		return 0;
	/* A _nolock call may be given any larger slot, and the red zones hide which. */
	return call->kind == NOLOCK ? MAX_SMALL : PAGE_SIZE + call->size / 4;
}

static size_t slot_bytes(const struct call *call)
{
	return call->kind == CACHED ? call->size : gokalloc_size_roundup(call->size);
}

/* A debug heap puts a red zone on each side, as wide as the object's alignment. */
static size_t padded_bytes(const struct call *call)
{
	size_t zone = clamp_t(size_t, call->size & -call->size, 128, PAGE_SIZE);

	if (call->kind == CACHED || !(m.opts.flags & GOK_HEAP_DEBUG))
		return call->size;
	return ALIGN(call->size, zone) + 2 * zone;
}

/* What a contiguous object's block may have beyond the object's own pages. */
static size_t block_tail(const struct call *call)
{
	size_t padded = padded_bytes(call);

	if (padded <= MAX_SMALL || call->kind == NOLOCK)
		return 0;
	return PAGE_ALIGN(roundup_pow_of_two(padded)) - PAGE_ALIGN(call->size);
}

/* The most that one slot can keep, wherever it lies. */
static size_t most_touched(const struct call *call)
{
	return PAGE_ALIGN(slot_bytes(call) + 2 * reach(call)) + PAGE_SIZE + block_tail(call);
}

/* Whether an object touches the page of @frame, which is not the reserve's. */
static bool is_touched(unsigned long frame)
{
	const unsigned long frames = PAGE_SIZE / FRAME;

	return !test_bit(frame, in_reserve) &&
	       memchr_inv(users + round_down(frame, frames), 0, frames * sizeof(*users));
}

static void touch(const struct call *call, int sign)
{
	size_t size = call->kind == TINY ? call->size : slot_bytes(call), more = reach(call);
	unsigned long frame;

	m.used_type_safe |= call->kind == CACHED && !call->cache;
	/* An object fills more than half of its range. */
	if (is_vmalloc_addr(call->p)) {
		m.mapped += sign * 2 * PAGE_ALIGN(size + 2 * more);
		m.unmapped += sign < 0 ? 2 * PAGE_ALIGN(size + 2 * more) : 0;
		return;
	}
	if (!test_bit(__pa(call->p) / FRAME, in_reserve))
		m.block_tails += sign * block_tail(call);
	frame = (__pa(call->p) - min_t(size_t, more, __pa(call->p))) / FRAME;
	for (; frame <= (__pa(call->p) + size + more - 1) / FRAME && frame < nr_frames; frame++) {
		m.touched -= is_touched(frame);
		users[frame] += sign;
		m.touched += is_touched(frame);
	}
}

static bool reserve_has_room(const struct call *call)
{
	size_t slot = slot_bytes(call), bytes = slot + (call->kind == CACHED ? 0 : 2 * reach(call));
	size_t align = call->kind == CACHED ? 0 : reach(call) ? PAGE_SIZE : slot & -slot;
	unsigned long frame, next = 0, run = 0;

	/* The model cannot tell where those slots lie. */
	if (m.nolock_bytes)
		return false;
	align = clamp_t(size_t, align, FRAME, PAGE_SIZE) / FRAME;
	for_each_set_bit(frame, in_reserve, nr_frames) {
		run = frame == next ? run : 0;
		run = users[frame] || (!run && frame % align) ? 0 : run + 1;
		next = frame + 1;
		if (run == DIV_ROUND_UP(bytes, FRAME))
			return true;
	}
	return false;
}

static bool kernel_has_room(const struct call *call)
{
	unsigned int order = call->kind == MAPPED ? 0 : get_order(call->size + 2 * reach(call));
	struct page *page = alloc_pages(__GFP_NOWARN, order);

	if (page)
		__free_pages(page, order);
	return page;
}

static size_t live_bytes(void)
{
	return m.touched * PAGE_SIZE + m.block_tails + m.mapped;
}

/* The model cannot tell which objects are samples, whose red zones keep pages too. */
static size_t sample_bytes(void)
{
	char *text = read_heap_file("model", "stats", fput);
	char *line = text ? strstr(text, "\nguarded_bytes ") : NULL;
	size_t bytes = 0;

	if (!line || sscanf(line, " guarded_bytes %zu", &bytes) != 1)
		fail("its stats have no guarded_bytes");
	kfree(text);
	return m.opts.flags & GOK_HEAP_DEBUG ? 0 : bytes;
}

static bool limit_has_room(const struct call *call, size_t more)
{
	size_t bytes = PAGE_ALIGN(slot_bytes(call) + 2 * reach(call)) + call->size / 128 + SLACK;
	bool sleeps = gfpflags_allow_blocking(call->gfp);
	struct gok_stats stats;

	if (m.exhausted || !kernel_has_room(call))
		return false;
	/* A call that may sleep must not have failed for metadata that could have gone. */
	if (sleeps && !below(4))
		gok_heap_shrink(m.heap);
	if (!sleeps && padded_bytes(call) > MAX_EXACT)
		bytes += block_tail(call);
	gok_heap_stats(m.heap, &stats);
	bytes += live_bytes() + m.reserved * FRAME + stats.metadata_bytes + more;
	return !m.opts.limit || bytes <= m.opts.limit;
}

static size_t beside_the_reserve(void)
{
	return m.opts.limit - min(m.opts.limit, m.reserve_cost);
}

/* What is free, but out of an atomic call's reach, counts as live here. */
static bool is_under_half(size_t more)
{
	size_t waiting = m.rcu_bytes + m.type_safe_bytes + m.unmapped + m.nolock_bytes;

	return live_bytes() + waiting + more < beside_the_reserve() / 2;
}

/* Whether an atomic call must be served at once. A heap that is over its limit may not grow. */
static bool is_owed_at_once(const struct call *call)
{
	return !gfpflags_allow_blocking(call->gfp) && call->size <= MAX_SMALL && is_under_half(0) &&
	       !m.exhausted && m.ceiling <= m.opts.limit && PAGE_SIZE < SZ_64K;
}

static struct call *interrupts_call;

/* Zeroing the object is not counted, nor is a debug heap's poisoning and checking of it. */
static void begin_timing(const char *what, const struct call *call, bool zeroes)
{
	size_t checked = m.opts.flags & GOK_HEAP_DEBUG ? padded_bytes(call) : 0;

	stopwatch_begin(what, call->size, checked + (zeroes ? slot_bytes(call) : 0), checked);
}

static void call_here(struct call *call)
{
	machine_watch(true);
	if (!gfpflags_allow_blocking(call->gfp))
		begin_timing(call->kind == NOLOCK ? "a _nolock call" : "an atomic call", call,
			     call->gfp & __GFP_ZERO);
	if (call->kind == NOLOCK)
		call->p = gok_heap_alloc_nolock(m.heap, call->size, call->gfp);
	else if (call->kind == CACHED)
		call->p = gok_kmem_cache_alloc(m.caches[call->cache], call->gfp);
	else if (call->kind == TINY)
		call->p = gok_heap_alloc_tiny(m.heap, call->size, call->gfp);
	else if (call->kind == MAPPED)
		call->p = gok_heap_valloc(m.heap, call->size, call->gfp);
	else
		call->p = gok_heap_alloc(m.heap, call->size, call->gfp);
	stopwatch_end();
	machine_watch(false);
}

static void call_in_interrupt(struct irq_work *work)
{
	call_here(interrupts_call);
}

static DEFINE_SPINLOCK(lock);

static bool make_call(struct call *call)
{
	static DEFINE_IRQ_WORK(work, call_in_interrupt);
	unsigned long deadline = jiffies + (call->gfp & __GFP_NORETRY ? HZ / 5 : HZ);

	if (call->context == INTERRUPT) {
		interrupts_call = call;
		irq_work_queue(&work);
		irq_work_sync(&work);
	} else if (call->context == IRQS_OFF) {
		spin_lock_irq(&lock);
		call_here(call);
		spin_unlock_irq(&lock);
	} else {
		call_here(call);
	}
	call->timed_out = gfpflags_allow_blocking(call->gfp) && time_is_before_eq_jiffies(deadline);
	calls++;
	return call->p;
}

/* A type-safe span waits for up to two grace periods, after the one for its objects. */
static void wait_for_rcu(void)
{
	int i;

	for (i = 0; i < 3 && m.in_grace; i++) {
		/* A callback may still be waiting for an irq_work, and that for the next tick. */
		if (!arch_irq_work_has_interrupt())
			schedule_timeout_uninterruptible(2);
		rcu_barrier();
	}
	m.in_grace = false;
	m.rcu_bytes = 0;
}

static void note_held(void)
{
	struct gok_stats stats;

	gok_heap_stats(m.heap, &stats);
	m.ceiling = max_t(size_t, m.opts.limit, stats.held_bytes);
}

static void refused(const struct call *call, const char *room)
{
	fail("no %zu bytes of kind %d for %pGg in context %d, room in %s; %zu live, %zu to unmap",
	     call->size, call->kind, &call->gfp, call->context, room, live_bytes(), m.unmapped);
}

/* Whether a first try looks wrongly refused. Ask at once, before a worker has made room. */
static bool is_suspect(const struct call *call)
{
	if (!is_owed_at_once(call))
		return false;
	first_tries++;
	return !call->p &&
	       (beside_the_reserve() >= ROOMY ? kernel_has_room(call) : limit_has_room(call, 0));
}

/* It reads a file, so it may sleep. Above a quarter, a rare call may run out of its quota. */
static void judge_suspect(const struct call *call)
{
	size_t samples = sample_bytes();

	if (is_under_half(samples + beside_the_reserve() / 4))
		refused(call, "a quarter of the limit");
	else if (is_under_half(samples) && misses++ > first_tries / RARE_MISS)
		refused(call, "half of the limit");
}

/* Judge a NULL. Returns true, after a wait, if it was for something that the call cannot await. */
static bool may_ask_again(const struct call *call, unsigned int tries)
{
	bool sleeps = gfpflags_allow_blocking(call->gfp);

	if (!sleeps || !m.opts.limit || m.exhausted) {
		/*
		 * The failed call has the bins emptied, and only that starts a type-safe span's
		 * wait. But objects that are waiting for RCU have yet to reach them.
		 */
		if (!m.in_grace)
			swap(m.in_grace, m.used_type_safe);
		if (m.in_grace) {
			wait_for_rcu();
			return true;
		}
	}
	/* A busy host can stretch a grace period, or a CPU's stay in its cache, past that. */
	if (call->timed_out && tries <= TIMEOUTS) {
		m.in_grace = true;
		wait_for_rcu();
		return true;
	}
	if (reserve_has_room(call)) {
		refused(call, "the reserve");
		return false;
	}
	if (!limit_has_room(call, 0))
		return false;
	if (sleeps || tries > WORKER_TICKS) {
		if (limit_has_room(call, sample_bytes()))
			refused(call, "the limit");
		return false;
	}
	schedule_timeout_uninterruptible(1);
	return true;
}

static bool keep(const struct call *call)
{
	check_taken();
	if (!call->p) {
		/* It may have mapped a range, and then had no room for the span. */
		m.unmapped += call->kind == MAPPED ? PAGE_ALIGN(padded_bytes(call)) : 0;
		nulls++;
		return false;
	}
	m.live[m.count++] = *call;
	touch(call, 1);
	return true;
}

/* Returns whether it got an object. If there is a free slot for it, it is @owed one. */
static bool allocate(struct call call, bool owed)
{
	unsigned int tries = 0;

	if (m.count == MAX_OBJECTS || m.failed)
		return false;
	make_call(&call);
	if (is_suspect(&call))
		judge_suspect(&call);
	if (!call.p && owed && !call.timed_out)
		refused(&call, "a slot");
	while (!call.p && !m.failed && may_ask_again(&call, ++tries))
		make_call(&call);
	if (call.gfp & __GFP_NOFAIL)
		note_held();
	return keep(&call);
}

enum how { AT_ONCE, BY_RCU, BY_NOLOCK };

static struct call free_one(unsigned int i, enum how how)
{
	struct call call = m.live[i];
	bool by_rcu = how == BY_RCU && call.kind != TINY && call.size >= sizeof(struct rcu_head);
	/* The stopwatch would charge a deferred free for poisoning its object. */
	bool by_nolock = how == BY_NOLOCK &&
			 (call.size <= MAX_SMALL || !(m.opts.flags & GOK_HEAP_DEBUG));
	/* With interrupts on, a free checks the whole of what it lets out of the quarantine. */
	bool atomic = timed && (m.opts.flags & GOK_HEAP_DEBUG);
	unsigned long flags = 0;

	m.live[i] = m.live[--m.count];
	touch(&call, -1);
	m.in_grace |= by_rcu || (call.kind == CACHED && !call.cache);
	m.rcu_bytes += by_rcu ? most_touched(&call) : 0;
	m.type_safe_bytes += call.kind == CACHED && !call.cache ? most_touched(&call) : 0;
	m.nolock_bytes += by_nolock ? most_touched(&call) : 0;
	machine_watch(true);
	if (atomic)
		local_irq_save(flags);
	begin_timing(by_rcu ? "an RCU free" : by_nolock ? "a _nolock free" : "a free", &call,
		     false);
	if (by_rcu)
		__gokfree_rcu(call.p, 0);
	else if (by_nolock)
		gokfree_nolock(call.p);
	else
		gokfree(call.p);
	stopwatch_end();
	if (atomic)
		local_irq_restore(flags);
	machine_watch(false);
	return call;
}

static size_t draw_size(size_t least, size_t most)
{
	size_t size = min(least << below(ilog2(most / least) + 1), most);

	return below(3) ? size + below(size) / 2 : size;
}

static void draw_flags(struct call *call, bool few)
{
	static const gfp_t flags[] = {
		GFP_ATOMIC, GFP_NOWAIT, GFP_NOWAIT | __GFP_ZERO,
		GFP_KERNEL | __GFP_NORETRY, GFP_KERNEL, GFP_NOFS,
	};

	/* With no free page, only those that cannot wake the OOM killer. */
	call->gfp = flags[below(ARRAY_SIZE(flags) - 2 * m.exhausted)] | __GFP_NOWARN;
	call->context = gfpflags_allow_blocking(call->gfp) ? TASK : below(few ? 3 : 2);
}

/* One that fills the heap before it fills the model, unless only a @few are to be made. */
static struct call draw_call(bool few)
{
	size_t whole = m.opts.limit ?: m.opts.reserve;
	struct call call = { .kind = below(3) ? PLAIN : below(CACHED + 1) };

	draw_flags(&call, few);
	call.size = draw_size(few ? 8 : max(whole / FILL_OBJECTS, 8UL),
			      below(4) ? SZ_32K : SZ_256K);
	if (call.kind == TINY && few) {
		call.size = 1 + below(15);
	} else if (call.kind == CACHED) {
		call.cache = below(NR_CACHES);
		call.size = m.cache_sizes[call.cache];
	} else if (call.kind == MAPPED && gfpflags_allow_blocking(call.gfp)) {
		call.size = draw_size(SZ_8K, whole);
	} else {
		call.kind = PLAIN;
	}
	return call;
}

static void fill(void)
{
	struct call call = draw_call(false);

	/* Without a limit, nothing but the machine stops it. */
	if (!m.opts.limit && !m.exhausted)
		return;
	while (allocate(call, false))
		cond_resched();
}

static void scatter(void)
{
	unsigned int n = 1 + below(100);

	while (n--)
		allocate(draw_call(true), false);
}

static void churn(void)
{
	struct call call = draw_call(false);
	unsigned int n = below(500);

	for (call.kind = PLAIN; n--; cond_resched()) {
		call.size = draw_size(8, SZ_64K);
		if (allocate(call, false))
			free_one(below(m.count), AT_ONCE);
	}
}

static void thin_out(void)
{
	unsigned int percent = below(3) ? below(101) : 100, i;
	enum how how = below(3) ? AT_ONCE : BY_RCU;
	unsigned long flags;

	if (m.uses_nolock && !below(3))
		how = BY_NOLOCK;
	/* With interrupts off, so that the deferred frees pile up. */
	while (how == BY_NOLOCK && m.count && below(4)) {
		spin_lock_irqsave(&lock, flags);
		for (i = below(200); i && m.count; i--)
			free_one(below(m.count), how);
		spin_unlock_irqrestore(&lock, flags);
	}
	for (i = m.count; i--; cond_resched())
		if (below(100) < percent)
			free_one(i, how);
}

/* No promise covers these calls, but what they leave behind must not break one for the others. */
static void call_nolock(void)
{
	unsigned int sizes = m.uses_nolock ? 1 + below(4) : 0, n;
	struct call call;

	while (sizes--) {
		call = (struct call){ NOLOCK, min_t(size_t, draw_size(8, MAX_SMALL), MAX_SMALL) };
		call.gfp = __GFP_NOWARN | (below(4) ? 0 : __GFP_ZERO);
		call.context = below(INTERRUPT + 1);
		/* The slots may have been rounded up to a power of two. */
		m.nolock_bytes += min_t(size_t, NOLOCK_SLOTS, NOLOCK_BYTES / call.size) *
				  (most_touched(&call) + PAGE_ALIGN(call.size));
		for (n = 1 + below(100); n && m.count < MAX_OBJECTS; n--) {
			struct call made = call;

			if (make_call(&made))
				made.size = goksize(made.p);
			keep(&made);
		}
	}
}

static void move_to(unsigned int nth)
{
	unsigned int cpu = cpumask_nth(nth % num_online_cpus(), cpu_online_mask);

	set_cpus_allowed_ptr(current, cpumask_of(cpu));
}

static void migrate(void)
{
	move_to(below(num_online_cpus()));
}

/* The slot that one CPU frees is there for any other that may sleep, however full the heap is. */
static void swap_one(void)
{
	struct call call;
	bool is_sample;
	unsigned int i;

	wait_for_rcu();
	if (!m.count || m.exhausted || m.ceiling > m.opts.limit)
		return;
	i = below(m.count);
	/* A sample has only the size that was asked for, and its slot serves only samples. */
	is_sample = m.live[i].kind == PLAIN && goksize(m.live[i].p) != slot_bytes(&m.live[i]);
	call = free_one(i, AT_ONCE);
	migrate();
	call.gfp = (below(2) ? GFP_KERNEL : GFP_NOFS) | __GFP_NOWARN;
	call.context = TASK;
	/* One that was alone in its span has given back its descriptor as well. */
	if (call.kind == PLAIN && !is_sample && !reach(&call) && users[__pa(call.p) / FRAME] &&
	    __pa(call.p) % FRAME + slot_bytes(&call) <= FRAME)
		allocate(call, true);
}

static void pass_the_limit(void)
{
	struct call call = { PLAIN, draw_size(8, SZ_32K), .gfp = GFP_KERNEL | __GFP_NOFAIL };

	if (!m.exhausted)
		allocate(call, true);
}

static void shrink(void)
{
	wait_for_rcu();
	gok_heap_shrink(m.heap);
	m.unmapped = 0;
	m.type_safe_bytes = 0;
	m.nolock_bytes = 0;
}

static void free_all(void)
{
	for (; m.count; cond_resched())
		free_one(m.count - 1, AT_ONCE);
}

/* Each CPU in turn runs batches of these sizes, so that its bins have the capacity to hoard. */
static void warm_the_bins(struct call call, const size_t *sizes, unsigned int nr_sizes)
{
	unsigned int cpu, round, i;

	for_each_online_cpu(cpu) {
		set_cpus_allowed_ptr(current, cpumask_of(cpu));
		for (round = 0; round < 3 * nr_sizes; round++) {
			call.size = sizes[round % nr_sizes];
			for (i = 0; i < 128 && allocate(call, false); i++)
				;
			free_all();
		}
	}
}

/* Fill the heap with a few small classes, from every CPU. */
static void fill_with_classes(void)
{
	size_t least = max(beside_the_reserve() / MAX_OBJECTS * 2, 16UL), sizes[6];
	struct call call = { PLAIN, .gfp = GFP_KERNEL | __GFP_NOWARN };
	unsigned int nr_sizes = 1 + below(ARRAY_SIZE(sizes)), i;

	for (i = 0; i < nr_sizes; i++)
		sizes[i] = draw_size(least, below(4) ? 4 * least : SZ_16K);
	if (below(2))
		warm_the_bins(call, sizes, nr_sizes);
	do {
		if (!below(1024))
			migrate();
		call.size = sizes[below(nr_sizes)];
		cond_resched();
	} while (allocate(call, false));
}

/*
 * Free in random order, from every CPU, until live objects touch no more than @bytes. With
 * @survivors_last, each frame is first cut down to one object, so that every slot
 * which a bin is left with keeps a frame of its own.
 */
static void free_down_to(size_t bytes, bool survivors_last)
{
	unsigned int i, j, turn;

	for (i = m.count; i > 1; i--) {
		j = below(i);
		swap(m.live[i - 1], m.live[j]);
	}
	for (i = m.count; survivors_last && i--; cond_resched())
		if (users[__pa(m.live[i].p) / FRAME] > 1)
			free_one(i, AT_ONCE);
	turn = 1 + m.count / (num_online_cpus() << below(3));
	for (i = 0; m.count && live_bytes() > bytes; i++, cond_resched()) {
		if (!(i % turn))
			move_to(i / turn);
		free_one(m.count - 1, AT_ONCE);
	}
}

/* Atomic calls until the heap is half full. With @irqs_off, no worker can help on this CPU. */
static void burst(bool irqs_off)
{
	struct call call = { PLAIN, .gfp = (below(2) ? GFP_ATOMIC : GFP_NOWAIT) | __GFP_NOWARN };
	size_t least = below(2) ? SZ_8K : 64;
	bool mixed = below(2), suspect = false;
	unsigned int i;

	call.context = irqs_off ? IRQS_OFF : TASK;
	if (irqs_off)
		spin_lock_irq(&lock);
	for (i = 0; i < MAX_BURST && m.count < MAX_OBJECTS && is_under_half(0); i++) {
		if (mixed || !i)
			call.size = min_t(size_t, draw_size(least, MAX_SMALL), MAX_SMALL);
		call_here(&call);
		calls++;
		suspect = is_suspect(&call);
		if (!keep(&call))
			break;
	}
	if (irqs_off)
		spin_unlock_irq(&lock);
	if (suspect)
		judge_suspect(&call);
}

/* Leave the heap at its limit, with all that is free scattered, and at once make atomic calls. */
static void ambush(void)
{
	if (!m.opts.limit || m.exhausted)
		return;
	free_all();
	shrink();
	note_held();
	fill_with_classes();
	free_down_to(below(2) ? 0 : beside_the_reserve() / 16 * below(8), below(2));
	migrate();
	if (m.uses_nolock && below(2))
		call_nolock();
	burst(below(2));
}

/* Leave the heap full of idle vmalloc ranges, which only a worker can unmap for atomic calls. */
static void strand_ranges(void)
{
	struct call call = { MAPPED, .gfp = GFP_KERNEL | __GFP_NOWARN };

	if (!m.opts.limit || m.exhausted)
		return;
	free_all();
	shrink();
	/* With no block to be had, the objects must be mapped. */
	machine_break_blocks(get_order(SZ_128K));
	call.size = max_t(size_t, beside_the_reserve() / 3, SZ_128K);
	while (allocate(call, false))
		;
	machine_relieve();
	free_all();
	call = (struct call){ PLAIN, draw_size(SZ_8K, SZ_128K), .gfp = GFP_NOWAIT | __GFP_NOWARN };
	while (allocate(call, false))
		cond_resched();
}

static size_t draw_limit(void)
{
	return below(8) ? draw_size(SZ_256K, SZ_4M) : draw_size(SZ_16M, SZ_16M);
}

/* Older releases lack the call. */
static void move_the_limit(void)
{
	int (*set_limit)(struct gok_heap *heap, size_t limit);
	size_t limit = draw_limit();

	set_limit = __symbol_get("gok_heap_set_limit");
	if (!set_limit)
		return;
	if (set_limit(m.heap, limit) != (limit < m.opts.reserve ? -EINVAL : 0))
		fail("a limit of %zu got the wrong answer", limit);
	if (limit >= m.opts.reserve)
		m.opts.limit = limit;
	__symbol_put("gok_heap_set_limit");
	/* Until the next step, so that every CPU has taken its interrupt. */
	kick_all_cpus_sync();
	note_held();
}

static void change_the_machine(void)
{
	set_exhausted(m.opts.reserve && !m.exhausted);
}

/* In a new heap, the idle frames are the reserve. */
static void find_the_reserve(void)
{
	char *text = read_heap_file("model", "idle", fput), *line = text;
	unsigned long first, frames, whole = PAGE_ALIGN(m.opts.reserve) / FRAME;

	bitmap_zero(in_reserve, nr_frames);
	while (line && (line = strchr(line, '\n')) &&
	       sscanf(++line, "%lu %lu", &first, &frames) == 2) {
		bitmap_set(in_reserve, first, frames);
		m.reserved += frames;
	}
	/* Its metadata may come out of a reserve that is close to the limit. */
	if (!text || m.reserved > whole ||
	    (m.reserved < whole &&
	     (!m.opts.limit || m.opts.reserve + SZ_256K <= m.opts.limit * 7 / 8)))
		fail("its reserve has %lu frames", m.reserved);
	kfree(text);
}

static bool begin(void)
{
	static const unsigned int flags[] = { 0, 0, 0, 0, GOK_HEAP_DEBUG, GOK_HEAP_COLLECTED };
	struct gok_stats stats;
	unsigned int i;

	memset(&m, 0, sizeof(m));
	prandom_seed_state(&m.random, seed);
	m.opts.limit = draw_limit();
	m.opts.flags = flags[below(ARRAY_SIZE(flags))];
	m.opts.flags |= below(4) ? 0 : GOK_HEAP_ACCOUNT;
	m.uses_nolock = below(2);
	if (below(3))
		m.opts.reserve = min_t(size_t, m.opts.limit >> below(4), SZ_4M);
	if (m.opts.reserve && !below(4))
		m.opts.limit = 0;
	m.ceiling = m.opts.limit;

	machine_forget();
	machine_watch(true);
	m.heap = gok_heap_create("model", &m.opts);
	machine_watch(false);
	if (IS_ERR(m.heap)) {
		fail("it could not be made");
		return false;
	}
	find_the_reserve();
	gok_heap_stats(m.heap, &stats);
	m.reserve_cost = m.reserved ? stats.held_bytes : 0;
	for (i = 0; i < NR_CACHES; i++) {
		m.cache_sizes[i] = i ? ALIGN(draw_size(256, SZ_32K), 8) : 256 << below(5);
		m.caches[i] = gok_kmem_cache_create(m.heap, "model", m.cache_sizes[i], 0,
						    i ? 0 : GOK_KMEM_TYPESAFE_BY_RCU, NULL);
		if (IS_ERR(m.caches[i]))
			fail("a cache could not be made");
	}
	return true;
}

static void end(void)
{
	unsigned int i;

	set_exhausted(false);
	if (!heap_is_sound("model", fput))
		fail("it is not sound");
	while (m.count)
		free_one(0, AT_ONCE);
	for (i = 0; i < NR_CACHES; i++)
		gok_kmem_cache_destroy(m.caches[i]);
	if (gok_heap_destroy(m.heap))
		fail("it leaked");
}

static bool run_seed(void)
{
	static void (*const steps[])(void) = {
		fill, fill, fill, fill, scatter, scatter, churn, thin_out, thin_out, thin_out,
		thin_out, swap_one, swap_one, shrink, pass_the_limit, move_the_limit,
		change_the_machine, ambush, call_nolock, strand_ranges,
	};
	size_t ceiling;

	stopwatch_seed = seed;
	if (!begin())
		return false;
	for (; m.step < STEPS && !m.failed; m.step++) {
		void (*step)(void) = steps[below(ARRAY_SIZE(steps))];

		migrate();
		step();
		ceiling = m.ceiling;
		note_held();
		if (m.opts.limit && m.ceiling > ceiling)
			fail("it holds %zu bytes", m.ceiling);
	}
	end();
	return !m.failed;
}

static bool run_seeds(void)
{
	unsigned int first = seed;

	for (; seed < first + seeds; seed++) {
		if (run_seed())
			continue;
		pr_err("gok_model: %s\n", m.failure);
		failures++;
	}
	return nulls && !failures;
}

static int __init model_init(void)
{
	nr_frames = machine_pages() * (PAGE_SIZE / FRAME);
	users = vzalloc(nr_frames * sizeof(*users));
	in_reserve = bitmap_zalloc(nr_frames, GFP_KERNEL);
	/* The probes that count pages would be timed as part of a call. */
	if (users && in_reserve && machine_start(!timed)) {
		if (!timed || stopwatch_start())
			passed = scene ? play_scene(scene) : run_seeds();
		if (timed)
			passed &= stopwatch_stop();
		machine_stop();
	}
	/* Only now, since the console turns interrupts off. */
	if (!scene)
		pr_info("gok_model: %lu of %u seeds failed; %lu calls, %lu NULL, %lu of %lu first tries missed\n",
			failures, seeds, calls, nulls, misses, first_tries);
	vfree(users);
	bitmap_free(in_reserve);
	return 0;
}
module_init(model_init);

static void __exit model_exit(void)
{
}
module_exit(model_exit);

MODULE_DESCRIPTION("Compares gokalloc's limits and reserves with a model");
MODULE_LICENSE("GPL");
