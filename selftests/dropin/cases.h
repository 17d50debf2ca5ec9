/* SPDX-License-Identifier: GPL-2.0 */
#ifndef CASES_H
#define CASES_H

#include <linux/gokalloc.h>
#include <linux/sizes.h>
#include <linux/slab.h>

#include "expect.h"

struct test_case {
	const char *name;
	void (*run)(void);
};

#define CASE(function)	{ #function, function }

extern const struct test_case loss_cases[], every_heap_cases[], handing_cases[], mixed_cases[];

/* A byte that none of SLUB's poisons has. */
#define FILL	0xc3

void skip(void);

/* kernels.c: what the kernel would do with an object that it was handed. */
void kernel_kfree(const void *p);
void kernel_kvfree(const void *p);
void kernel_kfree_sensitive(const void *p);
void kernel_kfree_rcu(void *p, size_t head_offset);
void kernel_cache_free(struct kmem_cache *cache, void *p);
void kernel_free_bulk(struct kmem_cache *cache, size_t n, void **p);
void *kernel_krealloc(const void *p, size_t size, gfp_t gfp);
size_t kernel_ksize(const void *p);

/* Objects that are linked through their first word. Both cope with NULL. */
void chain_add(void **head, void *object);
void chain_free(void **head, void (*free)(const void *p));

#endif /* CASES_H */
