// SPDX-License-Identifier: GPL-2.0
/*
 * Typed objects, and their exact mark and sweep.
 *
 * There is no mark stack to overflow. Each span has a mark bit and a grey bit
 * for every slot, and spans with grey slots are queued through their own
 * descriptors. A visit to a span costs at most 16 words and scans at least one
 * object, so marking allocates nothing and is linear in what it reaches.
 */
#include <linux/export.h>

#include "api/alloc.h"
#include "api/free.h"
#include "runtime/layout.h"

/* Ends the queue, since NULL means that a span is not on it. */
#define QUEUE_END	((struct gok_span *)1)
#define RESCHED_EVERY	4096

struct collector {
	struct gok_heap *heap;
	struct gok_span *grey;
	unsigned long steps;
	unsigned long caller;
	long freed;
};

void *gok_heap_new(struct gok_heap *heap, const struct gok_type *type, size_t count, gfp_t gfp)
{
	size_t size = size_mul(type->size, count);
	struct gok_request req = gok_request(size, gfp | __GFP_ZERO, 0, _RET_IP_);

	req.align = type->align;
	req.type = type->nr_fields ? type : NULL;
	return gok_alloc(gok_heap_or_default(heap), &req);
}
EXPORT_SYMBOL_GPL(gok_heap_new);

static unsigned long *grey_bits(struct gok_span *span)
{
	return gok_span_marks(span)->bits + BITS_TO_LONGS(span->nelems);
}

static void mark(struct collector *c, const void *p)
{
	enum gok_verdict verdict;
	struct gok_marks *marks;
	struct gok_object obj;

	if (!(++c->steps % RESCHED_EVERY))
		cond_resched();
	if (!p)
		return;
	rcu_read_lock_sched();
	verdict = gok_object_at(p, &obj);
	rcu_read_unlock_sched();
	if (verdict > GOK_INSIDE || obj.account != &c->heap->account ||
	    (obj.state & (GOK_STACK | GOK_DISOWNED)))
		return;

	marks = gok_span_marks(obj.span);
	if (__test_and_set_bit(obj.index, marks->bits) || !gok_class_is_scan(obj.span->class))
		return;
	__set_bit(obj.index, grey_bits(obj.span));
	if (!marks->next_grey) {
		marks->next_grey = c->grey;
		c->grey = obj.span;
	}
}

static void scan_elements(struct collector *c, const struct gok_object *obj)
{
	const struct gok_type *type = *gok_malloc_header(obj);
	const struct gok_field *field;
	void *element, *end = obj->ptr + obj->size;
	void **word, **last;

	/* The last element may be cut short, as by a realloc. */
	for (element = obj->ptr; element < end; element += type->size) {
		for (field = type->fields; field < type->fields + type->nr_fields; field++) {
			word = element + field->offset;
			last = min(word + field->count,
				   (void **)PTR_ALIGN_DOWN(end, sizeof(*word)));
			for (; word < last; word++)
				mark(c, READ_ONCE_NOCHECK(*word));
		}
	}
}

/* The spare end of a slot is zero, but out of bounds to KASAN. */
static void scan(struct collector *c, struct gok_span *span, unsigned int index)
{
	struct gok_object obj;
	u64 bits;

	gok_object_in(span, index, &obj);
	if (!gok_has_heap_bits(span))
		return scan_elements(c, &obj);
	for (bits = gok_heap_bits(&obj); bits; bits &= bits - 1)
		mark(c, READ_ONCE_NOCHECK(((void **)obj.ptr)[__ffs(bits)]));
}

static void drain(struct collector *c)
{
	while (c->grey != QUEUE_END) {
		struct gok_span *span = c->grey;
		unsigned long *grey = grey_bits(span), word;
		unsigned int i;

		c->grey = gok_span_marks(span)->next_grey;
		gok_span_marks(span)->next_grey = NULL;
		for (i = 0; i < BITS_TO_LONGS(span->nelems); i++) {
			while ((word = grey[i])) {
				grey[i] = word & (word - 1);
				scan(c, span, i * BITS_PER_LONG + __ffs(word));
			}
		}
	}
}

static void sweep_object(struct gok_object *obj, void *arg)
{
	struct collector *c = arg;

	if (__test_and_clear_bit(obj->index, gok_span_marks(obj->span)->bits) ||
	    (obj->state & (GOK_STACK | GOK_DISOWNED)))
		return;
	if (!gok_free_cached(obj->ptr, GOK_LIVE))
		gok_free(obj->ptr, GOK_CALL_FREE, c->caller);
	c->freed++;
}

long gok_heap_collect(struct gok_heap *heap, void *const *roots, size_t nr_roots)
{
	struct collector c = { .heap = heap, .grey = QUEUE_END, .caller = _RET_IP_ };
	size_t i;

	might_sleep();
	if (!heap || !(heap->account.flags & GOK_HEAP_COLLECTED) || (nr_roots && !roots))
		return -EINVAL;
	/* A pending gokfree_rcu() is a user that the caller cannot keep off. */
	gok_free_rcu_flush(heap);

	WRITE_ONCE(heap->inspector.collecting, true);
	for (i = 0; i < nr_roots; i++)
		mark(&c, roots[i]);
	drain(&c);
	gok_visit_objects(&heap->objects, sweep_object, &c);

	gok_count(&heap->account, GOK_COLLECTIONS, 1);
	gok_count(&heap->account, GOK_COLLECTED, c.freed);
	WRITE_ONCE(heap->inspector.collecting, false);
	return c.freed;
}
EXPORT_SYMBOL_GPL(gok_heap_collect);
