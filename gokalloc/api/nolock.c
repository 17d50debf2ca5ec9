// SPDX-License-Identifier: GPL-2.0
/*
 * The calls for any context: an NMI, a holder of any lock, or a probe on gokalloc itself.
 *
 * They take no lock and wait for nobody. Each pops or pushes a slot in this CPU's stock
 * (cache/stock.c), or failing that in its cache, if the code that it has cut in on has left that
 * gate open. All else is an errand (base/errand.h): filling the stock, a free that no bin has
 * room for or that needs more than a bin, and the report of a mistake.
 *
 * An errand runs the ordinary paths, where a probe may make these calls again, many times over.
 * Errands must not multiply by that. So such a call takes only from the stock and asks for no
 * more. If its object's free is bound to be an errand, it gets NULL as a rule. The probe may also
 * be on lockdep, so these calls are RCU readers by preempt_disable(), which it does not see.
 */
#include <linux/export.h>

#include "api/alloc.h"
#include "api/nolock.h"
#include "cache/stock.h"
#include "cache/tiny.h"
#include "object/debug.h"

#define KNOWN_FLAGS	(__GFP_ZERO | __GFP_NOWARN)

static DEFINE_PER_CPU(unsigned int, tracing);

/* A probe on one of our tracepoints may call us. */
#define trace_unless_nested(event, ...) do {			\
	if (!trace_##event##_enabled())				\
		break;						\
	preempt_disable();					\
	if (this_cpu_inc_return(tracing) == 1)			\
		trace_##event(__VA_ARGS__);			\
	this_cpu_dec(tracing);					\
	preempt_enable();					\
} while (0)

/* The kernel's debugging aids take locks. */
static __always_inline bool frees_need_errands(void)
{
	return GOK_SANITIZED || !gok_frees_are_plain();
}

struct order {
	struct gok_caches *caches;
	const struct gok_class *class;
	int lacks;
	bool empty;
};

static bool prepare_stock(void *arg)
{
	struct order *order = arg;

	order->lacks = gok_stock_prepare(order->caches, order->class, &order->empty);
	return order->lacks >= 0;
}

/* Reclaim takes from the stocks too, so it is worth that only for a first slot. */
static void fill_stock(struct gok_heap *heap, const struct gok_class *class)
{
	struct order order = { &heap->objects.caches, class };
	struct gok_want want = { GOK_FRAME_SIZE, GFP_NOWAIT, NULL, prepare_stock, &order };
	struct gok_slot slot;

	if (!prepare_stock(&order))
		gok_make_room(&heap->reclaim, &want);
	for (; order.lacks > 0; order.lacks--, order.empty = false) {
		if (!gok_alloc_slot(heap, class, order.empty, &slot))
			break;
		if (gok_stock_add(order.caches, class->id, slot))
			continue;
		if (!prepare_stock(&order) || !gok_stock_add(order.caches, class->id, slot))
			gok_slot_free(gok_own_span(slot.ptr), slot);
		break;
	}
	gok_reclaim_note(&heap->reclaim);
}

/* The CPU that asked stands in the place of a caller. No other can fill its stock. */
static void restock(const struct gok_errand *errand)
{
	struct gok_heap *heap = errand->what;

	if (errand->caller == raw_smp_processor_id())
		fill_stock(heap, &gok_classes[errand->detail]);
}

static bool pop_stock(struct gok_caches *caches, unsigned int class, u8 state, void **p)
{
	gok_stock_dip(caches, class);
	return gok_pop(gok_stocks(caches), class, state, p);
}

/* A slot of @class, or else of a larger one that is as well aligned. Returns its size, or 0. */
static size_t find_slot(struct gok_heap *heap, unsigned int class, u8 state, void **p)
{
	size_t size = gok_classes[class].size, align = gok_natural_align(size);
	struct gok_caches *caches = &heap->objects.caches;
	unsigned int stocked = gok_stock_class(caches, class);
	struct gok_errand errand = {
		restock, heap, raw_smp_processor_id(), stocked, &heap->account.errands
	};
	bool nested = gok_in_errand(), found;

	if (gok_pop(gok_stocks(caches), stocked, state, p))
		return gok_classes[stocked].size;
	found = pop_stock(caches, stocked, state, p);
	if (!nested)
		gok_errand_offer(&errand);
	if (found || pop_stock(caches, stocked, state, p))
		return gok_classes[stocked].size;
	if (!nested && gok_pop(caches->cpus, class, state, p))
		return size;
	while (size + align <= GOK_MAX_SMALL) {
		class = gok_class_of(ALIGN(size + 1, align));
		size = gok_classes[class].size;
		if (IS_ALIGNED(size, align) && pop_stock(caches, class, state, p))
			return size;
	}
	return 0;
}

