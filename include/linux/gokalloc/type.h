/* SPDX-License-Identifier: GPL-2.0 */
/* Typed objects, and the collection of those that nothing points to. */
#ifndef _LINUX_GOKALLOC_TYPE_H
#define _LINUX_GOKALLOC_TYPE_H

#include <linux/build_bug.h>
#include <linux/kernel.h>
#include <linux/stddef.h>
#include <linux/types.h>

struct gok_heap;

/* A run of pointers in an element. */
struct gok_field {
	unsigned int offset;
	unsigned int count;
};

/* Made by GOK_DEFINE_TYPE(). */
struct gok_type {
	size_t size;
	size_t align;
	unsigned int nr_fields;
	const struct gok_field *fields;
};

/* The comma makes an array decay, and so changes its type. */
#define __gok_is_array(x)	(!__same_type(x, ((void)0, (x))))
#define __gok_element(x)	(*__builtin_choose_expr(__gok_is_array(x), (x), &(x)))
#ifdef __CHECKER__
#define __gok_is_pointer(x)	1
#else
#define __gok_is_pointer(x)							\
	(__builtin_classify_type(x) == __builtin_classify_type((void *)0) &&	\
	 !__gok_is_array(x))
#endif

#define __GOK_FIELD(t, m) {							\
	.offset = offsetof(t, m),						\
	.count = sizeof_field(t, m) / (sizeof(void *)) + 0 * sizeof(struct {	\
		static_assert(__gok_is_pointer(__gok_element(((t *)0)->m)),	\
			      #m " is not a pointer or an array of pointers");	\
		static_assert(!((offsetof(t, m) | sizeof(t)) % sizeof(void *)),	\
			      #m " is not aligned");				\
		int checked;							\
	}),									\
},

#define __GOK_EACH0(t)
#define __GOK_EACH1(t, m)	__GOK_FIELD(t, m)
#define __GOK_EACH2(t, m, ...)	__GOK_FIELD(t, m) __GOK_EACH1(t, __VA_ARGS__)
#define __GOK_EACH3(t, m, ...)	__GOK_FIELD(t, m) __GOK_EACH2(t, __VA_ARGS__)
#define __GOK_EACH4(t, m, ...)	__GOK_FIELD(t, m) __GOK_EACH3(t, __VA_ARGS__)
#define __GOK_EACH5(t, m, ...)	__GOK_FIELD(t, m) __GOK_EACH4(t, __VA_ARGS__)
#define __GOK_EACH6(t, m, ...)	__GOK_FIELD(t, m) __GOK_EACH5(t, __VA_ARGS__)
#define __GOK_EACH7(t, m, ...)	__GOK_FIELD(t, m) __GOK_EACH6(t, __VA_ARGS__)
#define __GOK_EACH8(t, m, ...)	__GOK_FIELD(t, m) __GOK_EACH7(t, __VA_ARGS__)
#define __GOK_EACH9(t, m, ...)	__GOK_FIELD(t, m) __GOK_EACH8(t, __VA_ARGS__)
#define __GOK_EACH10(t, m, ...)	__GOK_FIELD(t, m) __GOK_EACH9(t, __VA_ARGS__)
#define __GOK_EACH11(t, m, ...)	__GOK_FIELD(t, m) __GOK_EACH10(t, __VA_ARGS__)
#define __GOK_EACH12(t, m, ...)	__GOK_FIELD(t, m) __GOK_EACH11(t, __VA_ARGS__)
#define __GOK_PICK(t, _1, _2, _3, _4, _5, _6, _7, _8, _9, _10, _11, _12, each, ...) each
#define __GOK_FIELDS(...)							\
	__GOK_PICK(__VA_ARGS__, __GOK_EACH12, __GOK_EACH11, __GOK_EACH10,	\
		   __GOK_EACH9, __GOK_EACH8, __GOK_EACH7, __GOK_EACH6,		\
		   __GOK_EACH5, __GOK_EACH4, __GOK_EACH3, __GOK_EACH2,		\
		   __GOK_EACH1, __GOK_EACH0)(__VA_ARGS__)

/**
 * GOK_DEFINE_TYPE() - define a static struct gok_type
 * @name: the variable to define
 * @type: the C type
 * @...: its pointer members, up to 12: pointers, or arrays of pointers
 *
 * Any other kind of member fails the build.
 */
#define GOK_DEFINE_TYPE(name, type, ...)					\
	static const struct gok_field __gok_fields_##name[] = {			\
		__GOK_FIELDS(type, ##__VA_ARGS__) { }				\
	};									\
	static const struct gok_type name = {					\
		.size = sizeof(type),						\
		.align = __alignof__(type),					\
		.nr_fields = ARRAY_SIZE(__gok_fields_##name) - 1,		\
		.fields = __gok_fields_##name,					\
	}

/**
 * gok_heap_new() - allocate zeroed elements of a type
 * @heap: the heap, or NULL for the default one
 * @type: from GOK_DEFINE_TYPE(); it must outlive the object
 * @count: how many elements
 * @gfp: allocation flags
 *
 * Context: Wherever kmalloc() may be called with @gfp.
 * Return: As gokalloc_array().
 */
void *gok_heap_new(struct gok_heap *heap, const struct gok_type *type, size_t count,
		   gfp_t gfp) __malloc;

/**
 * gok_heap_collect() - free every object that the roots do not reach
 * @heap: a heap made with GOK_HEAP_COLLECTED
 * @roots: pointers to, or into, the objects to keep
 * @nr_roots: how many
 *
 * Only the declared members of typed objects are followed. Pointers out of the
 * heap are ignored, and stacks are neither scanned nor freed.
 *
 * Context: Process context. Sleeps. The caller keeps its users off the heap.
 * Return: How many objects were freed, or -EINVAL for any other heap.
 */
long gok_heap_collect(struct gok_heap *heap, void *const *roots, size_t nr_roots);

#endif /* _LINUX_GOKALLOC_TYPE_H */
