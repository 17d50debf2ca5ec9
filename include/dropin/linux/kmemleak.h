/* SPDX-License-Identifier: GPL-2.0 */
/* Drop-in mode. What a module tells kmemleak of an object, our own scan is told too. */
#ifndef _GOKALLOC_DROPIN_KMEMLEAK_H
#define _GOKALLOC_DROPIN_KMEMLEAK_H

#include_next <linux/kmemleak.h>

#include <linux/gokalloc/dropin.h>

#define kmemleak_not_leak(p)	kmemleak_not_leak(gok_dropin_not_leak(p))
#define kmemleak_ignore(p)	kmemleak_ignore(gok_dropin_not_leak(p))

#endif /* _GOKALLOC_DROPIN_KMEMLEAK_H */
