/* SPDX-License-Identifier: GPL-2.0 */
/* What KASAN, kmemleak, lockdep and debugobjects are told. Empty without them. */
#ifndef GOK_SANITIZE_H
#define GOK_SANITIZE_H

#include <linux/debug_locks.h>
#include <linux/kasan.h>
#include <linux/kmemleak.h>
#include <linux/mm.h>

/* Whether any of them is built in. */
#define GOK_SANITIZED	(IS_ENABLED(CONFIG_KASAN) || IS_ENABLED(CONFIG_LOCKDEP) ||	\
			 IS_ENABLED(CONFIG_DEBUG_KMEMLEAK) ||				\
			 IS_ENABLED(CONFIG_DEBUG_OBJECTS_FREE))

/* Shadow values for which KASAN's report needs no slab metadata. */
#define GOK_SHADOW_FREE		0xff
#define GOK_SHADOW_REDZONE	0xfe

#ifdef CONFIG_KASAN
void gok_kasan_mark(const void *p, size_t usable, size_t size, u8 rest);
#else
static inline void gok_kasan_mark(const void *p, size_t usable, size_t size, u8 rest) { }
#endif

#ifdef CONFIG_DEBUG_OBJECTS_FREE
void gok_check_no_objects(const void *p, size_t size);
#else
static inline void gok_check_no_objects(const void *p, size_t size) { }
#endif

/* Of the @size bytes at @p, allow access to the first @usable. */
static inline void gok_kasan_allow(const void *p, size_t usable, size_t size)
{
	gok_kasan_mark(p, usable, size, GOK_SHADOW_REDZONE);
}

static inline void gok_kasan_open(const void *p, size_t size)
{
	gok_kasan_allow(p, size, size);
}

static inline void gok_kasan_close(const void *p, size_t size)
{
	gok_kasan_mark(p, 0, size, GOK_SHADOW_FREE);
}

/*
 * An object that needs no references is one that kmemleak scans but never reports: heaps report
 * their own. Any count but -1 that is not positive says so, and this one signs its record.
 */
#define GOK_KMEMLEAK_COUNT	(-0x676f6b21)

static inline void gok_kmemleak_alloc(const void *p, size_t size, gfp_t gfp)
{
	kmemleak_alloc(p, size, GOK_KMEMLEAK_COUNT, gfp);
}

/* Whether the first of @n words is the address in such a record, which keeps nothing in use. */
static inline bool gok_is_kmemleak_record(const unsigned long *words, size_t n)
{
	return IS_ENABLED(CONFIG_DEBUG_KMEMLEAK) && n > 3 && (int)words[3] == GOK_KMEMLEAK_COUNT;
}

static inline void gok_check_unused(const void *p, size_t size)
{
	debug_check_no_locks_freed(p, size);
	gok_check_no_objects(p, size);
}

/* An object that is not tiny is being freed. KASAN still allows access to it. */
static inline void gok_sanitize_free(const void *p, size_t size)
{
	kmemleak_free(p);
	gok_kasan_open(p, ALIGN(size, 8));
	gok_check_unused(p, size);
}

#endif /* GOK_SANITIZE_H */
