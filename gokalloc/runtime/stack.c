// SPDX-License-Identifier: GPL-2.0
/*
 * Data stacks. The four small orders are classes of their own, with 32 KiB
 * spans that hold nothing else, so the CPU caches and centrals are their caches
 * and pools. Larger stacks have spans to themselves.
 */
#include <linux/export.h>

#include "api/alloc.h"
#include "api/free.h"

static __always_inline int stack_alloc(struct gok_heap *heap, struct gok_stack *stack, size_t size,
				       gfp_t gfp)
{
	void *lo;

	if (size <= GOK_MIN_STACK)
		size = GOK_MIN_STACK;
	else if (size <= INT_MAX)
		size = 2UL << __fls(size - 1);
	lo = gok_alloc_fast(heap, size, gfp, GOK_AS_STACK | GOK_MAY_MAP);
	if (unlikely(!lo))
		return -ENOMEM;
	stack->lo = lo;
	stack->hi = lo + size;
	return 0;
}

static __always_inline void stack_free(void *lo)
{
	if (!gok_free_cached(lo, GOK_LIVE | GOK_STACK))
		gok_free(lo, GOK_CALL_STACK_FREE, _RET_IP_);
}

int gok_stack_alloc(struct gok_heap *heap, struct gok_stack *stack, size_t size, gfp_t gfp)
{
	return stack_alloc(gok_heap_or_default(heap), stack, size, gfp);
}
EXPORT_SYMBOL_GPL(gok_stack_alloc);

int gok_stack_grow(struct gok_stack *stack, size_t size, gfp_t gfp)
{
	struct gok_object obj;
	struct gok_stack new;
	int err;

	if (!gok_check(stack->lo, GOK_CALL_STACK_GROW, _RET_IP_, &obj))
		return -EINVAL;
	if (size <= obj.size)
		return 0;
	err = stack_alloc(gok_account_heap(obj.account), &new, size, gfp);
	if (err)
		return err;
	memcpy(new.hi - obj.size, obj.ptr, obj.size);
	stack_free(obj.ptr);
	*stack = new;
	return 0;
}
EXPORT_SYMBOL_GPL(gok_stack_grow);

void gok_stack_free(struct gok_stack *stack)
{
	void *lo = stack->lo;

	/* The descriptor may lie in the stack itself. */
	*stack = (struct gok_stack){};
	stack_free(lo);
}
EXPORT_SYMBOL_GPL(gok_stack_free);
