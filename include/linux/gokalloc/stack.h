/* SPDX-License-Identifier: GPL-2.0 */
/* Data stacks for interpreters and coroutines. */
#ifndef _LINUX_GOKALLOC_STACK_H
#define _LINUX_GOKALLOC_STACK_H

#include <linux/types.h>

struct gok_heap;

/**
 * struct gok_stack - a stack, which fills downward from @hi
 * @lo: its first byte
 * @hi: one past its last byte
 */
struct gok_stack {
	void *lo, *hi;
};

/**
 * gok_stack_alloc() - allocate a stack, which may be only virtually contiguous
 * @heap: the heap, or NULL for the default one
 * @stack: filled in, on success only
 * @size: rounded up to a power of two, from 2 KiB to 1 GiB
 * @gfp: allocation flags
 *
 * Context: Wherever kmalloc() may be called with @gfp.
 * Return: 0 or -ENOMEM.
 */
int __must_check gok_stack_alloc(struct gok_heap *heap, struct gok_stack *stack, size_t size,
				 gfp_t gfp);

/**
 * gok_stack_grow() - move a stack to a bigger one
 * @stack: the stack; its contents keep their distance below hi
 * @size: the least size wanted; a stack that is big enough stays where it is
 * @gfp: allocation flags
 *
 * Context: Wherever kmalloc() may be called with @gfp.
 * Return: 0; or, with @stack untouched, -ENOMEM, or -EINVAL if it is no live stack.
 */
int __must_check gok_stack_grow(struct gok_stack *stack, size_t size, gfp_t gfp);

/**
 * gok_stack_free() - free a stack and zero its descriptor
 * @stack: the stack; a zeroed descriptor is ignored
 *
 * Context: Wherever kfree() may be called. Never sleeps.
 */
void gok_stack_free(struct gok_stack *stack);

#endif /* _LINUX_GOKALLOC_STACK_H */
