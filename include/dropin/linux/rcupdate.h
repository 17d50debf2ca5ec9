/* SPDX-License-Identifier: GPL-2.0 */
/* Drop-in mode. kfree_rcu() needs no <linux/slab.h>, so it is redirected here. */
#ifndef _GOKALLOC_DROPIN_RCUPDATE_H
#define _GOKALLOC_DROPIN_RCUPDATE_H

#include_next <linux/rcupdate.h>

#include <linux/gokalloc/dropin.h>

/* The variable arguments are the two forms of a call that changed between releases. */
#define __gok_pick(_1, _2, _3, _4, form, ...)	form

/* A pointer of the kernel's goes to the kernel's own macros, which these leave in place. */
#define __gok_kfree_rcu(ptr, member) do {						\
	typeof(ptr) __gok_p = (ptr);							\
											\
	if (!gok_dropin_kfree_rcu(__gok_p, offsetof(typeof(*__gok_p), member),		\
				  sizeof(__gok_p->member)))				\
		kvfree_rcu_arg_2(__gok_p, member);					\
} while (0)

#define __gok_kfree_rcu_headless(ptr) do {			\
	typeof(ptr) __gok_p = (ptr);				\
								\
	if (!gok_dropin_kfree_rcu(__gok_p, 0, 0))		\
		kvfree_rcu_arg_1(__gok_p);			\
} while (0)

#undef kvfree_rcu
#define kvfree_rcu(...) \
	__gok_pick(__VA_ARGS__, 0, 0, __gok_kfree_rcu, __gok_kfree_rcu_headless)(__VA_ARGS__)
#undef kfree_rcu
#define kfree_rcu(...)			kvfree_rcu(__VA_ARGS__)
#undef kvfree_rcu_mightsleep
#define kvfree_rcu_mightsleep(ptr)	__gok_kfree_rcu_headless(ptr)
#undef kfree_rcu_mightsleep
#define kfree_rcu_mightsleep(ptr)	__gok_kfree_rcu_headless(ptr)

#endif /* _GOKALLOC_DROPIN_RCUPDATE_H */
