// SPDX-License-Identifier: GPL-2.0
/* Stand-ins for debug hooks that the kernel does not export. */
#include <linux/debugobjects.h>
#include <linux/string.h>

#include "base/sanitize.h"

#ifdef CONFIG_KASAN
#define GRANULE	BIT(KASAN_SHADOW_SCALE_SHIFT)

/* @p and @size are multiples of the granule. __memset() is not instrumented. */
void gok_kasan_mark(const void *p, size_t usable, size_t size, u8 rest)
{
	u8 *shadow = kasan_mem_to_shadow(p);
	size_t done = usable / GRANULE;

	/* Without this option, the whole vmalloc area has one read-only page of shadow. */
	if (!IS_ENABLED(CONFIG_KASAN_VMALLOC) && is_vmalloc_addr(p))
		return;
	__memset(shadow, 0, done);
	if (usable % GRANULE)
		__memset(shadow + done++, usable % GRANULE, 1);
	__memset(shadow + done, rest, size / GRANULE - done);
}
#endif

#ifdef CONFIG_DEBUG_OBJECTS_FREE
/* A timer, work item or RCU head has a kernel pointer within this many words. */
#define REACH	6

/*
 * debug_object_free() gives the usual report for an active object, but only at
 * one address. So try each address that a kernel pointer closely follows.
 */
void gok_check_no_objects(const void *p, size_t size)
{
	static const struct debug_obj_descr descr = { .name = "gokalloc" };
	long i, tried = 0, *words = (long *)p;

	for (i = 0; i < size / sizeof(long); i++) {
		/* If two CPUs free the object at once, the other may have closed it to KASAN. */
		if (READ_ONCE_NOCHECK(words[i]) >> 56 != -1)
			continue;
		for (tried = max(tried, i + 1 - REACH); tried <= i; tried++)
			debug_object_free(&words[tried], &descr);
	}
}
#endif
