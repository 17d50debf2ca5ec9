/* SPDX-License-Identifier: GPL-2.0 */
/*
 * What the macros of drop-in mode call; not for direct use. Each takes the
 * kernel's pointers as well as ours. A heap of GOK_KERNEL_HEAP means kmalloc.
 */
#ifndef _LINUX_GOKALLOC_DROPIN_H
#define _LINUX_GOKALLOC_DROPIN_H

#include <linux/moduleparam.h>
#include <linux/types.h>

struct gok_heap;

#define GOK_KERNEL_HEAP	((struct gok_heap *)1)

/* A parameter with these ops marks a module; its arg is where the heap goes. */
extern const struct kernel_param_ops gok_dropin_ops;

void *gok_dropin_kmalloc(struct gok_heap *heap, size_t size, gfp_t gfp, int node) __alloc_size(2);
void *gok_dropin_kvmalloc(struct gok_heap *heap, size_t size, gfp_t gfp, int node) __alloc_size(2);
void * __must_check gok_dropin_krealloc(struct gok_heap *heap, const void *p, size_t size,
					size_t align, gfp_t gfp, int node) __realloc_size(3);
void * __must_check gok_dropin_kvrealloc(struct gok_heap *heap, const void *p, size_t old_size,
					 size_t size, size_t align, gfp_t gfp,
					 int node) __realloc_size(4);
char *gok_dropin_kstrdup(struct gok_heap *heap, const char *s, size_t length, bool stop_at_nul,
			 gfp_t gfp) __malloc;
size_t gok_dropin_ksize(const void *p);

void gok_dropin_kfree(const void *p);
void gok_dropin_kvfree(const void *p);
void gok_dropin_kfree_const(const void *p);
void gok_dropin_kfree_link(void *p);
void gok_dropin_kfree_sensitive(const void *p);
void gok_dropin_kvfree_sensitive(const void *p, size_t size);
void gok_dropin_kfree_rcu(const void *p, size_t head_offset, size_t head_size);

#endif /* _LINUX_GOKALLOC_DROPIN_H */