/* Returns its usable size, or 0. */
static size_t find_object(struct gok_heap *heap, size_t size, void **p)
{
	size_t offset, padded;

	if (!heap->objects.quarantine)
		return find_slot(heap, gok_class_of(size), GOK_LIVE, p);
	padded = gok_debug_pad(size, 0, GOK_MAX_SMALL, &offset);
	if (!find_slot(heap, gok_class_of(padded), GOK_CACHED, p))
		return 0;
	*p = gok_debug_arm_nolock(*p, offset, size);
	return size;
}

static __always_inline void *hand_over(struct gok_heap *heap, void *p, size_t size, size_t usable,
				       gfp_t gfp, unsigned long caller)
{
	trace_unless_nested(gokalloc_alloc, heap->account.name, caller, p, size, usable, gfp,
			    NUMA_NO_NODE);
	return p ? __gok_hand_over(p, size, usable, want_init_on_alloc(gfp)) : NULL;
}

static void report_flags(const struct gok_errand *errand)
{
	gfp_t gfp = (__force gfp_t)errand->detail;

	pr_warn_ratelimited("%pS gave %pGg to a _nolock call: use only __GFP_ZERO, __GFP_NOWARN\n",
			    (void *)errand->caller, &gfp);
}

/*
 * An NMI comes by chance, and not because of the errand that it cuts in on. A kprobe that traps
 * on x86 or riscv64 cannot be told from one, so only the stock bounds that.
 */
static bool may_serve(struct gok_heap *heap, size_t size)
{
	if (gok_in_errand() && !in_nmi() && (frees_need_errands() || heap->objects.quarantine))
		return false;
	return size <= GOK_MAX_SMALL;
}

static noinline void *alloc_slowly(struct gok_heap *heap, size_t size, gfp_t gfp,
				   unsigned long caller)
{
	struct gok_errand report = { report_flags, NULL, caller, (__force unsigned long)gfp };
	size_t usable = 0;
	void *p = NULL;

	if (!size)
		return ZERO_SIZE_PTR;
	if (gfp & ~KNOWN_FLAGS) {
		if (!gok_in_errand())
			gok_errand_offer(&report);
	} else if (may_serve(heap, size)) {
		usable = find_object(heap, size, &p);
	}
	if (!p)
		gok_count(&heap->account, GOK_FAILURES, 1);
	return hand_over(heap, p, size, usable, gfp, caller);
}

static __always_inline void *alloc_nolock(struct gok_heap *heap, size_t size, gfp_t gfp)
{
	unsigned long class;
	void *p;

	if (unlikely(!gok_has_bin(heap, size, 0) || (gfp & ~KNOWN_FLAGS) ||
		     trace_gokalloc_alloc_enabled() || frees_need_errands()))
		return alloc_slowly(heap, size, gfp, _RET_IP_);
	class = gok_class_of(size);
	if (unlikely(!gok_pop(gok_stocks(&heap->objects.caches), class, GOK_LIVE, &p)))
		return alloc_slowly(heap, size, gfp, _RET_IP_);
	return __gok_hand_over(p, size, gok_classes[class].size, want_init_on_alloc(gfp));
}

notrace void *gokalloc_nolock(size_t size, gfp_t gfp)
{
	return alloc_nolock(gok_default_heap, size, gfp);
}
EXPORT_SYMBOL_GPL(gokalloc_nolock);

notrace void *gok_heap_alloc_nolock(struct gok_heap *heap, size_t size, gfp_t gfp)
{
	return alloc_nolock(gok_heap_or_default(heap), size, gfp);
}
EXPORT_SYMBOL_GPL(gok_heap_alloc_nolock);

