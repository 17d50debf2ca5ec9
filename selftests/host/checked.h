/* SPDX-License-Identifier: GPL-2.0 */
#ifndef CHECKED_H
#define CHECKED_H

#include <err.h>

#define CHECKED(call)	checked(call, #call)

static inline int checked(int result, const char *call)
{
	if (result < 0)
		err(1, "%s", call);
	return result;
}

#endif /* CHECKED_H */