/* Free the doomed object, or the tiny block with no object left, that has the errand's address. */
void gok_finish_free(const struct gok_errand *errand)
{
	struct gok_span *span = gok_own_span(errand->what);
	unsigned long index = gok_slot_index(span, errand->what);
	struct gok_heap *heap = gok_span_heap(span);

	if (span->class != GOK_TINY_CLASS) {
		gok_free_doomed(errand->what, errand->caller);
		return;
	}
	gok_profile_forget(span, gok_slot_address(span, index));
	gok_tiny_free_block(span, index);
	gok_reclaim_note(&heap->reclaim);
}

/* The verdict was reached at the call. By now the address may be another object's. */
static void report_pointer(const struct gok_errand *errand)
{
	struct gok_object obj;

	rcu_read_lock();
	gok_object_at(errand->what, &obj);
	gok_refuse_as(errand->detail, GOK_CALL_FREE_NOLOCK, errand->what, &obj, errand->caller);
	rcu_read_unlock();
}

static void refuse(const void *p, enum gok_verdict verdict, unsigned long caller)
{
	struct gok_errand report = { report_pointer, (void *)p, caller, verdict };
	struct gok_object obj;

	if (!gok_in_errand() && gok_errand(&report))
		return;
	preempt_disable();
	gok_object_at(p, &obj);
	gok_count(obj.account ?: &gok_default_heap->account, GOK_BAD_FREES, 1);
	preempt_enable();
}

/* A tiny object goes at once. Only if it was the *@last of its block is that left to do. */
static enum gok_verdict free_tiny(const struct gok_object *obj, bool *last, unsigned long caller)
{
	trace_unless_nested(gokalloc_free, obj->account->name, caller, obj->ptr);
	if (want_init_on_free())
		memzero_explicit(obj->ptr, obj->size);
	return gok_free_tiny(obj, last) ? GOK_OBJECT : GOK_FREED;
}

static noinline void free_slowly(const void *p, unsigned long caller)
{
	struct gok_errand errand = { gok_finish_free, (void *)p, caller };
	enum gok_verdict verdict;
	struct gok_object obj;
	bool slot_is_ours = true;

	if (ZERO_OR_NULL_PTR(p))
		return;
	preempt_disable();
	verdict = gok_claim(p, GOK_CALL_FREE_NOLOCK, &obj);
	if (verdict == GOK_OBJECT && (obj.state & GOK_TINY))
		verdict = free_tiny(&obj, &slot_is_ours, caller);
	preempt_enable();
	if (verdict != GOK_OBJECT)
		return refuse(p, verdict, caller);
	errand.count = &obj.account->errands;
	if (slot_is_ours && !gok_errand(&errand))
		gok_orphan(&obj);
}

/* Cache a slot that is live and no more, if the gate is open and the bin has room. */
static __always_inline bool push(struct gok_cache *cache, const struct gok_span *span,
				 struct gok_slot slot, bool outbound)
{
	struct gok_bin *bin;
	bool done;

	if (unlikely(!gok_gate_try_close(&cache->gate)))
		return false;
	bin = &gok_central(cache, READ_ONCE(span->class))->bin;
	/* Only a double free can be changing it. */
	done = bin->top != bin->ceiling && data_race(*slot.state) == GOK_LIVE;
	if (likely(done)) {
		WRITE_ONCE(*slot.state, GOK_CACHED);
		*(outbound ? --bin->ceiling : bin->top++) = slot;
	}
	gok_gate_open(&cache->gate);
	return done;
}

static __always_inline bool free_cached(const void *p)
{
	struct gok_slot slot = { (void *)p };
	struct gok_span *span = gok_find_slot(p, &slot.state);
	struct gok_cache *owner, *cache;

	if (unlikely(!span))
		return false;
	owner = READ_ONCE(span->cache);
	if (likely(push(raw_cpu_read(*gok_stocks(owner->caches)), span, slot, false)))
		return true;
	cache = raw_cpu_read(*owner->cpus);
	return push(cache, span, slot, cache != owner);
}

notrace void gokfree_nolock(const void *p)
{
	bool done;

	preempt_disable();
	done = !frees_need_errands() && free_cached(p);
	preempt_enable();
	if (unlikely(!done))
		free_slowly(p, _RET_IP_);
}
EXPORT_SYMBOL_GPL(gokfree_nolock);
